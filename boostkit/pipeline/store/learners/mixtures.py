"""Gaussian mixtures, which score only the pdfs that are asked for."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from boostkit.acoustic.posteriors import Classifier, log_shares
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_all, score_pairs
from boostkit.arrays import Floats, Ints, offsets_of, ranges
from boostkit.errors import BoostkitError
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.kaldi.objects import read_object
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.learners.interface import (
    Learner,
    PosteriorLearner,
    Scores,
    SpeakerInputs,
    scaled,
)
from boostkit.pipeline.store.model_files import ModelFiles


class MixtureScores(NamedTuple):
    """One utterance, which is scored on demand."""

    scorer: Scorer
    features: Floats
    scale: float

    def table(self, pdfs: Ints | None = None) -> Floats:
        """Return (frames, pdfs), for the given pdfs or all."""
        offsets, rows, most = scorer = self.scorer
        if pdfs is not None:
            sizes = offsets[pdfs + 1] - offsets[pdfs]
            scorer = Scorer(offsets_of(sizes), rows[ranges(offsets[pdfs], sizes)], most)
        return scaled(score_all(scorer, self.features), self.scale)

    def pairs(self, frames: Ints, pdfs: Ints) -> Floats:
        """Return the score of ``pdfs[i]`` on ``frames[i]``, for each ``i``."""
        return scaled(score_pairs(self.scorer, self.features, frames, pdfs), self.scale)


@dataclasses.dataclass(frozen=True, eq=False)
class MixtureClassifier(PosteriorLearner):
    """Mixtures that give posteriors, by the priors of ``final.occs``."""

    classifier: Classifier
    front_end: FrontEnd
    priors: Floats

    def log_priors(self) -> Floats:
        """Return that of each pdf."""
        return self.priors

    def log_posteriors(self, shard: Shard) -> Iterator[Floats]:
        """Score every pdf on each utterance."""
        for (features,) in feature_cache.by_utterance(shard, [self.front_end]):
            yield self.classifier.log_posteriors(features)


@dataclasses.dataclass(frozen=True, eq=False)
class MixtureLearner(Learner):
    """One model, or copies of it that each score a fold of the utterances."""

    NOUN = "Gaussian mixtures"
    RANK = 2
    TAKES_TRANSFORMS = SHARES_SEARCH = True

    scorers: list[Scorer]
    front_end: FrontEnd
    folds: dict[str, int] | None = None
    """Each utterance's place in ``scorers``."""

    @classmethod
    def holds(cls, system: ModelFiles) -> bool:
        """Take any directory that no other kind does. Reading it says what is wrong with it."""
        return True

    @classmethod
    def load(cls, system: ModelFiles, dataset: Dataset, inputs: SpeakerInputs) -> "MixtureLearner":
        """Read ``final.mdl``."""
        front_end = system.front_end(dataset, inputs.transform_dir)
        return cls([Scorer.of(system.model.mixtures)], front_end)

    @classmethod
    def load_classifier(
        cls, system: ModelFiles, dataset: Dataset, inputs: SpeakerInputs
    ) -> MixtureClassifier:
        """Read ``final.occs`` too."""
        mixtures, counts = system.model.mixtures, read_object(system.path / "final.occs", "vector")
        if len(counts) != len(mixtures.offsets) - 1 or not 0 <= counts.min() <= counts.max() > 0:
            raise BoostkitError(f"{system.path / 'final.occs'} is not its model's. Train it again.")
        classifier = Classifier.of(Scorer.of(mixtures), mixtures.dim, priors := log_shares(counts))
        return MixtureClassifier(
            classifier, system.front_end(dataset, inputs.transform_dir), priors
        )

    @classmethod
    def input_dim(cls, system: ModelFiles) -> int:
        """Return that of the Gaussians."""
        return system.model.mixtures.dim

    def score(self, shard: Shard) -> Iterator[Scores]:
        """Yield each utterance's scores, which cost nothing until they are read."""
        utterances = feature_cache.by_utterance(shard, [self.front_end])
        for key, (features,) in zip(shard.keys, utterances, strict=True):
            scorer = self.scorers[self.folds[key] if self.folds else 0]
            yield MixtureScores(scorer, features, self.scale)


KIND = MixtureLearner
