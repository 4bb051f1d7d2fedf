"""The cheapest paths of a trellis that have distinct word sequences."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Ints, Longs, offsets_of
from boostkit.containers import Heap, pop, push
from boostkit.jit import kernel
from boostkit.lattices.paths import costs_to_end
from boostkit.lattices.trellis import Trellis

# A node of the search tree is an arc taken after the node before it.
_BEFORE, _ARC, _DEPTH, _WORDS, _SAME_BUCKET = range(5)
_MIX = 6364136223846793005  # word sequences are compared by a 64-bit hash


class Paths(NamedTuple):
    """Path ``p`` takes ``arcs[offsets[p]:offsets[p + 1]]``."""

    offsets: Longs
    arcs: Longs

    def sums(self, values: Array) -> Doubles:
        """Add a value or a row of values per arc along each path."""
        return np.add.reduceat(values[self.arcs].astype(np.float64), self.offsets[:-1])


@kernel
def _search(
    first: Longs, target: Ints, word: Ints, loss: Doubles, heap: Heap, nodes: Longs, ends: Longs
) -> int:
    """Fill in the last node of each path. Return their number, or -1 if ``nodes`` is too short.

    Each state's arcs come in order of ``loss``, their cost over the state's best. The heap holds
    detours. One is followed along best arcs to the end, or until it comes to a state that a
    cheaper path reached with the same words.
    """
    arcs, room = len(target), len(nodes)
    buckets = np.zeros(room, np.int32)
    for column in range(nodes.shape[1]):
        nodes[0, column] = 0
    push(heap, 0.0, np.int64(0))
    used, found = 1, 0
    while heap.size[0] and found < len(ends):
        cost = heap.keys[0]
        detour = pop(heap)
        node, arc = detour // arcs, detour % arcs
        state = target[nodes[node, _ARC]] if node else 0
        while arc < arcs:
            if used == room or heap.size[0] == room:
                return -1
            if arc + 1 < first[state + 1]:
                push(heap, cost + loss[arc + 1] - loss[arc], node * arcs + arc + 1)
            state, words = target[arc], nodes[node, _WORDS]
            if word[arc]:
                words = (words + word[arc]) * _MIX
                words ^= words >> 29
            bucket = (((words + state) * _MIX) >> 32) & (room - 1)
            twin = buckets[bucket]
            while twin and (nodes[twin, _WORDS] != words or target[nodes[twin, _ARC]] != state):
                twin = nodes[twin, _SAME_BUCKET]
            if twin:
                break
            nodes[used, _BEFORE], nodes[used, _ARC], nodes[used, _WORDS] = node, arc, words
            nodes[used, _DEPTH], nodes[used, _SAME_BUCKET] = (
                nodes[node, _DEPTH] + 1,
                buckets[bucket],
            )
            buckets[bucket], node, arc = used, used, first[state]
            used += 1
            if arc == arcs:
                ends[found] = node
                found += 1
    return found


@kernel
def _trace(nodes: Longs, ends: Longs, offsets: Longs, arcs: Longs) -> None:
    for path in range(len(ends)):
        node = ends[path]
        for at in range(offsets[path + 1] - 1, offsets[path] - 1, -1):
            arcs[at], node = nodes[node, _ARC], nodes[node, _BEFORE]


def nbest_paths(trellis: Trellis, costs: Doubles, count: int) -> Paths:
    """Return the best path of each of the ``count`` cheapest word sequences, best first."""
    behind = costs_to_end(trellis, costs)
    loss = costs + behind[trellis.target] - behind[trellis.source]
    order = np.lexsort((loss, trellis.source))
    ordered = trellis.target[order], trellis.word[order], loss[order]
    room, found = 1 << 10, -1
    while found < 0:
        room *= 4
        nodes, ends = np.empty((room, 5), np.int64), np.empty(min(count, room), np.int64)
        found = _search(trellis.first, *ordered, Heap.empty(room), nodes, ends)
    offsets = offsets_of(nodes[ends[:found], _DEPTH])
    arcs = np.empty(offsets[-1], np.int64)
    _trace(nodes, ends[:found], offsets, arcs)
    return Paths(offsets, order[arcs])
