#!/usr/bin/env python3
"""Align transcripts to the speech with a trained model.

OUT gets ali.*.gz and a copy of the model in SRC, ready for the next training step.

Example:
  steps/align_si.py data/train data/lang exp/tri1 exp/tri1_ali
"""

from boostkit.cli import run
from boostkit.cli.families.alignment import alignment_main
from boostkit.pipeline.decode.alignment_dir import AlignDirOptions

TASK = "Train"
KALDI_ONLY = {"careful": "false"}


main = alignment_main(globals(), AlignDirOptions)

if __name__ == "__main__":
    run(main)
