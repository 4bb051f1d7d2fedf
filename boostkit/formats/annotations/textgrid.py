"""Praat's TextGrid files, in the long, short and chronological text forms.

praatio writes them. Its reader is not used, because it drops intervals in silence from a short
form that is cut off or lacks its last newline, and drops the sign of a negative time.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.praat_escapes import unescaped
from boostkit.formats.annotations.tiers import Interval, Tier, seconds_inside
from boostkit.formats.streams import open_input
from boostkit.formats.text import is_undecoded, read_text

# Praat reads only quoted texts, flags and free-standing numbers. All else is a comment.
_TOKEN = re.compile(
    r'"(?P<text>[^"]*(?:""[^"]*)*)"|(?P<flag><exists>|<absent>)|![^\n]*|\[[^\[\]\n]*\]'
    r"|(?<![^\s=])(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)"
)
_CHRONOLOGICAL = "Praat chronological TextGrid text file"
_INTERVALS, _POINTS = "IntervalTier", "TextTier"


class _Row(NamedTuple):
    """A tier as the file has it, in the form that praatio writes."""

    kind: str
    name: str
    xmin: float
    xmax: float
    entries: list[tuple[Any, ...]]


class _Grid(NamedTuple):
    start: float
    end: float
    rows: list[_Row]


class _Values:
    """The values of a file, taken in order."""

    def __init__(self, path: Path, content: str) -> None:
        self._path, self._content = path, content
        self.left = [match for match in _TOKEN.finditer(content) if match.lastgroup][::-1]

    def error(self, at: int, what: str) -> BoostkitError:
        line = self._content.count("\n", 0, at) + 1
        return BoostkitError(f"{self._path}: line {line} {what}. Does Praat open the file?")

    def take(self, kind: str, allowed: Sequence[str] = ()) -> str:
        if not self.left:
            raise BoostkitError(f"{self._path}: the TextGrid is cut short. Save it again.")
        match = self.left.pop()
        if match.lastgroup != kind or (allowed and match[kind] not in allowed):
            wanted = " or ".join(allowed) or f"a {kind}"
            raise self.error(match.start(), f"has {match[0][:40]} where {wanted} belongs")
        return match[kind].replace('""', '"')

    def number(self) -> float:
        at, value = self.left[-1].start() if self.left else 0, float(self.take("number"))
        if not math.isfinite(value):
            raise self.error(at, "has a number that is too large")
        return value

    def count(self) -> int:
        return int(min(self.number(), 1e9))

    def heading(self) -> _Row:
        """Take a tier's class, name and times."""
        kind, name = self.take("text", (_INTERVALS, _POINTS)), self.take("text")
        return _Row(kind, name, self.number(), self.number(), [])

    def add_item(self, row: _Row) -> None:
        """Take a point or an interval."""
        times = [self.number() for _ in range(2 if row.kind == _INTERVALS else 1)]
        row.entries.append((*times, self.take("text")))


def _in_time_order(values: _Values) -> _Grid:
    start, end = values.number(), values.number()
    rows = [values.heading() for _ in range(values.count())]
    numbers = [str(n + 1) for n in range(len(rows))]
    while values.left:
        values.add_item(rows[int(values.take("number", numbers or ["no tier"])) - 1])
    return _Grid(start, end, rows)


def _tier_by_tier(values: _Values) -> _Grid:
    values.take("text", ("TextGrid",))
    grid = _Grid(values.number(), values.number(), [])
    for _ in range(values.count() if values.take("flag") == "<exists>" else 0):
        grid.rows.append(values.heading())
        for _ in range(values.count()):
            values.add_item(grid.rows[-1])
    if values.left:
        raise values.error(values.left[-1].start(), "is beyond the sizes that the file states")
    return grid


def _read(path: Path, encoding: str) -> _Grid:
    with open_input(path) as stream:
        if stream.read(12) == b"ooBinaryFile":
            raise BoostkitError(f"{path} is a binary TextGrid. In Praat, save it as a text file.")
    values = _Values(path, read_text(path, encoding))
    form = values.take("text", ("ooTextFile", "ooTextFile short", _CHRONOLOGICAL))
    return _in_time_order(values) if form == _CHRONOLOGICAL else _tier_by_tier(values)


