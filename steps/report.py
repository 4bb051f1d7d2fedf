#!/usr/bin/env python3
"""Write one self-contained HTML page on an ensemble and its results.

It shows WER per round with intervals and the best single input, the paired bootstrap, the system
weights, the distribution of frame weights, the overlap of the learners' frame errors, and the
training words most likely to be mistranscribed. Each DECODE is an output directory of decode_boost;
without any, all those inside EXP are shown.

Example:
  boostkit report -o report.html exp/boost
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.cli import run
from boostkit.options import option
from boostkit.pipeline.report.bad_transcripts import SuspectOptions
from boostkit.pipeline.report.page import write_report

TASK = "Inspect"
SHORT = {"-o": "output"}

log = logging.getLogger("boostkit.report")


@dataclasses.dataclass(frozen=True)
class ReportOptions(SuspectOptions):
    """The page."""

    output: Path | None = option(None, "file to write; EXP/report.html if not given")
    note: str = option("", "a remark for the head of the page")


def main(exp: Path, decode: list[Path] = [], *, options: ReportOptions) -> Path:  # noqa: B006
    out = options.output or exp / "report.html"
    write_report(exp, decode, out, options.note, options)
    log.info("Open %s in a browser.", out.absolute())
    return out


if __name__ == "__main__":
    run(main)
