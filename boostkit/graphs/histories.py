"""Forgetting the left context that a tree will not ask about.

A state in context remembers the last phones read. Those differ for most words that lead to a
state, and each copy repeats all that follows. But once the phones to the right are known, few
questions remain, and the histories that answer those alike can share one state.
"""

from typing import NamedTuple

import numpy as np

from boostkit.acoustic.tying import answer
from boostkit.arrays import Ints
from boostkit.containers import RowTable, intern
from boostkit.formats.kaldi import tree as trees
from boostkit.formats.kaldi.tree import Tree
from boostkit.jit import kernel

_LEAF, _EMPTY = trees.LEAF, trees.EMPTY


class Histories(NamedTuple):
    """The histories met so far, and their classes. With no room, nothing is forgotten."""

    tree: Tree
    seen: RowTable
    class_of: Ints
    classes: RowTable
    """The two halves of a digest of the leaves still within reach, then the phones yet to be
    central."""
    founder: Ints
    """For each class, the first history that was in it."""
    history: Ints
    description: Ints
    stack: Ints

    @staticmethod
    def empty(tree: Tree, room: int) -> "Histories":
        """Make room for so many distinct histories."""
        length = tree.context_width - 1
        described = 2 + length - tree.central_position
        return Histories(
            *(tree, RowTable.empty(room, length), np.empty(room, np.int32)),
            *(RowTable.empty(room, described), np.empty(room, np.int32)),
            *(np.empty(size, np.int32) for size in (length, described, len(tree.kind))),
        )


@kernel
def _digest_of_reach(tree: Tree, history: Ints, stack: Ints) -> int:
    """Digest the leaves that each window that will overlap the left context can still reach."""
    digest = np.int64(0)
    for shift in range(tree.central_position):
        stack[0], pending = 0, 1
        while pending:
            pending -= 1
            node = stack[pending]
            key = tree.value[node]
            if tree.kind[node] == _LEAF or tree.kind[node] == _EMPTY:
                digest = (digest + node + 1 + shift * len(stack)) * 0x2545F4914F6CDD1D
                digest ^= digest >> 29 & 0x7FFFFFFFF
            elif 0 <= key < len(history) - shift:
                stack[pending] = answer(tree, node, history[key + shift])
                pending += stack[pending] >= 0
            else:
                for child in range(tree.child_offsets[node], tree.child_offsets[node + 1]):
                    stack[pending] = tree.children[child]
                    pending += 1
    return int(digest)


@kernel
def forget(histories: Histories, state: Ints) -> None:
    """Replace the history ``state[1:]`` by the first one met that has the same future."""
    tree, seen, class_of, classes, founder, history, description, stack = histories
    for i in range(len(history)):
        history[i] = state[i + 1]
    known = seen.size[0]
    number = intern(seen, history)
    if number == known:
        digest = _digest_of_reach(tree, history, stack)
        description[0], description[1] = digest & 0x7FFFFFFF, digest >> 32
        for i in range(2, len(description)):
            description[i] = history[tree.central_position + i - 2]
        founder[classes.size[0]] = number  # kept only if the class is new
        class_of[number] = intern(classes, description)
    for i in range(len(history)):
        state[i + 1] = seen.rows[founder[class_of[number]], i]
