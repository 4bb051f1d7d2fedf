#!/usr/bin/env python3
"""Add words or text to a trained ensemble, without retraining.

--lexicon lists new words. One that has no phones after it gets a guessed pronunciation. --text
has sentences of the kind that you expect, and its new words are added too. --lm replaces the
language model. From then on, transcribe and align use the result, which is a lang directory in
ENSEMBLE/language/updates. Updates add up, and --reset true undoes them all.

Example:
  boostkit update-language --lexicon names.txt --text letters.txt exp/frame-anyboost
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.pipeline.ensemble.language_update import Updated, UpdateOptions, update_language

TASK = "Prepare"


def main(ensemble: Path, *, options: UpdateOptions) -> Updated:
    return update_language(ensemble, options)


def print_result(result: Updated, ensemble: Path) -> None:
    print(f"New pronunciations: {len(result.pronunciations)}. {ensemble} now uses {result.lang}.")


if __name__ == "__main__":
    run(main)
