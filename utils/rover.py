#!/usr/bin/env python3
"""Combine the transcripts of any recognisers by ROVER voting.

Each HYP is a file or folder in any format that compute_wer reads. A word scores
alpha * (its share of the votes) + (1 - alpha) * (its confidence); of tied words, the earliest
system's wins. The output is a CTM or TRN if its name ends in .ctm or .trn, and else Kaldi text.
A plain vote can lose to its best input: tune_rover finds settings for --config.

SCTK's command line works too, and then the output is always a CTM:
  rover -h A.ctm ctm -h B.ctm ctm -m maxconf [-a ALPHA] [-c NULL_CONFIDENCE] [-T] [-s] -o OUT

Example:
  utils/rover.py --method maxconf --alpha 0.5 --weights 2:1:1 -o out.ctm a.ctm b.ctm c.ctm
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.detection import suffix_of
from boostkit.options import Options, option
from boostkit.pipeline.combine.rover import RoverOptions, write_rover

TASK = "Combine"
MAIN_OPTIONS = "output output_format weights method normalize"
SHORT = {"-o": "output", "-m": "method", "-a": "alpha", "-c": "null_confidence"}
SCTK_SWITCHES = {"-T": "--align=time", "-s": "--case-sensitive=true"}


@dataclasses.dataclass(frozen=True)
class RoverOutputOptions(Options):
    """Where the result goes."""

    output: str = option("-", "file to write")
    output_format: str = option("auto", "format to write", choices=("auto", "text", "ctm", "trn"))


def translate(argv: list[str]) -> list[str]:
    """Rewrite SCTK's ``-h FILE ctm``, ``-T`` and ``-s``."""
    words = list(argv)
    line = ["--hyp-format=ctm", "--output-format=ctm"] if "-h" in argv else []
    while words:
        word = words.pop(0)
        if word == "-h":
            if words[1:2] != ["ctm"]:
                raise BoostkitError("-h takes a file and then the word ctm. See --help.")
            line.append(words[0])
            del words[:2]
        elif word in ("-f", "-l"):  # these set how much SCTK prints, and how wide
            del words[:1]
        else:
            line.append(SCTK_SWITCHES.get(word, word))
    return line


def main(hyp: list[str], *, target: RoverOutputOptions, options: RoverOptions) -> Path | None:
    suffix = suffix_of(target.output)
    by_name = suffix if suffix in ("ctm", "trn") else "text"
    form = by_name if target.output_format == "auto" else target.output_format
    write_rover(hyp, options, target.output, form)
    return None if target.output == "-" else Path(target.output)


if __name__ == "__main__":
    run(main)
