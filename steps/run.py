#!/usr/bin/env python3
"""Run a whole recipe, from audio to a table of error rates.

  demo         synthetic speech; needs no download, and takes a few minutes
  custom       your own recordings; needs --corpus
  an4          CMU's AN4; downloads it unless --corpus is given
  librispeech  LibriSpeech; downloads Mini LibriSpeech unless --corpus is given
  mboshi       4 hours of a tonal Bantu language; needs --corpus
  kichwa       4 hours of radio speech in ELAN files; needs --corpus
  dropin       boosts the trained system of the Kaldi recipe in the current directory
  combine      runs pretrained recognisers and combines them; needs --dev and --test

Everything that a recipe makes goes into the work directory. Run again, it skips what is finished.
A recipe may have more options than those below: boostkit run NAME --help shows them all, and
boostkit init copies its script for you to edit.

Example:
  boostkit run demo --workdir demo
  boostkit run custom --corpus recordings --lexicon lexicon.txt --workdir mine
  boostkit run an4 --corpus corpora/an4 --workdir an4 --stop-stage 3
"""

import dataclasses
import difflib
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from boostkit.cli import dispatch, run
from boostkit.cli.command import Command
from boostkit.errors import BoostkitError
from boostkit.formats.config import show
from boostkit.formats.streams import pipes
from boostkit.jobs.executors import Jobs
from boostkit.options import Options, Typed, flag, option

TASK = "Start"
MAIN_OPTIONS = "corpus workdir lexicon lm front_end nj"
WORK_IN_PLACE = ("dropin",)
CUSTOM = "custom"


@dataclasses.dataclass(frozen=True)
class RunOptions(Options):
    """Those that are given are passed on to run.sh, which has the defaults."""

    workdir: Path | None = option(
        None, "where to work; if not given, a folder named as the recipe, but . for dropin"
    )
    corpus: Path | None = option(None, "your folder or manifest, or a copy of the recipe's corpus")
    stage: int | None = option(None, "first stage to run")
    stop_stage: int | None = option(None, "last stage to run")
    rounds: int | None = option(None, "number of learners", least=1)
    sentences: int | None = option(None, "demo: sentences to train on", least=1)
    lexicon: Path | None = option(None, "custom, librispeech: a word and its phones on each line")
    lm: Path | None = option(None, "custom, librispeech: language model in ARPA form")
    speakers: str | None = option(None, "custom: what tells speakers apart, if no column does")
    encoding: str | None = option(None, "custom: of transcripts that are not Unicode, as cp1252")
    channel: int | None = option(None, "custom: channel to use, counted from 0", least=0)
    skip_bad: bool = option(False, "custom: leave out the utterances that have problems")
    train_parts: str | None = option(None, "librispeech: folders to train on, joined by commas")
    front_end: str | None = option(None, "custom, librispeech: the features, such as mfcc or paper")
    leaves: int | None = option(None, "custom, librispeech: pdfs of each learner", least=1)
    gaussians: int | None = option(None, "custom, librispeech: Gaussians of each learner", least=1)


def more_help(argv: Sequence[str]) -> str:
    """Return the opening comment of the recipe that the command line names."""
    if CUSTOM in argv:
        options = Command(dispatch.load("train")).help().partition("\nOptions:")[2]
        return f"The recipe {CUSTOM} needs --corpus, and has these options:{options}"
    for name in dispatch.recipes().keys() & set(argv):
        lines = dispatch.recipe(name).read_text(encoding="utf-8").partition("\n\n")[0].splitlines()
        return "\n".join([f"The recipe {name}:", *(f"  {line[2:]}" for line in lines[1:])])
    return ""


def check_known(given: Sequence[str], name: str) -> None:
    """Refuse an option that is neither this command's nor a variable of the recipe."""
    head = dispatch.recipe(name).read_text(encoding="utf-8").partition("/recipe.sh")[0]
    known = [*re.findall(r"(?<!\S)(\w+)=", head), *vars(RunOptions()), *vars(Jobs())]
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"Did you mean {flag(close[0])}?" if close else f"See run {name} --help."
            raise BoostkitError(f"the recipe {name} has no option {flag(key)}. {hint}")


def run_custom(options: RunOptions, typed: Typed) -> None:
    """Follow the one recipe that stands in Python."""
    command = Command(dispatch.load("train"))
    values = {k: v for k, v in typed.values.items() if k not in ("corpus", "workdir", "config")}
    if not options.corpus:
        raise BoostkitError(f"the recipe {CUSTOM} needs --corpus. See run {CUSTOM} --help.")
    command.call(*command.bind([str(options.corpus), str(options.workdir or CUSTOM)], values))


def main(name: str, *, options: RunOptions, typed: Typed, jobs: Jobs, **own: str) -> None:
    if name == CUSTOM:
        return run_custom(options, typed)
    check_known(list(own), name)
    settings = dataclasses.asdict(options) | dataclasses.asdict(jobs) | own
    settings["workdir"] = options.workdir or ("." if name in WORK_IN_PLACE else name)
    settings["no_pipes"] = not pipes.typed
    given = {
        key: value for key, value in settings.items() if value is not None and value is not False
    }
    arguments = [f"{flag(key)}={show(value)}" for key, value in given.items()]
    environment = os.environ | {"BOOSTKIT_PYTHON": sys.executable}
    os.execvpe("bash", ["bash", str(dispatch.recipe(name)), *arguments], environment)


if __name__ == "__main__":
    run(main)
