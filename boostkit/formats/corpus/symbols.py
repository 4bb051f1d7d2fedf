"""Symbol tables: ``words.txt`` and ``phones.txt``."""

import re
import threading
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats import digests
from boostkit.formats.text import read_fields

_REMEMBERED = 4
_PLAIN_LINE = re.compile(r"^([^\0- \ufeff]+) ([0-9]{1,9})$", re.MULTILINE)
_lock = threading.Lock()
_recent: dict[str, dict[str, int]] = {}
"""Tables by their content, as every graph and decode directory has its own copy of the words."""


def read_symbols(path: Path) -> dict[str, int]:
    """Return the id of each symbol."""
    if not (version := digests.version_of(path)):
        return _read_symbols(path)
    with _lock:
        ids = _recent.pop(version.digest, None) or _read_plain(path) or _read_symbols(path)
        _recent[version.digest] = ids
        if len(_recent) > _REMEMBERED:
            del _recent[next(iter(_recent))]
    return dict(ids)


def _read_plain(path: Path) -> dict[str, int] | None:
    """Read a faultless table as Kaldi writes it, in one pass over its text."""
    try:
        text = path.read_bytes().decode()
    except (OSError, UnicodeError):
        return None
    ids = {symbol: int(number) for symbol, number in _PLAIN_LINE.findall(text)}
    return ids if text.endswith("\n") and len(set(ids.values())) == text.count("\n") else None


def _read_symbols(path: Path) -> dict[str, int]:
    ids: dict[str, int] = {}
    seen: set[int] = set()
    for number, fields in read_fields(path):
        if len(fields) != 2 or not (fields[1].isascii() and fields[1].isdigit()) or fields[1][9:]:
            raise BoostkitError(f"{path}: line {number} should be a symbol and its integer id.")
        if fields[0] in ids or int(fields[1]) in seen:
            raise BoostkitError(f"{path}: line {number} repeats the symbol or id of another line.")
        ids[fields[0]] = int(fields[1])
        seen.add(int(fields[1]))
    return ids


def read_names(path: Path) -> dict[int, str]:
    """Return the symbol of each id."""
    return {number: symbol for symbol, number in read_symbols(path).items()}
