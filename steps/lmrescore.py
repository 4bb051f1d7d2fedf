#!/usr/bin/env python3
"""Rescore the lattices of a decode directory with another language model, and score them.

OLD_LANG is the lang directory, with G.fst, that the decoding graph was made from. NEW_LM is an ARPA
file of any order, which may be gzipped, or a lang directory with G.carpa or G.fst. It is converted
once, into OLD_LANG/tmp, where later runs find it. OUT is a whole decode directory with the same
word times, and with the scores of the score step if DATA has transcripts.

Example:
  steps/lmrescore.py data/lang_test 4gram.arpa.gz data/test exp/tri3b/decode exp/tri3b/rescored
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.decode.decode_dir import ScoringOptions
from boostkit.pipeline.decode.lm_rescoring import RescoreOptions, rescore_directory
from boostkit.pipeline.decode.score import Scored
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Decode"
KALDI_ONLY = {"mode": "3"}
_AS_KALDI = RescoreOptions(missing_words="unknown")


def main(
    old_lang: Path,
    new_lm: Path,
    data: Path,
    decode_dir: Path,
    out: Path,
    *,
    options: RescoreOptions = _AS_KALDI,
    scoring: ScoringOptions,
    jobs: Jobs,
    _: Resuming,
) -> Scored:
    rescore_directory(old_lang, new_lm, decode_dir, out, jobs, options)
    return Scored(out, scoring.score(data, out, out, jobs))


def print_result(result: Scored) -> None:
    if result.best:
        print(result.best)


if __name__ == "__main__":
    run(main)
