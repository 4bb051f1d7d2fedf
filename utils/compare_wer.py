#!/usr/bin/env python3
"""Tell whether system B is really better than system A, by paired bootstrap.

Draws test sets from the utterances, with replacement, and scores both systems on each. With
--utt2spk it draws whole speakers, which is the fairer test when there are many. The files are
those of compute_wer.

Example:
  utils/compare_wer.py data/test/text exp/baseline/text exp/combined/text
"""

import logging

from boostkit.cli import run
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.text import read_keyed
from boostkit.pipeline.decode.wer_files import WerOptions, score_file
from boostkit.scoring.bootstrap import BootstrapOptions, compare, wer_interval
from boostkit.scoring.wer import compute_wer

TASK = "Score"
FEW_UNITS = 10

log = logging.getLogger("boostkit.compare_wer")


def main(ref: str, hyp_a: str, hyp_b: str, *, options: WerOptions, draws: BootstrapOptions) -> None:
    references = read_transcription(ref)
    scored = [score_file(references, hyp, options) for hyp in (hyp_a, hyp_b)]
    a, b = (each.result for each in scored)
    if a.utterances != b.utterances:  # with --mode present
        common = set(a.utterances) & set(b.utterances)
        a, b = (
            compute_wer(said, {key: heard[key] for key in common}, "present")
            for _, said, heard in scored
        )
    utt2spk = read_keyed(options.utt2spk) if options.utt2spk else None
    found = compare(a, b, utt2spk, draws)

    rate, units = "CER" if options.cer else "WER", "speakers" if utt2spk else "utterances"
    for name, result in (("A", a), ("B", b)):
        low, high = wer_interval(result, utt2spk, draws)
        print(f"{name}: {result.line.replace('WER', rate)}, 95% interval {low:.2f} to {high:.2f}")
    low, high = found.interval
    print(f"Difference B - A: {found.difference:+.2f}, 95% interval {low:+.2f} to {high:+.2f}")
    print(f"Probability that B improves on A: {found.improvement:.4f}")
    verdict = "B is better" if high < 0 else "A is better" if low > 0 else "No clear difference"
    print(f"{verdict}, by {draws.resamples} resamples of {found.units} {units}.")
    if found.units < FEW_UNITS:
        log.warning("with only %d %s, the intervals are too narrow to trust.", found.units, units)


if __name__ == "__main__":
    run(main)
