#!/usr/bin/env python3
"""Decode speech into lattices, and score them.

The model is the one in the parent directory of OUT. OUT gets lat.*.gz and, if DATA has
transcripts, the scores of the score step. An nnet3 or chain model is run by Kaldi's nnet3-compute,
which must be on PATH or under KALDI_ROOT. A chain model needs no other scales than the defaults.

Example:
  steps/decode.py exp/tri2b/graph data/test exp/tri2b/decode_test
  steps/decode.py --online-ivector-dir exp/ivectors_test exp/tdnn/graph data/test exp/tdnn/decode
"""

import dataclasses
import os
from pathlib import Path

from boostkit.cli import run
from boostkit.cli.kaldi_options import SharedConfig
from boostkit.errors import BoostkitError
from boostkit.jobs.executors import Jobs
from boostkit.options import Options, option
from boostkit.pipeline.decode.decode_dir import DecodeOptions, ScoringOptions, decode
from boostkit.pipeline.decode.score import Scored
from boostkit.pipeline.store.learners.interface import CHAIN_SCALE
from boostkit.pipeline.store.model_dir import SCALE_FILE, ModelDir
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Decode"
MAIN_OPTIONS = "beam lattice_beam acwt transform_dir online_ivector_dir nj cmd"
KALDI_ONLY = {"num_threads": "1", "decode_extra_opts": "", "minimize": "false"}


@dataclasses.dataclass(frozen=True)
class ModelChoice(Options):
    """The model, which may be another than final.mdl with the same tree and features."""

    iter: str = option("", "decode with ITER.mdl")
    model: Path | None = option(None, "decode with this model file")
    post_decode_acwt: float | None = option(
        None, "for Kaldi's recipes: lattices are always scaled by 10 for a chain model, else by 1"
    )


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
) -> Scored:
    source = Path(os.path.normpath(out / ".."))
    model = choice.model or (source / f"{choice.iter}.mdl" if choice.iter else None)
    system = ModelDir(source, model)
    usual = CHAIN_SCALE if system.kind.is_chain(system) else 1
    if choice.post_decode_acwt not in (None, usual):
        raise BoostkitError(
            f"--post-decode-acwt must be {usual:g} for the model in {source}. To scale its scores "
            f"further, write the factor to {source / SCALE_FILE}."
        )
    decode(graph, data, out, system, options, jobs)
    return Scored(out, scoring.score(data, graph, out, jobs))


def print_result(result: Scored) -> None:
    if result.best:
        print(result.best)


if __name__ == "__main__":
    run(main)
