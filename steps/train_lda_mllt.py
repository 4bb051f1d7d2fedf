#!/usr/bin/env python3
"""Train context-dependent phones on LDA+MLLT features.

Splices frames, projects them by LDA, builds a decision tree of at most LEAVES pdfs, and grows
their mixtures to GAUSSIANS in all while MLLT rotates the features. LDA and MLLT use every frame
that is not silence, with no random pruning. EXP gets final.mdl, final.mat, tree and ali.*.gz.

Example:
  steps/train_lda_mllt.py 2500 15000 data/train data/lang exp/tri1_ali exp/tri2b
"""

from boostkit.cli import run
from boostkit.cli.families.training import training_main
from boostkit.pipeline.train.ml_options import LdaMlltOptions
from boostkit.pipeline.train.ml_training import train_lda_mllt

TASK = "Train"
KALDI_ONLY = {"careful": "false", "train_tree": "true", "randprune": "4"}


main = training_main(globals(), train_lda_mllt, LdaMlltOptions)

if __name__ == "__main__":
    run(main)
