#!/usr/bin/env python3
"""Train a speaker-adapted system with fMLLR transforms.

Takes the features of ALI and its trans.* if it has any, builds a new tree, and re-estimates a
transform per speaker as it trains. EXP gets final.mdl, trans.*, and final.alimdl for speakers
who have no transform yet. Decode with decode_fmllr.

Example:
  steps/train_sat.py 2500 15000 data/train data/lang exp/tri2b_ali exp/tri3b
"""

from boostkit.cli import run
from boostkit.cli.families.training import training_main
from boostkit.pipeline.train.ml_options import SatOptions
from boostkit.pipeline.train.ml_training import train_sat

TASK = "Train"
KALDI_ONLY = {"careful": "false", "train_tree": "true", "fmllr_update_type": "full"}


main = training_main(globals(), train_sat, SatOptions)

if __name__ == "__main__":
    run(main)
