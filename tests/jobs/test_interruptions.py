"""Boosting when it is killed, when the disk fills, and when it is started twice.

Each run is a forked process that counts its changes to the file system, so a seed picks the
moment of the fault, and the narrow gaps between two renames are as likely as any other.
"""

import errno
import itertools
import multiprocessing
import os
import resource
import shutil
import signal
import sys
from typing import NamedTuple

import numpy as np
import pytest
from conftest import call
from tiny_corpus import LDA, SHORT, SIZES, blur, contents

from boostkit.cli.dispatch import load
from boostkit.cli.running import execute
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.pipeline.train import ml_steps

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

OPTIONS = ("--nj", 2, *SHORT, *LDA, "--rounds", 2, "--mmi-iters", 2, "--method", "frame-anyboost")
FORK = multiprocessing.get_context("fork")


class Run(NamedTuple):
    status: int
    err: str
    changes: int


def arguments(root, exp):
    given = (*OPTIONS, *SIZES, root / "train", root / "lang", root / "ali", exp)
    return list(map(str, given))


def forked(argv, on_change=lambda number, created: None, step="train_boost"):
    """Run a step, calling ``on_change`` before each write, rename or removal."""
    changes, (reader, writer) = FORK.RawValue("l"), os.pipe()

    def work():
        numbers = itertools.count(1)

        def audit(event, details):
            created = details[0] if event == "open" and details[2] & os.O_CREAT else None
            if created or event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir"):
                changes.value = number = next(numbers)
                on_change(number, created)

        main = load(step)
        ml_steps._CHECKPOINT_SECONDS = -1.0
        sys.dont_write_bytecode = True
        with open(writer, "w", buffering=1) as sys.stderr:
            sys.addaudithook(audit)
            os._exit(execute(main, argv))

    process = FORK.Process(target=work)
    process.start()
    os.close(writer)
    with open(reader) as stream:
        err = stream.read()
    process.join()
    return Run(process.exitcode, err, changes.value)


def killer(moment):
    return lambda number, _: number == moment and os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture(scope="module")
def whole(tiny_root, tmp_path_factory):
    """The files of an uninterrupted run, and how many changes it makes."""
    root = tmp_path_factory.mktemp("whole")
    call("train_boost", *arguments(tiny_root, root / "exp"))  # forks inherit its compiled code
    run = forked(arguments(tiny_root, root / "counted"))
    assert run.status == 0, run.err
    return results(root / "exp"), run.changes


def results(exp):
    """Script files hold their own directory's name, and ensemble.json the way up from it."""
    found = {name: data.replace(bytes(exp), b"EXP") for name, data in contents(exp).items()}
    return {name: data.replace(b"../", b"") for name, data in found.items()}


def assert_nothing_is_half_done(exp, wanted):
    found = results(exp)
    assert [name for name in found if found[name] != wanted.get(name)] == []
    for name in found:
        if name.endswith(("final.mdl", "ensemble.json")):
            folder = os.path.dirname(name)
            assert {other for other in wanted if os.path.dirname(other) == folder} <= set(found)
    assert "ensemble.json" not in found or found == wanted


def rerun(tiny, exp, cli, wanted):
    status, _, err = cli("train_boost", *arguments(tiny, exp))
    assert status == 0, err
    assert results(exp) == wanted
    assert not [*exp.rglob("*.work"), *exp.rglob("*.tmp")]
    return err


def test_twenty_kills_each_resume_to_the_uninterrupted_ensemble(tiny, whole, tmp_path, cli):
    (wanted, changes), from_checkpoint = whole, 0
    for moment in np.random.default_rng(0).choice(changes, 20, replace=False) + 1:
        exp = tmp_path / str(moment)
        assert forked(arguments(tiny, exp), killer(moment)).status == -signal.SIGKILL
        assert_nothing_is_half_done(exp, wanted)
        from_checkpoint += "Going on from iteration" in rerun(tiny, exp, cli, wanted)
    assert from_checkpoint


