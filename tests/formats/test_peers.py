"""Independent readers and writers agree with ours."""

import os
import subprocess
from unittest import mock

import numpy as np
import pytest
from format_samples import plain, sample

from boostkit import read_table, write_table


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def samples(kind):
    return [(f"u{seed}", sample(kind, seed)) for seed in range(8)]


def as_frames(posterior):
    pairs = list(zip(posterior.ids.tolist(), posterior.weights.tolist(), strict=True))
    return [pairs[a:b] for a, b in zip(posterior.offsets, posterior.offsets[1:], strict=False)]


def foreign(kind):
    return [(k, as_frames(v) if kind == "posterior" else v) for k, v in samples(kind)]


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("matrix", "FloatMatrix"),
        ("vector", "FloatVector"),
        ("int-vector", "Int32Vector"),
        ("posterior", "Posterior"),
        ("number", "Float"),
        ("number", "Double"),
    ],
)
def test_kaldi_native_io_reads_ours_and_we_read_its(kind, name, flags):
    peer = pytest.importorskip("kaldi_native_io")
    write_table(f"{flags},scp:a.ark,a.scp", samples(kind))
    for specifier in ("ark:a.ark", "scp:a.scp"):
        with getattr(peer, f"Sequential{name}Reader")(specifier) as reader:
            assert [plain(pair) for pair in reader] == plain(foreign(kind))
    with getattr(peer, f"{name}Writer")(f"{flags},scp:b.ark,b.scp") as writer:
        for key, value in foreign(kind):
            writer.write(key, value)
    assert (
        plain(list(read_table("b.ark"))) == plain(list(read_table("b.scp"))) == plain(samples(kind))
    )


def test_binary_integers_are_told_from_floats():
    peer = pytest.importorskip("kaldi_native_io")
    with peer.Int32Writer("ark,scp:a.ark,a.scp") as writer:
        for key, value in (("a", 0), ("b", -3), ("c", 398)):
            writer.write(key, value)
    for name in ("a.ark", "a.scp"):
        assert repr(dict(read_table(name))) == "{'a': 0, 'b': -3, 'c': 398}"


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("auto", "kAutomaticMethod"),
        ("cm", "kSpeechFeature"),
        ("cm2", "kTwoByteAuto"),
        ("cm3", "kOneByteAuto"),
    ],
)
def test_compression_equals_that_of_kaldi_native_io(tmp_path, ours, theirs):
    peer, rng = pytest.importorskip("kaldi_native_io"), np.random.default_rng(0)
    items = {f"u{rows}": rng.normal(0, 9, (rows, 7)).astype(np.float32) for rows in (5, 8, 9, 300)}
    write_table("a.ark", items, compress=ours)
    with peer.CompressedMatrixWriter("ark:b.ark") as writer:
        for key, matrix in items.items():
            writer.write(key, matrix, getattr(peer.CompressionMethod, theirs))
    assert (tmp_path / "a.ark").read_bytes() == (tmp_path / "b.ark").read_bytes()
    with peer.SequentialFloatMatrixReader("ark:a.ark") as reader:
        for (_, expanded), (_, matrix) in zip(reader, read_table("b.ark"), strict=True):
            np.testing.assert_allclose(matrix, expanded, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "name"), [("matrix", "mat"), ("vector", "vec_flt"), ("int-vector", "vec_int")]
)
def test_kaldi_io_reads_ours_and_we_read_its(kind, name):
    with mock.patch.dict(os.environ):  # the import sets KALDI_ROOT, which would end skips
        peer = pytest.importorskip("kaldi_io")
    for flags in ("ark", "ark,t"):
        write_table(f"{flags}:a.ark", samples(kind))
        assert plain(list(getattr(peer, f"read_{name}_ark")("a.ark"))) == plain(samples(kind))
    with open("b.ark", "wb") as file:
        for key, value in samples(kind):
            getattr(peer, f"write_{name}")(file, value, key)
    assert plain(list(read_table("b.ark"))) == plain(samples(kind))


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
def test_kaldi_copies_our_lattices(kaldi_programs, flags):
    items = [(key, lattice) for key, lattice in samples("lattice") if lattice.compact]
    write_table(f"{flags}:a.ark", items)
    subprocess.run(["lattice-copy", "ark:a.ark", "ark:b.ark"], env=kaldi_programs, check=True)
    assert plain(list(read_table("b.ark"))) == plain(items)
