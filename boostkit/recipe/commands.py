"""Running a recipe's commands in this process, and writing them down for the user to repeat."""

import contextlib
import dataclasses
import logging
import shlex
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from boostkit.cli import dispatch
from boostkit.cli.command import Command
from boostkit.cli.functions import as_word
from boostkit.cli.running import console_log
from boostkit.formats.config import join_options, show
from boostkit.formats.text import write_lines
from boostkit.jobs.progress import quietly

SCRIPT = "commands.sh"
_MINOR = (
    *("compute-cmvn-stats", "compute-wer", "copy-tuning", "decode", "format-lm", "get-prons"),
    *("imitate-recordings", "mkgraph", "prepare-lang", "subset-data-dir"),
)
"""Of these commands, the console shows only warnings. Their logs have the rest."""
_HEAD = ["# The commands of the latest run, in order. Each can be repeated by itself.", "set -e"]


@contextlib.contextmanager
def console(name: str) -> Iterator[None]:
    """Show progress on standard error under a name. A notebook displays that too."""
    logger = logging.getLogger("boostkit")
    handlers, propagates, level = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [], False  # else a line would show twice
    try:
        with console_log(name):
            yield
    finally:
        logger.handlers, logger.propagate = handlers, propagates
        logger.setLevel(level)


@dataclasses.dataclass
class Commands:
    """Call it as ``run("align-si", data, lang, model, out, boost_silence=1.25)``."""

    workdir: Path
    common: Mapping[str, str]
    """Options such as ``nj``, for every command that has them."""
    lines: list[str] = dataclasses.field(default_factory=list)
    began: float = dataclasses.field(default_factory=time.monotonic)
    quiet: tuple[str, ...] = _MINOR

    def aloud(self) -> "Commands":
        """Return a runner that shows the minor commands as fully as the others."""
        return dataclasses.replace(self, quiet=())

    def __call__(self, name: str, /, *arguments: object, **options: object) -> Any:
        """Run a command, print what it prints, and return its result. None leaves a value out."""
        is_shown = name not in self.quiet
        command, words = (
            Command(dispatch.load(name)),
            [as_word(a) for a in arguments if a is not None],
        )
        values = {key: text for key, text in self.common.items() if key in command.option_kinds}
        values |= {key: show(value) for key, value in options.items() if value is not None}
        line = " ".join(filter(None, ["boostkit", name, join_options(values), shlex.join(words)]))
        self.lines.append(line)
        argv, sys.argv = sys.argv, shlex.split(line)  # a stage's log begins with its command
        try:
            with console(command.name), contextlib.nullcontext() if is_shown else quietly():
                given, groups, common = command.bind(words, values)
                result = command.call(given, groups, common)
                if is_shown:
                    command.print_result(result, given, groups)
        finally:
            sys.argv = argv
            self._write()
        return result

    def write(self, path: Path, lines: list[str]) -> None:
        """Write a small file that a command reads."""
        write_lines(path, lines)
        self.lines.append(f"printf '%s\\n' {shlex.join(lines)} > {shlex.quote(str(path))}")

    def _write(self) -> None:
        if self.workdir.is_dir():
            with contextlib.suppress(OSError):
                place = f"cd {shlex.quote(str(Path.cwd()))}"
                write_lines(self.workdir / SCRIPT, [*_HEAD, place, *self.lines])

    def heading(self, title: str) -> None:
        """Announce a stage."""
        minutes, seconds = divmod(int(time.monotonic() - self.began), 60)
        print(f"\n== {title} (at {minutes}:{seconds:02})", flush=True)
        self.lines += ["", f"# {title}"]
