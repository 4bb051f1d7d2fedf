#!/usr/bin/env python3
"""Align transcripts after adapting to each speaker.

Aligns with SRC/final.alimdl if there is one, estimates an fMLLR transform per speaker, and aligns
again with final.mdl. OUT gets ali.*.gz, trans.* and a copy of the model.

Example:
  steps/align_fmllr.py data/train data/lang exp/tri3b exp/tri3b_ali
"""

from boostkit.cli import run
from boostkit.cli.families.alignment import alignment_main
from boostkit.pipeline.decode.alignment_dir import AlignFmllrOptions

TASK = "Train"
KALDI_ONLY = {"careful": "false", "fmllr_update_type": "full"}


main = alignment_main(globals(), AlignFmllrOptions)

if __name__ == "__main__":
    run(main)
