"""Running a script: logging, signals, and errors as one paragraph with exit status 1."""

import contextlib
import gc
import io
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import NoReturn

from boostkit.cli.installed import with_real_paths
from boostkit.cli.repeats import summarised
from boostkit.errors import BoostkitError


@contextlib.contextmanager
def console_log(name: str) -> Iterator[None]:
    """Show the library's messages on standard error, after the command's name."""

    def to_console(record: logging.LogRecord) -> None:
        level = "warning: " if record.levelno >= logging.WARNING else ""
        with contextlib.suppress(OSError):
            sys.stderr.write(f"{name}: {level}{record.getMessage()}\n")

    logging.getLogger("boostkit").setLevel(logging.DEBUG)
    with summarised(name, to_console, logging.INFO):
        yield


def _reader_left() -> int:
    """Keep Python from flushing to the closed pipe at exit, and return the usual status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 128 + signal.SIGPIPE


def show(text: str) -> int:
    """Print a text whose reader, such as ``head``, may leave early. Return the exit status."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        return _reader_left()
    return 0


def worded(error: OSError) -> str:
    """Word a failure of the system as other errors are."""
    return f"{error.filename}: {error.strerror}." if error.filename else f"{error}."


def execute(main: Callable[..., object], argv: list[str]) -> int:
    """Call a script's ``main`` with a command line, and return its exit status."""
    from boostkit.cli.command import Command

    command = Command(main)
    if "--help" in argv or argv == ["-h"]:
        return show(command.help(argv))
    try:
        arguments, groups, common = command.parse(argv)
        with console_log(command.name):
            result = command.call(arguments, groups, common)
            status = command.print_result(result, arguments, groups)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        return _reader_left()
    except BoostkitError as error:
        message = str(error)
    except OSError as error:
        message = worded(error)
    except MemoryError:
        message = "out of memory. Lower --nj or the beams, or cut long recordings into segments."
    print(f"{command.name}: {with_real_paths(message)}", file=sys.stderr)
    return 1


def _stop(number: int, _frame: FrameType | None) -> NoReturn:
    # Worker threads may be deep in a kernel, so leave without waiting for them. Output is
    # atomic, and a later run resumes.
    from boostkit.formats import streams

    streams.abandon_all()
    with contextlib.suppress(RuntimeError):  # the signal may have come in the middle of a write
        logging.shutdown()  # shows the warnings that are held back
    with contextlib.suppress(OSError):
        os.write(2, b"\x1b[?25h\n" * os.isatty(2) + b"boostkit: interrupted.\n")
    os._exit(128 + number)


def _stop_with(recipe: int) -> None:
    """Stop when the recipe's shell is gone. After SIGKILL, it cannot pass a signal on."""
    is_parent = os.getppid() == recipe
    with contextlib.suppress(OSError):
        while not is_parent or os.getppid() == recipe:
            os.kill(recipe, 0)
            time.sleep(0.3)
    os.kill(os.getpid(), signal.SIGTERM)


def run(main: Callable[..., object], argv: list[str] | None = None) -> NoReturn:
    """Be the whole process of a script."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, _stop)
    if (recipe := os.environ.pop("BOOSTKIT_RECIPE_PID", "")).isdigit():
        threading.Thread(target=_stop_with, args=[int(recipe)], daemon=True).start()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
    # Imports create many objects and no garbage, so collecting often, or at exit, only costs time.
    gc.set_threshold(100_000)
    status = execute(main, sys.argv[1:] if argv is None else argv)
    gc.freeze()
    sys.exit(status)
