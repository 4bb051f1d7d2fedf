#!/usr/bin/env python3
"""Train a boosted ensemble of recurrent networks.

Net 1 learns a random subset of the sentences. Each later net gets as many of those left, chosen by
the errors of the nets so far: boost1 takes the highest and the lowest frame error rates, boost2
the highest, boost3 the highest word error rates, and random is the control. With frame-anyboost,
all nets learn the same sentences, with frames weighted as in train_boost. EXP gets the nets as 1,
2, ... and ensemble.json for decode_boost. With --dev, held-out speech picks the number of
rounds and the settings of decoding. It needs the extra 'nnet'.

Example:
  steps/train_hybrid_boost.py --method boost2 data/train data/lang exp/tri2b_ali exp/boost2
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.options import Typed, option, redeclared
from boostkit.pipeline.boost.boost_options import LoopOptions
from boostkit.pipeline.boost.loop import Boosted, boost
from boostkit.pipeline.boost.reweighting.filtering import FilterOptions
from boostkit.pipeline.boost.rounds import Run
from boostkit.pipeline.boost.trainers.network import NetworkTrainer
from boostkit.pipeline.train.ml_options import Resuming
from boostkit.pipeline.train.network_options import NetworkOptions

TASK = "Boost"
MAIN_OPTIONS = "method rounds dev dev_lang nj use_gpu"


@dataclasses.dataclass(frozen=True)
class HybridOptions(FilterOptions, NetworkOptions, LoopOptions):
    """The rounds, the method, and the training of each network."""

    method: str = redeclared(LoopOptions, "method", "boost2")
    rounds: int = redeclared(LoopOptions, "rounds", 2, "number of training sets")
    direction: str = option(
        "forward", "in time; both trains two nets a round", choices=("forward", "backward", "both")
    )


def main(
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: HybridOptions,
    typed: Typed,
    jobs: Jobs,
    _: Resuming,
) -> Boosted:
    given = Run(data, lang, ali, exp, options, jobs).planned("train_hybrid_boost", typed)
    options = given.settings(HybridOptions)
    directions = ("forward", "backward") if options.direction == "both" else [options.direction]
    trainers = [NetworkTrainer(given, "network", "", f"--direction={one}") for one in directions]
    return boost(given, [trainers] * options.rounds, "product")


if __name__ == "__main__":
    run(main)
