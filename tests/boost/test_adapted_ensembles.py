"""State-level ensembles and networks that learn from speaker-adapted alignments."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from test_networks import SMALL, needs_torch
from tiny_corpus import copy_data, table, wer, write

from boostkit import read_object
from boostkit.formats.text import read_keyed

STATES = ("--nj", 1, "--rounds", 2, "--num-iters", 3, "--clusters", 4)


def assert_same_transforms(left, right):
    np.testing.assert_equal(table(left, "trans"), table(right, "trans"))


@pytest.fixture(scope="module")
def by_hand(tiny_root, sat, tmp_path_factory):
    """The test set's transforms, as decode_fmllr estimates them with the adapted model."""
    model = shutil.copytree(sat / "model", tmp_path_factory.mktemp("by_hand") / "model")
    call("mkgraph", tiny_root / "lang_test", model, model / "graph")
    call("decode_fmllr", model / "graph", tiny_root / "test", model / "decode")
    return model / "decode"


@pytest.fixture
def exported(tiny, sat, tmp_path):
    call("train_state_boost", *STATES, "train", "lang", sat / "ali", tmp_path / "exp")
    call("export_ensemble", tmp_path / "exp", model := tmp_path / "model")
    call("mkgraph", "lang_test", model, model / "graph")
    return model


@pytest.mark.parametrize("combine", ["sum", "rover"])
@pytest.mark.parametrize(
    ("method", "source"),
    [("phone-bagging", "1"), ("m2", "adapter"), ("m2-hierarchical", "adapter")],
)
def test_mixtures_adapt_as_their_first_learner_does(
    tiny, sat, by_hand, tmp_path, method, source, combine
):
    exp, out = tmp_path / "exp", tmp_path / "decode"
    call("train_state_boost", *STATES, "--method", method, "train", "lang", sat / "ali", exp)
    call("decode_boost", "--combine", combine, "--each-learner", exp, "lang_test", "test", out)
    assert_same_transforms(out / source, by_hand)
    assert wer(out) < 20


def test_alignments_without_a_first_pass_model_give_learners_that_have_one(tiny, sat, tmp_path):
    ali = shutil.copytree(sat / "ali", tmp_path / "ali")
    (ali / "final.alimdl").unlink()
    call("train_state_boost", *STATES, "train", "lang", ali, tmp_path / "exp")
    made, wanted, adapted = (
        read_object(path, "model").mixtures.means
        for path in (tmp_path / "exp/1/final.alimdl", sat / "ali/final.alimdl", ali / "final.mdl")
    )
    assert np.abs(made - wanted).mean() < 0.2 * np.abs(adapted - wanted).mean()


def test_a_speaker_with_too_little_speech_to_adapt_to_is_named(tiny, by_hand, tmp_path, cli):
    data, model = copy_data(tiny / "test", tmp_path / "data"), by_hand.parent
    keys = sorted(read_keyed(data / "text"))
    write(data / "utt2spk", [f"{keys[0]} a", *(f"{key} b" for key in keys[1:])])
    (data / "spk2utt").unlink()
    (data / "cmvn.scp").unlink()
    call("compute_cmvn_stats", data)
    status, _, err = cli("decode_fmllr", model / "graph", data, model / "short")
    assert status == 0 and "1 of 2 speakers have too little speech" in err and "them: a." in err
    transform = table(model / "short", "trans")["a"]
    assert 0.05 < np.abs(transform - np.eye(*transform.shape)).max() < 20


def test_an_exported_sum_can_adapt_to_new_speakers(exported):
    first, second = (read_object(exported / n, "model") for n in ("final.alimdl", "final.mdl"))
    np.testing.assert_array_equal(first.mixtures.offsets, second.mixtures.offsets)
    assert (first.mixtures.means != second.mixtures.means).any(axis=1).mean() > 0.9
    call("decode_fmllr", exported / "graph", "test", exported / "decode")
    assert wer(exported / "decode") < 20


def test_kaldi_adapts_with_an_exported_sum(kaldi_env, tiny, exported, tmp_path):
    for name in ("steps", "utils"):
        (tmp_path / name).symlink_to(Path(kaldi_env["KALDI_ROOT"]) / "egs/wsj/s5" / name)
    data = shutil.copytree(tiny / "test", tmp_path / "test")
    command = ["steps/decode_fmllr.sh", "--nj", "1", "--skip-scoring", "true"]
    command += [exported / "graph", data, exported / "decode"]
    subprocess.run(command, env=kaldi_env, cwd=tmp_path, check=True, capture_output=True)
    call("score", data, exported / "graph", exported / "decode")
    assert wer(exported / "decode") < 20


@needs_torch
@pytest.mark.parametrize("method", ["boost3", "frame-anyboost"])
def test_nets_carry_the_mixtures_that_adapt_for_them(tiny, sat, by_hand, tmp_path, cli, method):
    ali, exp = shutil.copytree(sat / "ali", tmp_path / "ali"), tmp_path / "exp"
    call(
        "train_hybrid_boost", *SMALL, "--share", 0.5, "--method", method, "train", "lang", ali, exp
    )
    shutil.rmtree(ali)
    call("decode_boost", exp, "lang_test", "test", tmp_path / "own")
    assert_same_transforms(tmp_path / "own/adapter", by_hand)
    assert wer(tmp_path / "own") < 20

    shutil.rmtree(exp / "adapter")
    given = exp, "lang_test", "test", tmp_path / "given"
    outcome = cli("decode_boost", *given)
    assert outcome.status == 1 and "Give --transform-dir" in outcome.err
    call("decode_boost", "--transform-dir", by_hand, *given)
    assert (tmp_path / "given/text").read_text() == (tmp_path / "own/text").read_text()
