#!/usr/bin/env python3
"""Run a whole recipe, from audio to a table of error rates.

  demo         synthetic speech; needs no download, and takes a few minutes
  an4          CMU's AN4; downloads it unless --corpus is given
  librispeech  LibriSpeech; downloads Mini LibriSpeech unless --corpus is given

A recipe is egs/NAME/run.sh, which can also be run by itself. Everything that it makes goes into
the work directory. Run again, it skips what is finished.

Example:
  boostkit run demo --workdir demo
  boostkit run an4 --corpus corpora/an4 --workdir an4 --stop-stage 3
"""

import dataclasses
import importlib.util
import os
import sys
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.jobs.executors import Jobs
from boostkit.options import Options, flag, option

TASK = "Start"


@dataclasses.dataclass(frozen=True)
class RecipeOptions(Options):
    """Those that are given are passed on to run.sh, which has the defaults."""

    workdir: Path | None = option(None, "where to work; a folder named as the recipe if not given")
    corpus: Path | None = option(None, "a copy of the corpus, to use in place of a download")
    stage: int | None = option(None, "first stage to run")
    stop_stage: int | None = option(None, "last stage to run")
    rounds: int | None = option(None, "number of learners", least=1)
    sentences: int | None = option(None, "demo: sentences to train on", least=1)
    lexicon: Path | None = option(None, "librispeech: lexicon, if not the one in the corpus")
    lm: Path | None = option(None, "librispeech: ARPA model, if not the one in the corpus")
    train_parts: str | None = option(None, "librispeech: folders to train on, joined by commas")
    leaves: int | None = option(None, "librispeech: pdfs of each learner", least=1)
    gaussians: int | None = option(None, "librispeech: Gaussians of each learner", least=1)


def main(name: str, *, options: RecipeOptions, jobs: Jobs) -> None:
    spec = importlib.util.find_spec("boostkit.egs")
    assert spec and spec.origin
    recipes = {path.parent.name: path for path in Path(spec.origin).parent.glob("*/run.sh")}
    if name not in recipes:
        raise BoostkitError(f"there is no recipe '{name}'. Choose {', '.join(sorted(recipes))}.")

    settings = dataclasses.asdict(options) | dataclasses.asdict(jobs)
    settings["workdir"] = options.workdir or name
    arguments = [f"{flag(key)}={value}" for key, value in settings.items() if value is not None]
    environment = os.environ | {"BOOSTKIT_PYTHON": sys.executable}
    os.execvpe("bash", ["bash", str(recipes[name]), *arguments], environment)


if __name__ == "__main__":
    run(main)
