"""Transcripts that wait in a temporary file, so that only their keys take memory."""

from typing import IO

import numpy as np

from boostkit.arrays import Longs, offsets_of
from boostkit.formats.hypotheses.ctm import TimedWords, Transcription

_BARE = np.dtype([("word", np.int32)])
_TIMED = np.dtype([("word", np.int32), ("numbers", np.float64, 3)])
_WORDS_AT_ONCE = 1 << 18


class Spilled:
    """``outline`` is the transcription without its words. Its keys may be respelt."""

    def __init__(self, given: Transcription, file: IO[bytes]) -> None:
        words, *columns = given.timed
        self.outline = given._replace(timed=TimedWords.untimed([]), segments=())
        self._file, ids = file, {word: n for n, word in enumerate(dict.fromkeys(words))}
        self._vocabulary = np.array(list(ids), object)
        self._record = _BARE if all(np.isnan(column).all() for column in columns) else _TIMED
        for first in range(0, len(words), _WORDS_AT_ONCE):
            span = slice(first, first + _WORDS_AT_ONCE)
            records = np.empty(len(words[span]), self._record)
            records["word"] = list(map(ids.__getitem__, words[span]))
            if self._record is _TIMED:
                records["numbers"] = np.column_stack([column[span] for column in columns])
            file.write(records.tobytes())

    def select(self, numbers: Longs) -> Transcription:
        """Read back the keys with these numbers."""
        offsets, size, data = self.outline.offsets, self._record.itemsize, []
        for run in np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1):
            if len(run):
                self._file.seek(offsets[run[0]] * size)
                data.append(self._file.read((offsets[run[-1] + 1] - offsets[run[0]]) * size))
        records = np.frombuffer(b"".join(data), self._record)
        timed = TimedWords.untimed(self._vocabulary[records["word"]].tolist())
        return self.outline._replace(
            keys=[self.outline.keys[n] for n in numbers.tolist()],
            offsets=offsets_of(offsets[numbers + 1] - offsets[numbers]),
            timed=TimedWords(timed.words, *records["numbers"].T)
            if self._record is _TIMED
            else timed,
        )
