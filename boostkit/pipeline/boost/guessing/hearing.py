"""Recognising speech with an ensemble's voters, as far as labelling it needs."""

import dataclasses
from pathlib import Path

from boostkit.formats.config import apply_options
from boostkit.formats.own.ensemble import Ensemble
from boostkit.jobs.progress import quietly
from boostkit.pipeline.boost.guessing.frames import Heard, HeardBy
from boostkit.pipeline.boost.guessing.trust import HeardDev
from boostkit.pipeline.boost.learner_decoding import LearnerDecoding
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, nbest_rover
from boostkit.pipeline.decode.alignment_dir import AlignDirOptions, align_directory

_NBEST = 50  # the lists give only the words' confidences, not the labels


def hear(ensemble: Ensemble, decoding: LearnerDecoding, out: Path) -> Heard:
    """Decode with each learner that has a weight, and vote on the words in ``out``."""
    weights = {n: one.system_weight for n, one in enumerate(ensemble.learners) if one.system_weight}
    tuned = {name: f"{value:.9g}" for name, value in ensemble.tuned.items()}
    voting = apply_options(NbestRoverOptions(tuple(weights.values())), tuned, decoding.exp)
    voting = dataclasses.replace(voting, nbest=_NBEST)
    systems = list(map(decoding.lattices, weights))
    with quietly():
        nbest_rover(decoding.lang, systems, out, voting, decoding.jobs, abstain=True)
    # A vote that was sharpened to choose words would hide its doubts.
    scales = dataclasses.replace(voting, posterior_scale=None).scales([None] * len(systems))
    learners = [
        HeardBy(lattices, decoding.entries[n].system, weights[n], own)
        for n, lattices, own in zip(weights, systems, scales, strict=True)
    ]
    data = decoding.features(next(iter(weights)))
    return Heard(data, decoding.lang, learners, out / "ctm", ensemble.calibration)


def checked_on(ensemble: Ensemble, dev: LearnerDecoding, lang: Path, out: Path) -> HeardDev:
    """Hear a dev set, and align its transcripts with the learner that has the most weight."""
    weights = [one.system_weight for one in ensemble.learners]
    best = weights.index(max(weights))
    how = AlignDirOptions(beam=20.0, retry_beam=400.0, transform_dir=dev.transforms(best))
    given = dev.features(best), lang, dev.entries[best].system.path, out / "ali"
    with quietly():
        align_directory(*given, how, dev.jobs)
    return HeardDev(hear(ensemble, dev, out / "vote"), out / "ali")
