"""Rounds that the user's script trains, and ensembles of mixed topologies and frame rates."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from table_learner import write_chain_table
from tiny_corpus import LDA, SHORT, SIZES, copy_data, wer, write

from boostkit import read_object, read_table
from boostkit.formats.own.ensemble import read_ensemble


@pytest.fixture(scope="module")
def chain(tiny_root, tmp_path_factory):
    data = [tiny_root / "train", tiny_root / "test"]
    return write_chain_table(tiny_root / "lda", data, tmp_path_factory.mktemp("chain"))


@pytest.fixture
def script(tiny, chain, tmp_path):
    """Write a script that notes its call, runs some lines, and copies a chain-like learner."""

    def make(*lines, factor=3):
        head = [
            f"frame_subsampling_factor={factor}",
            f'echo "$* $BOOSTKIT_DATA" >>{tmp_path}/calls',
        ]
        write(tmp_path / "train.sh", [*head, *lines, f'cp {chain}/* "${{@: -1}}"'])
        return tmp_path / "train.sh"

    return make


def boost(script, exp, *options):
    quick = "--nj", 1, "--first-model", "lda", "--denlats-opts", "--lattice-beam 3"
    return (
        "train_boost",
        *quick,
        "--learner-script",
        script,
        *options,
        *SIZES,
        "train",
        "lang",
        "ali",
        exp,
    )


def rounds_run(tmp_path):
    return [line.split()[-4] for line in (tmp_path / "calls").read_text().splitlines()]


def test_the_script_gets_its_weights_and_its_learners_vote_with_mixtures(script, tmp_path, cli):
    exp, out = tmp_path / "exp", tmp_path / "exp/decode"
    options = "--rounds", 2, "--learner-script-opts", "--units 8", "--dev", "test", "--patience", 0
    call(*boost(script(), exp, *options))
    weights = exp / "2/script_weights/weights.scp"
    assert (
        tmp_path / "calls"
    ).read_text() == f"--units 8 2 {weights} {exp}/2/script_output train\n"
    full = dict(read_table(exp / "1/weights/weights.scp"))
    for key, values in read_table(weights):
        assert len(values) == (len(full[key]) + 2) // 3
        np.testing.assert_allclose(values[:9], full.pop(key)[:27].reshape(9, 3).mean(1), rtol=0.02)
    assert not full and read_ensemble(exp).kind == "mixed"

    given = "--weights", "1:1", exp, "lang_test", "test", out
    call("decode_boost", *given)
    assert wer(out) < 20
    for number in "12":  # Kaldi's scripts look for the model beside a decode directory
        ours, theirs = (
            read_object(p / "final.mdl", "transition-model")
            for p in (exp / number, out / number / "..")
        )
        assert ours.same_ids(theirs) and (out / "learners" / number / "decode/lat.1.gz").exists()
    ends = []
    for weights in ("1:0", "0:1"):
        call("decode_boost", "--weights", weights, *given[2:])
        rows = [line.split() for line in (out / "ctm").read_text().splitlines()]
        ends.append(list({row[0]: float(row[2]) + float(row[3]) for row in rows}.values()))
    assert np.median(np.abs(np.subtract(*ends))) < 0.04
    status, _, err = cli("decode_boost", "--combine", "sum", *given)
    assert status == 1 and "cannot share a search" in err
    assert "takes i-vectors" in cli("decode_boost", "--online-ivector-dir", "iv", *given).err


def test_a_failure_shows_its_log_and_a_mended_script_keeps_finished_rounds(script, tmp_path, cli):
    exp = tmp_path / "exp"
    failing = script('[ $1 = 2 ] || { touch $3/half; seq 50; echo "out of memory" >&2; exit 7; }')
    status, _, err = cli(*boost(failing, exp))
    assert status == 1 and "status 7 in round 3" in err and "50\n  out of memory" in err
    assert (exp / "2/final.mdl").exists() and not (exp / "ensemble.json").exists()
    mended = script("[ ! -e $3/half ] || exit 1")
    for _ in range(2):
        call(*boost(mended, exp))
    assert rounds_run(tmp_path) == ["2", "3", "3"] and len(read_ensemble(exp).learners) == 3
    call(*boost(script("# other settings"), exp, "--rounds", 2))
    assert rounds_run(tmp_path)[3:] == ["2"]


@pytest.mark.parametrize(
    ("lines", "factor", "options", "words"),
    [
        (["exit 0"], 3, (), "left no"),
        (["cp lda/{final.*,tree,*_opts} $3", "touch $3/final.fmpe", "exit 0"], 1, (), "fMMI"),
        ([], 1, (), "Give --frame-subsampling-factor 3"),
        ([], 3, ("--folds", 2), "--folds"),
        ([], 3, ("--learners", "deltas"), "no entry 'script'"),
        ([], 3, ("--dev", "test", "--online-ivector-dir", "iv"), "its own i-vectors"),
    ],
)
def test_what_cannot_work_is_refused(script, tmp_path, cli, lines, factor, options, words):
    status, _, err = cli(*boost(script(*lines, factor=factor), tmp_path / "exp", *options))
    assert status == 1 and words in err


def test_a_script_may_train_adapted_mixtures(tiny, sat, tmp_path):
    write(tmp_path / "train.sh", [f"cp -r {sat}/model/* $3"])
    call(*boost(tmp_path / "train.sh", tmp_path / "exp", "--rounds", 2))
    assert [one.adapted for one in read_ensemble(tmp_path / "exp").learners] == [False, True]
    call(
        "decode_boost", "--weights", "0:1", tmp_path / "exp", "lang_test", "test", tmp_path / "out"
    )
    assert wer(tmp_path / "out") < 20


def test_a_table_is_round_one_and_takes_new_data_later(tiny, tmp_path):
    model, exp = write_chain_table(Path("lda"), [Path("train")], tmp_path / "model"), tmp_path / "e"
    call("train_boost", "--rounds", 1, "--first-model", model, *SIZES, "train", "lang", "ali", exp)
    later = write_chain_table(Path("lda"), [Path("test")], tmp_path / "later")
    shutil.copyfile(later / "loglikes.scp", exp / "1/loglikes.test.scp")
    call("decode_boost", exp, "lang_test", "test", tmp_path / "out")
    assert wer(tmp_path / "out") < 25
    call("decode_boost", "--lmwt", 10, exp, "lang_test", "test", tmp_path / "ten")
    assert (tmp_path / "ten/ctm").read_text() == (tmp_path / "out/ctm").read_text()
    call("report", exp, tmp_path / "out")
    call(
        "inspect_ark",
        "--plot",
        tmp_path / "w.png",
        "--ali",
        exp / "1/ali",
        "--text",
        "train/text",
        "--words",
        "lang/words.txt",
        exp / "1/weights/weights.scp",
    )


def test_later_mixtures_start_from_adapted_alignments_of_other_features(tiny, chain, sat, tmp_path):
    data = copy_data(Path("train"), tmp_path / "hires")
    write(
        data / "feats.scp",
        [f"{line}[:,0:3]" for line in (data / "feats.scp").read_text().splitlines()],
    )
    (data / "cmvn.scp").unlink()
    call("compute_cmvn_stats", data)
    options = "--first-model", chain, *SHORT, *LDA, "--mmi-iters", 0
    call("train_boost", *options, *SIZES, data, "lang", sat / "ali", tmp_path / "exp")
    first, *later = read_ensemble(tmp_path / "exp").learners
    assert not first.adapted and {one.adaptation == one.path for one in later if one.adapted} == {
        True
    }


def wait_until(holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_script_ends_when_the_step_is_killed(script, tmp_path):
    started, stopped = tmp_path / "started", tmp_path / "stopped"
    slow = script(f"trap 'touch {stopped}; exit 1' TERM", f"touch {started}", "sleep 200 & wait")
    command = map(str, boost(slow, tmp_path / "exp", "--first-model", ""))
    with subprocess.Popen([sys.executable, "-m", "boostkit", *command]) as step:
        wait_until(lambda: started.exists() or step.poll() is not None)
        os.kill(step.pid, signal.SIGKILL)
    wait_until(stopped.exists)
