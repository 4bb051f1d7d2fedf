"""What the console shows of running work: a bar that stays out of logs, or nothing."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from typing import Any

_shown: list[Any] = []  # the display that is open, to which work within work adds its bar
_listeners: list[Callable[[str], None]] = []


def reached(milestone: str) -> None:
    """Tell whoever listens how far a long piece of work has come."""
    for listener in _listeners:
        listener(milestone)


@contextlib.contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass on the milestones that the block reaches."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@contextlib.contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Give a function to call after each of ``total`` pieces of work."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with contextlib.ExitStack() as stack:
        if not _shown:
            bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            _shown.append(stack.enter_context(bars))
            stack.callback(_shown.clear)
        else:
            bars = _shown[0]
            stack.callback(lambda: bars.remove_task(task))
        task = bars.add_task(label, total=total, completed=done)
        yield lambda: bars.advance(task)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Show only warnings on the console. Stages begun in the block still log all to their files."""
    levels = {handler: handler.level for handler in logging.getLogger("boostkit").handlers}
    for handler, level in levels.items():
        handler.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)
