"""Fixed-capacity containers for kernels: a table that numbers distinct rows, and a heap.

A kernel that runs out of room says so, and ``with_room`` calls it again with more.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from boostkit.arrays import Doubles, Ints, Longs
from boostkit.jit import kernel

T = TypeVar("T")


def with_room(attempt: Callable[[int], T | None], capacity: int) -> T:
    """Double the capacity until ``attempt`` returns something."""
    while (result := attempt(capacity)) is None:
        capacity *= 2
    return result


class RowTable(NamedTuple):
    """The first ``size[0]`` rows are distinct, in order of arrival."""

    rows: Ints
    size: Longs
    slots: Ints
    """Open addressing: a row's number plus one, or 0."""

    @staticmethod
    def empty(capacity: int, width: int) -> "RowTable":
        """Make room for ``capacity`` rows."""
        slots = np.zeros(2 << int(capacity).bit_length(), np.int32)
        return RowTable(np.empty((capacity, width), np.int32), np.zeros(1, np.int64), slots)


@kernel
def intern(table: RowTable, row: Ints) -> int:
    """Return the number of a row, adding it if it is new. The caller ensures room."""
    rows, size, slots = table
    code = 0
    for i in range(len(row)):
        code = (code + row[i]) * 0x9E3779B1 & 0x7FFFFFFF
        code ^= code >> 15
    slot = code & (len(slots) - 1)
    while slots[slot]:
        same = True
        for i in range(len(row)):
            same &= rows[slots[slot] - 1, i] == row[i]
        if same:
            return slots[slot] - 1
        slot = (slot + 1) & (len(slots) - 1)
    for i in range(len(row)):
        rows[size[0], i] = row[i]
    size[0] += 1
    slots[slot] = size[0]
    return size[0] - 1


def distinct_rows(rows: Ints) -> tuple[Ints, Longs]:
    """Return the distinct rows in lexical order, and the number of each row among them.

    >>> found, numbers = distinct_rows(np.array([[2, 1], [0, 5], [2, 1]]))
    >>> found.tolist(), numbers.tolist()
    ([[0, 5], [2, 1]], [1, 0, 1])
    """
    keys = np.zeros(len(rows), np.int64)
    for column in rows.T.astype(np.int64) - rows.min(initial=0):
        span = int(column.max(initial=0)) + 1
        if (int(keys.max(initial=0)) + 1) * span >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * span + column
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], numbers


class Heap(NamedTuple):
    """A binary heap of integers, least key first."""

    keys: Doubles
    items: Longs
    size: Longs

    @staticmethod
    def empty(capacity: int) -> "Heap":
        """Make room for ``capacity`` items."""
        return Heap(np.empty(capacity), np.empty(capacity, np.int64), np.zeros(1, np.int64))


@kernel
def push(heap: Heap, key: float, item: int) -> None:
    """Add an item. The caller ensures room."""
    keys, items, size = heap
    at = size[0]
    size[0] += 1
    while at and keys[(at - 1) >> 1] > key:
        keys[at], items[at] = keys[(at - 1) >> 1], items[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], items[at] = key, item


@kernel
def pop(heap: Heap) -> int:
    """Remove and return the item with the least key."""
    keys, items, size = heap
    size[0] -= 1
    top, last, at = items[0], size[0], 0
    while 2 * at + 1 < last:
        child = 2 * at + 1
        if child + 1 < last and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[last]:
            break
        keys[at], items[at], at = keys[child], items[child], child
    keys[at], items[at] = keys[last], items[last]
    return top
