#!/usr/bin/env python3
"""Write denominator lattices for discriminative training.

Decodes the training data with the model in SRC and a unigram language model of its transcripts,
which is weak enough to leave many competitors. OUT gets lat.*.gz.

Example:
  steps/make_denlats.py data/train data/lang exp/tri2b exp/tri2b_denlats
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.cli.kaldi_options import SharedConfig
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.train.denlats import DenlatsOptions, make_denlats

TASK = "Train"
KALDI_ONLY = {"sub_split": "1", "num_threads": "1", "max_mem": "20000000"}


def main(
    data: Path,
    lang: Path,
    src: Path,
    out: Path,
    *,
    options: DenlatsOptions,
    jobs: Jobs,
    _: SharedConfig,
) -> Path:
    make_denlats(data, lang, src, out, options, jobs)
    return out


if __name__ == "__main__":
    run(main)