def _name(row: _Row) -> str:
    return unescaped(row.name.strip())


def read_textgrid(path: Path, encoding: str = "") -> list[Tier]:
    """Read the interval tiers. ``encoding`` is for a file that is not Unicode."""
    tiers = []
    for row in (row for row in _read(path, encoding).rows if row.kind == _INTERVALS):
        found = [Interval(start, end, unescaped(text.strip())) for start, end, text in row.entries]
        blanks = [one for one in found if not one.text]
        tiers.append(Tier(_name(row), [one for one in found if one.text], blanks=blanks))
    return tiers


def _without_overlap(intervals: Sequence[Interval], reached: float) -> list[Interval]:
    """An interval that this leaves without any time lasts a millisecond, so its text is kept."""
    entries = []
    for start, end, text in sorted(intervals, key=lambda interval: interval.start):
        start = max(round(float(start), 4), reached)
        reached = round(max(float(end), start + 0.001), 4)
        entries.append(Interval(start, reached, text))
    return entries


def _whole_row(name: str, intervals: Sequence[Interval], start: float, end: float) -> _Row:
    """Praat wants an empty interval in every gap."""
    row = _Row(_INTERVALS, name, start, end, [])
    for one in [*intervals, Interval(end, end, "")]:
        row.entries.extend([(start, one.start, "")] * (start < one.start))
        row.entries.extend([one] * (one.start < one.end))
        start = one.end
    return row


def _text(grid: _Grid) -> str:
    from praatio.utilities.textgrid_io import getTextgridAsStr

    rows = [row._asdict() | {"class": row.kind} for row in grid.rows]
    whole = {"xmin": grid.start, "xmax": grid.end, "tiers": rows}
    return str(getTextgridAsStr(whole, "long_textgrid", includeBlankSpaces=False))


def textgrid_text(tiers: Sequence[Tier], seconds: float) -> str:
    """Return the long form. An interval starts no sooner than the one before it ends."""
    rows = [_without_overlap(tier.intervals, 0.0) for tier in tiers]
    end = max([round(float(seconds), 4), 0.001, *(row[-1].end for row in rows if row)])
    whole = [_whole_row(tier.name, row, 0, end) for tier, row in zip(tiers, rows, strict=True)]
    return _text(_Grid(0, end, whole))


def _put(row: _Row, tier: Tier) -> _Row:
    """Fill the empty intervals that have these times, or else make room for the new ones."""
    new = {(one.start, one.end): one.text for one in tier.intervals}
    if new.keys() <= {entry[:2] for entry in row.entries}:
        return row._replace(entries=[(*old[:2], new.get(old[:2], old[2])) for old in row.entries])
    old = [Interval(*entry) for entry in row.entries if entry[2].strip()]
    hidden = seconds_inside(old, [*tier.blanks, *tier.intervals])
    kept = [one for one, seconds in zip(old, hidden, strict=True) if seconds < 0.002]
    inside = [one._replace(end=min(one.end, row.xmax)) for one in tier.intervals]
    merged = list[Interval]()
    for one in sorted(kept + inside):
        start = max(one.start, merged[-1].end if merged else row.xmin)
        merged += [one._replace(start=start)] * (start < one.end)
    return _whole_row(row.name, merged, row.xmin, row.xmax)


def filled_textgrid(path: Path, tiers: Sequence[Tier], encoding: str = "") -> str:
    """Return a copy with these texts put in. Tiers that it lacks are added below the others."""
    grid = _read(path, encoding)
    for tier in tiers:
        places = (
            n
            for n, row in enumerate(grid.rows)
            if (row.kind, _name(row)) == (_INTERVALS, tier.name)
        )
        if (place := next(places, len(grid.rows))) == len(grid.rows):
            grid.rows.append(_whole_row(tier.name, [], grid.start, grid.end))
        grid.rows[place] = _put(grid.rows[place], tier)
    if is_undecoded(text := _text(grid)):
        raise BoostkitError(f"{path} is not Unicode. Pass --encoding cp1252, say.")
    return text
