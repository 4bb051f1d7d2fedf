"""Timed annotations of a recording, as Praat, ELAN and subtitles hold them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array


class Interval(NamedTuple):
    """A stretch of a recording, in seconds, and its text."""

    start: float
    end: float
    text: str


class Tier(NamedTuple):
    """One row of annotations."""

    name: str
    intervals: list[Interval]
    """Those that have text."""
    speaker: str = ""
    """Who speaks, if the file says so apart from the tier's name."""
    parent: str = ""
    """The name of the tier that it annotates, as a translation does."""
    kind: str = ""
    """The name of its type in ELAN."""
    is_subdivision: bool = False
    has_vocabulary: bool = False
    """Whether its texts are picked from a fixed list."""
    blanks: Sequence[Interval] = ()
    """The intervals that have no text."""


def seconds_inside(intervals: Sequence[Interval], others: Iterable[Interval]) -> Array:
    """Return how much of each interval any of the others covers.

    >>> others = [Interval(1, 3, ""), Interval(2, 4, ""), Interval(5, 6, "")]
    >>> seconds_inside([Interval(0, 2, ""), Interval(2, 9, "")], others).tolist()
    [1.0, 3.0]
    """
    times, totals = list[float](), list[float]()
    for start, end, _ in sorted(others):
        start, before = (max(start, times[-1]), totals[-1]) if times else (start, 0.0)
        if end > start:
            times += [start, end]
            totals += [before, before + end - start]
    if not (times and intervals):
        return np.zeros(len(intervals))
    return np.diff(np.interp([one[:2] for one in intervals], times, totals))[:, 0]
