#!/usr/bin/env python3
"""Align transcripts after adapting to each speaker.

Aligns with SRC/final.alimdl if there is one, estimates an fMLLR transform per speaker, and aligns
again with final.mdl. OUT gets ali.*.gz, trans.* and a copy of the model.

Example:
  steps/align_fmllr.py data/train data/lang exp/tri3b exp/tri3b_ali
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.cli.kaldi_options import GraphReuse
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.decode.alignment_dir import AlignFmllrOptions, align_directory
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Train"
KALDI_ONLY = {"careful": "false", "fmllr_update_type": "full"}


def main(
    data: Path,
    lang: Path,
    src: Path,
    out: Path,
    *,
    options: AlignFmllrOptions,
    jobs: Jobs,
    _: Resuming,
    __: GraphReuse,
) -> Path:
    align_directory(data, lang, src, out, options, jobs)
    return out


if __name__ == "__main__":
    run(main)
