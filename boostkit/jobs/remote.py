"""Jobs in other processes, which exchange tasks and results through the shared file system."""

import contextlib
import dataclasses
import functools
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from boostkit import devices
from boostkit.errors import BoostkitError, import_extra
from boostkit.formats import backups, streams
from boostkit.jobs import codec
from boostkit.jobs.results import merge
from boostkit.jobs.stage import Stage

log = logging.getLogger(__name__)

_TAIL_LINES = 12
_LAG_SECONDS = 30.0  # a network file system may take this long to show another machine's file
_TASK = "task.npz"
"""Jobs go on only while this file exists."""
_WORKER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "worker.py")
"""Started by its path: ``python -m`` would import modules from the user's directory."""


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded_blas() -> contextlib.AbstractContextManager[Any]:
    """Keep BLAS from starting threads of its own inside jobs."""
    limit: contextlib.AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


class _ProcessState:
    """The directory, pipe policy and GPU choice belong to a process, which has several threads.

    Jobs that agree on them run together, and others wait their turn.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._current: tuple[str, bool, str] | None = None
        self._users = 0

    @contextlib.contextmanager
    def of(self, directory: str, pipes: bool, gpu: str) -> Iterator[None]:
        wanted = directory, pipes, gpu
        with self._changed:
            self._changed.wait_for(lambda: not self._users or self._current == wanted)
            os.chdir(directory)  # scp files may hold relative paths
            streams.pipes.typed = pipes
            devices.choose(gpu)
            self._current, self._users = wanted, self._users + 1
        try:
            yield
        finally:
            with self._changed:
                self._users -= 1
                self._changed.notify_all()


_process_state = _ProcessState()


def run_job(folder: Path, job: int) -> None:
    """Do one job of a batch, and store its merged result."""
    name, state, task = codec.load(folder / _TASK)
    function, total = codec.resolve(name), None
    with _process_state.of(*state), single_threaded_blas():
        for shard in codec.load(folder / f"shards.{job}.npz"):
            total = merge(total, function(task, shard))
            if not (folder / _TASK).exists():
                raise BoostkitError("the step has stopped, so this job stops too.")
    codec.save(folder / f"result.{job}.npz", total)


def _run_logged(folder: Path, job: int, log_file: Path) -> bool:
    """Do a job on a Dask worker, with a log like a launcher's. Return whether it succeeded."""
    logger, thread = logging.getLogger("boostkit"), threading.get_ident()
    handler = logging.FileHandler(log_file, "w", errors="backslashreplace")
    handler.addFilter(lambda record: record.thread == thread)
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        logger.debug("# job %d of %s, in process %d on %s", job, folder, os.getpid(), os.uname()[1])
        run_job(folder, job)
    except Exception as error:
        expected = isinstance(error, BoostkitError | OSError)
        logger.error("%s", error if expected else traceback.format_exc())
        return False
    finally:
        logger.removeHandler(handler)
        handler.close()
    return True


def _clear_log(path: Path) -> None:
    """Launchers write the logs, and Kaldi's have the same names. Ours name the batch's worker."""
    with contextlib.suppress(FileNotFoundError):
        if re.search(rb"jobs[./]worker|/jobs\.", path.read_bytes()) or not path.stat().st_size:
            path.unlink()
    backups.discard(path)


