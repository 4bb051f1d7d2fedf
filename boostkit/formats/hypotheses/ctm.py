"""CTM files: ``RECORDING CHANNEL START DURATION WORD [CONFIDENCE]``, one word a line.

Every other format of transcripts is read into the same form, a ``Transcription``.
"""

import array
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Longs, offsets_of, owners
from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses import markup
from boostkit.formats.streams import Name

NO_WORD = ("@", "<eps>")
"""How SCTK and Kaldi spell the absence of a word."""
LATEST = 1e9  # seconds

_ROUNDING = 0.1  # seconds by which some recognisers end a word before its start
_ALT_TAGS = {"<ALT_BEGIN>": markup.OPEN, "<ALT>": markup.OR, "<ALT_END>": markup.CLOSE}

Key = tuple[str, str]
"""A recording or utterance, and its channel, which is empty if the format has none."""
Row = tuple[str, float, float, float]
"""A word, its start, its end and its confidence."""


class TimedWords(NamedTuple):
    """A transcript with times in seconds and confidences. NaN stands for unknown."""

    words: list[str]
    start: Doubles
    end: Doubles
    confidence: Doubles

    @staticmethod
    def untimed(words: list[str]) -> "TimedWords":
        """Wrap bare words. The arrays take no memory, and cannot be written to."""
        return TimedWords(words, *np.broadcast_to(np.nan, (3, len(words))))

    @staticmethod
    def of_rows(rows: Iterable[Row]) -> "TimedWords":
        """Gather words that each come with their numbers."""
        listed = list(rows)
        numbers = np.array([row[1:] for row in listed], np.float64).reshape(-1, 3)
        return TimedWords([row[0] for row in listed], *numbers.T.copy())

    def rows(self) -> Iterator[Row]:
        """Yield each word with its numbers."""
        return zip(self.words, *(column.tolist() for column in self[1:]), strict=True)

    def take(self, places: Array) -> "TimedWords":
        """Return the words at some places."""
        words = np.array(self.words, object)[places].tolist()
        return TimedWords(words, self.start[places], self.end[places], self.confidence[places])


def spread(
    words: Sequence[str], start: float, end: float, confidence: float = math.nan
) -> list[Row]:
    """Share a stretch of time evenly among words.

    >>> spread(["a", "b"], 1.0, 2.0, 0.5)
    [('a', 1.0, 1.5, 0.5), ('b', 1.5, 2.0, 0.5)]
    """
    step = (end - start) / max(len(words), 1)
    return [(w, start + n * step, start + (n + 1) * step, confidence) for n, w in enumerate(words)]


class StmSegment(NamedTuple):
    """A line of an STM file."""

    key: Key
    speaker: str
    start: float
    end: float
    words: list[str] | None
    """None if the segment is not to be scored."""


class Transcription(NamedTuple):
    """A file's words in one row. Key ``k`` has those from ``offsets[k]`` to ``offsets[k + 1]``."""

    keys: list[Key]
    offsets: Longs
    timed: TimedWords
    form: str = "text"
    """The format that it was read from."""
    has_word_times: bool = False
    """False if there are no times, or if they are only spread over subtitles or segments."""
    is_named_by_file: bool = False
    """Whether the keys are names of files, for lack of any within them."""
    segments: Sequence[StmSegment] = ()

    @staticmethod
    def of_rows(rows: Mapping[Key, Iterable[Row]], form: str) -> "Transcription":
        """Put the words of each key in a row."""
        lists = [list(own) for own in rows.values()]
        timed = TimedWords.of_rows(row for own in lists for row in own)
        return Transcription(list(rows), offsets_of([len(own) for own in lists]), timed, form)

    @property
    def has_times(self) -> bool:
        """Whether every word has a time, however rough."""
        return not np.isnan(self.timed.start).any()

    def names(self) -> list[str]:
        """Name each key by its recording, or ``RECORDING-CHANNEL`` if that has several."""
        first: dict[str, str] = {}
        several = {
            name for name, channel in self.keys if first.setdefault(name, channel) != channel
        }
        return [f"{name}-{channel}" if name in several else name for name, channel in self.keys]

    def spans(self) -> Iterator[slice]:
        """Yield where the words of each key are."""
        cuts = self.offsets.tolist()
        return map(slice, cuts, cuts[1:])

    def parts(self) -> Iterator[TimedWords]:
        """Yield the words of each key."""
        words, start, end, confidence = self.timed
        return (TimedWords(words[s], start[s], end[s], confidence[s]) for s in self.spans())

    def by_utterance(self) -> dict[str, TimedWords]:
        """Return the words of each of ``names``."""
        return dict(zip(self.names(), self.parts(), strict=True))

    def words(self) -> dict[str, list[str]]:
        """Return the bare words of each of ``names``."""
        spans = zip(self.names(), self.spans(), strict=True)
        return {name: self.timed.words[span] for name, span in spans}

    def without_alternatives(self) -> "Transcription":
        """Keep the first of each set of alternatives."""
        if not markup.has_alternatives(self.timed.words):
            return self
        kept = np.array(markup.first_alternatives(self.timed.words), np.int64)
        offsets = np.searchsorted(kept, self.offsets)
        return self._replace(offsets=offsets, timed=self.timed.take(kept))

    def ctm_lines(self) -> Iterator[str]:
        """Yield a line per word."""
        return ctm_lines((self.keys[n] for n in owners(self.offsets).tolist()), self.timed)


