#!/usr/bin/env python3
"""Decode with speaker adaptation, and score.

The model is the one in the parent directory of OUT. A narrow search with final.alimdl gives a first
transform per speaker. A full search with those transforms gives the lattices and better transforms,
with which the lattices are then rescored. OUT gets lat.*.gz, trans.* and, if DATA has transcripts,
the scores of the score step.

Example:
  steps/decode_fmllr.py exp/tri3b/graph data/test exp/tri3b/decode_test
"""

import os
from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.decode.decode_dir import DecodeFmllrOptions, ScoringOptions, decode
from boostkit.pipeline.decode.score import Scored
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Decode"
KALDI_ONLY = {"num_threads": "1", "fmllr_update_type": "full"}


def main(
    graph: Path,
    data: Path,
    out: Path,
    *,
    options: DecodeFmllrOptions,
    scoring: ScoringOptions,
    jobs: Jobs,
    _: Resuming,
) -> Scored:
    decode(graph, data, out, ModelDir(Path(os.path.normpath(out / ".."))), options, jobs)
    return Scored(out, scoring.score(data, graph, out, jobs))


def print_result(result: Scored) -> None:
    if result.best:
        print(result.best)


if __name__ == "__main__":
    run(main)
