"""Bagging and AdaBoost.M1 over aligned phone segments (Dimitrakakis and Bengio).

A learner classifies a segment as the phone whose HMM fits it best, in the segment's true context
and place in the word. A segment's values are stored on each of its frames.
"""

import dataclasses
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import phone_starts, phone_windows
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.tying import tied_states
from boostkit.arrays import Bools, Doubles, Ints, Longs
from boostkit.boosting import adaboost
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.formats.text import encode
from boostkit.jobs.stage import Stage
from boostkit.options import recast
from boostkit.pipeline.boost.aligned_data import AlignedData
from boostkit.pipeline.boost.reweighting.states import States
from boostkit.pipeline.boost.rounds import Verdict
from boostkit.pipeline.decode.alignment_dir import (
    AlignDirOptions,
    AlignFmllrOptions,
    align_directory,
)
from boostkit.pipeline.decode.forced_alignment import ForcedAlignOptions
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.ml_jobs import Labels
from boostkit.search.segments import score_segments


def rival_phones(sets: list[list[int]]) -> tuple[Ints, Ints]:
    """Return by phone its set, and the member of each set that could stand in its place.

    >>> classes, rivals = rival_phones([[1, 2, 3], [4, 5], [6, 7]])
    >>> classes[5].item(), rivals[5].tolist(), rivals[1].tolist()
    (1, [3, 5, 7], [1, 4, 6])
    """
    classes = np.zeros(max(map(max, sets)) + 1, np.int32)
    rivals = np.zeros((len(classes), len(sets)), np.int32)
    for number, members in enumerate(sets):
        classes[members] = number
        # Sets end with the same places in a word; those of silences have one more member first.
        for back, phone in enumerate(reversed(members), 1):
            rivals[phone] = [other[max(len(other) - back, 0)] for other in sets]
    return classes, rivals


class _Task(NamedTuple):
    labels: Labels
    scorer: Scorer
    transitions: TransitionModel
    tree: Tree
    rivals: Ints
    guesses: FrameStore


def _segments(labels: Labels, shard: Shard) -> tuple[Longs, Longs, Ints]:
    """Return each segment's first frame, length and phone, which is 0 if it is not aligned."""
    alignment = labels.alignments.read(shard)
    starts = np.flatnonzero(phone_starts(labels.ids, alignment, shard.bounds))
    return starts, np.diff(starts, append=len(alignment)), labels.ids.phone[alignment[starts]]


def classify(task: _Task, shard: Shard) -> None:
    """Store the class that a learner gives each segment."""
    labels, tree = task.labels, task.tree
    starts, lengths, phones = _segments(labels, shard)
    alignment, aligned = labels.alignments.read(shard), phones > 0
    windows, window_of = phone_windows(labels.ids, alignment, shard.bounds, *tree[:2])
    used, context = np.unique(window_of[starts[aligned]], return_inverse=True)
    guesses = np.zeros(len(starts), np.int64)
    if len(used):
        tried = np.repeat(windows[used], task.rivals.shape[1], axis=0)
        tried[:, tree.central_position] = task.rivals[windows[used, tree.central_position]].ravel()
        hmms = tied_states(tree, task.transitions, tried).reshape(
            len(used), task.rivals.shape[1], -1
        )
        features = feature_cache.features(shard, labels.front_end)
        spans = np.column_stack([starts, starts + lengths])[aligned]
        scores = score_segments(
            task.scorer, task.transitions, hmms, context.astype(np.int32), features, spans
        )
        guesses[aligned] = scores.argmax(axis=1)
    task.guesses.write(shard, np.repeat(guesses, lengths))


def _classify(data: AlignedData, models: list[ModelDir], rivals: Ints) -> list[FrameStore]:
    """Classify with the last model, and return the guesses of all."""
    guessed = [data.store("guesses", n, "<i4") for n in range(1, len(models) + 1)]
    model = Scorer.of(models[-1].model.mixtures), data.base.model.transitions, data.base.tree
    data.run(classify, _Task(data.labels, *model, rivals, guessed[-1]), f"classify.{len(models)}")
    return guessed


