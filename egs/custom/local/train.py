#!/usr/bin/env python3
"""Train a recogniser on your own recordings, as `boostkit run custom` does.

CORPUS is a folder of recordings with their transcripts, a manifest, or a Kaldi data directory.
WORKDIR gets the ensemble in exp/frame-anyboost, report.html, and in commands.sh the commands that
were run. Run again, it goes on where it stopped. It keeps the options that it was given before, in
WORKDIR/options.conf; an empty value, as in --lexicon '', takes one back.

Example:
  boostkit train --lexicon lexicon.txt recordings mine
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.streams import pipes
from boostkit.jobs.executors import Jobs
from boostkit.options import Typed
from boostkit.pipeline.decode.wer_filters import filters_of
from boostkit.recipe.commands import Commands, console
from boostkit.recipe.measuring import Trained
from boostkit.recipe.options import RecipeOptions, with_recorded
from boostkit.recipe.stages import follow
from boostkit.recipe.work import Work


def main(corpus: Path, workdir: Path, *, _: RecipeOptions, typed: Typed, jobs: Jobs) -> Trained:
    if workdir.exists() and not workdir.is_dir():
        raise BoostkitError(f"{workdir} is a file. Name a folder to work in.")
    with console("train"), filters_of(workdir):
        options, given = with_recorded(typed.values, workdir)
        common = {n: text for n, text in {**typed.values, **given}.items() if n in vars(jobs)}
        commands = Commands(workdir, common | ({} if pipes.typed else {"no_pipes": "true"}))
        return follow(Work(corpus, workdir, options, given, commands, jobs))


if __name__ == "__main__":
    run(main)
