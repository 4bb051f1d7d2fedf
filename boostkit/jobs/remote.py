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
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from boostkit.errors import BoostkitError
from boostkit.formats import streams
from boostkit.jobs import codec
from boostkit.jobs.results import merge
from boostkit.jobs.stage import Stage

_TAIL_LINES = 12


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded_blas() -> contextlib.AbstractContextManager[Any]:
    """Keep BLAS from starting threads of its own inside jobs."""
    limit: contextlib.AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


def run_job(folder: Path, job: int) -> None:
    """Do one job of a batch, and store its merged result."""
    name, directory, pipes, task = codec.load(folder / "task.npz")
    os.chdir(directory)  # scp files may hold relative paths
    streams.pipes.typed = pipes
    function, total = codec.resolve(name), None
    with single_threaded_blas():
        for shard in codec.load(folder / f"shards.{job}.npz"):
            total = merge(total, function(task, shard))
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
        logger.error("%s", error if isinstance(error, BoostkitError) else traceback.format_exc())
        return False
    finally:
        logger.removeHandler(handler)
        handler.close()
    return True


@functools.cache
def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BoostkitError(
            "Dask is not installed. In boostkit's source folder, run: pip install '.[dask]'"
        ) from None
    try:
        return Client(address, timeout=30, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BoostkitError(f"cannot reach a Dask scheduler at {address}: {error}.") from None


@dataclasses.dataclass(frozen=True)
class Batch:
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
    ) -> "Batch":
        """Store the task, and an even share of the shards for each job."""
        folder = Path(tempfile.mkdtemp(prefix="jobs.", dir=stage.scratch)).absolute()
        folder.chmod(stage.scratch.stat().st_mode)
        count = min(count, len(shards))
        envelope = codec.qualified_name(function), os.getcwd(), streams.pipes.typed, task
        codec.save(folder / "task.npz", envelope)
        for job in range(count):
            share = shards[job * len(shards) // count : (job + 1) * len(shards) // count]
            codec.save(folder / f"shards.{job + 1}.npz", list(share))
        return Batch(folder, stage.log_file.with_name(name).absolute(), range(1, count + 1))

    def _log(self, job: object) -> Path:
        return Path(f"{self.log_stem}.{job}.log")

    def _result(self, job: int) -> Path:
        return self.folder / f"result.{job}.npz"

    def run(self, cmd: str) -> Iterator[Any]:
        """Run the jobs, and yield their results in order."""
        try:
            for job in self.jobs:
                self._log(job).unlink(missing_ok=True)
            said = self._on_dask(cmd) if "://" in cmd.split()[0] else self._launch(cmd)
            failed = [job for job in self.jobs if not self._result(job).exists()]
            if failed:
                raise BoostkitError(self._failure(failed, said))
            for job in self.jobs:
                yield codec.load(self._result(job))
        finally:
            shutil.rmtree(self.folder, ignore_errors=True)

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

    def _launch(self, cmd: str) -> str:
        # Launchers paste their arguments into a shell command and replace each "JOB" in them, so
        # they get only a plain word and the job number: the paths are encoded in that word.
        worker = [sys.executable, "-m", "boostkit.jobs.worker", os.fsencode(self.folder).hex()]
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
        return " ".join(output.decode(errors="replace").split())[-500:]

    def _on_dask(self, address: str) -> str:
        client = _dask_client(address)
        from distributed import as_completed

        futures = [
            client.submit(_run_logged, self.folder, job, self._log(job), pure=False)
            for job in self.jobs
        ]
        try:
            for future in as_completed(futures, loop=client.loop):
                if not future.result():
                    break
        except Exception as error:  # the scheduler gave up on a job, or went away
            return f"Dask reports: {error!r}."
        finally:
            with contextlib.suppress(Exception):
                client.cancel(futures)
        return ""
