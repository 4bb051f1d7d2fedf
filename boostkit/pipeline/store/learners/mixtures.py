"""Gaussian mixtures, which score only the pdfs that are asked for."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from boostkit.acoustic.scoring import Scorer, score_all, score_pairs
from boostkit.arrays import Floats, Ints, offsets_of, ranges
from boostkit.features.pipeline import FrontEnd
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.learners.interface import Learner, Scores, SpeakerInputs, scaled

if TYPE_CHECKING:
    from boostkit.pipeline.store.model_dir import ModelDir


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
class MixtureLearner(Learner):
    """One model, or copies of it that each score a fold of the utterances."""

    NOUN = "Gaussian mixtures"
    RANK = 2
    TAKES_TRANSFORMS = True

    scorers: list[Scorer]
    front_end: FrontEnd
    folds: dict[str, int] | None = None
    """Each utterance's place in ``scorers``."""

    @classmethod
    def holds(cls, system: "ModelDir") -> bool:
        """Take any directory that no other kind does. Reading it says what is wrong with it."""
        return True

    @classmethod
    def load(cls, system: "ModelDir", dataset: Dataset, inputs: SpeakerInputs) -> "MixtureLearner":
        """Read ``final.mdl``."""
        front_end = system.front_end(dataset, inputs.transform_dir)
        return cls([Scorer.of(system.model.mixtures)], front_end)

    def score(self, shard: Shard) -> Iterator[Scores]:
        """Yield each utterance's scores, which cost nothing until they are read."""
        features = feature_cache.features(shard, self.front_end, keep=False)
        for index, key in enumerate(shard.keys):
            scorer = self.scorers[self.folds[key] if self.folds else 0]
            yield MixtureScores(scorer, features[shard.rows(index)], self.scale)


KIND = MixtureLearner
