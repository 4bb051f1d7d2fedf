#!/usr/bin/env python3
"""Train a boosted ensemble of recurrent networks.

Net 1 learns a random subset of the sentences. Each later net gets as many of those left, chosen by
the errors of the nets so far: boost1 takes the highest and the lowest frame error rates, boost2
the highest, boost3 the highest word error rates, and random is the control. With frame-anyboost,
all nets learn the same sentences, with frames weighted as in train_boost. EXP gets the nets as 1,
2, ... and ensemble.json for decode_boost. It needs the extra 'nnet'.

Example:
  steps/train_hybrid_boost.py --method boost2 data/train data/lang exp/tri2b_ali exp/boost2
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.acoustic.recurrent import load_torch
from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.formats.own.ensemble import Ensemble, Learner, write_ensemble
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import locked
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.boost_rounds import share_first
from boostkit.pipeline.boost.network_rounds import HybridOptions, HybridRounds
from boostkit.pipeline.train.ml_options import Resuming

TASK = "Boost"

log = logging.getLogger("boostkit.train_hybrid_boost")


def main(
    data: Path, lang: Path, ali: Path, exp: Path, *, options: HybridOptions, jobs: Jobs, _: Resuming
) -> None:
    load_torch()
    rounds, nets = HybridRounds(data, lang, ali, exp, options, jobs), list[Path]()
    with locked(exp):
        if options.share_with:
            share_first(options.share_with, exp)
        for number in range(1, options.rounds + 1):
            log.info("Round %d of %d.", number, options.rounds)
            sentences, known = rounds.choose(number, nets), len(nets)
            nets += rounds.train(sentences, nets)
            alphas = [1.0] * len(nets)
            if options.method == "frame-anyboost":
                alphas = rounds.weigh(sentences, nets, known)

        learners = [
            Learner(net.name, share, rounds.transforms is not None)
            for net, share in zip(nets, shares(alphas), strict=True)
        ]
        if rounds.transforms:
            rounds.keep_adapter()
        portable.keep_features(data, exp)
        settings = dataclasses.asdict(options)
        write_ensemble(exp, Ensemble(options.method, learners, settings, "product", "networks"))


if __name__ == "__main__":
    run(main)
