"""Table entries that are lists of pairs, such as phones with lengths, or lists of integer lists.

In binary form nothing names them: like a posterior, each is a count and then 32-bit items.
"""

import re
from typing import Any

import numpy as np

from boostkit.arrays import Array, Ints
from boostkit.formats.kaldi.values.other_types import Other
from boostkit.formats.kaldi.wire import SIZED_INT, Reader, parse_numbers

_SAMPLED = 64
_SHOWN = 5
_FLOAT_BITS = 1 << 24  # as integers, all floats but zero and the tiniest are larger than this
_NUMBER = rb"-?[\d.]+(?:e[-+]?\d+)?"
_IS_PAIRS = re.compile(rb"\s*%s %s(?: ; %s %s)+\s*" % ((_NUMBER,) * 4)).fullmatch
_IS_LISTS = re.compile(rb"\s*(?:(?:-?\d+ )*;\s*)+").fullmatch


def _items(reader: Reader, most: int) -> Ints:
    """Peek at the items after the binary mark and the count. The next key ends them."""
    data = reader.peek(7 + 5 * most)[7:]
    items = np.frombuffer(data, SIZED_INT, len(data) // 5)
    return np.array(items["value"][: np.argmin(np.append(items["size"] == 4, False))])


def _opens_posterior(items: list[int], frames: int, *, are_all: bool) -> bool:
    at = 0
    for _ in range(frames):
        if at >= len(items):
            return not are_all
        weights = items[at + 2 : at + 1 + 2 * items[at] : 2]
        if not 0 <= items[at] < _FLOAT_BITS or any(0 < bits < _FLOAT_BITS for bits in weights):
            return False
        at += 1 + 2 * items[at]
    return at == len(items) or (at > len(items) and not are_all)


def binary_kind(reader: Reader, count: int) -> str:
    """Tell the kind of an entry that has more items than its count."""
    first = _items(reader, _SAMPLED).tolist()
    key_follows = reader.peek(8 + 5 * len(first))[7 + 5 * len(first) :] not in (b"", b"\4")
    if _opens_posterior(first, count, are_all=key_follows):
        return "posterior"
    are_alike = len({abs(item) < _FLOAT_BITS for item in first if item}) < 2
    if are_alike and len(_items(reader, 2 * count + 1)) == 2 * count:
        return "pairs"
    return "int-lists" if all(0 <= item < _FLOAT_BITS for item in first) else "posterior"


def text_kind(line: bytes) -> str | None:
    """Tell the kind of a line that has semicolons.

    >>> text_kind(b"1 12 ; 7 30 "), text_kind(b"4 5 6 ; 7 ; "), text_kind(b"yes ; no")
    ('pairs', 'int-lists', None)
    """
    if b";" not in line:
        return None
    return "pairs" if _IS_PAIRS(line) else "int-lists" if _IS_LISTS(line) else None


def _summary(kind: str, rows: list[list[float]]) -> Other:
    shown = [" ".join(f"{value:g}" for value in row) for row in rows[:_SHOWN]]
    start = "; ".join(shown + ["..."] * (len(rows) > _SHOWN))
    return Other(kind, {"length": len(rows), "start": start})


def _text_rows(reader: Reader) -> list[list[float]]:
    rows = reader.whole_line().rstrip().removesuffix(b";").split(b";")
    return [parse_numbers(row, float).tolist() for row in rows] if rows != [b""] else []


def read_pairs(reader: Reader) -> Other:
    """Read pairs of integers or of floats."""
    if not reader.binary:
        return _summary("pairs", _text_rows(reader))
    items = reader.integers(2 * reader.integer())
    are_floats = np.abs(items).max(initial=0) >= _FLOAT_BITS
    values: Array = items.view(np.float32) if are_floats else items
    return _summary("pairs", values.reshape(-1, 2).tolist())


def read_lists(reader: Reader) -> Other:
    """Read lists of integers, such as the Gaussians that ``gmm-gselect`` picks on each frame."""
    if not reader.binary:
        return _summary("int-lists", _text_rows(reader))
    rows: list[Any] = [reader.integers(reader.integer()).tolist() for _ in range(reader.integer())]
    return _summary("int-lists", rows)
