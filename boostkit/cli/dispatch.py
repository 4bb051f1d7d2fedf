"""The ``boostkit`` command, which hands its arguments to a script.

A script is any module of the three script folders. Its ``TASK`` constant files it in the overview.
Those in a recipe's folder ``local`` are commands too, but are not listed.
"""

import difflib
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path

from boostkit import __version__
from boostkit.cli import installed
from boostkit.cli.running import run, show
from boostkit.errors import BoostkitError

_PACKAGES = ("boostkit.steps", "boostkit.utils", "boostkit.local")
_UNLISTED = tuple(f"boostkit.egs.{name}.local" for name in ("custom", "librispeech", "mboshi"))
_TASKS = ("Start", "Prepare", "Train", "Boost", "Decode", "Combine", "Score", "Inspect")
_MAIN = (
    "run",
    "transcribe",
    "align",
    "compute-wer",
    "update-language",
    "train-boost",
    "decode-boost",
)
"""The commands that most users need, which the overview shows first."""


def scripts() -> dict[str, tuple[str, Path]]:
    """Return the module and file of each command."""
    found = {}
    for package in (*_PACKAGES, *_UNLISTED):
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for path in Path(folder).glob("[a-z]*.py"):
                found[path.stem.replace("_", "-")] = f"{package}.{path.stem}", path
    return dict(sorted(found.items()))


def listed() -> dict[str, tuple[str, Path]]:
    """Return the commands that the overview and the manual show."""
    return {name: at for name, at in scripts().items() if not at[0].startswith(_UNLISTED)}


def load(name: str) -> Callable[..., object]:
    """Return the ``main`` of a command."""
    main: Callable[..., object] = importlib.import_module(scripts()[name.replace("_", "-")][0]).main
    return main


def recipes() -> dict[str, Path]:
    """Return each recipe's ``run.sh``."""
    return {path.parent.name: path for path in sorted(installed.folder("egs").glob("*/run.sh"))}


def recipe(name: str) -> Path:
    """Return one recipe's ``run.sh``."""
    if name not in recipes():
        raise BoostkitError(f"there is no recipe '{name}'. Choose {', '.join(recipes())}.")
    return recipes()[name]


def by_task() -> dict[str, dict[str, str]]:
    """Return the summary of each command under its task, without importing any."""
    tasks: dict[str, dict[str, str]] = {task: {} for task in _TASKS}
    for name, (_, path) in listed().items():
        source = path.read_text(encoding="utf-8")
        summary, task = re.findall('"""(.*)', source)[0], re.findall('TASK = "(.*)"', source)[0]
        tasks[task][name] = summary
    return tasks


def overview() -> str:
    """Return the text of ``boostkit --help``."""
    tasks = by_task()
    first = {name: own.pop(name) for name in _MAIN for own in tasks.values() if name in own}
    groups = [
        "\n".join([f"{task}:", *(f"  {name:<22} {text}" for name, text in summaries.items())])
        for task, summaries in ({"Main commands": first} | tasks).items()
    ]
    groups.insert(1, "The other commands are for recipes of your own, and for a closer look.")
    head = "Usage: boostkit COMMAND [options] ARGUMENTS...\nTry: boostkit run demo --workdir demo"
    tail = (
        f"boostkit COMMAND --help explains a command. The manual is in {installed.folder('docs')}."
    )
    return "\n\n".join([head, *groups, tail])


def main() -> None:
    """Run the command named by the first argument."""
    # Jobs are threads of their own, and an idle BLAS pool spins while the process starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    name, *argv = sys.argv[1:] or ["--help"]
    if name == "help" and argv:
        name, argv = argv[0], ["--help"]
    if name in ("--help", "-h", "help", "--version"):
        sys.exit(show(f"boostkit {__version__}" if name == "--version" else overview()))
    command = name.replace("_", "-").removesuffix(".py").removesuffix(".sh")
    if command not in scripts():
        close = difflib.get_close_matches(command, listed(), n=1)
        close = [f"run {command}"] if command in recipes() else close
        hint = f"Did you mean {close[0]}?" if close else "See boostkit --help."
        sys.exit(f"boostkit: there is no command '{name}'. {hint}")
    run(load(command), argv)
