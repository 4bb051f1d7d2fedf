"""Kaldi's own files read correctly, and are rewritten byte for byte."""

import gzip

import numpy as np
import pytest

from boostkit.formats.kaldi.objects import read_object, value_bytes
from boostkit.formats.kaldi.tables import read_table, write_table


def rewritten(source, tmp_path, flags="ark", **options):
    write_table(f"{flags}:{tmp_path / 'copy'}", read_table(source), **options)
    return (tmp_path / "copy").read_bytes()


@pytest.mark.parametrize(
    "name", ["matrix.float", "alignment", "posterior", "lattice.compact", "lattice.state"]
)
def test_tables_are_rewritten_exactly_in_both_forms(expected, tmp_path, name):
    binary = expected / "formats" / f"{name}.ark"
    text = expected / "formats" / f"{name.removesuffix('.float')}.text.ark"
    assert rewritten(binary, tmp_path) == binary.read_bytes()
    assert rewritten(binary, tmp_path, "ark,t") == text.read_bytes()
    assert rewritten(text, tmp_path, "ark,t") == text.read_bytes()


@pytest.mark.parametrize("method", ["cm", "cm2", "cm3"])
def test_compression_equals_kaldis(expected, tmp_path, method):
    packed = expected / "formats" / f"matrix.{method}.ark"
    source = expected / "formats" / "matrix.float.ark"
    assert rewritten(source, tmp_path, compress=method) == packed.read_bytes()
    assert rewritten(packed, tmp_path) == packed.with_suffix(".expanded.ark").read_bytes()


@pytest.mark.parametrize(
    "name",
    [
        *("exp/mono/final.mdl", "exp/tri2b/final.mdl", "exp/mono/tree", "exp/tri2b/tree"),
        *("exp/tri2b/final.mat", "exp/tri2b/graph/HCLG.fst", "data/lang/L_disambig.fst"),
        "data/lang_test/G.fst",
    ],
)
def test_binary_objects_are_rewritten_exactly(shared, name):
    path = shared / "kaldi-an4" / name
    assert value_bytes(read_object(path)) == path.read_bytes()


def test_transforms_and_cmvn_statistics_are_rewritten_exactly(shared, tmp_path):
    for name in ("exp/tri3b_ali/trans.1", "mfcc/cmvn_train.ark"):
        path = shared / "kaldi-an4" / name
        assert rewritten(path, tmp_path) == path.read_bytes()


def test_text_tree_and_model_equal_the_binary_ones(expected):
    exp = expected.parent / "exp"
    text_tree = expected / "formats" / "tri2b.text.tree"
    assert value_bytes(read_object(text_tree)) == (exp / "tri2b/tree").read_bytes()
    assert value_bytes(read_object(exp / "tri2b/tree"), binary=False) == text_tree.read_bytes()
    text_model = expected / "formats" / "mono.text.mdl.gz"
    ours, theirs = read_object(text_model), read_object(exp / "mono/final.mdl")
    assert value_bytes(ours, binary=False) == gzip.decompress(text_model.read_bytes())
    for left, right in zip(ours.mixtures, theirs.mixtures, strict=True):
        np.testing.assert_allclose(left, right, rtol=1e-5)
