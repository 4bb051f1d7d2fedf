"""Praat's TextGrid files, in the long, short and chronological text forms.

praatio writes them. Its reader is not used, because it drops intervals in silence from a short
form that is cut off or lacks its last newline, and drops the sign of a negative time.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.praat_escapes import unescaped
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.streams import Name, open_input, write_bytes
from boostkit.formats.text import encode, read_text

# Praat reads only quoted texts, flags and free-standing numbers. All else is a comment.
_TOKEN = re.compile(
    r'"(?P<text>[^"]*(?:""[^"]*)*)"|(?P<flag><exists>|<absent>)|![^\n]*|\[[^\[\]\n]*\]'
    r"|(?<![^\s=])(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)"
)
_CHRONOLOGICAL = "Praat chronological TextGrid text file"
_INTERVALS, _POINTS = "IntervalTier", "TextTier"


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

    def heading(self) -> tuple[str, Tier]:
        """Take a tier's class, name and times."""
        kind, name = self.take("text", (_INTERVALS, _POINTS)), self.take("text")
        self.number(), self.number()
        return kind, Tier(unescaped(name.strip()), [])

    def add_item(self, kind: str, tier: Tier) -> None:
        """Take a point or an interval."""
        times = [self.number() for _ in range(2 if kind == _INTERVALS else 1)]
        tier.intervals.append(Interval(times[0], times[-1], unescaped(self.take("text").strip())))


def _in_time_order(values: _Values) -> list[tuple[str, Tier]]:
    values.number(), values.number()
    tiers = [values.heading() for _ in range(values.count())]
    numbers = [str(n + 1) for n in range(len(tiers))]
    while values.left:
        values.add_item(*tiers[int(values.take("number", numbers or ["no tier"])) - 1])
    return tiers


def _tier_by_tier(values: _Values) -> list[tuple[str, Tier]]:
    values.take("text", ("TextGrid",))
    values.number(), values.number()
    tiers = []
    for _ in range(values.count() if values.take("flag") == "<exists>" else 0):
        tiers.append(values.heading())
        for _ in range(values.count()):
            values.add_item(*tiers[-1])
    if values.left:
        raise values.error(values.left[-1].start(), "is beyond the sizes that the file states")
    return tiers


def read_textgrid(path: Path, encoding: str = "") -> list[Tier]:
    """Read the interval tiers. ``encoding`` is for a file that is not Unicode."""
    with open_input(path) as stream:
        if stream.read(12) == b"ooBinaryFile":
            raise BoostkitError(f"{path} is a binary TextGrid. In Praat, save it as a text file.")
    values = _Values(path, read_text(path, encoding))
    form = values.take("text", ("ooTextFile", "ooTextFile short", _CHRONOLOGICAL))
    tiers = _in_time_order(values) if form == _CHRONOLOGICAL else _tier_by_tier(values)
    return [
        tier._replace(
            intervals=[one for one in tier.intervals if one.text],
            blanks=[one for one in tier.intervals if not one.text],
        )
        for kind, tier in tiers
        if kind == _INTERVALS
    ]


def textgrid_text(tiers: Sequence[Tier], seconds: float) -> str:
    """Return the long form, with empty intervals in the gaps.

    Praat allows no overlap within a tier, so an interval starts no sooner than the one before it
    ends. One that this leaves without any time lasts a millisecond, so that its text is kept.
    """
    from praatio.utilities.textgrid_io import getTextgridAsStr

    rows = []
    for tier in tiers:
        entries, reached = [], 0.0
        for start, end, text in sorted(tier.intervals, key=lambda interval: interval.start):
            start = max(round(float(start), 4), reached)
            reached = round(max(float(end), start + 0.001), 4)
            entries.append((start, reached, text))
        seconds = max(round(float(seconds), 4), reached, 0.001)
        rows.append({"class": _INTERVALS, "name": tier.name, "xmin": 0, "entries": entries})
    grid = {"xmin": 0, "xmax": seconds, "tiers": [row | {"xmax": seconds} for row in rows]}
    return str(getTextgridAsStr(grid, "long_textgrid", includeBlankSpaces=True))


def write_textgrid(name: Name, tiers: Sequence[Tier], seconds: float) -> None:
    """Write tiers over a recording of this length, in UTF-8."""
    write_bytes(name, encode(textgrid_text(tiers, seconds)))
