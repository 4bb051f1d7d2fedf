#!/usr/bin/env python3
"""Train an ensemble whose learners share one tree, and so one decoding pass.

Learner 1 is the model in ALI. Each later one has its tree, features and sizes, and is trained on
frames that the method has weighted. EXP gets the learners 1, 2, ..., ensemble.json for
decode_boost, and rounds.txt with each round's errors. A method stops early if a learner is no
better than chance, which is then left out, or makes no errors.
With --dev, held-out speech picks the number of learners and the settings of decoding.

Example:
  steps/train_state_boost.py --method phone-bagging data/train data/lang exp/tri2b_ali exp/bagging
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.options import Typed, redeclared
from boostkit.pipeline.boost.boost_options import LoopOptions, StateMethodOptions
from boostkit.pipeline.boost.loop import Boosted, boost
from boostkit.pipeline.boost.rounds import Run
from boostkit.pipeline.boost.trainers.fixed_tree import FixedTree, FixedTreeOptions
from boostkit.pipeline.boost.trainers.released import kept_learners
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Boost"
MAIN_OPTIONS = "method rounds dev dev_lang nj cmd"


@dataclasses.dataclass(frozen=True)
class StateBoostOptions(StateMethodOptions, FixedTreeOptions, LoopOptions):
    """The rounds, the method, and the training of each learner."""

    rounds: int = redeclared(LoopOptions, "rounds", 5)


def main(
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: StateBoostOptions,
    typed: Typed,
    jobs: Jobs,
    _: Resuming,
) -> Boosted:
    given = Run(data, lang, ali, exp, options, jobs).planned("train_state_boost", typed)
    options = given.settings(StateBoostOptions)
    trainers = [*kept_learners(given), *[FixedTree(given, "fixed-tree")] * options.rounds]
    return boost(given, [[trainer] for trainer in trainers[: options.rounds]], "sum")


def print_result(result: Boosted) -> None:
    print((result.directory / "rounds.txt").read_text(encoding="utf-8"), end="")


if __name__ == "__main__":
    run(main)
