"""The passes of maximum-likelihood training, each a function of one shard."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import alignments, statistics, transforms
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.statistics import Entries, Moments
from boostkit.acoustic.tree_stats import Context, TreeStats, tree_stats
from boostkit.arrays import Array, Doubles, Floats, Ints
from boostkit.features.context import spliced_blocks
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.kaldi.transitions import TransitionIds, TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.jobs.results import merge
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import (
    FrameStore,
    frame_weights,
    store_alignments,
    store_weights,
)
from boostkit.pipeline.store.model_dir import ModelDir


class Labels(NamedTuple):
    """The frames' features, alignments and weights."""

    front_end: FrontEnd
    ids: TransitionIds
    alignments: FrameStore
    weights: FrameStore | None
    ignored: list[int]
    """Phones whose frames get no weight."""

    @staticmethod
    def of(
        dataset: Dataset, ali: ModelDir, weights: str, scratch: Path, inputs: FrontEnd | None = None
    ) -> "Labels":
        """Take over alignments and a table of weights. The inputs are ALI's own unless given."""
        return Labels(
            inputs or ali.front_end(dataset, ali.path if has_table(ali.path, "trans") else None),
            ali.transitions.ids,
            store_alignments(dataset, ali.path, ali, scratch / "ali"),
            store_weights(dataset, weights, scratch / "weights"),
            [],
        )

    def read(self, shard: Shard) -> tuple[Ints, Floats]:
        """Return the alignment and the weights, which are 0 where there is no alignment."""
        alignment, counted = (
            self.alignments.read(shard),
            ~np.isin(self.ids.phone, [0, *self.ignored]),
        )
        return alignment, frame_weights(self.weights, shard) * counted[alignment]


class MlStats(NamedTuple):
    """What one update needs."""

    moments: Moments
    transition_counts: Doubles
    log_likelihood: float


def accumulate(task: tuple[Labels, Scorer, bool], shard: Shard) -> MlStats:
    """Accumulate for a model. If the flag is set, sum features as they are before fMLLR."""
    labels, scorer, unadapted = task
    (alignment, weights), front_end = labels.read(shard), labels.front_end
    entries = Entries.of_frames(labels.ids.pdf[alignment], weights)
    summed = (
        front_end.project(feature_cache.normalised(shard, front_end), shard.bounds)
        if unadapted
        else None
    )
    features = feature_cache.features(shard, front_end)
    moments, likelihood = statistics.gaussian_moments(scorer, features, entries, summed)
    counts: Array = np.bincount(alignment, weights, len(labels.ids.pdf))
    return MlStats(moments, counts, likelihood)


def accumulate_pdfs(labels: Labels, shard: Shard) -> Moments:
    """Sum the frames of each pdf."""
    (alignment, weights), pdf_of = labels.read(shard), labels.ids.pdf
    features = feature_cache.features(shard, labels.front_end)
    return statistics.class_moments(features, pdf_of[alignment], weights, pdf_of.max() + 1)


def accumulate_lda(labels: Labels, shard: Shard) -> transforms.LdaStats:
    """Sum spliced frames, with pdfs as classes."""
    (alignment, weights), pdf_of, total = labels.read(shard), labels.ids.pdf, None
    features = feature_cache.normalised(shard, labels.front_end)
    for rows, spliced in spliced_blocks(features, shard.bounds, labels.front_end.splice, 1 << 15):
        classes = pdf_of[alignment[rows]]
        total = merge(
            total, transforms.lda_stats(spliced, classes, weights[rows], pdf_of.max() + 1)
        )
    assert total
    return total


def accumulate_mllt(task: tuple[Labels, Scorer], shard: Shard) -> tuple[Moments, Doubles]:
    """Accumulate for MLLT."""
    labels, scorer = task
    alignment, weights = labels.read(shard)
    entries = Entries.of_frames(labels.ids.pdf[alignment], weights)
    return transforms.mllt_stats(scorer, feature_cache.features(shard, labels.front_end), entries)


def accumulate_tree(task: tuple[Labels, Context], shard: Shard) -> TreeStats:
    """Sum the frames of each phone in context."""
    labels, context = task
    alignment, weights = labels.read(shard)
    features = feature_cache.features(shard, labels.front_end)
    return tree_stats(labels.ids, features, alignment, shard.bounds, weights, context)


def convert(
    task: tuple[FrameStore, TransitionModel, TransitionModel, Tree, FrameStore], shard: Shard
) -> None:
    """Carry alignments over from one model's tree to another's."""
    source, old, new, tree, target = task
    target.write(shard, alignments.convert(source.read(shard), shard.bounds, old, new, tree))
