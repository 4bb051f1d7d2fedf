"""SubRip and WebVTT subtitles, and the timed lines that Whisper prints or saves as TSV."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses import cue_text
from boostkit.formats.streams import Name

_TIME = cue_text.TIME
TIMING = re.compile(rf"(\[)?({_TIME})\s*-->\s*({_TIME})(?(1)\](.*)|(?:\s.*)?)")
"""A cue's times and settings, or times in brackets and then the text."""
TSV_HEAD = "start\tend\ttext"

_TSV_LINE = re.compile(r"(\d{1,12})\t(\d{1,12})(?:\t(.*))?")
_NOT_A_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")


class Cue(NamedTuple):
    """Text without its styling, and when it is shown, in seconds."""

    start: float
    end: float
    text: str
    speaker: str = ""
    """The name in a voice tag, or before the text, if there is one."""


def _seconds(time: str) -> float:
    parts = time.replace(",", ".").split(":")
    return sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))


def _raw_cues(
    lines: Iterable[tuple[int, str]], name: Name
) -> Iterator[tuple[int, float, float, list[str]]]:
    """Yield the line number, times and lines of each cue."""
    listed = list(lines)
    timings = [TIMING.fullmatch(line) for _, line in listed]
    is_vtt = bool(listed) and listed[0][1].startswith("WEBVTT")
    cue, is_skipped = None, False
    for at, (number, line) in enumerate(listed):
        opens_block = at == 0 or listed[at - 1][0] < number - 1
        is_before_timing = (
            at + 1 < len(listed) and timings[at + 1] and listed[at + 1][0] == number + 1
        )
        if opens_block:
            is_skipped = is_vtt and bool(_NOT_A_CUE.match(line))
        if timing := timings[at]:
            if cue:
                yield cue
            cue = number, _seconds(timing[2]), _seconds(timing[3]), [timing[4]] * bool(timing[4])
            is_skipped = False
        elif is_skipped or (is_before_timing and (opens_block or line.isdecimal())):
            continue  # a header, a comment, or the next cue's name
        elif cue is None or ("-->" in line and re.search(r"\d:\d", line)):
            raise BoostkitError(
                f"{name}: line {number} is '{line[:80]}', but a subtitle should start with its "
                "times, as in 00:01:02,500 --> 00:01:04,000. Correct it."
            )
        else:
            cue[3].append(line)
    if cue:
        yield cue


def parse_cues(lines: Iterable[tuple[int, str]], name: Name) -> list[Cue]:
    """Read SRT or WebVTT from numbered lines, in order of time, with each spoken word once.

    The speakers of one cue share its time, by the lengths of their texts.
    """
    shown = []
    for number, start, end, own in _raw_cues(lines, name):
        if end < start:
            raise BoostkitError(f"{name}: the subtitle of line {number} ends before it starts.")
        shown.append(cue_text.Shown.of(start, end, own))
    shown.sort(key=lambda one: one.start)
    shown = cue_text.without_scrolling(cue_text.without_highlighting(shown))
    cues = []
    for one, turns in zip(shown, cue_text.turns(shown), strict=True):
        sizes = list(itertools.accumulate(len(text) or 1 for _, text in turns))
        inner = [one.start + (one.end - one.start) * size / sizes[-1] for size in sizes[:-1]]
        spans = itertools.pairwise([one.start, *inner, one.end])
        cues += [Cue(*span, text, who) for span, (who, text) in zip(spans, turns, strict=True)]
    return cues


def parse_tsv(lines: Iterable[tuple[int, str]], name: Name) -> list[Cue]:
    """Read Whisper's table of starts and ends in milliseconds, and texts."""
    cues = []
    for number, line in lines:
        if line == TSV_HEAD:
            continue
        if not (row := _TSV_LINE.fullmatch(line)) or int(row[2]) < int(row[1]):
            raise BoostkitError(
                f"{name}: line {number} is '{line[:80]}', but should be a start and an end in "
                "milliseconds and a text, with tabs between them."
            )
        cues.append(Cue(int(row[1]) / 1000, int(row[2]) / 1000, row[3] or ""))
    return cues
