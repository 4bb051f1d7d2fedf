#!/usr/bin/env python3
"""List the training words that are most likely to be mistranscribed.

EXP is an ensemble of train_boost; one round is enough. A word scores high if its frames fit other
states better than its own and the recogniser does not find it there. Times are seconds from the
start of the utterance, and HEARD is the recogniser's best guess. Words that the lexicon lacks and
utterances that could not be aligned are not ranked, but named on standard error.

Example:
  steps/find_bad_transcripts.py --top 100 exp/boost
"""

import dataclasses
import json
import logging
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import some
from boostkit.options import option
from boostkit.pipeline.report.bad_transcripts import Findings, SuspectOptions, find_bad_transcripts
from boostkit.scoring.details import columns

TASK = "Inspect"

log = logging.getLogger("boostkit.find_bad_transcripts")


@dataclasses.dataclass(frozen=True)
class ListOptions(SuspectOptions):
    """The ranking, and its form."""

    json: bool = option(False, "print a JSON object per word instead of a table")


def main(exp: Path, *, options: ListOptions) -> Findings:
    return find_bad_transcripts(exp, options)


def print_result(found: Findings, *, options: ListOptions) -> None:
    if options.json:
        lines = [json.dumps(suspect._asdict()) for suspect in found.suspects]
    else:
        rows = [["UTTERANCE", "WORD", "POSITION", "START", "END", "SCORE"]]
        guesses = ["HEARD"]
        for utterance, position, word, start, end, score, heard in found.suspects:
            rows.append(
                [utterance, word, str(position), *(f"{n:.2f}" for n in (start, end, score))]
            )
            guesses.append("?" if heard is None else " ".join(heard) or "-")
        lines = [f"{row}  {guess}" for row, guess in zip(columns(rows, 2), guesses, strict=True)]
    for line in lines:
        print(line)

    if found.unknown:
        counted = [f"{word} ({count})" for word, count in found.unknown]
        log.info("Not ranked, since the lexicon lacks them: %s.", some(counted, 10))
    if found.unaligned:
        log.warning("these utterances could not be aligned at all: %s.", some(found.unaligned, 20))
    if found.edited:
        log.info("Not ranked, since their words have changed: %s.", some(found.edited))


if __name__ == "__main__":
    run(main)