def _error_rates(
    data: AlignedData, guessed: list[FrameStore], classes: Ints, alphas: list[float]
) -> Doubles:
    """Return the share of segments that the last learner gets wrong, and that the vote does."""
    counts = np.zeros(3)
    for shard in data.dataset.shards:
        starts, _, phones = _segments(data.labels, shard)
        guesses = np.array([store.read(shard)[starts] for store in guessed])
        wrong = np.array([guesses[-1], adaboost.vote(guesses, np.array(alphas))]) != classes[phones]
        counts += np.array([phones > 0, *wrong])[:, phones > 0].sum(axis=1)
    return np.asarray(counts[1:] / counts[0])


class Segments(States):
    """Resamples the segments for each round, or else reweights them by AdaBoost.M1."""

    _held_out: AlignedData | None = None

    def _drawn(self, shard: Shard, starts: Longs, number: int) -> Longs:
        """Draw each segment a Poisson number of times: a bootstrap that needs no whole corpus."""
        counts = np.diff(np.searchsorted(starts, shard.bounds))
        seeds = ([self.options.seed, number, zlib.crc32(encode(key))] for key in shard.keys)
        draws = zip(map(np.random.default_rng, seeds), counts, strict=True)
        return np.concatenate([random.poisson(1.0, count) for random, count in draws])

    def _dev(self, dev: Path, stage: Stage) -> AlignedData:
        """Return the dev set, cut into segments by the base model."""
        run, ali = self.run, self.run.exp / "dev_ali"
        if not self._held_out:
            kind = AlignFmllrOptions if run.transforms else AlignDirOptions
            aligning = recast(kind, run.settings(ForcedAlignOptions))
            align_directory(dev, run.lang, run.exp / "1", ali, aligning, run.jobs)
            self._held_out = AlignedData.read(run, dev, ali, "", run.scratch / "dev", stage)
        return dataclasses.replace(self._held_out, stage=stage)

    def update(self, data: AlignedData, models: list[ModelDir], alphas: list[float]) -> Verdict:
        """Classify the segments, and store the next weights."""
        number, is_bagging = len(models), self.run.method.resampled
        classes, rivals = rival_phones(data.lang.phone_sets("sets"))
        guessed = _classify(data, models, rivals)

        def outcomes() -> Iterator[tuple[Shard, Longs, Longs, Doubles, Bools, Bools]]:
            for shard in data.dataset.shards:
                starts, lengths, phones = _segments(data.labels, shard)
                stored = data.store("weights", number)
                weights = stored.read(shard)[starts] if alphas else np.ones(len(starts))
                wrong = guessed[-1].read(shard)[starts] != classes[phones]
                yield shard, starts, lengths, weights, wrong, phones > 0

        sums = [
            ((w * aligned) @ wrong, (w * aligned).sum()) for *_, w, wrong, aligned in outcomes()
        ]
        error = float(sum(lost for lost, _ in sums) / sum(total for _, total in sums))
        alpha = 1.0 if is_bagging else adaboost.learner_weight(error)
        for shard, starts, lengths, weights, wrong, _ in outcomes():
            # Under AdaBoost's update, the weights' sum shrinks by twice the error.
            boosted = adaboost.reweighted(weights, wrong, alpha)
            boosted /= 2 * max(error, adaboost.LEAST_ERROR)
            following = self._drawn(shard, starts, number) if is_bagging else boosted
            data.store("weights", number + 1).write(shard, np.repeat(following, lengths))

        names, figures = ("segment_error", "ensemble_segment_error"), {"weighted_error": error}
        rates = _error_rates(data, guessed, classes, [*alphas, alpha])
        figures |= zip(names, rates.tolist(), strict=True)
        if self.run.options.dev:
            dev = self._dev(self.run.options.dev, data.stage)
            rates = _error_rates(dev, _classify(dev, models, rivals), classes, [*alphas, alpha])
            figures |= zip((f"dev_{name}" for name in names), rates.tolist(), strict=True)
        stop = "" if is_bagging else adaboost.reason_to_stop(error)
        return Verdict([*alphas, alpha], figures, stop)
