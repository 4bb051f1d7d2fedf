#!/usr/bin/env python3
r"""Print Zhang and Rudnicky's table: boosted, re-ranked, and with ROVER.

EXP is an ensemble, and DEV_DECODE and TEST_DECODE are decode_boost's output for the data
directories DEV and TEST. The baseline is learner 1. Every setting and the re-ranker are fitted on
DEV, so its figures flatter. Each row has the 95% bootstrap interval of its change from the
baseline on TEST. OUT gets each row's words, settings.txt and results.txt.

Example:
  boostkit zhang-table exp/ada data/lang_test data/dev data/test \
    exp/ada/decode_dev exp/ada/decode_test exp/table
"""

import dataclasses
import itertools
import logging
from pathlib import Path

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.text import write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.pipeline.combine import reranking
from boostkit.pipeline.combine.comparison import Outcome, table
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, nbest_rover
from boostkit.pipeline.combine.reranking import (
    SentenceVote,
    SentenceVoteOptions,
    TrainRerankerOptions,
)
from boostkit.pipeline.combine.rover import RoverOptions, rover_files
from boostkit.pipeline.combine.tune_combination import tune_combination
from boostkit.pipeline.combine.tune_rover import tune_rover
from boostkit.pipeline.decode.score import ScoreOptions, score_lattices
from boostkit.pipeline.ensemble.ensemble_scores import score_text

TASK = "Combine"

SHARPNESS = (1.0, 2.0, 0.5)
ROWS = {
    "baseline": "baseline: learner 1, best path",
    "reranked_1": "baseline, re-ranked",
    "consensus": "baseline, consensus",
    "boosted": "boosted: sentence vote",
    "reranked": "boosted, re-ranked",
    "rover": "boosted, re-ranked, with ROVER",
    "nbest_rover": "boosted, n-best ROVER",
}

log = logging.getLogger("boostkit.local.zhang_table")


@dataclasses.dataclass(frozen=True)
class DecodedSet:
    """A data set, the learners' lattices for it, and the folder of its results."""

    data: Path
    systems: list[Path]
    out: Path

    @property
    def winners(self) -> list[str]:
        """Each learner's re-ranked CTM."""
        return [str(self.out / f"reranked_{system.name}/ctm") for system in self.systems]


def tune_vote(
    dev: DecodedSet, lang: Path, weights: tuple[float, ...], sweep: ScoreOptions, jobs: Jobs
) -> SentenceVoteOptions:
    """Take the LM weight and penalty that suit the baseline, and the scale that suits the vote."""
    best = score_lattices(dev.data, lang, dev.systems[0], sweep, jobs)
    lmwt, penalty = map(float, best.rsplit("_", 2)[1:])
    options, out = SentenceVoteOptions(lmwt=lmwt, word_ins_penalty=penalty), dev.out / "sharpness"
    vote_rules = {str(value): SentenceVote(weights, "first", value) for value in SHARPNESS}
    reranking.hold_votes(lang, dev.systems, out, vote_rules, options, jobs)
    chosen = min(SHARPNESS, key=lambda value: score_text(dev.data, out / str(value)).errors)
    return dataclasses.replace(options, posterior_scale=lmwt / chosen)


def row_votes(weights: tuple[float, ...]) -> dict[str, SentenceVote]:
    """Describe the rows that choose whole sentences, and each learner's re-ranking."""
    alone = [tuple(float(n == own) for n in range(len(weights))) for own in range(len(weights))]
    return {
        "baseline": SentenceVote(alone[0], "first"),
        "boosted": SentenceVote(weights, "first"),
        "reranked": SentenceVote(weights, "reranked"),
    } | {f"reranked_{n}": SentenceVote(only, "reranked") for n, only in enumerate(alone, 1)}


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
    training: TrainRerankerOptions,
    jobs: Jobs,
) -> None:
    weights = tuple(shares([learner.system_weight for learner in read_ensemble(exp).learners]))
    parts = [
        DecodedSet(data, [decoded / str(n + 1) for n in range(len(weights))], out / name)
        for name, data, decoded in (("dev", dev, dev_decode), ("test", test, test_decode))
    ]
    tuning, net = parts[0], out / "reranker"
    if both := sorted(DataDir(dev).text.keys() & DataDir(test).text.keys()):
        log.warning("%s and %s share utterances (%s), so both flatter.", dev, test, some(both, 3))
    for system in itertools.chain(*(part.systems for part in parts)):
        if not system.is_dir():
            raise BoostkitError(f"{system}: no such directory. Run decode_boost with all rounds.")

    log.info("Tuning the sentence vote, and training the re-ranker.")
    with quietly():
        vote = tune_vote(tuning, lang_test, weights, sweep, jobs)
        reranking.train_reranker(dev, lang_test, tuning.systems, net, vote, training, jobs)

    log.info("Voting and re-ranking.")
    with quietly():
        vote, vote_rules = dataclasses.replace(vote, reranker=net), row_votes(weights)
        for part in parts:
            reranking.hold_votes(lang_test, part.systems, part.out, vote_rules, vote, jobs)

    log.info("Tuning and running ROVER and n-best ROVER.")
    with quietly():
        rule = tune_rover(dev / "text", tuning.winners, RoverOptions(case_sensitive=True)).options
        settings: dict[str, object] = {
            "boosted": dataclasses.replace(vote, weights=weights),
            "rover": rule,
        }
        for part in parts:
            write_keyed(part.out / "rover/text", rover_files(part.winners, rule).words())
        start = NbestRoverOptions(lmwt=vote.lmwt, word_ins_penalty=vote.word_ins_penalty)
        for row, count in (("consensus", 1), ("nbest_rover", len(weights))):
            tuned = settings[row] = tune_combination(
                dev, lang_test, tuning.systems[:count], out / f"tuned_{row}", start, jobs
            ).options
            for part in parts:
                systems = part.systems[:count]
                nbest_rover(lang_test, systems, part.out / row, tuned, jobs, abstain=True)

    votes = "The learners' weights in the sentence vote: " + ", ".join(f"{w:.2f}" for w in weights)
    outcomes = {
        label: Outcome(score_text(dev, out / "dev" / row).wer, score_text(test, out / "test" / row))
        for row, label in ROWS.items()
    }
    lines = [*table(outcomes), "", votes]
    write_lines(out / "settings.txt", (f"{row}: {options}" for row, options in settings.items()))
    write_lines(out / "results.txt", lines)
    print("\n".join(lines))


if __name__ == "__main__":
    run(main)
