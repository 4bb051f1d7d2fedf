#!/usr/bin/env python3
"""Print, as shell assignments, the system that the LibriSpeech recipe boosts in this directory.

An ensemble that has been begun, by whichever release, goes on from the system that it had.

Example:
  boostkit begun-with --adapt false
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.formats.config import show
from boostkit.options import Options, option
from boostkit.pipeline.boost.planning.plans import stored_plan
from boostkit.pipeline.boost.planning.presets import ENCODER_MIXED, TWO_NETWORKS
from boostkit.recipe.decisions import ENSEMBLE, Start, start_of


@dataclasses.dataclass(frozen=True)
class Wanted(Options):
    """What the user asked for."""

    adapt: bool | None = option(None, "speaker-adapted learners (default: as begun, else true)")


def main(*, wanted: Wanted) -> tuple[Start, bool]:
    start, plan = start_of(Path(), wanted.adapt, usually=True), stored_plan(Path(ENSEMBLE))
    is_deep = not plan or plan.preset.name in (TWO_NETWORKS.name, ENCODER_MIXED.name)
    return start, start.adapt and is_deep


def print_result(result: tuple[Start, bool]) -> None:
    start, is_deep = result
    ali = "exp/tri3b_ali" if start.adapt else "exp/tri1_ali"
    print(f"adapt={show(start.adapt)} deep={show(is_deep)} lang={start.lang} ali={ali}")
    if start.is_first_release:
        print("plp_config='' papers=exp")


if __name__ == "__main__":
    run(main)
