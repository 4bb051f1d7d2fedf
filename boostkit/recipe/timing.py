"""How long the recipe will take: a cost for each step, scaled by this machine's speed."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from boostkit.errors import counted

USUAL_GFLOPS = 95.0
"""Of one core of the machine on which the costs were measured."""
_PROBE_SECONDS, _PROBE_SIZE = 0.2, 384
_TRUSTED_SECONDS = 30.0  # the first guess counts as much as a step of this length
_SKIPPED = 0.15  # a step that takes less of its expected time had been done before
_MOVED, _MOVED_SECONDS = 0.2, 60.0  # a correction is told from this share of the whole, and time


class TimedStep(NamedTuple):
    """A piece of the recipe."""

    name: str
    seconds: float
    """Of CPU time, at ``USUAL_GFLOPS``."""
    output: Path | None = None
    """A file that shows that an earlier run has done the step."""
    is_matrix_work: bool = False


class Speed(NamedTuple):
    """What the machine offers."""

    gflops: float
    """Of one core, in matrix products."""
    cores: float


def measure_speed(workers: int) -> Speed:
    """Multiply matrices for a moment. A machine that is busy counts as fewer cores."""
    matrix, count = np.ones((_PROBE_SIZE, _PROBE_SIZE), np.float32), 0
    with threadpool_limits(1):
        began, spent = time.monotonic(), time.thread_time()
        while not count or time.monotonic() - began < _PROBE_SECONDS:
            np.matmul(matrix, matrix)
            count += 1
        passed, spent = time.monotonic() - began, max(time.thread_time() - spent, 1e-3)
    return Speed(2e-9 * count * _PROBE_SIZE**3 / spent, workers**0.8 * min(spent / passed, 1))


def worded(seconds: float) -> str:
    """Round a time as suits a guess.

    >>> [worded(seconds) for seconds in (10, 700, 2230, 9000)]
    ['1 minute', '12 minutes', '35 minutes', '2.5 hours']
    """
    if (minutes := seconds / 60) >= 120:
        return f"{round(minutes / 30) / 2:g} hours"
    return counted(max(round(minutes), 1) if minutes < 30 else 5 * round(minutes / 5), "minute")


class Estimate:
    """Follows a run through its steps, and learns from the time that each one took."""

    def __init__(
        self, steps: Sequence[TimedStep], speed: Speed, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._left, self._speed, self._clock = list(steps), speed, clock
        self._old = {step.output for step in steps if step.output and step.output.exists()}
        self._began = self._last = clock()
        self._told_end: float | None = None
        self._taken = {False: [0.0, 0.0], True: [0.0, 0.0]}
        """By ``is_matrix_work``: the seconds that were expected, and those that passed."""

    def _guess(self, step: TimedStep) -> float:
        # Other work gains less from a processor's wide registers than matrix products do.
        slowness = (USUAL_GFLOPS / self._speed.gflops) ** (1 if step.is_matrix_work else 0.5)
        return step.seconds * slowness / self._speed.cores

    def _correction(self, is_matrix_work: bool) -> float:
        expected, passed = self._taken[is_matrix_work]
        before = self._correction(False) if is_matrix_work else 1.0
        return (passed + before * _TRUSTED_SECONDS) / (expected + _TRUSTED_SECONDS)

    @property
    def seconds_left(self) -> float:
        """The time of the steps that are still to do."""
        due = (step for step in self._left if step.output not in self._old)
        return sum(self._guess(step) * self._correction(step.is_matrix_work) for step in due)

    def finish(self, name: str) -> None:
        """Note that the next step of this name is done, with all before it."""
        names = [step.name for step in self._left]
        if name not in names:
            return
        count, now = names.index(name) + 1, self._clock()
        done, self._left = self._left[:count], self._left[count:]
        expected, passed, self._last = sum(map(self._guess, done)), now - self._last, now
        is_old = any(step.output in self._old for step in done)
        if is_old and passed < max(_SKIPPED * expected, _TRUSTED_SECONDS / 3):
            return
        if is_old:  # it was done again, and so will all that follows from it
            self._old.clear()
        if passed >= _SKIPPED * expected:
            totals = self._taken[all(step.is_matrix_work for step in done)]
            totals[:] = totals[0] + expected, totals[1] + passed

    def news(self) -> str | None:
        """Word the time that is left, at first and whenever the end has clearly moved."""
        left, told = self.seconds_left, self._told_end
        end = self._clock() + left
        if told is None:
            self._told_end = end
            return f"Expect about {worded(left)} more on this machine."
        if abs(end - told) < max(_MOVED * (told - self._began), _MOVED_SECONDS):
            return None
        self._told_end = end
        pace = "slower" if end > told else "faster"
        return f"This is going {pace} than expected: about {worded(left)} more."
