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
def _state_times(source: Ints, target: Ints, offsets: Longs, time: Ints) -> None:
    for arc in range(len(source)):
        end = time[source[arc]] + offsets[arc + 1] - offsets[arc]
        time[target[arc]] = max(time[target[arc]], end)


def to_trellis(lattice: Lattice) -> Trellis | None:
    """Sort and trim a lattice. Return None if it has no whole path."""
    if lattice.start < 0:
        return None
    end = lattice.num_states
    target = np.where(lattice.target == FINAL, np.int32(end), lattice.target)
    usable = np.isfinite(lattice.graph_cost) & np.isfinite(lattice.acoustic_cost)
    first = np.searchsorted(lattice.source, np.arange(end + 2))
    finished = np.empty(end + 1, np.int32)
    count = _order_states(first, target, usable, lattice.start, finished)
    if count < 0:
        raise FormatError("the lattice has a cycle.")
    if count == 1:
        return None
    order = finished[:count][::-1]
    rank = np.full(end + 1, -1, np.int32)
    rank[order] = np.arange(count)
    arcs = ranges(first[order], first[order + 1] - first[order])
    arcs = arcs[usable[arcs] & (rank[target[arcs]] >= 0)]
    source, target = rank[lattice.source[arcs]], rank[target[arcs]]
    lengths = np.diff(lattice.offsets)[arcs]
    offsets, time = offsets_of(lengths), np.zeros(count, np.int32)
    _state_times(source, target, offsets, time)
    return Trellis(
        np.searchsorted(source, np.arange(count + 1)),
        *(source, target, lattice.word[arcs], lattice.graph_cost[arcs]),
        *(lattice.acoustic_cost[arcs], offsets),
        lattice.transition_ids[ranges(lattice.offsets[arcs], lengths)],
        time,
    )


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
