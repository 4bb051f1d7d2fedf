"""SubRip and WebVTT subtitles, and the timed lines that Whisper prints or saves as TSV."""

import html
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.streams import Name
from boostkit.formats.text import split_fields

_TIME = r"(?:\d{1,6}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,9})?"
TIMING = re.compile(rf"(\[)?({_TIME})\s*-->\s*({_TIME})(?(1)\](.*)|(?:\s.*)?)")
"""A cue's times and settings, or times in brackets and then the text."""
TSV_HEAD = "start\tend\ttext"

_TSV_LINE = re.compile(r"(\d{1,12})\t(\d{1,12})(?:\t(.*))?")
_NOT_A_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_VOICE = re.compile(r"<v(?:\.[^\s>]*)?\s+([^>]*)>")
_INNER_TIME = re.compile(rf"<{_TIME}>")
_STYLE = re.compile(
    rf"<rt>[^<]*|</?(?:[biucv]|font|ruby|rt|lang)(?:[\s.][^<>]*)?>|<{_TIME}>|{{\\[^{{}}]*}}",
    re.IGNORECASE,
)


class Cue(NamedTuple):
    """Text without its styling, and when it is shown, in seconds."""

    start: float
    end: float
    text: str
    speaker: str = ""
    """The name in WebVTT's voice tag, if it has one."""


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
    """Read SRT or WebVTT from numbered lines, in order of time."""
    raw, cues, shown = list(_raw_cues(lines, name)), [], list[str]()
    # Automatic captions time their words, and scroll: each cue repeats the last line before it.
    scrolls = any(_INNER_TIME.search(line) for *_, own in raw for line in own)
    for number, start, end, own in raw:
        if end < start:
            raise BoostkitError(f"{name}: the subtitle of line {number} ends before it starts.")
        plain = [" ".join(html.unescape(_STYLE.sub("", line)).split()) for line in own]
        is_repeat = scrolls and own and plain[:1] == shown and not _INNER_TIME.search(own[0])
        shown = plain[-1:] or shown
        voice = _VOICE.search(" ".join(own))
        text = " ".join(split_fields(" ".join(plain[1:] if is_repeat else plain)))
        cues.append(Cue(start, end, text, voice[1].strip() if voice else ""))
    return sorted(cues, key=lambda cue: cue.start)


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
