"""From passages of any length to the times and scores of their words and phones."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.features.extractor import Extractor
from boostkit.formats.annotations.tiers import Interval
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.align import anchors
from boostkit.pipeline.align.anchors import Chunk
from boostkit.pipeline.align.passages import Passage, Vocabulary
from boostkit.pipeline.align.phone_times import (
    ACOUSTIC_SCALE,
    END,
    PHONE,
    SHORTFALL,
    START,
    WORD,
    Found,
    PhoneAligner,
    Task,
    align_chunks,
)
from boostkit.pipeline.prepare.lang_extension import plain_phone
from boostkit.pipeline.prepare.recordings import Pieces, normalise_like, write_pieces
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import SHARD_FRAMES, Dataset
from boostkit.pipeline.store.model_dir import ModelDir

DOUBTFUL = 0.3
"""A word with a lower score is probably not what was said."""
_MOST_WORDS = 400  # of a chunk, which bounds the memory of its search


class AlignedWord(NamedTuple):
    """A word's seconds from the start of the recording, and from 0 to 1 how well it fits."""

    word: str
    start: float
    end: float
    score: float
    phones: list[Interval]


@dataclasses.dataclass
class Aligned:
    """What became of a passage."""

    passage: Passage
    words: list[AlignedWord | None]
    """None for each word that was not found in the speech."""
    unexplained: list[tuple[float, float]] = dataclasses.field(default_factory=list)
    """Stretches of sound that are neither a pause nor any of the words."""
    seconds: float = 0.0
    """The length of the whole recording."""
    failure: str = ""
    """Why its audio cannot be read."""


class WordAligner(NamedTuple):
    """A model that needs no adaptation, and what it was trained with."""

    system: ModelDir
    lang: Path
    extractor: Extractor
    trained_on: Path
    """The directory that says how its features were normalised."""


def _parts(frames: Sequence[int], jobs: Jobs) -> list[slice]:
    return split_evenly(frames, max(jobs.count, math.ceil(sum(frames) / SHARD_FRAMES)))


def _fill(result: Aligned, chunk: Chunk, found: Found, names: dict[int, str]) -> None:
    result.unexplained += found.unexplained
    edges = np.flatnonzero(np.diff(found.phones[:, WORD])) + 1
    for rows in np.split(found.phones, edges) if len(found.phones) else ():
        place = chunk.words[int(rows[0, WORD])]
        phones = [
            Interval(round(row[START], 3), round(row[END], 3), names[int(row[PHONE])])
            for row in rows.tolist()
        ]
        # Each phone counts the same, so those that were squeezed in are not outweighed.
        score = round(math.exp(ACOUSTIC_SCALE * rows[:, SHORTFALL].mean()), 3)
        word = result.passage.words[place]
        result.words[place] = AlignedWord(word, phones[0].start, phones[-1].end, score, phones)


class _Work(NamedTuple):
    model: PhoneAligner
    dataset: Dataset
    pieces: Pieces
    stage: Stage
    jobs: Jobs

    def chunks(self, passages: Sequence[Passage]) -> Iterator[tuple[int, Chunk, list[str]]]:
        """Yield each chunk, with the number of its passage and the keys of its pieces."""
        keys, frames = dict[int, list[str]](), self.dataset.frames
        for key, piece in self.pieces.by_key.items():
            keys.setdefault(piece.source, []).append(key)
        shift = self.model.shift / self.model.learner.subsampling
        seconds = {number: [shift * frames[key] for key in own] for number, own in keys.items()}
        long = {n for n in keys if sum(seconds[n]) > anchors.LONGEST_CHUNK and passages[n].words}
        searches = [
            (passages[number].words, self.dataset.shard_of(keys[number][part]))
            for number in sorted(long)
            for part in _parts(
                [frames[key] for key in keys[number]], self.jobs if len(long) == 1 else Jobs(1)
            )
        ]
        if searches:
            found = self.jobs.run(anchors.recognise, self.model, searches, self.stage, "anchors")
        for number, own in keys.items():
            words = passages[number].words
            chunks = [Chunk(range(len(own)), list(range(len(words))))]
            if number in long:
                chunks = list(anchors.chunks(words, [found[key] for key in own], seconds[number]))
            for pieces, places in chunks if words else ():
                if len(places) > _MOST_WORDS:  # more than can have been said
                    del places[_MOST_WORDS // 2 : -_MOST_WORDS // 2]
                yield number, Chunk(pieces, places), [own[piece] for piece in pieces]

    def align(self, results: Sequence[Aligned], names: dict[int, str]) -> None:
        """Fill in the words of each passage."""
        chunks, tasks = list(self.chunks([result.passage for result in results])), list[Task]()
        for number, chunk, keys in chunks:
            words = [results[number].passage.words[place] for place in chunk.words]
            tasks.append(Task(len(tasks), words, [self.pieces.by_key[key].start for key in keys]))
        sizes = [sum(self.dataset.frames[key] for key in keys) for _, _, keys in chunks]
        shards = [
            (tasks[part], self.dataset.shard_of([key for one in chunks[part] for key in one[2]]))
            for part in (_parts(sizes, self.jobs) if chunks else ())
        ]
        found = self.jobs.run(align_chunks, self.model, shards, self.stage, "align")
        for index, (number, chunk, _) in enumerate(chunks):
            _fill(results[number], chunk, found[index], names)


def align_passages(
    passages: Sequence[Passage], aligner: WordAligner, channel: int | None, stage: Stage, jobs: Jobs
) -> list[Aligned]:
    """Align each passage. Features pass through the stage's scratch folder."""
    system, lang, extractor, trained_on = aligner
    LangDir(lang).check_phones_match(system.path)
    vocabulary = Vocabulary.of(lang, (word for passage in passages for word in passage.words))
    sources, data = [passage.source for passage in passages], stage.scratch / "data"
    pieces = write_pieces(sources, {"": extractor}, channel, data)
    results = [
        Aligned(
            passage,
            [None] * len(passage.words),
            seconds=pieces.seconds.get(passage.source.audio, 0.0),
            failure=pieces.failures.get(number, ""),
        )
        for number, passage in enumerate(passages)
    ]
    if pieces.by_key:
        with quietly():
            normalise_like(trained_on, [""], data, jobs)
        dataset = Dataset(data, jobs)
        model = PhoneAligner.of(system, dataset, vocabulary, extractor.frame_shift / 1000)
        names = {n: plain_phone(name) for name, n in read_symbols(lang / "phones.txt").items()}
        _Work(model, dataset, pieces, stage, jobs).align(results, names)
        feature_cache.clear()
    return results