@functools.cache
def _dask_client(address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise BoostkitError(f"cannot reach a Dask scheduler at {address}: {error}.") from None
    if not client.nthreads():
        log.info("The Dask scheduler at %s has no workers yet. Waiting for them.", address)
    return client


@dataclasses.dataclass(frozen=True)
class RemotePass:
    """One pass over the shards, written out as numbered jobs."""

    folder: Path
    log_stem: Path
    jobs: range

    @staticmethod
    def write(
        function: Callable[..., Any],
        task: Any,
        shards: Sequence[Any],
        count: int,
        stage: Stage,
        name: str,
    ) -> "RemotePass":
        """Store the task, and an even share of the shards for each job."""
        for stale in stage.scratch.glob("jobs.*"):  # which stops the jobs of a killed run
            shutil.rmtree(stale, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(prefix="jobs.", dir=stage.scratch)).absolute()
        folder.chmod(stage.scratch.stat().st_mode)
        count = min(count, len(shards))
        state = os.getcwd(), streams.pipes.typed, devices.use_gpu()
        codec.save(folder / _TASK, (codec.qualified_name(function), state, task))
        for job in range(count):
            share = shards[job * len(shards) // count : (job + 1) * len(shards) // count]
            codec.save(folder / f"shards.{job + 1}.npz", list(share))
        return RemotePass(folder, stage.log_file.with_name(name).absolute(), range(1, count + 1))

    def _log(self, job: object) -> Path:
        return Path(f"{self.log_stem}.{job}.log")

    def _result(self, job: int) -> Path:
        return self.folder / f"result.{job}.npz"

    def run(self, cmd: str) -> Iterator[Any]:
        """Run the jobs, and yield their results in order."""
        with streams.transient(self.folder):
            for job in self.jobs:
                _clear_log(self._log(job))
            start = self._on_dask if "://" in cmd.split()[0] else self._launch
            succeeded, said = start(cmd)
            if failed := self._missing(_LAG_SECONDS * succeeded):
                raise BoostkitError(self._failure(failed, said))
            for job in self.jobs:
                yield codec.load(self._result(job))

    def _missing(self, patience: float) -> list[int]:
        deadline = time.monotonic() + patience
        while True:
            present = set(self.folder.iterdir())
            missing = [job for job in self.jobs if self._result(job) not in present]
            if not missing or time.monotonic() >= deadline:
                return missing
            time.sleep(0.2)

    def _failure(self, failed: list[int], said: str) -> str:
        logs = [path for path in map(self._log, failed) if path.exists()]
        head = f"{len(failed)} of {len(self.jobs)} jobs did not finish. {said}".strip()
        if not logs:
            return f"{head} They left no log. Do the workers share this file system?"
        tails = [
            (path, path.read_text(errors="replace").strip().splitlines()[-_TAIL_LINES:])
            for path in logs
        ]
        path, tail = max(tails, key=lambda pair: len(pair[1]))
        return "\n  ".join([f"{head} The end of {path}:", *filter(None, tail)])

    def _launch(self, cmd: str) -> tuple[bool, str]:
        # Launchers paste their arguments into a shell command and replace each "JOB" in them, so
        # they get only a plain word and the job number: the paths are encoded in that word.
        worker = [sys.executable, _WORKER, os.fsencode(self.folder).hex()]
        stem = os.path.relpath(self.log_stem)
        if odd := re.search(r"JOB|[^\w./+,:@%=\x80-\U0010ffff-]", stem):
            raise BoostkitError(
                f"{self.log_stem.parent}: a launcher cannot keep logs under a name with {odd[0]!r} "
                "in it. Choose a plainer output directory, or drop --cmd."
            )
        log_file = os.path.join(".", f"{stem}.JOB.log")
        try:
            argv = [*shlex.split(cmd), f"JOB=1:{len(self.jobs)}", log_file, *worker, "JOB"]
            with streams.child(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
                output = process.communicate()[0]
        except (OSError, ValueError) as error:
            raise BoostkitError(
                f"cannot start --cmd '{cmd}': {error}. Put the launcher on PATH, or drop --cmd "
                "to use this machine's cores."
            ) from None
        return not process.returncode, " ".join(output.decode(errors="replace").split())[-500:]

    def _on_dask(self, address: str) -> tuple[bool, str]:
        client = _dask_client(address)
        from distributed import as_completed

        futures = []
        try:
            for job in self.jobs:
                arguments = self.folder, job, self._log(job)
                futures.append(client.submit(_run_logged, *arguments, pure=False))
            for future in as_completed(futures, loop=client.loop):
                if not future.result():
                    return False, ""
        except Exception as error:  # the scheduler gave up on a job, or went away
            return False, f"Dask reports: {error!r}."
        finally:
            with contextlib.suppress(Exception):
                client.cancel(futures)
        return True, ""
