#!/usr/bin/env python3
"""Combine the transcripts of any recognisers by ROVER voting.

Each HYP is a CTM or a Kaldi text file, in any order. A word scores
alpha * (its share of the votes) + (1 - alpha) * (its confidence); of tied words, the earliest
system's wins. The output is a CTM if its name ends in .ctm, else text.

SCTK's command line works too, and then the output is always a CTM:
  rover -h A.ctm ctm -h B.ctm ctm -m maxconf [-a ALPHA] [-c NULL_CONFIDENCE] [-T] [-s] -o OUT

Example:
  utils/rover.py --method maxconf --alpha 0.5 --weights 2:1:1 -o out.ctm a.ctm b.ctm c.ctm
"""

import dataclasses
import logging

from boostkit.arrays import owners
from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.ctm import ctm_lines
from boostkit.formats.hypotheses.transcripts import FORMATS
from boostkit.formats.text import write_keyed, write_lines
from boostkit.options import Options, option
from boostkit.pipeline.combine.rover import RoverOptions, rover_files

TASK = "Combine"
SHORT = {"-o": "output", "-m": "method", "-a": "alpha", "-c": "null_confidence"}
SCTK_SWITCHES = {"-T": "--align=time", "-s": "--case-sensitive=true"}

log = logging.getLogger("boostkit.rover")


@dataclasses.dataclass(frozen=True)
class OutputOptions(Options):
    """Where the result goes."""

    output: str = option("-", "file to write")
    output_format: str = option("auto", "format to write", choices=FORMATS)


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


def main(hyp: list[str], *, target: OutputOptions, options: RoverOptions) -> None:
    combined = rover_files(hyp, options)
    is_named_ctm = target.output.lower().removesuffix(".gz").endswith(".ctm")
    if target.output_format == "text" or (target.output_format == "auto" and not is_named_ctm):
        write_keyed(target.output, combined.words())
        return
    if not combined.is_ctm:
        log.warning("no input has times, so all times in %s are zero.", target.output)
    keys = (combined.keys[number] for number in owners(combined.offsets).tolist())
    write_lines(target.output, ctm_lines(keys, combined.timed))


if __name__ == "__main__":
    run(main)
