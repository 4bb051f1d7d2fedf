#!/usr/bin/env python3
"""Write numerator lattices: the ways to say each transcript.

Each lattice has the best path for every choice of pronunciations and silences within the beam.
A speaker-adapted model gets its transforms from --transform-dir, or else estimates them. OUT gets
lat.*.gz and a copy of the model.

Example:
  steps/align_lats.py data/train data/lang exp/tri2b exp/tri2b_lats
"""

from boostkit.cli import run
from boostkit.cli.families.alignment import alignment_main
from boostkit.pipeline.decode.alignment_dir import AlignLatsOptions

TASK = "Train"
KALDI_ONLY = {"fmllr_update_type": "full", "generate_ali_from_lats": "false"}


main = alignment_main(globals(), AlignLatsOptions)

if __name__ == "__main__":
    run(main)
