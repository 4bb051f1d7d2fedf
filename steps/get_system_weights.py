#!/usr/bin/env python3
"""Print the learners' system weights, as --weights takes them.

Give the output directories of get_frame_weights, in the order of their rounds. adaw is
0.5 * ln((1 - e) / e) for a learner's weighted frame error rate e; anyw searches, round by round,
for the least -sum(log F); pseudo-loss is utterance-adaboost's log(1/c). The weights are scaled to
sum to 1.

Example:
  steps/get_system_weights.py --method anyw exp/boost/{1,2,3}/weights
"""

import dataclasses
from pathlib import Path

from boostkit.boosting.method import SYSTEM_WEIGHTS
from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.options import Options, option
from boostkit.pipeline.boost.weights_dir import get_system_weights

TASK = "Boost"


@dataclasses.dataclass(frozen=True)
class WeighingOptions(Options):
    """How to weigh."""

    method: str = option("adaw", "rule", choices=SYSTEM_WEIGHTS)


def main(weights_dir: list[Path], *, rule: WeighingOptions) -> list[float]:
    return shares(get_system_weights(weights_dir, rule.method))


def print_result(result: list[float]) -> None:
    print(":".join(f"{share:.6f}" for share in result))


if __name__ == "__main__":
    run(main)
