#!/usr/bin/env python3
"""Score a decode directory over a range of LM weights and word penalties.

Writes wer_LMWT_PENALTY for each setting, the transcripts under scoring_kaldi/penalty_*/, the
best line in scoring_kaldi/best_wer, and that setting's errors in scoring_kaldi/wer_details/.
As in Kaldi, transcripts pass through local/wer_output_filter, local/wer_ref_filter and
local/wer_hyp_filter if the current directory has these programs.

Example:
  steps/score.py data/test exp/tri2b/graph exp/tri2b/decode_test
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.decode.score import Scored, ScoreOptions, score_lattices

TASK = "Score"
SHORT = {"--beam": "mbr_beam"}
KALDI_ONLY = {"stage": "0", "iter": "final"}


def main(
    data: Path, lang_or_graph: Path, decode_dir: Path, *, options: ScoreOptions, jobs: Jobs
) -> Scored:
    return Scored(decode_dir, score_lattices(data, lang_or_graph, decode_dir, options, jobs))


def print_result(result: Scored) -> None:
    print(result.best)


if __name__ == "__main__":
    run(main)
