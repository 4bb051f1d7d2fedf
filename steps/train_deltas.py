#!/usr/bin/env python3
"""Train context-dependent phones on delta features.

Builds a decision tree of at most LEAVES pdfs from the alignments in ALI, and grows their
mixtures to GAUSSIANS in all. EXP gets final.mdl, tree and ali.*.gz.

Example:
  steps/train_deltas.py 2000 10000 data/train data/lang exp/mono_ali exp/tri1
"""

from boostkit.cli import run
from boostkit.cli.families.training import training_main
from boostkit.pipeline.train.ml_options import DeltasOptions
from boostkit.pipeline.train.ml_training import train_deltas

TASK = "Train"
KALDI_ONLY = {"careful": "false"}


main = training_main(globals(), train_deltas, DeltasOptions)

if __name__ == "__main__":
    run(main)
