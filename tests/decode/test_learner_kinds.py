"""Tables of log-likelihoods as learners, other frame rates, and systems that are refused."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from numpy.testing import assert_allclose
from table_learner import scores, write_chain_table
from tiny_corpus import SIZES, table, wer

from boostkit import read_object, read_table, write_object, write_table


@pytest.fixture(scope="module")
def chain(tiny_root, tmp_path_factory):
    root, given = tmp_path_factory.mktemp("chain"), (tiny_root / "train", tiny_root / "lang")
    model = write_chain_table(tiny_root / "lda", [given[0], tiny_root / "test"], root / "model")
    call("mkgraph", tiny_root / "lang_test", model, model / "graph")
    call("align_si", *given, model, root / "ali")
    call("make_denlats", *given, model, root / "denlats")
    return root


@pytest.fixture
def dumped(tiny, tmp_path):
    """The LDA system as a table, and a function that writes the table again, changed."""
    shutil.copyfile("lda/tree", tmp_path / "tree")
    write_object(tmp_path / "final.mdl", read_object("lda/final.mdl").transitions)
    tables = dict(scores(Path("lda"), Path("test")))

    def write(change=lambda values: values, name="loglikes"):
        changed = {key: change(values) for key, values in tables.items()}
        write_table(f"ark,scp:{tmp_path}/{name}.ark,{tmp_path}/{name}.scp", changed)

    return write


def test_a_table_decodes_like_the_model_that_it_came_from(dumped, tmp_path):
    dumped(lambda values: 0 * values)
    dumped(name="loglikes.test")
    call("decode", "graph", "test", tmp_path / "decode")
    shutil.copytree("lda", tmp_path / "lda")
    call("decode", "graph", "test", tmp_path / "lda/decode")
    ours, theirs = table(tmp_path / "decode", "lat"), table(tmp_path / "lda/decode", "lat")
    assert ours.keys() == theirs.keys()
    for key, lattice in ours.items():
        assert_allclose(lattice.acoustic_cost, theirs[key].acoustic_cost, rtol=1e-5)


def test_a_changed_table_is_decoded_again(dumped, tmp_path):
    dumped(lambda values: np.where(values < -60, -np.inf, values)[:-1])
    call("decode", "graph", "test", tmp_path / "decode")
    before = wer(tmp_path / "decode")
    dumped(lambda values: 0 * values[:-1])
    call("decode", "graph", "test", tmp_path / "decode")
    assert before < 20 and wer(tmp_path / "decode") > 60


@pytest.mark.parametrize(
    ("change", "data", "words"),
    [
        (lambda values: values[::3], "test", "frame_subsampling_factor"),
        (lambda values: values[:, 1:], "test", "columns"),
        (lambda values: values * np.nan, "test", "key eve-00 holds NaN"),
        (lambda values: values, "train", "no log-likelihoods for ann-00"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(dumped, tmp_path, cli, change, data, words):
    dumped(change)
    status, _, err = cli("decode", "--nj", 1, "graph", data, tmp_path / "decode")
    assert status == 1 and words in err


def test_kaldis_scales_for_chain_models_mean_the_same_here(tiny, chain, cli):
    model = chain / "model"
    call("decode", "--acwt", 0.1, model / "graph", "test", model / "ours")
    call("decode", "--acwt", 1, "--post-decode-acwt", 10, model / "graph", "test", model / "kaldis")
    assert (model / "ours/lat.1.gz").read_bytes() == (model / "kaldis/lat.1.gz").read_bytes()
    assert wer(model / "ours") < 25
    status, _, err = cli("decode", "--post-decode-acwt", 5, model / "graph", "test", model / "x")
    assert status == 1 and "must be 10" in err


def test_a_subsampled_learner_gives_weights_at_the_features_rate(tiny, chain, tmp_path):
    given = (chain / name for name in ("model", "ali", "denlats"))
    call("get_frame_weights", "train", "lang", *given, tmp_path)
    weights, alignments = dict(read_table(tmp_path / "weights.scp")), table(chain / "ali", "ali")
    for key, features in read_table("train/feats.scp"):
        assert len(weights[key]) == len(features)
        assert len(alignments[key]) == (len(features) + 2) // 3
    assert np.concatenate(list(weights.values())).std() > 0


def test_weights_are_averaged_for_chain_training_and_later_rounds_are_unchanged(tiny, tmp_path):
    given, third = ("train", "lang", "lda", "ali", "denlats"), ("--frame-subsampling-factor", 3)
    for name, options in (("full", ()), ("third", third)):
        call("get_frame_weights", *options, *given, tmp_path / name)
        call("get_frame_weights", "--previous", tmp_path / name, *given, tmp_path / f"{name}2")
    full, coarse = (dict(read_table(tmp_path / name / "weights.scp")) for name in ("full", "third"))
    for key, weights in full.items():
        means = [weights[start : start + 3].mean() for start in range(0, len(weights), 3)]
        assert_allclose(coarse[key], means, rtol=0.02)
    assert np.concatenate(list(coarse.values())).mean() == pytest.approx(1, abs=1e-5)
    later = [(tmp_path / name / "weights.ark").read_bytes() for name in ("full2", "third2")]
    assert later[0] == later[1]


@pytest.mark.parametrize(("name", "noun"), [("final.fmpe", "fMMI"), ("raw_trans.1", "raw-feature")])
def test_a_transform_that_cannot_be_applied_is_never_dropped(tiny, tmp_path, cli, name, noun):
    model, out = shutil.copytree("ali", tmp_path / "model"), tmp_path / "out"
    (model / name).touch()
    for command in (
        ("train_boost", "--first-model", model, *SIZES, "train", "lang", "ali", out),
        ("decode", "graph", "test", model / "decode"),
        ("decode_fmllr", "graph", "test", model / "decode"),
        ("align_si", "train", "lang", model, out),
        ("make_denlats", "train", "lang", model, out),
        ("train_mmi", "train", "lang", model, "denlats", out),
        ("get_frame_weights", "train", "lang", model, "ali", "denlats", out),
    ):
        status, _, err = cli(*command)
        assert status == 1 and name in err and noun in err, command


def test_mixtures_refuse_the_options_of_nnet3(tiny, tmp_path, cli):
    status, _, err = cli("align_si", "--online-ivector-dir", "iv", "train", "lang", "lda", tmp_path)
    assert status == 1 and "no use for --online-ivector-dir" in err
