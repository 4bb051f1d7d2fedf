#!/usr/bin/env python3
"""Align transcripts to the speech with a trained model.

OUT gets ali.*.gz and a copy of the model in SRC, ready for the next training step.

Example:
  steps/align_si.py data/train data/lang exp/tri1 exp/tri1_ali
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.cli.kaldi_options import GraphReuse
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.decode.alignment_dir import AlignDirOptions, align_directory
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Train"
KALDI_ONLY = {"careful": "false"}


def main(
    data: Path,
    lang: Path,
    src: Path,
    out: Path,
    *,
    options: AlignDirOptions,
    jobs: Jobs,
    _: Resuming,
    __: GraphReuse,
) -> Path:
    align_directory(data, lang, src, out, options, jobs)
    return out


if __name__ == "__main__":
    run(main)
