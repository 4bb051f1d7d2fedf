"""Scoring every training frame with a learner: step 4 of a boosting round."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scoring import Scorer, score_pairs
from boostkit.arrays import Bools, Floats, Ints
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.formats.text import read_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage
from boostkit.lattices.rescoring import frame_scores, linear_trellis
from boostkit.pipeline.decode.posterior_acoustics import Posteriors, one_network
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import FrameStore, store_alignments
from boostkit.pipeline.store.lattice_store import read_trellis, store_lattices
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.held_out import HeldOut

UNSCORED, RIGHT, WRONG, UNKNOWN_WORD = range(4)
"""What a learner's best path makes of a frame. Frames of the OOV word are not judged."""


class Scores(NamedTuple):
    """A learner's results on every frame."""

    log_f: FrameStore
    verdicts: FrameStore


class _Task(NamedTuple):
    model: Scorer | HeldOut | Posteriors
    ids: TransitionIds
    acoustic_scale: float
    front_end: FrontEnd
    numerator: Path
    alignments: FrameStore | None
    """Or else the numerator is lattices."""
    denlats: Path
    is_unknown: Bools
    """By transition-id."""
    scores: Scores
    likelihood_scale: float


def _scoring(task: _Task, shard: Shard) -> Iterator[Callable[[Ints, Ints], Floats]]:
    """Yield for each utterance what scores pairs of its frames and pdfs."""
    if isinstance(model := task.model, Posteriors):
        for table in model.scores(shard):
            yield lambda frames, pdfs, table=table: table[frames, pdfs]  # type: ignore[misc]
        return
    features = feature_cache.features(shard, task.front_end, keep=False)
    for index, key in enumerate(shard.keys):
        scorer = model.scorer(key) if isinstance(model, HeldOut) else model
        yield functools.partial(score_pairs, scorer, features[shard.rows(index)])


def score_shard(task: _Task, shard: Shard) -> None:
    """Store the scores of a shard. An utterance that lacks a lattice gets f = 1."""
    alignments = None if task.alignments is None else task.alignments.read(shard)
    log_f, verdicts = np.zeros(shard.bounds[-1]), np.full(shard.bounds[-1], UNSCORED)
    with EntryReader() as numerators, EntryReader() as denominators:
        for index, scores_of in enumerate(_scoring(task, shard)):
            rows = shard.rows(index)
            if alignments is None:
                numerator = read_trellis(numerators, shard, "numerator", index, task.numerator)
            else:
                numerator = linear_trellis(alignments[rows]) if alignments[rows.start] else None
            denominator = read_trellis(denominators, shard, "denominator", index, task.denlats)
            if numerator and denominator:
                scales = task.acoustic_scale, task.likelihood_scale
                found = frame_scores(scores_of, task.ids, (numerator, denominator), *scales)
                log_f[rows] = found.log_f
                verdicts[rows] = np.where(
                    task.is_unknown[found.reference], UNKNOWN_WORD, RIGHT + found.wrong
                )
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
    system: ModelDir,
    numerator: Path,
    denlats: Path,
    acoustic_scale: float,
    stage: Stage,
    jobs: Jobs,
    *,
    likelihood_scale: float = 1.0,
    held_out: Path | None = None,
) -> Scores:
    """Score the frames. ``numerator`` holds alignments or else lattices, and any transforms.

    With ``held_out``, each utterance is scored by the copy of the model that did not see it.
    """
    front_end = system.front_end(dataset, numerator if has_table(numerator, "trans") else None)
    alignments = None
    if has_table(numerator, "ali"):
        alignments = store_alignments(dataset, numerator, system, stage.scratch / "ali")
    else:
        store_lattices(dataset, "numerator", numerator, system, stage, jobs)
    store_lattices(dataset, "denominator", denlats, system, stage, jobs)
    report_skipped(stage, dataset.skipped, dataset.size)
    ids = system.transitions.ids
    scores = Scores(
        FrameStore(stage.scratch / "log_f", "<f4"), FrameStore(stage.scratch / "verdicts", "u1")
    )
    model: Scorer | HeldOut | Posteriors
    if system.is_network:
        model = one_network(system.network, front_end)
    else:
        model = HeldOut.read(held_out) if held_out else Scorer.of(system.model.mixtures)
    task = _Task(
        *(model, ids, acoustic_scale, front_end, numerator, alignments, denlats),
        is_unknown=np.isin(ids.phone, unknown_word_phones(lang)),
        scores=scores,
        likelihood_scale=likelihood_scale,
    )
    jobs.run(score_shard, task, dataset.shards, stage, "score_frames")
    return scores
