#!/usr/bin/env python3
"""Decode with an ensemble, and combine its learners by n-best ROVER.

Builds each learner's graph if need be, decodes DATA into OUT/1, OUT/2, ..., and writes the
combined words to OUT/text and OUT/ctm. If DATA has transcripts, it prints a table (also in
OUT/results.txt) of each learner alone and of the ensemble after each round, all decoded by
consensus at the given --lmwt. The last column is Kaldi's usual figure, the best of a sweep on
DATA itself. The combined words never depend on DATA's transcripts. A learner whose search fails on
an utterance has no vote on it.

Example:
  steps/decode_boost.py exp/boost data/lang_test data/test exp/boost/decode_test
"""

import dataclasses
from pathlib import Path

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.combine.weights import per_system
from boostkit.errors import BoostkitError
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import locked
from boostkit.pipeline import ensemble_decoding
from boostkit.pipeline.decode import ScoringOptions
from boostkit.pipeline.ensemble_decoding import EnsembleOptions, Row, quietly, score_text
from boostkit.pipeline.ml_options import Resuming
from boostkit.pipeline.nbest_rover import NbestRoverOptions, nbest_rover

TASK = "Boost"


def main(
    exp: Path,
    lang_test: Path,
    data: Path,
    out: Path,
    *,
    options: EnsembleOptions,
    voting: NbestRoverOptions,
    scoring: ScoringOptions,
    jobs: Jobs,
    _: Resuming,
) -> None:
    learners = ensemble_decoding.chosen_learners(exp, options)
    weights = per_system(
        voting.weights, shares([one.system_weight for one in learners]), "--weights"
    )
    voting.shares(weights)
    if out.resolve() in (exp.resolve(), data.resolve()):
        raise BoostkitError(f"{out} is also an input. Choose another output directory.")

    def combine(chosen: slice, target: Path) -> None:
        subset = dataclasses.replace(
            voting,
            weights=tuple(shares(weights[chosen])),
            system_lmwts=voting.system_lmwts[chosen],
            sharpness=voting.sharpness[chosen],
        )
        with quietly():
            nbest_rover(lang_test, decoded[chosen], target, subset, jobs, abstain=True)

    with locked(out):
        decoded = ensemble_decoding.decode_learners(
            exp, learners, lang_test, data, out, options, jobs
        )
        for stale in ("results.txt", "wer", "scoring_kaldi/best_wer"):
            (out / stale).unlink(missing_ok=True)
        combine(slice(None), out)
        if scoring.skip_scoring or not (data / "text").exists():
            return

        rows = []
        for index, (directory, share) in enumerate(zip(decoded, shares(weights), strict=True)):
            with quietly():
                swept = scoring.score(data, lang_test, directory, jobs) or ""
            combine(slice(index, index + 1), directory / "consensus")
            rows.append(
                Row(f"learner {index + 1}", share, score_text(data, directory / "consensus"), swept)
            )
        for count in range(2, len(learners)):
            combine(slice(count), out / f"first_{count}")
            rows.append(Row(f"learners 1-{count}", None, score_text(data, out / f"first_{count}")))
        rows.append(Row("combined", None, score_text(data, out)))
        print("\n".join(ensemble_decoding.write_scores(out, rows)))


if __name__ == "__main__":
    run(main)
