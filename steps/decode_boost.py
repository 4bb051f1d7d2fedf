#!/usr/bin/env python3
"""Decode with an ensemble, and combine its learners.

Builds the graphs if need be, decodes DATA, and writes the words to OUT/text and OUT/ctm. With
--combine rover (n-best ROVER) or lattice, each learner decodes on its own, into OUT/1, OUT/2, ...
With sum, product or single-stream they share one search, whose lattices go to OUT/joint. Settings
that are not given come from EXP/combination.conf if there is one, else from train_boost's --dev.
The search is the one that the ensemble was tuned for. With --rescore, each directory of lattices
gets a folder named rescored, whose lattices then vote. An ensemble with a preset is rescored as its
dev set was, unless --rescore is none.
If DATA has segments or reco2file_and_channel, OUT/recordings.ctm has whole recordings, for sclite.

If DATA has transcripts, it prints a table (also in OUT/results.txt) of each learner alone and of
the ensemble after each round, all decoded by consensus. The last column is Kaldi's usual figure,
the best of a sweep on DATA itself. The combined words never depend on DATA's transcripts. In
n-best ROVER, a learner whose search fails on an utterance has no vote on it.

Example:
  steps/decode_boost.py exp/boost data/lang_test data/test exp/boost/decode_test
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import locked
from boostkit.options import Typed
from boostkit.pipeline.boost.language import keep_language, planned_rescoring
from boostkit.pipeline.boost.planning.plans import with_search_of
from boostkit.pipeline.decode.recording_ctm import write_recording_ctm
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions, Voting, decode_ensemble
from boostkit.pipeline.ensemble.ensemble_scores import Recognised, TableOptions, score_ensemble
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Boost"
MAIN_OPTIONS = "combine rounds rescore each_learner nj cmd"


def main(
    exp: Path,
    lang_test: Path,
    data: Path,
    out: Path,
    *,
    options: EnsembleOptions,
    typed: Typed,
    voting: Voting,
    table: TableOptions,
    jobs: Jobs,
    _: Resuming,
) -> Recognised:
    options = with_search_of(exp, options, typed.values)
    if "rescore" not in typed.values:
        options = dataclasses.replace(options, rescore=planned_rescoring(exp, lang_test))
    elif str(options.rescore) == "none" and not Path("none").exists():
        options = dataclasses.replace(options, rescore=None)
    decoded = decode_ensemble(exp, lang_test, data, out, options, voting, jobs)
    write_recording_ctm(out, data)
    keep_language(lang_test, exp)
    if table.skip_scoring or not (data / "text").exists():
        return Recognised(out, [])
    with locked(out):
        return score_ensemble(decoded, table)


def print_result(result: Recognised) -> None:
    if result.rows:
        print("\n".join(result.table))


if __name__ == "__main__":
    run(main)
