"""Fitting the confidences that an ensemble gives to how often its words are right on a dev set."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from boostkit.combine.calibration import fit_calibration
from boostkit.formats.config import apply_options
from boostkit.formats.own.ensemble import Calibration
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, nbest_rover
from boostkit.pipeline.score.references import MatchOptions
from boostkit.pipeline.score.wer_files import ReferenceScorer


def calibrate(
    data: Path,
    lang: Path,
    systems: Sequence[Path],
    weights: Sequence[float],
    tuned: Mapping[str, float],
    out: Path,
    jobs: Jobs,
) -> Calibration | None:
    """Vote into ``out`` as decoding will, and fit the posteriors of the words that win."""
    settings = {name: f"{value:.9g}" for name, value in tuned.items()}
    options = apply_options(NbestRoverOptions(tuple(weights)), settings, out)
    with quietly():
        nbest_rover(lang, systems, out, options, jobs, abstain=True)
    scorer = ReferenceScorer(data / "text", MatchOptions(ref_format="text", hyp_format="ctm"))
    scored = scorer.score(scorer.read(out / "ctm"), out / "ctm", "all", confidences=True)
    confidences, are_right = scored.judged()
    if not len(confidences):
        return None
    fitted = fit_calibration(confidences, are_right, bent=True)
    return Calibration(*(round(value, 4) for value in fitted))
