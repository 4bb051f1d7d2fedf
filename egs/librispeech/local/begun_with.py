#!/usr/bin/env python3
"""Print, as shell assignments, the system that the LibriSpeech recipe boosts in this directory.

An ensemble that has been begun, by whichever release, goes on from the system that it had.

Example:
  boostkit begun-with --adapt false
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.options import Options, option
from boostkit.recipe.decisions import Start, start_of


@dataclasses.dataclass(frozen=True)
class Wanted(Options):
    """What the user asked for."""

    adapt: bool | None = option(None, "speaker-adapted learners (default: as begun, else true)")


def main(*, wanted: Wanted) -> Start:
    return start_of(Path(), wanted.adapt, usually=True)


def print_result(start: Start) -> None:
    ali = "exp/tri3b_ali" if start.adapt else "exp/tri1_ali"
    print(f"adapt={str(start.adapt).lower()} lang={start.lang} ali={ali}")
    if start.is_first_release:
        print("plp_config='' papers=exp")


if __name__ == "__main__":
    run(main)
