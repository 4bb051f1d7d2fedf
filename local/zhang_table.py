#!/usr/bin/env python3
"""Print Zhang and Rudnicky's table: boosted, re-ranked, and with ROVER.

EXP is an ensemble, and DEV_DECODE and TEST_DECODE are decode_boost's output for the data
directories DEV and TEST. The baseline is learner 1. Every setting and the re-ranker are fitted on
DEV, so its figures flatter. Each row has the 95% bootstrap interval of its difference from the
baseline. OUT gets each row's words, settings.txt and results.txt.

Example:
  local/zhang_table.py exp/ada data/lang_test data/{dev,test} exp/ada/decode_{dev,test} exp/table
"""

import dataclasses
import itertools
import logging
from pathlib import Path
from typing import Any

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.combine.reranker import NetOptions
from boostkit.formats.data_dir import DataDir
from boostkit.formats.ensemble import read_ensemble
from boostkit.formats.text import write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.ensemble_decoding import quietly, score_text
from boostkit.pipeline.nbest_rover import NbestRoverOptions, nbest_rover
from boostkit.pipeline.reranking import SentenceVoteOptions, choose_sentences, train_reranker
from boostkit.pipeline.rover import RoverOptions, rover_files
from boostkit.pipeline.score import ScoreOptions, score_lattices
from boostkit.pipeline.tune_combination import tune_combination
from boostkit.scoring.bootstrap import compare
from boostkit.scoring.wer import compute_wer

TASK = "Combine"

SCALE_FACTORS = (1.0, 0.5, 2.0)
ROVER_GRID = (("meth1", "maxconf"), (1.0, 0.7, 0.5, 0.3, 0.0), (0.3, 0.5, 0.7, 0.9))
ROWS = {
    "baseline": "baseline: learner 1, best path",
    "baseline_reranked": "baseline, re-ranked",
    "baseline_consensus": "baseline, consensus",
    "boosted": "boosted: sentence vote",
    "reranked": "boosted, re-ranked",
    "rover": "boosted, re-ranked, with ROVER",
    "nbest_rover": "boosted, n-best ROVER",
}

log = logging.getLogger("boostkit.local.zhang_table")


@dataclasses.dataclass(frozen=True)
class Part:
    """A data set, the learners' lattices for it, and the folder of its results."""

    data: Path
    systems: list[Path]
    out: Path


def table(part: Part) -> list[str]:
    """Compare each row with the baseline."""
    results = {row: score_text(part.data, part.out / row) for row in ROWS}
    lines = [f"{part.out.name:<34}{'WER':>6}  Change  95% interval"]
    for row, result in results.items():
        found = compare(results["baseline"], result)
        change = "{:+8.2f}  {:+.2f} to {:+.2f}".format(found.difference, *found.interval)
        lines.append(f"{ROWS[row]:<34}{result.wer:6.2f}" + change * (row != "baseline"))
    return lines


def tune_vote(
    dev: Part, lang: Path, weights: tuple[float, ...], sweep: ScoreOptions, jobs: Jobs
) -> SentenceVoteOptions:
    """Take the LM weight and penalty that suit the baseline, and the scale that suits the vote."""
    best = score_lattices(dev.data, lang, dev.systems[0], sweep, jobs)
    lmwt, penalty = map(float, best.rsplit("_", 2)[1:])
    errors = {}
    for factor in SCALE_FACTORS:
        trial = dev.out / f"vote_scale_{factor}"
        options = SentenceVoteOptions(
            weights, lmwt, penalty, posterior_scale=lmwt * factor, winners_only=True
        )
        choose_sentences(lang, dev.systems, trial, options, jobs)
        errors[options] = score_text(dev.data, trial).errors
    return min(errors, key=errors.__getitem__)


def winners(part: Part) -> list[str]:
    """Name each learner's re-ranked CTM."""
    others = [f"reranked_{system.name}" for system in part.systems[1:]]
    return [str(part.out / name / "ctm") for name in ("baseline_reranked", *others)]


def tune_rover(dev: Part, weights: tuple[float, ...]) -> RoverOptions:
    """Try ROVER's rules on the re-ranked winners, under the ensemble's weights and equal ones."""
    references = DataDir(dev.data).text
    trials = [
        RoverOptions(votes, method, alpha, null, case_sensitive=True)
        for votes, method, alpha, null in itertools.product((weights, ()), *ROVER_GRID)
    ]
    return min(
        trials,
        key=lambda t: compute_wer(references, rover_files(winners(dev), t).words(), "all").errors,
    )


def main(
    exp: Path,
    lang_test: Path,
    dev: Path,
    test: Path,
    dev_decode: Path,
    test_decode: Path,
    out: Path,
    *,
    sweep: ScoreOptions,
    jobs: Jobs,
) -> None:
    weights = tuple(shares([learner.system_weight for learner in read_ensemble(exp).learners]))
    parts = [
        Part(data, [decoded / str(n + 1) for n in range(len(weights))], out / name)
        for name, data, decoded in (("dev", dev, dev_decode), ("test", test, test_decode))
    ]
    tuning, net = parts[0], out / "reranker"
    settings: dict[str, Any] = {}

    log.info("Tuning the sentence vote, and training the re-ranker.")
    with quietly():
        vote = settings["boosted"] = tune_vote(tuning, lang_test, weights, sweep, jobs)
        alone = dataclasses.replace(vote, weights=())
        train_reranker(dev, lang_test, tuning.systems, net, alone, NetOptions(), jobs)

    log.info("Voting and re-ranking.")
    with quietly():
        reranked, each = (dataclasses.replace(given, reranker=net) for given in (vote, alone))
        for part in parts:
            choose_sentences(lang_test, part.systems[:1], part.out / "baseline", alone, jobs)
            choose_sentences(lang_test, part.systems, part.out / "boosted", vote, jobs)
            choose_sentences(lang_test, part.systems, part.out / "reranked", reranked, jobs)
            for system, ctm in zip(part.systems, winners(part), strict=True):
                choose_sentences(lang_test, [system], Path(ctm).parent, each, jobs)

    log.info("Tuning and running ROVER and n-best ROVER.")
    with quietly():
        settings["rover"] = tune_rover(tuning, weights)
        for part in parts:
            combined = rover_files(winners(part), settings["rover"])
            write_keyed(part.out / "rover/text", combined.words())
        for row, count in (("baseline_consensus", 1), ("nbest_rover", len(weights))):
            start = NbestRoverOptions(
                tuple(shares(weights[:count])), vote.lmwt, vote.word_ins_penalty
            )
            settings[row] = tune_combination(
                dev, lang_test, tuning.systems[:count], out / f"tuned_{row}", start, jobs
            ).options
            for part in parts:
                systems = part.systems[:count]
                nbest_rover(lang_test, systems, part.out / row, settings[row], jobs, abstain=True)

    lines = [*table(parts[0]), "", *table(parts[1])]
    write_lines(out / "settings.txt", (f"{row}: {options}" for row, options in settings.items()))
    write_lines(out / "results.txt", lines)
    print("\n".join(lines))


if __name__ == "__main__":
    run(main)
