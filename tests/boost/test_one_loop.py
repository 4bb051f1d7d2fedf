"""What every kind of ensemble gets from the one loop: a dev set, rescoring, and mixed learners."""

import shutil

import numpy as np
import pytest
from conftest import call
from tiny_corpus import LDA, LEXICON, SHORT, SIZES, blur, wer, write

from boostkit import read_table
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.text import read_transcripts

NARROW = "--beam 9 --lattice-beam 3"
TUNING = ("--patience", 0, "--dev-opts", NARROW, "--dev")
NET = ("--units", 8, "--epochs", 1)


@pytest.fixture(scope="module")
def noisy(tiny_root, tmp_path_factory):
    root = tmp_path_factory.mktemp("noisy")
    for name in ("train", "test"):
        blur(tiny_root / name, root / name, 2.5)
    for name in ("lang", "lang_test"):
        shutil.copytree(tiny_root / name, root / name)
    call("train_lda_mllt", *SHORT, *LDA, *SIZES, *given(root)[:2], tiny_root / "ali", root / "ali")
    boost(root, root / "tuned", "--rounds", 2, *TUNING, root / "test")
    return root


def given(root):
    return root / "train", root / "lang", root / "ali"


def boost(root, exp, *options):
    quick = ("--nj", 1, *SHORT, *LDA, "--mmi-iters", 0, "--denlats-opts", NARROW)
    call("train_boost", *quick, *options, *SIZES, *given(root), exp)
    return read_ensemble(exp)


def decode(root, exp, out, *options):
    call("decode_boost", *NARROW.split(), *options, exp, root / "lang_test", root / "test", out)
    return out


def frames(exp, name):
    return np.concatenate([v for _, v in read_table(exp / f"1/weights/{name}.ark")])


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("train_state_boost", ("--num-iters", 3)),
        ("train_state_boost", ("--num-iters", 3, "--method", "frame-anyboost")),
        ("train_hybrid_boost", (*NET, "--method", "random")),
    ],
)
def test_every_command_tunes_on_a_dev_set(noisy, tmp_path, command, options):
    if "hybrid" in command:
        pytest.importorskip("torch")
    exp = tmp_path / "exp"
    call(command, "--rounds", 2, *options, *TUNING, noisy / "test", *given(noisy), exp)
    ensemble = read_ensemble(exp)
    assert len(ensemble.settings["dev_wers"]) == 2 and "lmwt" in ensemble.tuned
    found = wer(decode(noisy, exp, tmp_path / "out"))
    assert found == pytest.approx(ensemble.settings["dev_wer"], abs=5)


def test_one_ensemble_mixes_kinds_of_learner_and_adaptation(noisy, tmp_path):
    pytest.importorskip("torch")
    learners = "deltas; lda-mllt-sat; network --units 8 --epochs 1"
    ensemble = boost(noisy, tmp_path / "exp", "--learners", learners)
    assert ensemble.kind == "mixed"
    assert [one.adapted for one in ensemble.learners] == [False, True, False]
    assert (tmp_path / "exp/3/network.safetensors").is_file()
    out = decode(noisy, tmp_path / "exp", tmp_path / "out", "--weights", "1:1:1")
    assert (out / "results.txt").read_text().count("learner ") == 3 and wer(out) < 70


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "m2"), "works only with fixed-tree learners"),
        (("--learners", "deltas; forest"), "cannot read 'forest'"),
        (("--learners", "deltas; deltas --colour red"), "--colour"),
        (("--learners", "deltas; deltas@plp"), "no feature set 'plp'"),
        (("--dev", "test", "--rescore", "none.arpa"), "none.arpa: no such file"),
    ],
)
def test_what_cannot_work_is_refused_before_any_training(tiny, tmp_path, cli, options, message):
    status, _, err = cli("train_boost", *options, *SIZES, "train", "lang", "ali", tmp_path)
    assert status == 1 and message in err and not (tmp_path / "1").exists()


