"""CTM files: ``RECORDING CHANNEL START DURATION WORD [CONFIDENCE]``, one word a line."""

import array
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Longs, offsets_of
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


class Transcription(NamedTuple):
    """A file's words in one row. Key ``k`` has those from ``offsets[k]`` to ``offsets[k + 1]``."""

    keys: list[tuple[str, str]]
    """Recording and channel. The channels of a text file are empty strings."""
    offsets: Longs
    timed: TimedWords
    is_ctm: bool

    def _spans(self) -> dict[str, slice]:
        first: dict[str, str] = {}
        several = {
            name for name, channel in self.keys if first.setdefault(name, channel) != channel
        }
        names = [f"{name}-{channel}" if name in several else name for name, channel in self.keys]
        cuts = self.offsets.tolist()
        return dict(zip(names, map(slice, cuts, cuts[1:]), strict=True))

    def by_utterance(self) -> dict[str, TimedWords]:
        """Key by recording, or by ``RECORDING-CHANNEL`` where a recording has several."""
        words, start, end, confidence = self.timed
        spans = self._spans().items()
        return {key: TimedWords(words[s], start[s], end[s], confidence[s]) for key, s in spans}

    def words(self) -> dict[str, list[str]]:
        """Return the bare words of each utterance."""
        return {key: self.timed.words[span] for key, span in self._spans().items()}


def _numbers(fields: list[str]) -> tuple[float, float, float]:
    if not 5 <= len(fields) <= 8:  # the rich-transcription form adds a type and a speaker
        raise ValueError
    start, duration = float(fields[2]), float(fields[3])
    confidence = math.nan if len(fields) == 5 or fields[5] in ("NA", "<NA>") else float(fields[5])
    if not (-_LATEST < start < _LATEST and 0 <= duration < _LATEST) or math.isinf(confidence):
        raise ValueError
    return start, start + duration, confidence


def parse_ctm(lines: Iterable[tuple[int, list[str]]], name: Name) -> Transcription:
    """Gather the numbered fields of a CTM's lines, which may be in any order."""
    keys: dict[tuple[str, str], int] = {}
    words, owner, numbers = [], [], array.array("d")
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
        key = keys.setdefault((fields[0], fields[1]), len(keys))
        if fields[4] not in NO_WORD:
            words.append(spellings.setdefault(fields[4], fields[4]))
            owner.append(key)
            numbers.extend(values)
    table, key_of = np.array(numbers).reshape(-1, 3), np.array(owner, np.int64)
    order = np.lexsort((table[:, 0], key_of))
    timed = TimedWords([words[n] for n in order.tolist()], *table[order].T.copy())
    counts = np.bincount(key_of, minlength=len(keys))
    return Transcription(list(keys), offsets_of(counts), timed, True)


def ctm_lines(keys: Iterable[tuple[str, str]], timed: TimedWords) -> Iterator[str]:
    """Yield a line per word, given each word's key. Unknown times are written as zero."""
    rows = zip(keys, timed.words, *(part.tolist() for part in timed[1:]), strict=False)
    for (recording, channel), word, start, end, confidence in rows:
        span = "0.000 0.000" if math.isnan(start) else f"{start:.3f} {end - start:.3f}"
        yield f"{recording} {channel} {span} {word} {confidence:.6f}"
