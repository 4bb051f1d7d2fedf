#!/usr/bin/env python3
"""Decode speech into lattices, and score them.

The model is the one in the parent directory of OUT. OUT gets lat.*.gz and, if DATA has
transcripts, the scores of the score step.

Example:
  steps/decode.py exp/tri2b/graph data/test exp/tri2b/decode_test
"""

import dataclasses
import os
from pathlib import Path

from boostkit.cli import run
from boostkit.cli.kaldi_options import SharedConfig
from boostkit.jobs.executors import Jobs
from boostkit.options import Options, option
from boostkit.pipeline.decode.decode_dir import DecodeOptions, ScoringOptions, decode
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Decode"
KALDI_ONLY = {"num_threads": "1", "decode_extra_opts": ""}


@dataclasses.dataclass(frozen=True)
class ModelChoice(Options):
    """Another model than final.mdl, with the same tree and features."""

    iter: str = option("", "decode with ITER.mdl")
    model: Path | None = option(None, "decode with this model file")


def main(
    graph: Path,
    data: Path,
    out: Path,
    *,
    options: DecodeOptions,
    choice: ModelChoice,
    scoring: ScoringOptions,
    jobs: Jobs,
    _: Resuming,
    __: SharedConfig,
) -> None:
    source = Path(os.path.normpath(out / ".."))
    model = choice.model or (source / f"{choice.iter}.mdl" if choice.iter else None)
    decode(graph, data, out, ModelDir(source, model), options, jobs)
    if best := scoring.score(data, graph, out, jobs):
        print(best)


if __name__ == "__main__":
    run(main)
