#!/usr/bin/env python3
"""Train an ensemble whose learners share one tree, and so one decoding pass.

Learner 1 is the model in ALI. Each later one has its tree, features and sizes, and is trained on
frames that the method has weighted. EXP gets the learners 1, 2, ..., ensemble.json for
decode_boost, and rounds.txt with each round's errors. A method stops early if a learner is no
better than chance, which is then left out, or makes no errors. docs/state-level.md has the rules.

Example:
  steps/train_state_boost.py --method phone-bagging data/train data/lang exp/tri2b_ali exp/bagging
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.state_level.rounds import StateBoostOptions, train_state_boost
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Boost"


def main(
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: StateBoostOptions,
    jobs: Jobs,
    _: Resuming,
) -> None:
    train_state_boost(data, lang, ali, exp, options, jobs)
    portable.keep_features(data, exp)
    print((exp / "rounds.txt").read_text(encoding="utf-8"), end="")


if __name__ == "__main__":
    run(main)
