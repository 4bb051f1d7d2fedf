"""Writing timed words as subtitles that can be read in passing: SubRip and WebVTT.

A cue has at most two lines of 42 columns and lasts at most 7 seconds, unless one word is longer.
"""

import itertools
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence

from boostkit.formats.annotations.tiers import Interval

LINE_COLUMNS = 42
_LONGEST_SECONDS, _SHORTEST_SECONDS = 7.0, 1.0
_PAUSE_SECONDS = 0.5  # always ends a cue

Join = Callable[[Iterable[str]], str]
"""Puts words together as their script does."""


def _columns(text: str) -> int:
    """Count a wide character twice, and a combining mark not at all."""
    shown = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in ("W", "F")) for c in shown)


def _lines(words: Sequence[str], join: Join) -> list[str] | None:
    """Return one line, or two that are about as long, or None if two are not enough."""
    if len(words) == 1 or _columns(join(words)) <= LINE_COLUMNS:
        return [join(words)]
    pairs = ([join(words[:cut]), join(words[cut:])] for cut in range(1, len(words)))
    best = min(pairs, key=lambda pair: max(map(_columns, pair)))
    return best if max(map(_columns, best)) <= LINE_COLUMNS else None


def _split(words: Sequence[Interval], join: Join) -> Iterator[Sequence[Interval]]:
    """Halve a stretch of speech at its longest pause near the middle, until each part fits."""
    start, end, count = words[0].start, words[-1].end, len(words)
    is_brief = count == 1 or end - start <= _LONGEST_SECONDS
    if is_brief and _lines([word.text for word in words], join):
        yield words
        return
    cut = max(
        range(max(count // 5, 1), count - max(count // 5, 1) + 1),
        key=lambda n: (round(words[n].start - words[n - 1].end, 2), -abs(2 * n - count)),
    )
    yield from _split(words[:cut], join)
    yield from _split(words[cut:], join)


def grouped(words: Sequence[Interval], join: Join = " ".join) -> list[Sequence[Interval]]:
    """Group words, in order of time, into stretches that each fit a cue."""
    breaks = [
        n for n in range(1, len(words)) if words[n].start - words[n - 1].end >= _PAUSE_SECONDS
    ]
    runs = itertools.pairwise([0, *breaks, len(words)]) if words else ()
    return [cue for first, last in runs for cue in _split(words[first:last], join)]


def cues(words: Sequence[Interval], seconds: float, join: Join = " ".join) -> list[Interval]:
    """Group the words of a recording of this length. A brief cue stays on into the next pause.

    >>> said = [Interval(0.0, 0.2, "a"), Interval(0.2, 0.5, "b"), Interval(2.0, 2.4, "c")]
    >>> [tuple(cue) for cue in cues(said, 2.5)]
    [(0.0, 1.0, 'a b'), (2.0, 2.5, 'c')]
    """
    found = [
        Interval(own[0].start, own[-1].end, "\n".join(_lines([w.text for w in own], join) or ()))
        for own in grouped(words, join)
    ]
    limits = [cue.start for cue in found[1:]] + [seconds]
    return [
        cue._replace(end=max(min(max(cue.end, cue.start + _SHORTEST_SECONDS), limit), cue.start))
        for cue, limit in zip(found, limits, strict=False)
    ]


def _timing(cue: Interval, point: str) -> str:
    start = round(1000 * cue.start)
    return " --> ".join(
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}{point}{ms % 1000:03}"
        for ms in (start, max(round(1000 * cue.end), start + 1))
    )


def srt_text(shown: Iterable[Interval]) -> str:
    r"""Return a SubRip file.

    >>> srt_text([Interval(3599.9996, 3601.5, "a")])
    '1\n01:00:00,000 --> 01:00:01,500\na\n\n'
    """
    return "".join(f"{n}\n{_timing(cue, ',')}\n{cue.text}\n\n" for n, cue in enumerate(shown, 1))


def vtt_text(shown: Iterable[Interval]) -> str:
    r"""Return a WebVTT file, in which a word such as <UNK> must not look like a tag.

    >>> vtt_text([Interval(0, 1, "<UNK> R&D")])
    'WEBVTT\n\n00:00:00.000 --> 00:00:01.000\n&lt;UNK&gt; R&amp;D\n\n'
    """
    escapes = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
    blocks = (f"{_timing(cue, '.')}\n{cue.text.translate(escapes)}\n\n" for cue in shown)
    return "WEBVTT\n\n" + "".join(blocks)
