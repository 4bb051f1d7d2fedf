"""CTM files: ``RECORDING CHANNEL START DURATION WORD [CONFIDENCE]``, one word a line."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles
from boostkit.errors import BoostkitError
from boostkit.formats.streams import Name

NO_WORD = ("@", "<eps>")
"""How SCTK and Kaldi spell the absence of a word."""

_LATEST = 1e9  # seconds


class TimedWords(NamedTuple):
    """A transcript with times in seconds and confidences. NaN stands for unknown."""

    words: list[str]
    start: Doubles
    end: Doubles
    confidence: Doubles

    @staticmethod
    def untimed(words: list[str]) -> "TimedWords":
        """Wrap bare words."""
        return TimedWords(words, *np.full((3, len(words)), np.nan))


Channels = dict[tuple[str, str], TimedWords]
"""Transcripts by recording and channel."""


def _numbers(fields: list[str]) -> tuple[float, float, float]:
    if not 5 <= len(fields) <= 8:  # the rich-transcription form adds a type and a speaker
        raise ValueError
    start, duration = float(fields[2]), float(fields[3])
    confidence = math.nan if len(fields) == 5 or fields[5] in ("NA", "<NA>") else float(fields[5])
    if not (-_LATEST < start < _LATEST and 0 <= duration < _LATEST) or math.isinf(confidence):
        raise ValueError
    return start, start + duration, confidence


def parse_ctm(lines: Iterable[tuple[int, list[str]]], name: Name) -> Channels:
    """Gather the numbered fields of a CTM's lines, which may be in any order."""
    found: dict[tuple[str, str], tuple[list[str], list[float]]] = {}
    spellings: dict[str, str] = {}  # one string per distinct word saves memory
    for number, fields in lines:
        if fields[0].startswith(";;"):
            continue
        try:
            values = _numbers(fields)
        except ValueError:
            hint = "Choose one alternative" if "<ALT" in "".join(fields) else "Correct it"
            raise BoostkitError(
                f"{name}: line {number} is '{' '.join(fields)[:100]}', but should be RECORDING "
                "CHANNEL START DURATION WORD [CONFIDENCE], with numbers such as 1.25 and a "
                f"duration of 0 or more. {hint}."
            ) from None
        words, numbers = found.setdefault((fields[0], fields[1]), ([], []))
        if fields[4] not in NO_WORD:
            words.append(spellings.setdefault(fields[4], fields[4]))
            numbers += values
    channels = {}
    for key, (words, numbers) in found.items():
        table = np.array(numbers).reshape(-1, 3)
        order = np.argsort(table[:, 0], kind="stable")
        channels[key] = TimedWords([words[n] for n in order.tolist()], *table[order].T.copy())
    return channels


def ctm_lines(recording: str, channel: str, timed: TimedWords) -> Iterator[str]:
    """Yield a line per word. Unknown times are written as zero."""
    for word, *numbers in zip(timed.words, *(part.tolist() for part in timed[1:]), strict=True):
        start, end, confidence = numbers
        span = "0.000 0.000" if math.isnan(start) else f"{start:.3f} {end - start:.3f}"
        yield f"{recording} {channel} {span} {word} {confidence:.6f}"
