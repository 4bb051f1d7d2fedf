#!/usr/bin/env python3
"""Train a boosted ensemble of acoustic models.

Each round trains a system of LEAVES pdfs and GAUSSIANS Gaussians with its own tree, refines it by
boosted MMI, and then raises the weight of the frames that the ensemble so far gets wrong. ALI is
any alignment directory for DATA. EXP gets the learners as Kaldi model directories 1, 2, ... and
ensemble.json. Run again, it goes on where it stopped; with more --rounds, it adds learners.
The methods differ in how they set the weights; docs/boosting.md has their rules.

Example:
  steps/train_boost.py --rounds 3 2500 15000 data/train data/lang exp/tri1_ali exp/boost
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.formats.ensemble import Ensemble, Learner, write_ensemble
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import locked
from boostkit.pipeline.boost_rounds import BoostOptions, Rounds
from boostkit.pipeline.ml_options import LdaMlltOptions, Resuming
from boostkit.pipeline.ml_training import Training

TASK = "Boost"

log = logging.getLogger("boostkit.train_boost")


def main(
    leaves: int,
    gaussians: int,
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: BoostOptions,
    ml_options: LdaMlltOptions,
    jobs: Jobs,
    _: Resuming,
) -> None:
    training = Training(leaves, gaussians, data, lang, ali, exp)
    rounds = Rounds(training, options, ml_options, jobs)
    training.sources()
    with locked(exp):
        for number in range(1, options.rounds + 1):
            log.info("Round %d of %d.", number, options.rounds)
            given = options.first_model if number == 1 else None
            model = given or rounds.train_ml(number)
            alignments = rounds.align(number, model)
            lattices = rounds.make_denlats(number, model)
            learner = rounds.train_mmi(number, alignments, lattices, skip=bool(given))
            if options.regenerate_lattices and not given:
                lattices = rounds.make_denlats(number, learner, "learner_denlats")
            alphas = rounds.score(number, alignments, lattices).alphas

        learners = [
            Learner(str(n), share, rounds.is_adapted(n))
            for n, share in enumerate(shares(alphas), 1)
        ]
        settings = {"leaves": leaves, "gaussians": gaussians}
        settings |= dataclasses.asdict(options) | dataclasses.asdict(ml_options)
        write_ensemble(exp, Ensemble(options.method, learners, settings))
    log.info("System weights: %s.", ", ".join(f"{share:.2f}" for share in shares(alphas)))


if __name__ == "__main__":
    run(main)
