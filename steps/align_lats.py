#!/usr/bin/env python3
"""Write numerator lattices: the ways to say each transcript.

Each lattice has the best path for every choice of pronunciations and silences within the beam.
A speaker-adapted model gets its transforms from --transform-dir, or else estimates them. OUT gets
lat.*.gz and a copy of the model.

Example:
  steps/align_lats.py data/train data/lang exp/tri2b exp/tri2b_lats
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.cli.kaldi_options import GraphReuse
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.decode.alignment_dir import AlignLatsOptions, align_directory
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Train"
KALDI_ONLY = {"fmllr_update_type": "full", "generate_ali_from_lats": "false"}


def main(
    data: Path,
    lang: Path,
    src: Path,
    out: Path,
    *,
    options: AlignLatsOptions,
    jobs: Jobs,
    _: Resuming,
    __: GraphReuse,
) -> Path:
    align_directory(data, lang, src, out, options, jobs)
    return out


if __name__ == "__main__":
    run(main)