def test_networks_get_the_smoothed_weights_of_mixtures(noisy, tmp_path):
    pytest.importorskip("torch")
    steps = {}
    for name, more in {"usual": (), "plain": ("--smooth-frames", 0)}.items():
        options = (*NET, "--rounds", 1, "--method", "frame-anyboost", "--denlats-opts", NARROW)
        call("train_hybrid_boost", *options, *more, *given(noisy), tmp_path)
        steps[name] = np.abs(np.diff(np.log(frames(tmp_path, "weights")))).mean()
    assert steps["usual"] < 0.7 * steps["plain"]


def test_numerator_lattices_count_more_states_as_right(noisy, tmp_path):
    sharing = ("--rounds", 1, "--share-with", noisy / "tuned")
    boost(noisy, tmp_path, *sharing, "--numerator", "lattices")
    assert frames(tmp_path, "log_f").mean() > frames(noisy / "tuned", "log_f").mean()


def test_rescoring_reaches_the_dev_set_the_ensemble_and_decode_boost(noisy, tmp_path, cli):
    unigrams = [f"{-40 if word == 'KID' else -0.85} {word}" for word in ["</s>", *LEXICON]]
    head = ["\\data\\", f"ngram 1={len(unigrams) + 1}", "", "\\1-grams:", "-99 <s>"]
    write(lm := tmp_path / "no_kid.arpa", [*head, *unigrams, "", "\\end\\"])
    shutil.copytree(noisy / "tuned", exp := tmp_path / "exp")
    options = "--rounds", 2, *TUNING, noisy / "test"
    rescored = boost(noisy, exp, *options, "--rescore", lm)
    assert rescored.settings["dev_wer"] > read_ensemble(noisy / "tuned").settings["dev_wer"]

    def kids(*options):
        out = decode(noisy, exp, tmp_path / "out", *options)
        return sum(words.count("KID") for words in read_transcripts(out / "text").values())

    assert kids("--rescore", lm) == kids("--rescore", exp / "rescoring") < kids()
    boost(noisy, exp, *options)
    assert not (exp / "rescoring").exists()


def test_the_recipes_filter_applies_to_every_figure(noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(program := tmp_path / "local/wer_output_filter", ["#!/bin/sh", "sed 's/ .*/ SAME/'"])
    program.chmod(0o755)
    shutil.copytree(noisy / "tuned", exp := tmp_path / "exp")
    assert read_ensemble(exp).settings["dev_wer"] > 10
    assert boost(noisy, exp, "--rounds", 2, *TUNING, noisy / "test").settings["dev_wer"] == 0
    rows = (decode(noisy, exp, tmp_path / "out") / "results.txt").read_text().splitlines()[1:]
    assert len(rows) == 3 and all(" 0.00  0 / 24" in row for row in rows)


def test_the_report_leaves_out_a_decode_of_other_learners(noisy, tmp_path, cli):
    shutil.copytree(noisy / "tuned", exp := tmp_path / "exp")
    out = decode(noisy, exp, exp / "decode_test")
    assert "other learners" not in cli("report", "-o", tmp_path / "a.html", exp).err
    boost(noisy, exp, "--rounds", 2, "--seed", 5)
    assert "decoded by other learners" in cli("report", "-o", tmp_path / "b.html", exp).err
    shown = [f"{wer(out):.2f}" in (tmp_path / f"{name}.html").read_text() for name in "ab"]
    assert shown == [True, False]


def test_an_ensemble_that_loses_to_its_best_learner_uses_that_alone(noisy, tmp_path, caplog):
    poor = "lda-mllt; lda-mllt --dim 1; lda-mllt --dim 1"
    options = "--learners", poor, "--system-weights", "uniform", *TUNING, noisy / "test"
    ensemble = boost(noisy, tmp_path, "--share-with", noisy / "tuned", *options)
    assert [one.system_weight for one in ensemble.learners] == [1, 0, 0]
    assert "only that learner will be used" in caplog.text
