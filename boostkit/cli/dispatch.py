"""The ``boostkit`` command, which hands its arguments to a script.

A script is any module of the three script folders. Its ``TASK`` constant files it in the overview.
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
from boostkit.cli.running import run

_PACKAGES = ("boostkit.steps", "boostkit.utils", "boostkit.local")
_TASKS = ("Start", "Prepare", "Train", "Boost", "Decode", "Combine", "Score", "Inspect")


def scripts() -> dict[str, tuple[str, Path]]:
    """Return the module and file of each command."""
    found = {}
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for path in Path(folder).glob("[a-z]*.py"):
                found[path.stem.replace("_", "-")] = f"{package}.{path.stem}", path
    return dict(sorted(found.items()))


def load(name: str) -> Callable[..., object]:
    """Return the ``main`` of a command."""
    main: Callable[..., object] = importlib.import_module(scripts()[name.replace("_", "-")][0]).main
    return main


def overview() -> str:
    """List the commands by task, without importing them."""
    rows: dict[str, list[str]] = {task: [] for task in _TASKS}
    for name, (_, path) in scripts().items():
        source = path.read_text(encoding="utf-8")
        summary, task = re.findall('"""(.*)', source)[0], re.findall('TASK = "(.*)"', source)[0]
        rows[task].append(f"  {name:<22}{summary}")
    groups = ["\n".join([f"{task}:", *lines]) for task, lines in rows.items() if lines]
    head = "Usage: boostkit COMMAND [options] ARGUMENTS...\nTry: boostkit run demo --workdir demo"
    return "\n\n".join([head, *groups, "boostkit COMMAND --help explains a command."])


def main() -> None:
    """Run the command named by the first argument."""
    # Jobs are threads of their own, and an idle BLAS pool spins while the process starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    name, *argv = sys.argv[1:] or ["--help"]
    if name == "help" and argv:
        name, argv = argv[0], ["--help"]
    if name in ("--help", "-h", "help", "--version"):
        print(f"boostkit {__version__}" if name == "--version" else overview())
        return
    command = name.replace("_", "-").removesuffix(".py").removesuffix(".sh")
    if command not in scripts():
        close = difflib.get_close_matches(command, scripts(), n=1)
        hint = f"Did you mean {close[0]}?" if close else "See boostkit --help."
        sys.exit(f"boostkit: there is no command '{name}'. {hint}")
    run(load(command), argv)
