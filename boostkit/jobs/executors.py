"""Running one function over many shards: on this machine, through a launcher, or on Dask."""

import collections
import dataclasses
import logging
import os
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, cast

from boostkit import devices
from boostkit.errors import BoostkitError
from boostkit.jobs import remote
from boostkit.jobs.progress import progress
from boostkit.jobs.results import merge
from boostkit.jobs.sources import JobCount
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option

Task = TypeVar("Task")
Piece = TypeVar("Piece")
Result = TypeVar("Result")

log = logging.getLogger(__name__)


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclasses.dataclass(frozen=True)
class JobCountOption(Options):
    """The one option of jobs whose change makes work be done again, so that plans must keep it."""

    nj: int = option(0, "number of jobs; 0 is one per core of this machine", least=0)


@dataclasses.dataclass(frozen=True)
class Jobs(JobCountOption):
    """Where work runs."""

    cmd: str = option(
        "",
        "a Kaldi launcher such as 'slurm.pl --mem 4G', or a Dask scheduler's address such as "
        "tcp://host:8786; without it, jobs are threads on this machine",
    )
    use_gpu: str = option(
        "optional", "whether neural networks, if any, run on a GPU", choices=devices.CHOICES
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "cmd", self.cmd.strip())  # recipes pass "$cmd $opts", both empty
        object.__setattr__(self, "nj", JobCount(self.nj))

    @property
    def count(self) -> int:
        """The number of jobs."""
        return self.nj or available_cores()

    @property
    def workers(self) -> int:
        """The number of jobs that run at once."""
        return self.count if self.cmd else min(self.count, available_cores())

    def run(
        self,
        function: Callable[[Task, Piece], Result],
        task: Task,
        shards: Sequence[Piece],
        stage: Stage,
        name: str,
    ) -> Result:
        """Return ``function(task, shard)``, merged over the shards in their order.

        The function must be a module-level one of the library, and safe to run twice. Its
        arguments and result must suit ``codec.save``. ``name`` labels the logs.
        """
        with progress(name, len(shards)) as advance:
            if self.cmd:
                batch = remote.RemotePass.write(function, task, shards, self.count, stage, name)
                results = batch.run(self.cmd)
            else:
                results = self._in_threads(lambda shard: function(task, shard), shards)
            total = None
            try:
                for result in results:
                    total = merge(total, result)
                    advance()
            except (BoostkitError, OSError, MemoryError):
                raise
            except Exception as error:
                log.debug("%s", traceback.format_exc())
                raise BoostkitError(
                    f"the job {name} failed: {error!r}. The details are in {stage.log_file}."
                ) from error
        return cast(Result, total)

    def _in_threads(self, call: Callable[[Any], Any], shards: Sequence[Any]) -> Iterator[Any]:
        """Kernels and BLAS release the GIL, so threads scale and share models and caches."""
        with remote.single_threaded_blas():
            pool = ThreadPoolExecutor(self.workers)
            pending: collections.deque[Future[Any]] = collections.deque()
            try:
                for shard in shards:
                    if len(pending) > 2 * self.workers:  # bounds the results that wait in memory
                        yield pending.popleft().result()
                    pending.append(pool.submit(call, shard))
                while pending:
                    yield pending.popleft().result()
            finally:
                pool.shutdown(cancel_futures=True)
