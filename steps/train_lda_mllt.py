#!/usr/bin/env python3
"""Train context-dependent phones on LDA+MLLT features.

Splices frames, projects them by LDA, builds a decision tree of at most LEAVES pdfs, and grows
their mixtures to GAUSSIANS in all while MLLT rotates the features. LDA and MLLT use every frame
that is not silence, with no random pruning. EXP gets final.mdl, final.mat, tree and ali.*.gz.

Example:
  steps/train_lda_mllt.py 2500 15000 data/train data/lang exp/tri1_ali exp/tri2b
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.train.ml_options import LdaMlltOptions, Resuming
from boostkit.pipeline.train.ml_training import Training, train_lda_mllt

TASK = "Train"
KALDI_ONLY = {"careful": "false", "train_tree": "true", "randprune": "4"}


def main(
    leaves: int,
    gaussians: int,
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: LdaMlltOptions,
    jobs: Jobs,
    _: Resuming,
) -> Path:
    train_lda_mllt(Training(leaves, gaussians, data, lang, ali, exp), options, jobs)
    return exp


if __name__ == "__main__":
    run(main)