def _numbers(fields: list[str]) -> tuple[float, float, float]:
    if not 5 <= len(fields) <= 8:  # the rich-transcription form adds a type and a speaker
        raise ValueError
    start, duration = float(fields[2]), float(fields[3])
    confidence = math.nan if len(fields) == 5 or fields[5] in ("NA", "<NA>") else float(fields[5])
    if not (-LATEST < start < LATEST and -_ROUNDING < duration < LATEST) or math.isinf(confidence):
        raise ValueError
    return start, start + max(duration, 0), confidence


def _in_order(timed: TimedWords, owner: Array) -> TimedWords:
    """Sort by key and time. A set of alternatives moves as one, by its earliest word."""
    moment = timed.start
    if markup.has_alternatives(timed.words):
        moment = moment.copy()
        for span in markup.groups(timed.words):
            earliest = np.fmin.reduce(moment[span])
            moment[span] = 0 if np.isnan(earliest) else earliest
            is_mark = np.isnan(timed.start[span])
            timed.start[span][is_mark] = timed.end[span][is_mark] = moment[span.start]
    is_same = owner[1:] == owner[:-1]
    if ((owner[1:] > owner[:-1]) | (is_same & (moment[1:] >= moment[:-1]))).all():
        return timed
    return timed.take(np.lexsort((moment, owner)))


def parse_ctm(lines: Iterable[tuple[int, list[str]]], name: Name) -> Transcription:
    """Gather the numbered fields of a CTM's lines, which may be in any order."""
    keys: dict[Key, int] = {}
    words, owner, numbers = [], array.array("i"), array.array("d")
    opened: tuple[int, int] | None = None  # the line and key of an <ALT_BEGIN>
    for number, fields in lines:
        if fields[0].startswith(";;"):
            continue
        mark = len(fields) > 4 and fields[4][0] == "<" and _ALT_TAGS.get(fields[4].upper())
        try:
            values = (math.nan,) * 3 if mark else _numbers(fields)
        except ValueError:
            raise BoostkitError(
                f"{name}: line {number} is '{' '.join(fields)[:100]}', but should be RECORDING "
                "CHANNEL START DURATION WORD [CONFIDENCE], with numbers such as 1.25 and a "
                "duration of 0 or more. Correct it."
            ) from None
        if (key := keys.get((fields[0], fields[1]))) is None:
            key = keys[sys.intern(fields[0]), fields[1]] = len(keys)
        if opened and (key != opened[1] or mark == markup.OPEN):
            break
        if mark == markup.OPEN:
            opened = number, key
        elif mark and not opened:
            raise BoostkitError(f"{name}: line {number} has {fields[4]}, but no <ALT_BEGIN>.")
        elif mark == markup.CLOSE:
            opened = None
        if fields[4] not in NO_WORD:
            words.append(mark or sys.intern(fields[4]))  # one string per distinct word
            owner.append(key)
            numbers.extend(values)
    if opened:
        raise BoostkitError(f"{name}: the <ALT_BEGIN> of line {opened[0]} has no <ALT_END>.")
    key_of = np.asarray(owner)
    timed = _in_order(TimedWords(words, *np.asarray(numbers).reshape(-1, 3).T), key_of)
    counts = np.bincount(key_of, minlength=len(keys))
    return Transcription(list(keys), offsets_of(counts), timed, "ctm", has_word_times=True)


def ctm_lines(keys: Iterable[Key], timed: TimedWords) -> Iterator[str]:
    """Yield a line per word, given each word's key. Unknown times are written as zero."""
    for (recording, channel), (word, start, end, sure) in zip(keys, timed.rows(), strict=False):
        span = "0.000 0.000" if math.isnan(start) else f"{start:.3f} {end - start:.3f}"
        yield f"{recording} {channel} {span} {word}" + ("" if math.isnan(sure) else f" {sure:.6f}")
