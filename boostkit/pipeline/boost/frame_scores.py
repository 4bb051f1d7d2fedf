"""Scoring every training frame with a learner: step 4 of a boosting round."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Bools
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.formats.text import read_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.rescoring import PairScores, frame_scores, linear_trellis
from boostkit.lattices.trellis import Trellis
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import FrameStore, store_alignments
from boostkit.pipeline.store.lattice_store import read_trellis, store_lattices
from boostkit.pipeline.store.learners.interface import Learner
from boostkit.pipeline.store.model_dir import ModelDir

UNSCORED, RIGHT, WRONG, UNKNOWN_WORD = range(4)
"""What a learner's best path makes of a frame. Frames of the OOV word are not judged."""


class FrameResults(NamedTuple):
    """A learner's results on every frame."""

    log_f: FrameStore
    verdicts: FrameStore


class Trellises(NamedTuple):
    """Where each utterance's reference and competitors are."""

    numerator: Path
    alignments: FrameStore | None
    """Or else the numerator is lattices."""
    denlats: Path

    @staticmethod
    def store(
        dataset: Dataset, system: ModelDir, numerator: Path, denlats: Path, stage: Stage, jobs: Jobs
    ) -> "Trellises":
        """Check and unpack them for a data set that has the learner's frame rate."""
        alignments = None
        if has_table(numerator, "ali"):
            alignments = store_alignments(dataset, numerator, system, stage.scratch / "ali")
        else:
            store_lattices(dataset, "numerator", numerator, system, stage, jobs)
        store_lattices(dataset, "denominator", denlats, system, stage, jobs)
        return Trellises(numerator, alignments, denlats)

    def read(self, shard: Shard) -> Iterator[tuple[Trellis, Trellis] | None]:
        """Yield each utterance's numerator and denominator, or None if it lacks one."""
        alignments = None if self.alignments is None else self.alignments.read(shard)
        with EntryReader() as numerators, EntryReader() as denominators:
            for index in range(len(shard.keys)):
                rows = shard.rows(index)
                if alignments is None:
                    ours = read_trellis(numerators, shard, "numerator", index, self.numerator)
                else:
                    ours = linear_trellis(alignments[rows]) if alignments[rows.start] else None
                theirs = read_trellis(denominators, shard, "denominator", index, self.denlats)
                yield (ours, theirs) if ours and theirs else None


class Scoring(NamedTuple):
    """A learner, and the lattices on which it is scored."""

    learner: Learner
    ids: TransitionIds
    acoustic_scale: float
    trellises: Trellises

    def utterances(self, shard: Shard) -> Iterator[tuple[int, PairScores, tuple[Trellis, Trellis]]]:
        """Yield the place, scores, numerator and denominator of each utterance that has both."""
        lattices = self.trellises.read(shard.subsampled(self.learner.subsampling))
        for index, (scores, pair) in enumerate(
            zip(self.learner.score(shard), lattices, strict=True)
        ):
            if pair:
                yield index, scores.pairs, pair


class _Task(NamedTuple):
    scoring: Scoring
    is_unknown: Bools
    """By transition-id."""
    scores: FrameResults
    likelihood_scale: float


def score_shard(task: _Task, shard: Shard) -> None:
    """Store a shard's scores, at the features' rate. An utterance with no lattice gets f = 1."""
    learner, ids, acoustic_scale, _ = task.scoring
    # A subsampled frame's log-likelihood stands for several frames, which share it evenly.
    factor = learner.subsampling
    scales = acoustic_scale, task.likelihood_scale / factor
    log_f, verdicts = np.zeros(shard.bounds[-1]), np.full(shard.bounds[-1], UNSCORED)
    for index, scores_of, trellises in task.scoring.utterances(shard):
        rows, found = shard.rows(index), frame_scores(scores_of, ids, trellises, *scales)
        own = np.where(task.is_unknown[found.reference], UNKNOWN_WORD, RIGHT + found.wrong)
        scored = np.arange(rows.stop - rows.start) // factor
        log_f[rows], verdicts[rows] = found.log_f[scored], own[scored]
    task.scores.log_f.write(shard, log_f)
    task.scores.verdicts.write(shard, verdicts)


def unknown_word_phones(lang: LangDir) -> list[int]:
    """Return the noise phones that pronounce the OOV word. Ordinary words have none of them."""
    path, start = lang.path / "phones/align_lexicon.int", f"{lang.oov} "
    lines = (
        [line for _, line in read_lines(path) if line.startswith(start)] if path.exists() else []
    )
    phones = {field for line in lines for field in line.split()[2:]}
    noises = set(lang.phones("silence")) - set(lang.phones("optional_silence"))
    return [phone for phone in noises if str(phone) in phones]


def score_frames(
    dataset: Dataset,
    lang: LangDir,
    scoring: Scoring,
    likelihood_scale: float,
    stage: Stage,
    jobs: Jobs,
) -> FrameResults:
    """Give every frame its ``log f`` and its verdict."""
    scores = FrameResults(
        FrameStore(stage.scratch / "log_f", "<f4"), FrameStore(stage.scratch / "verdicts", "u1")
    )
    is_unknown = np.isin(scoring.ids.phone, unknown_word_phones(lang))
    task = _Task(scoring, is_unknown, scores, likelihood_scale)
    jobs.run(score_shard, task, dataset.shards, stage, "score_frames")
    return scores
