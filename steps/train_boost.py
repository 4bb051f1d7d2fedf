#!/usr/bin/env python3
"""Train a boosted ensemble of acoustic models.

Each round trains a system of LEAVES pdfs and GAUSSIANS Gaussians with its own tree and front end,
refines it by boosted MMI, and then raises the weight of the frames that the ensemble so far gets
wrong. ALI is any alignment directory for DATA. EXP gets the learners as Kaldi model directories 1,
2, ... and ensemble.json. Run again, it goes on where it stopped; more --rounds add learners.
With --dev, held-out speech picks each learner's MMI iterations, the voting and when to stop.
The methods differ in how they set the weights. --learners describes each round's learner as
KIND[@FEATURES] [OPTIONS], and starts over when it runs out. The kinds are lda-mllt, deltas, sat,
lda-mllt-sat (adapted in a space of its own), network and fixed-tree.

Example:
  steps/train_boost.py --rounds 3 2500 15000 data/train data/lang exp/tri1_ali exp/boost
"""

import dataclasses
import itertools
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.jobs.executors import Jobs
from boostkit.options import option
from boostkit.pipeline.boost.boost_options import LoopOptions, MixtureOptions, defaults_version
from boostkit.pipeline.boost.loop import Boosted, boost
from boostkit.pipeline.boost.rounds import Run
from boostkit.pipeline.boost.trainers import parse_learners
from boostkit.pipeline.boost.trainers.mixtures import GivenModel
from boostkit.pipeline.boost.trainers.variety import ADAPTED_LEARNERS
from boostkit.pipeline.train.ml_options import LdaMlltOptions, Resuming

TASK = "Boost"


@dataclasses.dataclass(frozen=True)
class BoostOptions(MixtureOptions, LoopOptions):
    """Which learners are boosted."""

    features: str = option(
        "auto",
        "one kind of mixtures for all rounds; auto varies them, and adapts if ALI has trans.*",
        choices=("auto", "varied", "lda-mllt", "deltas", "sat"),
    )
    learners: str = option(
        "", "the learners of rounds 1, 2, ..., as in 'sat; deltas --norm-vars; network'"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.learners and self.features != "auto":
            raise BoostkitError("--learners and --features both choose the learners. Give one.")


def main(
    leaves: int,
    gaussians: int,
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: BoostOptions,
    ml_options: LdaMlltOptions,
    jobs: Jobs,
    _: Resuming,
) -> Boosted:
    given = Run(data, lang, ali, exp, options, jobs, ml_options, (leaves, gaussians))
    adapted = ADAPTED_LEARNERS if defaults_version(exp) > 1 else "sat"
    usual = {"auto": adapted if given.transforms else "varied"}.get(options.features)
    kinds = parse_learners(given, options.learners or usual or options.features)
    trainers = list(itertools.islice(itertools.cycle(kinds), options.rounds))
    if options.first_model:
        trainers[0] = GivenModel(given, "given")
    return boost(given, [[trainer] for trainer in trainers], "rover")


if __name__ == "__main__":
    run(main)
