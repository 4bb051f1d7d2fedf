#!/usr/bin/env python3
"""Train a model discriminatively, by MMI or boosted MMI.

Starts from the model in ALI, whose alignments are the numerator, and updates its Gaussians by
extended Baum-Welch against the lattices in DENLATS. Any trans.* in ALI are used. EXP gets 1.mdl,
2.mdl and so on, and the last as final.mdl. The tree is unchanged, so the old graph still serves.

Example:
  steps/train_mmi.py --boost 0.1 data/train data/lang exp/tri2b_ali exp/tri2b_denlats exp/mmi
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.train.ml_options import Resuming
from boostkit.pipeline.train.mmi import MmiOptions, train_mmi

TASK = "Train"


def main(
    data: Path,
    lang: Path,
    ali: Path,
    denlats: Path,
    exp: Path,
    *,
    options: MmiOptions,
    jobs: Jobs,
    _: Resuming,
) -> Path:
    train_mmi(data, lang, ali, denlats, exp, options, jobs)
    return exp


if __name__ == "__main__":
    run(main)
