#!/usr/bin/env python3
"""Run a whole recipe, from audio to a table of error rates.

  demo         synthetic speech; needs no download, and takes a few minutes
  custom       your own recordings; needs --corpus and --lexicon
  an4          CMU's AN4; downloads it unless --corpus is given
  librispeech  LibriSpeech; downloads Mini LibriSpeech unless --corpus is given

A recipe is egs/NAME/run.sh, which can also be run by itself. Everything that it makes goes into
the work directory. Run again, it skips what is finished.

Example:
  boostkit run demo --workdir demo
  boostkit run custom --corpus recordings --lexicon lexicon.txt --workdir mine
  boostkit run an4 --corpus corpora/an4 --workdir an4 --stop-stage 3
"""

import dataclasses
import os
import sys
from pathlib import Path

from boostkit.cli import dispatch, run
from boostkit.errors import BoostkitError
from boostkit.formats.config import show
from boostkit.formats.streams import pipes
from boostkit.jobs.executors import Jobs
from boostkit.options import Options, flag, option

TASK = "Start"


@dataclasses.dataclass(frozen=True)
class RecipeOptions(Options):
    """Those that are given are passed on to run.sh, which has the defaults."""

    workdir: Path | None = option(None, "where to work; a folder named as the recipe if not given")
    corpus: Path | None = option(None, "your folder or manifest, or a copy of the recipe's corpus")
    stage: int | None = option(None, "first stage to run")
    stop_stage: int | None = option(None, "last stage to run")
    rounds: int | None = option(None, "number of learners", least=1)
    sentences: int | None = option(None, "demo: sentences to train on", least=1)
    lexicon: Path | None = option(None, "custom, librispeech: a word and its phones on each line")
    lm: Path | None = option(None, "custom, librispeech: language model in ARPA form")
    speakers: str | None = option(
        None, "custom: what tells speakers apart, if no column does", choices=("folder", "prefix")
    )
    encoding: str | None = option(None, "custom: of transcripts that are not Unicode, as cp1252")
    channel: int | None = option(None, "custom: channel to use, counted from 0", least=0)
    skip_bad: bool = option(False, "custom: leave out the utterances that have problems")
    train_parts: str | None = option(None, "librispeech: folders to train on, joined by commas")
    front_end: str | None = option(
        None,
        "librispeech: paper is PLP, speech-only normalisation and quinphones",
        choices=("mfcc", "paper"),
    )
    leaves: int | None = option(None, "custom, librispeech: pdfs of each learner", least=1)
    gaussians: int | None = option(None, "custom, librispeech: Gaussians of each learner", least=1)


def main(name: str, *, options: RecipeOptions, jobs: Jobs) -> None:
    recipes = dispatch.recipes()
    if name not in recipes:
        raise BoostkitError(f"there is no recipe '{name}'. Choose {', '.join(recipes)}.")

    settings = dataclasses.asdict(options) | dataclasses.asdict(jobs)
    settings["workdir"] = options.workdir or name
    settings["no_pipes"] = not pipes.typed
    given = {
        key: value for key, value in settings.items() if value is not None and value is not False
    }
    arguments = [f"{flag(key)}={show(value)}" for key, value in given.items()]
    environment = os.environ | {"BOOSTKIT_PYTHON": sys.executable}
    os.execvpe("bash", ["bash", str(recipes[name]), *arguments], environment)


if __name__ == "__main__":
    run(main)
