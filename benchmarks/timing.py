"""Timing whole processes."""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

BOOSTKIT = f"'{sys.executable}' -m boostkit"


class Cost(NamedTuple):
    """User plus system seconds, elapsed seconds, and the largest process's peak in MB."""

    cpu: float = 0.0
    wall: float = 0.0
    megabytes: float = 0.0

    def plus(self, other: "Cost") -> "Cost":
        """Return the cost of one after the other."""
        return Cost(self.cpu + other.cpu, self.wall + other.wall, max(self[2], other[2]))


def measure(command: str, directory: Path, environment: dict[str, str] | None = None) -> Cost:
    """Run a shell command, start-up and all children included. Its output goes to a log."""
    with open(directory / "benchmark.log", "a") as log:
        print(f"# {command}", file=log, flush=True)
        start = time.perf_counter()
        process = subprocess.Popen(
            ["bash", "-c", command],
            cwd=directory,
            env=os.environ | (environment or {}),
            stdout=log,
            stderr=log,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"'{command}' failed. See {directory / 'benchmark.log'}.")
    return Cost(
        usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024
    )


def step_cost(logs: Path, *words: object) -> Cost:
    """Run a boostkit command in the current directory."""
    command = f"cd {shlex.quote(str(Path.cwd()))}; {BOOSTKIT} {shlex.join(map(str, words))}"
    return measure(command, logs)
