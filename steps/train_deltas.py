#!/usr/bin/env python3
"""Train context-dependent phones on delta features.

Builds a decision tree of at most LEAVES pdfs from the alignments in ALI, and grows their
mixtures to GAUSSIANS in all. EXP gets final.mdl, tree and ali.*.gz.

Example:
  steps/train_deltas.py 2000 10000 data/train data/lang exp/mono_ali exp/tri1
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.train.ml_options import DeltasOptions, Resuming
from boostkit.pipeline.train.ml_training import Training, train_deltas

TASK = "Train"
KALDI_ONLY = {"careful": "false"}


def main(
    leaves: int,
    gaussians: int,
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: DeltasOptions,
    jobs: Jobs,
    _: Resuming,
) -> Path:
    train_deltas(Training(leaves, gaussians, data, lang, ali, exp), options, jobs)
    return exp


if __name__ == "__main__":
    run(main)
