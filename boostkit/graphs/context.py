"""Putting phones in context: each arc of a phone graph comes to name a window of phones."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Floats, Ints, Longs
from boostkit.containers import RowTable, intern, with_room
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, WEIGHT, Fst
from boostkit.formats.kaldi.tree import LEAF, Node, Tree
from boostkit.graphs.histories import Histories, forget
from boostkit.jit import kernel

PENDING = -(2**30)
"""The label of an arc whose window has no central phone yet, at the start of an utterance."""


class Graphs(NamedTuple):
    """One graph, or many side by side, in the arrays of an ``Fst``."""

    starts: Ints
    offsets: Longs
    arcs: Ints
    final: Floats

    @staticmethod
    def of(fst: Fst) -> "Graphs":
        """View a single graph."""
        return Graphs(np.array([fst.start], np.int32), fst.offsets, fst.arcs, fst.final)

    @staticmethod
    def empty(count: int, states: int, arcs: int) -> "Graphs":
        """Make room for a kernel to write ``count`` graphs."""
        return Graphs(
            np.empty(count, np.int32),
            np.zeros(states + 1, np.int64),
            np.empty((arcs, 4), np.int32),
            np.empty(states, np.float32),
        )

    def trimmed(self, states: int) -> "Graphs":
        """Drop the room that a kernel did not use."""
        offsets = self.offsets[: states + 1]
        return Graphs(self.starts, offsets, self.arcs[: offsets[-1]], self.final[:states])

    def fst(self, index: int = 0) -> Fst:
        """Return the ``Fst`` that starts at one of the graphs."""
        return Fst(int(self.starts[index]), self.offsets, self.arcs, self.final)

    def relabelled(self, labels: Array) -> "Graphs":
        """Return a copy with other input labels."""
        arcs = self.arcs.copy()
        arcs[:, ILABEL] = labels
        return self._replace(arcs=arcs)


@kernel
def _expand(
    graphs: Graphs,
    is_phone: Bools,
    histories: Histories,
    states: RowTable,
    windows: RowTable,
    out: Graphs,
) -> bool:
    """A state is an input state and the phones last read. State -k has read k pads at the end."""
    starts, offsets, arcs, final = graphs
    width, central = windows.rows.shape[1], histories.tree.central_position
    delay = width - 1 - central
    key, window, final_bits = (
        np.zeros(width, np.int32),
        np.empty(width, np.int32),
        final.view(np.int32),
    )
    for graph in range(len(starts)):
        key[0] = starts[graph]
        out.starts[graph] = intern(states, key)
    state = count = 0
    while state < states.size[0]:
        source = states.rows[state, 0]
        begin, end = (offsets[source], offsets[source + 1]) if source >= 0 else (0, 0)
        ending = final[source] if source >= 0 else np.float32(0.0)
        pads = ending < np.inf and max(-source, 0) < delay
        out.final[state] = np.inf if pads else ending
        if max(count, states.size[0]) + end - begin + 1 >= len(out.final):
            return False
        for arc in range(begin, end + pads):
            if arc < end:
                label, key[0] = arcs[arc, ILABEL], arcs[arc, TARGET]
                out.arcs[count, OLABEL], out.arcs[count, WEIGHT] = (
                    arcs[arc, OLABEL],
                    arcs[arc, WEIGHT],
                )
            else:
                label, key[0] = 0, min(source, 0) - 1
                out.arcs[count, OLABEL] = 0
                out.arcs[count, WEIGHT] = final_bits[source] if source >= 0 else 0
            shifts = arc == end or is_phone[label]
            for i in range(width - 1):
                window[i] = states.rows[state, i + 1]
            window[width - 1] = label
            for i in range(width - 1):
                key[i + 1] = window[i + shifts]
            if not shifts:
                out.arcs[count, ILABEL] = -label
            else:
                out.arcs[count, ILABEL] = (
                    intern(windows, window) + 1 if window[central] else PENDING
                )
            if shifts and len(histories.founder):
                forget(histories, key)
            out.arcs[count, TARGET] = intern(states, key)
            count += 1
        state += 1
        out.offsets[state] = count
    return True


def expand_context(
    graphs: Graphs, disambig: list[int], width: int, central: int, tree: Tree | None = None
) -> tuple[Graphs, Ints]:
    """Return the graphs in context, and their windows.

    Input label ``n > 0`` is ``windows[n - 1]``. A disambiguation symbol becomes its negative.
    Given a ``tree``, a window may be replaced by one that the tree does not tell from it.
    """
    forgets = tree is not None
    asking = tree or Tree.from_nodes(width, central, [Node(LEAF)])
    is_phone = ~np.isin(np.arange(graphs.arcs[:, ILABEL].max(initial=0) + 1), [0, *disambig])

    def attempt(room: int) -> tuple[Graphs, Ints] | None:
        states, windows = RowTable.empty(room, width), RowTable.empty(room, width)
        out = Graphs.empty(len(graphs.starts), room, room)
        histories = Histories.empty(asking, room * forgets)
        if not _expand(graphs, is_phone, histories, states, windows, out):
            return None
        return out.trimmed(states.size[0]), windows.rows[: windows.size[0]]

    return with_room(attempt, 4 * (len(graphs.arcs) + len(graphs.final)))
