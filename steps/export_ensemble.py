#!/usr/bin/env python3
"""Write an ensemble's weighted sum as one ordinary Kaldi model.

A weighted sum of mixtures is a mixture, so OUT gets a final.mdl and a tree with which any Kaldi
decoder does what decode_boost --combine sum does. The learners must be Gaussian mixture models of
the same features. If their trees differ, OUT has a pdf for each combination of their leaves, and
is much larger than they are.

Example:
  steps/export_ensemble.py exp/phone-bagging exp/phone-bagging/exported
"""

import dataclasses
from pathlib import Path

import numpy as np

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.combine.weights import WeightOptions
from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.options import option
from boostkit.pipeline.decode.joint_model import export_sum
from boostkit.pipeline.store.model_dir import ModelDir

TASK = "Boost"


@dataclasses.dataclass(frozen=True)
class ExportOptions(WeightOptions):
    """Which learners are summed."""

    weights: tuple[float, ...] = option(
        (), "a weight per learner, as in 2:1:1, in place of the ensemble's; 0 drops one", least=0
    )
    rounds: int | None = option(None, "use only the first so many learners", least=1)


def main(exp: Path, out: Path, *, options: ExportOptions) -> Path:
    ensemble = read_ensemble(exp)
    if ensemble.kind != "mixtures":
        raise BoostkitError(
            f"{exp} has learners that give posteriors or differ in kind, so their sum is not a "
            "mixture model. Decode it with decode_boost."
        )
    learners = ensemble.first(options.rounds, exp)
    weights = options.shares(shares([learner.system_weight for learner in learners]))
    used = [learners[index] for index in np.flatnonzero(weights)]
    if len({learner.adapted for learner in used}) > 1:
        raise BoostkitError(
            f"only some learners of {exp} are speaker-adapted, so their sum is not one mixture "
            "model. Give the others a weight of 0, or decode with decode_boost --combine sum."
        )
    if len({(learner.feature_set, learner.adaptation) for learner in used}) > 1:
        raise BoostkitError(
            f"the learners of {exp} differ in their features or transforms, so their sum is not "
            "one mixture model. Give some a weight of 0, or decode with decode_boost."
        )
    export_sum([ModelDir(exp / learner.path) for learner in used], weights[weights > 0], exp, out)
    return out


if __name__ == "__main__":
    run(main)
