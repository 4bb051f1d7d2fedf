#!/usr/bin/env python3
"""Train monophones from a flat start.

Spreads each utterance's frames evenly over its transcript, then alternates alignment and
re-estimation while the mixtures grow. EXP gets final.mdl, tree and ali.*.gz.

Example:
  steps/train_mono.py --boost-silence 1.25 data/train data/lang exp/mono
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.train.ml_options import MonoOptions, Resuming
from boostkit.pipeline.train.ml_training import train_mono

TASK = "Train"
SHORT = {"--regular-beam": "beam"}
KALDI_ONLY = {"careful": "false"}


def main(
    data: Path, lang: Path, exp: Path, *, options: MonoOptions, jobs: Jobs, _: Resuming
) -> Path:
    train_mono(data, lang, exp, options, jobs)
    return exp


if __name__ == "__main__":
    run(main)