def test_a_killed_retraining_leaves_the_last_finished_ensemble(tiny, tmp_path, cli):
    def models(exp):
        folders = [exp / learner.path for learner in read_ensemble(exp).learners]
        return [
            (folder / name).read_bytes() for folder in folders for name in ("final.mdl", "tree")
        ]

    def words(exp):
        out = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        call("decode_boost", "--skip-scoring", exp, tiny / "lang_test", tiny / "test", out)
        return (out / "ctm").read_text()

    def again(exp):
        return ["--seed", "1", *arguments(tiny, exp)]

    call("train_boost", *arguments(tiny, first := tmp_path / "first"))
    changes = forked(again(whole := shutil.copytree(first, tmp_path / "whole"))).changes
    old, new, heard, set_aside = models(first), models(whole), words(first), 0
    assert old != new and not (whole / ".finished").exists()
    exp = shutil.copytree(first, tmp_path / "exp", ignore=shutil.ignore_patterns("graph*"))
    for moment in (changes // 2, changes // 5):
        assert forked(again(exp), killer(moment)).status == -signal.SIGKILL
        assert models(exp) in (old, new)
        if models(exp) == old != [(exp / "1/final.mdl").read_bytes(), *old[1:]]:
            set_aside += 1
            assert words(exp) == heard
    call("train_boost", *again(exp))
    assert set_aside == 2 and models(exp) == new and not (exp / ".finished").exists()


@pytest.mark.parametrize("method", ["phone-adaboost", "expectation", "m2-hierarchical"])
def test_killed_state_level_boosting_resumes_to_the_same_ensemble(tiny, tmp_path, method):
    step, data = "train_state_boost", blur(tiny / "train", tmp_path / "data", 1.2)
    options = "--nj", 1, "--method", method, "--rounds", 3, "--num-iters", 2, "--eta", 1
    given = [*map(str, (*options, data, tiny / "lang", tiny / "ali"))]
    call(step, *given, tmp_path / "whole")
    changes = forked([*given, str(tmp_path / "counted")], step=step).changes
    wanted = results(tmp_path / "whole")
    for moment in np.random.default_rng(0).choice(changes, 8, replace=False) + 1:
        exp = tmp_path / str(moment)
        assert forked([*given, str(exp)], killer(moment), step).status == -signal.SIGKILL
        assert not (exp / "ensemble.json").exists() or results(exp) == wanted
        call(step, *given, exp)
        assert results(exp) == wanted


@pytest.mark.parametrize("creates", [False, True])
@pytest.mark.parametrize("share", [0.1, 0.35, 0.6, 0.85])
def test_a_full_disk_leaves_nothing_that_looks_finished(tiny, whole, tmp_path, cli, share, creates):
    """From some moment on, files cannot be created, or else they are cut after 100 bytes."""

    def fill(number, created):
        if number >= share * whole[1] and created:
            if not creates:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), created)
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    status, err, _ = forked(arguments(tiny, tmp_path), fill)
    assert status == 1
    assert "Traceback" not in err
    assert os.strerror(errno.EFBIG if creates else errno.ENOSPC) in err.splitlines()[-1]
    assert str(tmp_path) in err.splitlines()[-1]
    assert not (tmp_path / "ensemble.json").exists()
    assert_nothing_is_half_done(tmp_path, whole[0])
    rerun(tiny, tmp_path, cli, whole[0])


def test_a_second_run_is_refused_and_does_not_disturb_the_first(tiny, whole, tmp_path, cli):
    paused, go_on = FORK.Event(), FORK.Event()

    def pause(number, _):
        if number == whole[1] // 2:
            paused.set()
            go_on.wait(300)

    first = FORK.Process(target=lambda: sys.exit(forked(arguments(tiny, tmp_path), pause).status))
    first.start()
    assert paused.wait(300)
    status, _, err = cli("train_boost", *arguments(tiny, tmp_path))
    go_on.set()
    first.join()
    assert (status, first.exitcode) == (1, 0)
    assert f"{tmp_path} is in use by another run" in err
    assert results(tmp_path) == whole[0]
