"""Symbol tables: ``words.txt`` and ``phones.txt``."""

from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats import resident
from boostkit.formats.text import read_fields


def read_symbols(path: Path) -> dict[str, int]:
    """Return the id of each symbol."""
    return resident.loaded(path, "symbols", lambda: _read_symbols(path))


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
