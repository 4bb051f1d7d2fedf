"""Bagging and AdaBoost.M1 over aligned phone segments (Dimitrakakis and Bengio).

A learner hears a segment as the phone whose HMM fits it best, in the segment's true context and
place in the word. A segment's values are stored on each of its frames.
"""

import dataclasses
import zlib
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import phone_starts, phone_windows
from boostkit.acoustic.scoring import Scorer
from boostkit.acoustic.tying import tied_states
from boostkit.arrays import Ints, Longs
from boostkit.boosting import adaboost
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.formats.text import encode
from boostkit.pipeline.boost.state_level.experts import Expert, Verdict, Workshop
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.frame_store import FrameStore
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


@dataclasses.dataclass(frozen=True)
class PhoneMethod:
    """Resamples the segments for each round, or else reweights them by AdaBoost.M1."""

    shop: Workshop
    bagging: bool
    kind: str = "mixtures"
    viterbi: bool = False

    def first(self) -> Expert:
        """Return the base model."""
        for shard in self.shop.dataset.shards:
            self.shop.store("weights", 1).write(shard, np.ones(shard.bounds[-1]))
        return Expert(self.shop.base.model.mixtures, self.shop.counts())

    def _drawn(self, shard: Shard, starts: Longs, number: int) -> Longs:
        """Draw each segment a Poisson number of times: a bootstrap that needs no whole corpus."""
        counts = np.diff(np.searchsorted(starts, shard.bounds))
        seeds = ([self.shop.options.seed, number, zlib.crc32(encode(key))] for key in shard.keys)
        draws = zip(map(np.random.default_rng, seeds), counts, strict=True)
        return np.concatenate([random.poisson(1.0, count) for random, count in draws])

    def judge(self, experts: list[Expert], alphas: list[float]) -> Verdict:
        """Classify the segments, and store the next weights."""
        shop, number = self.shop, len(experts)
        classes, rivals = rival_phones(shop.lang.phone_sets("sets"))
        guessed = [shop.store("guesses", n, "<i4") for n in range(1, number + 1)]
        model = Scorer.of(experts[-1].mixtures), shop.base.model.transitions, shop.base.tree
        shop.run(classify, _Task(shop.labels, *model, rivals, guessed[-1]), f"classify.{number}")
        weights, total, lost = shop.store("weights", number), 0.0, 0.0
        for shard in shop.dataset.shards:
            starts, _, phones = _segments(shop.labels, shard)
            own = weights.read(shard)[starts] * (phones > 0)
            total += own.sum()
            lost += own @ (guessed[-1].read(shard)[starts] != classes[phones])
        error = float(lost / total)
        alpha = 1.0 if self.bagging else adaboost.learner_weight(error)

        counts = np.zeros(3)
        for shard in shop.dataset.shards:
            starts, lengths, phones = _segments(shop.labels, shard)
            guesses = np.array([store.read(shard)[starts] for store in guessed])
            wrong = guesses[-1] != classes[phones]
            outvoted = adaboost.vote(guesses, np.array([*alphas, alpha])) != classes[phones]
            counts += np.array([phones > 0, wrong, outvoted])[:, phones > 0].sum(axis=1)
            # Under AdaBoost's update, the weights' sum shrinks by twice the error.
            boosted = adaboost.reweighted(weights.read(shard)[starts], wrong, alpha)
            boosted /= 2 * max(error, adaboost.LEAST_ERROR)
            following = self._drawn(shard, starts, number) if self.bagging else boosted
            shop.store("weights", number + 1).write(shard, np.repeat(following, lengths))
        figures = {
            "weighted_error": error,
            "segment_error": counts[1] / counts[0],
            "ensemble_segment_error": counts[2] / counts[0],
        }
        return Verdict(alpha, figures, "" if self.bagging else adaboost.reason_to_stop(error))
