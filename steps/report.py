#!/usr/bin/env python3
"""Write one self-contained HTML page on an ensemble, or on any systems' transcripts.

Either page has the error rates with intervals, a paired bootstrap, the errors by speaker, kind
and letter with examples to play, and what would help most.

For an ensemble EXP, it adds the WER per round, the system weights, the distribution of frame
weights, the overlap of the learners' frame errors, and the training words most likely to be
mistranscribed, each with a clip to play. Each DECODE is an output directory of decode_boost;
without any, all those inside EXP are shown. Give --audio false for a page without audio.

For other systems, give the references in place of EXP, and then each system's transcripts, in any
format that compute_wer reads. The last system is compared with the best of the others. The
options of compute_wer, such as --vocabulary, apply to this form only.

Example:
  boostkit report -o report.html exp/boost
  boostkit report --normalize english data/test/text a.ctm b.json combined.ctm
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.options import flag, option
from boostkit.pipeline.report.bad_transcripts import SuspectOptions
from boostkit.pipeline.report.page import PageOptions, write_report, write_systems_report
from boostkit.pipeline.score.references import MatchOptions
from boostkit.scoring.details import columns

TASK = "Inspect"
MAIN_OPTIONS = "output data audio normalize cer"
SHORT = {"-o": "output"}

log = logging.getLogger("boostkit.report")


@dataclasses.dataclass(frozen=True)
class ReportOptions(PageOptions):
    """The page."""

    output: Path | None = option(None, "file to write; report.html, in EXP if that is an ensemble")


def main(
    exp: Path,
    decode: list[Path] = [],  # noqa: B006
    *,
    options: ReportOptions,
    suspects: SuspectOptions,
    scoring: MatchOptions,
) -> Path:
    if decode and not (exp / "ensemble.json").exists():
        out = options.output or Path("report.html")
        errors = write_systems_report(exp, decode, out, options, scoring)
        rows = [[row.name, row.result.line.replace("WER", scoring.unit)] for row in errors.rows]
        for line in columns(rows, 2):
            log.info("%s", line)
    elif given := [
        name for name, value in vars(MatchOptions()).items() if vars(scoring)[name] != value
    ] + ["vocabulary"] * bool(options.vocabulary):
        raise BoostkitError(
            f"{flag(given[0])} applies only to references and transcripts. Drop it, or give those "
            f"in place of {exp}."
        )
    else:
        out = options.output or exp / "report.html"
        write_report(exp, decode, out, options, suspects)
    log.info("Open %s in a browser.", out.absolute())
    return out


if __name__ == "__main__":
    run(main)
