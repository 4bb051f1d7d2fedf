"""Timed annotations of a recording, as Praat, ELAN and subtitles hold them."""

from typing import NamedTuple


class Interval(NamedTuple):
    """A stretch of a recording, in seconds, and its text."""

    start: float
    end: float
    text: str


class Tier(NamedTuple):
    """One row of annotations. Intervals without text are left out."""

    name: str
    intervals: list[Interval]
    speaker: str = ""
    """Who speaks, if the file says so apart from the tier's name."""
    is_dependent: bool = False
    """Whether it annotates another tier, as a translation does."""
