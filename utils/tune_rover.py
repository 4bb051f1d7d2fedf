#!/usr/bin/env python3
"""Fit the weights, order, rule and confidences of rover on a development set.

REF and each HYP are in any format that compute_wer reads, and must not be of the test set. Each
system's confidences are calibrated first. If no vote beats the best system under cross-validation,
the settings keep that system alone. Give the result to rover as --config, with the systems in the
same order.

Example:
  utils/tune_rover.py --normalize english -o rover.conf data/dev/text dev/{a,b,c}.ctm
  utils/rover.py --config rover.conf -o combined.ctm test/{a,b,c}.ctm
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.formats.config import write_config
from boostkit.options import option, recast, redeclared
from boostkit.pipeline.combine.rover import RoverOptions
from boostkit.pipeline.combine.tune_rover import ReferenceOptions, RoverTuning, tune_rover
from boostkit.scoring.normalize import NormalizeOptions

TASK = "Combine"
SHORT = {"-o": "output"}


@dataclasses.dataclass(frozen=True)
class InputOptions(NormalizeOptions):
    """The options of rover that are not fitted."""

    output: Path = option(Path("rover.conf"), "file to write")
    hyp_format: str = redeclared(RoverOptions, "hyp_format", "auto")
    segments: tuple[Path, ...] = redeclared(RoverOptions, "segments", ())
    align: str = redeclared(RoverOptions, "align", "words")
    case_sensitive: bool = redeclared(RoverOptions, "case_sensitive", False)


def main(
    ref: str, hyp: list[str], *, options: InputOptions, scoring: ReferenceOptions
) -> RoverTuning:
    tuning = tune_rover(ref, hyp, recast(RoverOptions, options), scoring)
    write_config(options.output, dataclasses.replace(tuning.options, segments=()))
    return tuning


def print_result(
    tuning: RoverTuning, hyp: list[str], *, options: InputOptions, scoring: ReferenceOptions
) -> None:
    rows = [(wer, f"{name} alone") for wer, name in zip(tuning.alone, hyp, strict=True)]
    rows += [
        (tuning.plain, "a majority vote, in the given order"),
        (tuning.held_out, "the tuned vote, each fifth with settings tuned on the rest"),
        (tuning.wer, f"with the settings in {options.output}"),
    ]
    for wer, name in rows:
        print(f"%{'CER' if scoring.cer else 'WER'} {wer:6.2f}  {name}")
    if tuning.is_single:
        kept = hyp[tuning.options.weights.index(max(tuning.options.weights))]
        print(f"No vote beats {kept}, so the settings keep that system alone.")


if __name__ == "__main__":
    run(main)
