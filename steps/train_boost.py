#!/usr/bin/env python3
"""Train a boosted ensemble of acoustic models.

Each round trains a system of LEAVES pdfs and GAUSSIANS Gaussians with its own tree and front end,
refines it by boosted MMI, and then raises the weight of the frames that the ensemble so far gets
wrong. ALI is any alignment directory for DATA. EXP gets the learners as Kaldi model directories 1,
2, ... and ensemble.json. Run again, it goes on where it stopped; more --rounds add learners.
With --dev, held-out speech picks each learner's MMI iterations, the voting and when to stop.
The methods differ in how they set the weights; docs/boosting.md has their rules.

Example:
  steps/train_boost.py --rounds 3 2500 15000 data/train data/lang exp/tri1_ali exp/boost
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.formats.own.ensemble import Ensemble, Learner, write_ensemble
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import locked
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.boost_options import BoostOptions
from boostkit.pipeline.boost.boost_rounds import Rounds, share_first
from boostkit.pipeline.boost.dev_choices import DevChoices
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.ml_options import LdaMlltOptions, Resuming
from boostkit.pipeline.train.ml_training import Training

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
    dev = options.dev and DevChoices(training, options.dev, options, jobs)
    with locked(exp):
        if options.share_with:
            share_first(options.share_with, exp)
        for number in range(1, options.rounds + 1):
            log.info("Round %d of %d.", number, options.rounds)
            given = options.first_model if number == 1 else None
            model = given or rounds.train_ml(number)
            alignments = rounds.align(number, model)
            lattices = rounds.make_denlats(number, model, alignments)
            models = [ModelDir(model)]
            if not given:
                models += rounds.train_mmi(number, alignments, lattices)
            chosen = len(models) - 1
            if dev:
                chosen = dev.choose(exp / str(number), models, adapted=rounds.is_adapted(number))
            rounds.keep(number, models[chosen])
            if options.regenerate_lattices and not given:
                lattices = rounds.regenerate_denlats(number)
            alphas = rounds.score(number, alignments, lattices).alphas
            if dev and dev.has_stalled:
                break

        settings = training.record() | dataclasses.asdict(options) | dataclasses.asdict(ml_options)
        tuned = [dict[str, float]()] * (len(alphas) + 1)
        if dev:
            alphas, tuned = dev.voting(alphas)
            settings |= dev.record()
        learners = [
            Learner(str(n), share, rounds.is_adapted(n), tuned[n - 1])
            for n, share in enumerate(shares(alphas), 1)
        ]
        portable.keep_features(data, exp)
        write_ensemble(exp, Ensemble(options.method, learners, settings, tuned=tuned[-1]))
        if dev:
            portable.keep_language(dev.lang, exp)
    log.info("System weights: %s.", ", ".join(f"{share:.2f}" for share in shares(alphas)))


if __name__ == "__main__":
    run(main)
