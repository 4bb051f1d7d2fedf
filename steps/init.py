#!/usr/bin/env python3
"""Copy a recipe into a folder of your own, to edit and run.

DIR gets run.sh, its conf, and recipe.sh, which reads the options and calls the commands. The
script works in the current directory unless it is given --workdir, and --help lists its options.
No file of yours is replaced: DIR must not hold different files of those names.

Example:
  boostkit init custom my_recipe
"""

import logging
import shlex
import sys
from pathlib import Path

from boostkit.cli import dispatch, run
from boostkit.errors import BoostkitError, some
from boostkit.formats.streams import write_bytes

TASK = "Start"

log = logging.getLogger("boostkit.init")

_MADE_BY_RUNS = ("corpus", "data", "exp", "__pycache__")


def recipe_files(source: Path) -> dict[Path, bytes]:
    """Return what a copy consists of, with the scripts reading the recipe.sh beside them."""
    files = {}
    for path in sorted(source.rglob("*")):
        name = path.relative_to(source)
        is_command = path in {file for _, file in dispatch.scripts().values()}
        if path.is_file() and not is_command and set(name.parts).isdisjoint(_MADE_BY_RUNS):
            files[name] = path.read_bytes().replace(b"/../recipe.sh", b"/recipe.sh")
    python = b"installed_python=" + shlex.quote(sys.executable).encode(errors="surrogateescape")
    shared = (source.parent / "recipe.sh").read_bytes()
    return files | {Path("recipe.sh"): shared.replace(b"installed_python=python3", python)}


def main(recipe: str, dir_: Path) -> Path:
    files = recipe_files(dispatch.recipe(recipe).parent)
    taken = [name for name in files if (dir_ / name).exists()]
    if other := [str(name) for name in taken if (dir_ / name).read_bytes() != files[name]]:
        raise BoostkitError(f"{dir_} already has another {some(other)}. Name a new folder.")

    for name, content in files.items():
        write_bytes(dir_ / name, content)
        if content.startswith(b"#!"):
            mode = (dir_ / name).stat().st_mode
            (dir_ / name).chmod(mode | (mode & 0o444) >> 2)  # whoever may read it may run it
    log.info("Edit %s, and run it. Its --help lists its options.", dir_ / "run.sh")
    return dir_ / "run.sh"


if __name__ == "__main__":
    run(main)
