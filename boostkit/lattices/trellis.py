"""The form in which algorithms see a lattice: trimmed, in topological order, with one end."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Bools, Doubles, Floats, Ints, Longs, offsets_of, ranges
from boostkit.errors import FormatError
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.jit import kernel


class Trellis(NamedTuple):
    """Arcs in order of source, each to a higher state. State 0 starts and the last state ends.

    A lattice's final weights are the arcs into that last state. Every arc is on a whole path.
    """

    first: Longs
    """State ``s`` owns arcs ``first[s]:first[s + 1]``."""
    source: Ints
    target: Ints
    word: Ints
    graph_cost: Floats
    acoustic_cost: Floats
    offsets: Longs
    transition_ids: Ints
    time: Ints
    """Per state, the frames before it. Valid if ``is_timed``."""

    @staticmethod
    def with_room(states: int, arcs: int, ids: int) -> "Trellis":
        """Allocate one for a kernel to fill."""
        whole, costs = np.empty((3, arcs), np.int32), np.empty((2, arcs), np.float32)
        return Trellis(
            *(np.zeros(states + 1, np.int64), whole[0], whole[1], whole[2], costs[0], costs[1]),
            *(np.zeros(arcs + 1, np.int64), np.empty(ids, np.int32), np.zeros(states, np.int32)),
        )

    def cut(self, states: int) -> "Trellis":
        """Drop the room that the first so many states have left unused."""
        arcs = int(self.first[states])
        return Trellis(
            self.first[: states + 1],
            *(self.source[:arcs], self.target[:arcs], self.word[:arcs]),
            *(self.graph_cost[:arcs], self.acoustic_cost[:arcs]),
            self.offsets[: arcs + 1],
            self.transition_ids[: self.offsets[arcs]],
            self.time[:states],
        )

    @property
    def is_timed(self) -> bool:
        """Whether all paths into a state cover as many frames, as in any decoder's lattice."""
        spans = self.time[self.target] - self.time[self.source]
        return bool((spans == np.diff(self.offsets)).all())

    def costs(self, acoustic_scale: float, word_penalty: float = 0.0) -> Doubles:
        """Return each arc's total cost."""
        acoustic = acoustic_scale * self.acoustic_cost.astype(np.float64)
        return np.asarray(self.graph_cost + acoustic + word_penalty * (self.word != 0))


@kernel
def _order_states(first: Longs, target: Ints, usable: Bools, start: int, finished: Ints) -> int:
    """List the states that reach the end, latest first. Return how many, or -1 for a cycle."""
    states = len(first) - 1
    status = np.zeros(states, np.int8)  # 0 unseen, 1 open, 2 dead end, 3 reaches the end
    stack, cursor = np.empty(states, np.int32), first.copy()
    status[states - 1], finished[0], count = 3, states - 1, 1
    status[start], stack[0], depth = 1, start, 1
    while depth:
        state = stack[depth - 1]
        arc = cursor[state]
        if arc < first[state + 1]:
            cursor[state] += 1
            if usable[arc] and status[target[arc]] == 1:
                return -1
            if usable[arc] and status[target[arc]] == 0:
                status[target[arc]], stack[depth] = 1, target[arc]
                depth += 1
            continue
        depth -= 1
        status[state] = 2
        for arc in range(first[state], first[state + 1]):
            if usable[arc] and status[target[arc]] == 3:
                status[state] = 3
        if status[state] == 3:
            finished[count] = state
            count += 1
    return count


@kernel
def _sort_and_trim(given: Trellis, start: int, out: Trellis) -> int:
    """Copy a lattice's arcs in order. Return the states that are left, or -1 for a cycle."""
    end, arcs = len(out.time) - 1, len(given.source)
    first, rank = np.zeros(end + 2, np.int64), np.full(end + 1, -1, np.int32)
    target, usable = np.empty(arcs, np.int32), np.empty(arcs, np.bool_)
    for arc in range(arcs):
        first[given.source[arc] + 1] += 1
        target[arc] = end if given.target[arc] == FINAL else given.target[arc]
        usable[arc] = np.isfinite(given.graph_cost[arc]) and np.isfinite(given.acoustic_cost[arc])
    for state in range(end + 1):
        first[state + 1] += first[state]
    finished = np.empty(end + 1, np.int32)
    count, at = _order_states(first, target, usable, start, finished), 0
    for new in range(count):
        rank[finished[count - 1 - new]] = new
    for new in range(count):
        state = finished[count - 1 - new]
        for arc in range(first[state], first[state + 1]):
            if not usable[arc] or rank[target[arc]] < 0:
                continue
            onward, length = rank[target[arc]], given.offsets[arc + 1] - given.offsets[arc]
            out.source[at], out.target[at], out.word[at] = new, onward, given.word[arc]
            out.graph_cost[at] = given.graph_cost[arc]
            out.acoustic_cost[at] = given.acoustic_cost[arc]
            for i in range(length):
                out.transition_ids[out.offsets[at] + i] = given.transition_ids[
                    given.offsets[arc] + i
                ]
            out.time[onward] = max(out.time[onward], out.time[new] + length)
            out.offsets[at + 1] = out.offsets[at] + length
            at += 1
        out.first[new + 1] = at
    return count


def to_trellis(lattice: Lattice) -> Trellis | None:
    """Sort and trim a lattice. Return None if it has no whole path."""
    if lattice.start < 0:
        return None
    out = Trellis.with_room(
        lattice.num_states + 1, len(lattice.source), len(lattice.transition_ids)
    )
    columns = (getattr(lattice, name) for name in Trellis._fields[1:-1])
    given = Trellis._make([out.first, *map(np.ascontiguousarray, columns), out.time])
    count = _sort_and_trim(given, int(lattice.start), out)
    if count < 0:
        raise FormatError("the lattice has a cycle.")
    return out.cut(count) if count > 1 else None


def to_lattice(trellis: Trellis) -> Lattice:
    """Return the compact lattice with the same paths."""
    end = len(trellis.time) - 1
    is_final = trellis.target == end
    if trellis.word[is_final].any() or (np.diff(trellis.source[is_final]) == 0).any():
        raise ValueError("arcs into the last state must be final weights, one per state")
    arcs = np.lexsort((~is_final, trellis.source))
    lengths = np.diff(trellis.offsets)[arcs]
    return Lattice(
        *(0, end, trellis.source[arcs], np.where(is_final, np.int32(FINAL), trellis.target)[arcs]),
        *(trellis.word[arcs], trellis.graph_cost[arcs], trellis.acoustic_cost[arcs]),
        offsets_of(lengths),
        trellis.transition_ids[ranges(trellis.offsets[arcs], lengths)],
    )
