"""The errors that users see."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence
from typing import Any


class BoostkitError(Exception):
    """Bad input or a failed job. The message names the file, the line or key, and what to do."""


class FormatError(BoostkitError):
    """Malformed bytes, raised by a parser that does not know which file or key it is reading."""


@contextlib.contextmanager
def about(where: object, advice: str = "") -> Iterator[None]:
    """Add the file or key to a ``FormatError`` raised in the block."""
    try:
        yield
    except FormatError as error:
        raise BoostkitError(f"{where}: {error} {advice}".rstrip()) from None


def import_extra(module: str, extra: str) -> Any:
    """Import a module that an optional extra installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise BoostkitError(
            f"this needs {module}, which is not installed. Run: pip install 'boostkit[{extra}]' "
            f"(or, in boostkit's source folder, pip install '.[{extra}]')."
        ) from None


def counted(number: int, noun: str) -> str:
    """Put a number before its noun in a message.

    >>> counted(1, "speaker"), counted(3, "speaker")
    ('1 speaker', '3 speakers')
    """
    return f"{number} {noun}" + "s" * (number != 1)


def some(names: Sequence[str], limit: int = 5) -> str:
    """Name the first few of a long list in a message.

    >>> some(["a", "b", "c"], limit=2)
    'a, b and 1 more'
    """
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
