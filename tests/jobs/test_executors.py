"""Launchers and Dask give the local result, report failures, and stop with their step."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
from conftest import call
from tiny_corpus import LDA, SHORT, SIZES, assert_same_system, contents, copy_data, table, write

from boostkit import read_table, write_object
from boostkit.errors import BoostkitError
from boostkit.jobs import codec, remote

MOCKS = Path(__file__).parents[1] / "mocks"
LAUNCHER = f"{MOCKS / 'launcher'} --mem 4G"
LAUNCHERS = ["mock", "run.pl", "queue.pl", "slurm.pl"]
ALIGN = ("train", "lang", "lda", "out")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


@pytest.fixture
def here(tiny, tmp_path, monkeypatch):
    copy_data(tiny / "train", tmp_path / "train")
    for name in ("lang", "lang_test", "lda", "ali", "test"):
        shutil.copytree(tiny / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def first_features_from(script, change=lambda rows: rows):
    """Make the first utterance come from a command, which runs ``script`` if it is in a job."""
    key, rows = next(iter(read_table("train/feats.scp")))
    write_object(Path("first.mat"), change(rows))
    write(Path("gate.sh"), [f'if [ -n "$IN_JOB" ]; then {script}; fi', "cat first.mat"])
    rest = Path("train/feats.scp").read_text().splitlines()[1:]
    write(Path("train/feats.scp"), [f"{key} bash gate.sh |", *rest])


@contextlib.contextmanager
def cluster(folder):
    """A scheduler and two worker processes. Jobs find their worker's process id in IN_JOB."""
    from distributed import Client

    def start(kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *options]
        command += ["--scheduler-file", folder / "scheduler.json"]
        return subprocess.Popen(["bash", "-c", 'IN_JOB=$$ exec "$@"', "-", *command], cwd=folder)

    processes = [start("scheduler", "--port", "0")]
    options = "--no-nanny", "--nthreads", "1", "--local-directory", folder
    processes += [start("worker", *options) for _ in range(2)]
    try:
        with Client(scheduler_file=str(folder / "scheduler.json"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            address = client.scheduler.address
        yield address, processes[1:]
        remote._dask_client(address).close()
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    pytest.importorskip("distributed")
    with cluster(tmp_path_factory.mktemp("dask")) as running:
        yield running


@pytest.fixture
def cmd(request, here, monkeypatch):
    if request.param == "mock":
        return LAUNCHER
    if request.param == "dask":
        return request.getfixturevalue("dask")[0]
    environment = request.getfixturevalue("kaldi_env")
    (here / "bin").mkdir()
    for name in ("qsub", "qstat", "qdel", "sbatch", "squeue", "scancel"):
        (here / "bin" / name).symlink_to(MOCKS / "queue")
    monkeypatch.setenv("PATH", f"{here / 'bin'}:{environment['PATH']}")
    write(here / "path.sh", [])
    write(here / "bin/run.pl", ["#!/bin/sh", f'IN_JOB=1 exec {shutil.which("run.pl")} "$@"'])
    (here / "bin/run.pl").chmod(0o755)
    return f"{request.param} --mem 1G"


@pytest.mark.parametrize("cmd", LAUNCHERS, indirect=True)
def test_a_launcher_gives_the_local_result(here, cmd):
    call("align_si", "--nj", 2, "--cmd", cmd, *ALIGN)
    np.testing.assert_equal(table(here / "out", "ali"), table(here / "ali", "ali"))
    assert contents(here / "out").keys() == contents(here / "ali").keys()
    assert (here / "out/log/align.2.log").exists()
    assert not list(here.rglob("*.work"))


@pytest.mark.parametrize("cmd", [*LAUNCHERS, "dask"], indirect=True)
def test_a_failed_job_stops_the_step_and_shows_the_end_of_its_log(here, cli, cmd):
    first_features_from(":", lambda rows: rows * np.nan)
    status, _, err = cli("align_si", "--nj", 2, "--cmd", cmd, *ALIGN)
    assert status == 1
    assert "out/log/align.1.log" in err
    assert "key ann-00 holds NaN" in err
    assert "Traceback" not in err
    assert not contents(here / "out")


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="needs /proc")
@pytest.mark.parametrize("cmd", LAUNCHERS, indirect=True)
def test_ctrl_c_leaves_no_job_and_none_of_its_commands_running(here, cmd):
    first_features_from("echo $$ $PPID > pids.tmp; mv pids.tmp pids; exec sleep 900")
    command = [sys.executable, "-m", "boostkit", "align-si", "--nj", "1", "--cmd", cmd, *ALIGN]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as step:
        wait_until(lambda: (here / "pids").exists() or step.poll() is not None)
        pids = (here / "pids").read_text().split()
        assert all(map(is_running, pids))
        step.send_signal(signal.SIGINT)
        assert b"interrupted" in step.communicate()[1]
    assert step.returncode == 130
    wait_until(lambda: not any(map(is_running, pids)))
    assert not contents(here / "out")


@pytest.mark.parametrize(
    ("launcher", "out", "words"),
    [
        ("no-such-launcher", "out", "cannot start"),
        ("'open", "out", "cannot start"),
        ("false", "out", "left no log"),
        ("true", "out", "left no log"),
        (LAUNCHER, "o;ut", "plainer"),
        (LAUNCHER, "JOBS", "plainer"),
    ],
)
def test_a_launcher_that_cannot_work_is_explained(here, cli, monkeypatch, launcher, out, words):
    monkeypatch.setattr(remote, "_LAG_SECONDS", 0.1)
    status, _, err = cli("align_si", "--cmd", launcher, *ALIGN[:-1], out)
    assert (status, words in err) == (1, True), err


def test_results_that_appear_after_the_launcher_returns_are_waited_for(here):
    write(here / "early.sh", [f'{LAUNCHER} "$@" > /dev/null 2>&1 &'])
    call("compute_cmvn_stats", "--cmd", "bash early.sh", "train")
    assert [key for key, _ in read_table("train/cmvn.scp")] == ["ann", "bob", "cat", "dan"]


def test_dask_boosts_and_decodes_as_this_machine_does(here, dask):
    options = (*SHORT, *LDA, "--rounds", 2, "--mmi-iters", 1, "--method", "frame-anyboost")
    for name, cmd in (("local", ""), ("dask", dask[0])):
        jobs = "--nj", 2, "--cmd", cmd
        call("train_boost", *jobs, *options, *SIZES, "train", "lang", "ali", name)
        call("decode_boost", *jobs, name, "lang_test", "test", f"{name}/decode")
    for learner in "12":
        assert_same_system(here / "local" / learner, here / "dask" / learner)
    local, other = (json.loads((here / n / "ensemble.json").read_text()) for n in ("local", "dask"))
    for one, same in zip(local["learners"], other["learners"], strict=True):
        assert one["system_weight"] == pytest.approx(same["system_weight"], abs=1e-3)
    assert (here / "dask/decode/text").read_text() == (here / "local/decode/text").read_text()


def test_dask_runs_the_jobs_of_the_other_steps(here, dask):
    write(here / "audio/wav.scp", [f"{key} {key}.wav" for key in "ab"])
    write(here / "audio/utt2spk", ["a a", "b b"])
    for seed, key in enumerate("ab"):
        soundfile.write(f"{key}.wav", np.random.default_rng(seed).normal(0, 0.1, 4000), 16000)
    for name, cmd in (("local", ""), ("dask", dask[0])):
        jobs, given = ("--nj", 2, "--cmd", cmd), ("train", "lang")
        call("make_mfcc", *jobs, shutil.copytree("audio", f"{name}/audio"))
        call("train_mono", *jobs, *SHORT, *given, f"{name}/mono")
        call("train_sat", *jobs, *SHORT, *SIZES, *given, f"{name}/mono", f"{name}/sat")
        call("align_lats", *jobs, *given, f"{name}/sat", f"{name}/lats")
        call("mkgraph", "lang_test", f"{name}/sat", f"{name}/graph")
        call("decode_fmllr", *jobs, f"{name}/graph", "test", f"{name}/sat/decode")
        call("combine_lattices", *jobs, "lang_test", *[f"{name}/sat/decode"] * 2, f"{name}/mbr")
    assert_same_system(here / "local/lats", here / "dask/lats")
    assert (here / "dask/mbr/text").read_text() == (here / "local/mbr/text").read_text()
    np.testing.assert_equal(*(dict(read_table(f"{n}/audio/feats.scp")) for n in ("local", "dask")))


def test_a_dask_job_stops_after_the_shard_in_hand_when_its_step_is_interrupted(here, dask):
    first_features_from("touch started; until [ -e go ]; do sleep 0.02; done")
    command = [sys.executable, "-m", "boostkit", "align-si", "--nj", "1", "--cmd", dask[0], *ALIGN]
    with subprocess.Popen(command) as step:
        wait_until(lambda: (here / "started").exists() or step.poll() is not None)
        step.send_signal(signal.SIGINT)
    (here / "go").touch()
    assert step.returncode == 130
    wait_until(lambda: "this job stops too" in (here / "out/log/align.1.log").read_text())
    assert [path.name for path in here.glob("out/.align.work/scratch/ali/*")] == ["0"]


def test_a_dask_worker_that_is_killed_during_a_pass_changes_nothing(here, tmp_path_factory):
    pytest.importorskip("distributed")
    first_features_from("! mkdir killed 2> /dev/null || kill -KILL $IN_JOB")
    given = ("--nj", 2, *SHORT, *SIZES, "train", "lang", "ali")
    call("train_deltas", *given, "local")
    with cluster(tmp_path_factory.mktemp("dask")) as (address, workers):
        call("train_deltas", "--cmd", address, *given, "dask")
        assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
    assert_same_system(here / "local", here / "dask")


def test_a_scheduler_that_does_not_answer_is_named(here, cli):
    pytest.importorskip("distributed")
    from dask import config

    with socket.socket() as closed, config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, err = cli("align_si", "--cmd", address, *ALIGN)
    assert (status, f"cannot reach a Dask scheduler at {address}" in err) == (1, True)


def test_threads_of_a_worker_keep_each_runs_directory(here):
    def stays(folder):
        with remote._process_state.of(str(folder), True, "optional"):
            time.sleep(0.005)
            return os.getcwd() == str(folder)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(stays, [here / "lang", here / "lda"] * 8))


@pytest.mark.parametrize("name", ["os:system", "boostkit.jobs.remote:Path", "boostkit.jobs:absent"])
def test_a_task_file_can_name_only_the_librarys_own_code(name):
    with pytest.raises(BoostkitError, match="not part of this boostkit"):
        codec.resolve(name)
