#!/usr/bin/env python3
"""Tell whether system B is really better than system A, by paired bootstrap.

Draws test sets from the utterances, with replacement, and scores both systems on each. With
--utt2spk it draws whole speakers, which is the fairer test when there are many. The files are
those of compute_wer.

Example:
  utils/compare_wer.py data/test/text exp/baseline/text exp/combined/text
"""

import logging
from typing import NamedTuple

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.pipeline.score.references import WerOptions
from boostkit.pipeline.score.wer_files import ReferenceScorer
from boostkit.scoring.bootstrap import BootstrapOptions, compare, wer_interval
from boostkit.scoring.wer import WerResult

TASK = "Score"
MAIN_OPTIONS = "normalize cer tiers utt2spk"
FEW_UNITS = 10

log = logging.getLogger("boostkit.compare_wer")


class WerComparison(NamedTuple):
    """System B against system A, in points of WER. Each interval holds 95% of the resamples."""

    a: WerResult
    b: WerResult
    interval_a: tuple[float, float]
    interval_b: tuple[float, float]
    difference: float
    """Negative if B makes fewer errors."""
    interval: tuple[float, float]
    improvement: float
    """The share of resamples in which B makes fewer errors."""
    units: int
    """The number of utterances or speakers that were drawn from."""


def main(
    ref: str, hyp_a: str, hyp_b: str, *, options: WerOptions, draws: BootstrapOptions
) -> WerComparison:
    scorer = ReferenceScorer(ref, options)
    scored = scorer.score_files([hyp_a, hyp_b], options.mode)
    a, b = next(scored).result, next(scored).result  # only one system's words are held at a time
    if a.utterances != b.utterances:  # with --mode present
        if not (common := set(a.utterances) & set(b.utterances)):
            raise BoostkitError(f"{hyp_a} and {hyp_b} share no utterance of the reference.")
        a, b = a.only(common), b.only(common)
    utt2spk = scorer.references.utt2spk if options.utt2spk else None
    difference, interval, improvement, _, units = compare(a, b, utt2spk, draws)
    if units < FEW_UNITS:
        kind = "speakers" if utt2spk else "utterances"
        log.warning("with only %d %s, the intervals are too narrow to trust.", units, kind)
    own = wer_interval(a, utt2spk, draws), wer_interval(b, utt2spk, draws)
    return WerComparison(a, b, *own, difference, interval, improvement, units)


def print_result(found: WerComparison, *, options: WerOptions, draws: BootstrapOptions) -> None:
    for name, result, (low, high) in zip("AB", found[:2], found[2:4], strict=True):
        line = result.line.replace("WER", options.unit)
        print(f"{name}: {line}, 95% interval {low:.2f} to {high:.2f}")
    low, high = found.interval
    print(f"Difference B - A: {found.difference:+.2f}, 95% interval {low:+.2f} to {high:+.2f}")
    print(f"Probability that B improves on A: {found.improvement:.4f}")
    verdict = "B is better" if high < 0 else "A is better" if low > 0 else "No clear difference"
    units = "speakers" if options.utt2spk else "utterances"
    print(f"{verdict}, by {draws.resamples} resamples of {found.units} {units}.")


if __name__ == "__main__":
    run(main)
