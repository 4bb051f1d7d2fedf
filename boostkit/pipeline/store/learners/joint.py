"""A weighted sum or product of learners, which is a learner too. It has no directory of its own."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import posteriors
from boostkit.arrays import Doubles, Floats, Ints
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.objects import read_object
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.learners.interface import Learner, PosteriorLearner, Scores, scaled
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.model_files import ModelFiles


class JointScores(NamedTuple):
    """One utterance. A search reads the parts, and combines only the joint pdfs in its beam."""

    parts: Sequence[Scores]
    leaves: Ints
    weights: Doubles
    summed: bool = False
    levelled: bool = False
    scale: float = 1.0

    def table(self, pdfs: Ints | None = None) -> Floats:
        """Return (frames, pdfs), as a search with an endless beam would score them."""
        columns = zip(self.parts, self.leaves.T, strict=True)
        tables = [part.table().take(leaves, axis=1) for part, leaves in columns]
        if self.summed and self.levelled:
            bests = [table.max(axis=1, keepdims=True) for table in tables]
            total = posteriors.merged(map(np.subtract, tables, bests), self.weights, linear=True)
            total *= posteriors.LEVELLED_SCALE
            total += posteriors.merged(iter(bests), self.weights, linear=False)
        else:
            total = posteriors.merged(iter(tables), self.weights, linear=self.summed)
        return scaled(total if pdfs is None else total.take(pdfs, axis=1), self.scale)

    def pairs(self, frames: Ints, pdfs: Ints) -> Floats:
        """Return the score of ``pdfs[i]`` on ``frames[i]``, for each ``i``."""
        return self.table()[frames, pdfs]


@dataclasses.dataclass(frozen=True, eq=False)
class JointLearner(Learner):
    """Combines likelihoods. Each of its pdfs stands for one pdf of each member."""

    members: list[Learner]
    leaves: Ints
    """(joint pdfs, members)."""
    weights: Doubles
    """Positive, with sum 1."""
    summed: bool

    @property
    def levelled(self) -> bool:
        """Scores of different features or kinds have different units, and need a common level."""
        units = {isinstance(one, MixtureLearner) and one.front_end.digest for one in self.members}
        return len(units) > 1 or False in units

    def score(self, shard: Shard) -> Iterator[JointScores]:
        """Yield each utterance's scores."""
        how = self.leaves, self.weights, self.summed, self.levelled, self.scale
        for parts in zip(*(one.score(shard) for one in self.members), strict=True):
            yield JointScores(parts, *how)


@dataclasses.dataclass(frozen=True, eq=False)
class JointClassifier(PosteriorLearner):
    """Combines the posteriors of learners that have one tree, and their priors in the same way."""

    members: list[PosteriorLearner]
    weights: Doubles
    summed: bool
    clusters: Ints | None = None

    @staticmethod
    def of(
        first: ModelFiles, members: list[PosteriorLearner], weights: Doubles, *, summed: bool
    ) -> "JointClassifier":
        """Take the scale, and any clusters of classes, from the first member."""
        clusters = None
        if (path := first.path / "clusters").exists():
            names = read_object(path, "int-vector")
            if len(names) != len(members[0].log_priors()):
                raise BoostkitError(f"{path} is not its model's. Train it again.")
            clusters = np.unique(names, return_inverse=True)[1].astype(np.int32)
        return JointClassifier(members, weights, summed, clusters, scale=members[0].scale)

    def log_priors(self) -> Floats:
        """Return that of each pdf."""
        priors = (one.log_priors() for one in self.members)
        return posteriors.merged(priors, self.weights, linear=self.summed)

    def log_posteriors(self, shard: Shard) -> Iterator[Floats]:
        """Yield each utterance's (frames, pdfs), holding few members' tables at a time."""
        streams = [one.log_posteriors(shard) for one in self.members]
        for _ in shard.keys:
            tables = posteriors.within_clusters(map(next, streams), self.clusters)
            yield posteriors.merged(tables, self.weights, linear=self.summed)
