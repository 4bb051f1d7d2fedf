"""The tiers in which timed words are written, and the mark of words that nobody has checked.

A recogniser's phrase has a copy on a tier whose name ends in ``unchecked``. It counts as checked
once its text differs from that copy, or the copy has been deleted.
"""

import bisect
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from boostkit.formats.annotations.captions import Join, grouped
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.text import canonical

PHRASES, UNSEGMENTED = "phrases", "unsegmented"
_KINDS = ("words", "phones", "confidences", "unchecked")
_ADDED = re.compile(rf"(.+) - ({'|'.join(_KINDS)})")
_MARGIN = 0.15  # seconds of a pause that go with a phrase: training needs some silence


class TimedWord(NamedTuple):
    """A word with its confidence or its score, and any phones."""

    interval: Interval
    confidence: float
    phones: Sequence[Interval] = ()


class Phrase(NamedTuple):
    """A segment and the words that were found in it."""

    interval: Interval
    words: list[TimedWord]

    @property
    def expected_errors(self) -> float:
        """How many of its words are wrong, if their confidences are right."""
        return sum(1 - word.confidence for word in self.words)


def phrases_of(words: Sequence[TimedWord], start: float, end: float, join: Join) -> list[Phrase]:
    """Group the words of a stretch at its pauses. Each phrase takes a little of those.

    >>> words = [TimedWord(Interval(0.1, 1, "a"), 1), TimedWord(Interval(2, 2.03, "b"), 1)]
    >>> [tuple(phrase.interval) for phrase in phrases_of(words, 0, 9, " ".join)]
    [(0, 1.15, 'a'), (1.85, 2.18, 'b')]
    """
    groups, left, phrases = grouped([word.interval for word in words], join), iter(words), []
    edges = [start, *((a[-1].end + b[0].start) / 2 for a, b in itertools.pairwise(groups)), end]
    for own, (low, high) in zip(groups, itertools.pairwise(edges), strict=False):
        first, last = max(own[0].start - _MARGIN, low), min(own[-1].end + _MARGIN, high)
        whole = Interval(round(first, 3), round(last, 3), join(word.text for word in own))
        phrases.append(Phrase(whole, [next(left) for _ in own]))
    return phrases


def _within(parts: Sequence[Interval], whole: Interval) -> list[Interval]:
    """Give each part a millisecond or more, without overlap and inside the whole."""
    reached, last, fitted = round(1000 * whole.start), round(1000 * whole.end), []
    for left, (start, end, text) in zip(range(len(parts), 0, -1), parts, strict=True):
        first = min(max(round(1000 * start), reached), last - left)
        reached = min(max(round(1000 * end), first + 1), last - left + 1)
        fitted.append(Interval(first / 1000, reached / 1000, text))
    return fitted


def _prefix(name: str) -> str:
    return "" if name == PHRASES else f"{name} - "


def tiers_of(
    name: str, phrases: Sequence[Phrase], speaker: str = "", *, is_first_pass: bool
) -> list[Tier]:
    """Return the tiers of phrases and words, with phones or else with a first pass's marks."""
    prefix, words, phones = _prefix(name), list[Interval](), []
    said = [word for phrase in phrases for word in phrase.words]
    for phrase in phrases:
        words += _within([word.interval for word in phrase.words], phrase.interval)
    whole = [phrase.interval for phrase in phrases]

    def below(suffix: str, parent: str, intervals: list[Interval], *, divides: bool) -> Tier:
        given = prefix + suffix, intervals, speaker, parent
        return Tier(*given, is_subdivision=divides, blanks=whole)

    tiers = [Tier(name, whole, speaker), below("words", name, words, divides=True)]
    if not is_first_pass:
        for word, fitted in zip(said, words, strict=True):
            phones += _within(word.phones, fitted)
        return [*tiers, below("phones", tiers[1].name, phones, divides=True)]
    figures = [w._replace(text=f"{s.confidence:.2f}") for w, s in zip(words, said, strict=True)]
    # These have times of their own, since pympi cannot follow a reference to a word.
    tiers.append(below("confidences", tiers[1].name, figures, divides=True))
    return [*tiers, below("unchecked", name, whole, divides=False)]


def added_to(name: str) -> str:
    """Return the tier to which ``tiers_of`` would add one of this name, or nothing."""
    return match[1] if (match := _ADDED.fullmatch(name)) else ""


def added_names(name: str) -> list[str]:
    """Name the tiers that ``tiers_of`` may add to one."""
    return [_prefix(name) + kind for kind in _KINDS]


def is_mark(tier: Tier) -> bool:
    """Tell whether a tier holds the copies that mark a first pass."""
    return tier.name.endswith("unchecked")


def _overlapping(one: Interval, others: Sequence[Interval]) -> Sequence[Interval]:
    """Pick, from the intervals of a tier, those that share half of their time or of its."""
    first = bisect.bisect_right(others, one.start, key=lambda other: other.end)
    near = others[first : bisect.bisect_left(others, one.end, key=lambda other: other.start)]
    return [
        other
        for other in near
        if 2 * (min(one.end, other.end) - max(one.start, other.start))
        >= min(one.end - one.start, other.end - other.start)
    ]


def _agree(whole: Interval, parts: Sequence[Interval]) -> bool:
    """Where segments were split or merged, the spaces at their ends tell nothing."""
    pattern = " ?".join(re.escape(" ".join(canonical(part.text).split())) for part in parts)
    return bool(re.fullmatch(pattern, " ".join(canonical(whole.text).split())))


def unchecked(intervals: Sequence[Interval], marks: Iterable[Tier]) -> set[Interval]:
    """Pick the intervals that still say what the recogniser wrote, even if split or merged."""
    found, ordered = set[Interval](), sorted(intervals)
    for copies in (sorted(tier.intervals) for tier in marks):
        found |= {one for one in ordered if _agree(one, _overlapping(one, copies))}
        for copy in copies:
            if _agree(copy, parts := _overlapping(copy, ordered)):
                found.update(parts)
    return found
