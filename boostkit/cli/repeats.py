"""Showing a warning that repeats as one line with a count, and its cases in a log.

Warnings are alike if they come from one format string. So give ``log.warning`` the parts that vary
as arguments, and it needs no counting of its own.
"""

import contextlib
import logging
import os
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from boostkit.formats.text import encode

_MOST_IN_FULL = 2  # a summary of so few would only send the reader to another file
_WAIT_SECONDS = 10.0  # for a warning to repeat, when no other message follows it

_told: list[set[str]] = []
"""The warnings so far, for each open block. The steps of a recipe share the outermost."""


class _Summariser(logging.Handler):
    """Holds a warning until the next message. If it has repeated by then, it waits for the end."""

    def __init__(self, command: str, show: Callable[[logging.LogRecord], object]) -> None:
        super().__init__()
        self._command, self._show, self._told = command, show, _told[0]
        self._held: dict[str, list[logging.LogRecord]] = {}
        self._counts: Counter[str] = Counter()
        self._log_folders: dict[Path, None] = {}
        self._timer: threading.Timer | None = None

    def emit(self, record: logging.LogRecord) -> None:
        for handler in logging.getLogger("boostkit").handlers:
            if isinstance(handler, logging.FileHandler):
                self._log_folders[Path(handler.baseFilename).parent] = None
        if record.levelno < logging.WARNING:
            self._show_rare()
            self._show(record)
            return
        # A later step tells of the same file with its own place in front.
        parts = (message := record.getMessage()).split(": ")
        if any(": ".join(parts[first:]) in self._told for first in range(len(parts))):
            return
        self._told.add(message)
        kind = message if record.msg == "%s" else str(record.msg)
        self._held.setdefault(kind, []).append(record)
        self._counts[kind] += 1
        if not self._timer:
            self._timer = threading.Timer(_WAIT_SECONDS, self._show_rare)
            self._timer.daemon = True
            self._timer.start()

    def _show_rare(self) -> None:
        with self.lock or contextlib.nullcontext():
            if self._timer:
                self._timer.cancel()
                self._timer = None
            for kind, records in list(self._held.items()):
                if len(records) == self._counts[kind] <= _MOST_IN_FULL:
                    for record in self._held.pop(kind):
                        self._show(record)

    def _write_log(self, records: list[logging.LogRecord]) -> str:
        """List warnings beside the logs of the command's stages, or else in a temporary file."""
        content = encode("".join(f"{record.getMessage()}\n" for record in records))
        for folder in self._log_folders:
            with contextlib.suppress(OSError):  # a scratch folder has gone
                with open(path := folder / f"{self._command}.warnings.log", "ab") as log_file:
                    log_file.write(content)
                return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)
        number, name = tempfile.mkstemp(".log", f"boostkit-{self._command}-warnings-")
        with open(number, "wb") as file:
            file.write(content)
        return name

    def flush(self) -> None:
        """Show all that is held."""
        with self.lock or contextlib.nullcontext():
            self._show_rare()
            groups, self._held, where = list(self._held.values()), {}, ""
            if listed := [record for group in groups if len(group) > 1 for record in group]:
                with contextlib.suppress(OSError):
                    where = f", listed in {self._write_log(listed)}"
            for first, *others in groups:
                if others:
                    text = f"{first.getMessage()} ({len(others) + 1} such warnings{where})"
                    first = logging.makeLogRecord(vars(first) | {"msg": text, "args": ()})
                self._show(first)


@contextlib.contextmanager
def summarised(
    command: str, show: Callable[[logging.LogRecord], object], level: int
) -> Iterator[None]:
    """Give ``show`` the library's messages of this level and above, without the repetitions."""
    _told.append(set())
    logger, handler = logging.getLogger("boostkit"), _Summariser(command, show)
    handler.setLevel(level)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        _told.pop()
        handler.flush()
