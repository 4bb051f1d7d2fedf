"""The best path through a small graph, without a beam.

A transcript that lacks a minute of the speech leaves the right path far behind for that minute, so
no beam would keep it. The search takes a byte for each state and frame.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats, Longs, offsets_of, owners
from boostkit.jit import kernel
from boostkit.search.graph import COST, FIRST_ARC, FIRST_EPSILON, LEVEL, NEXT, PDF, SearchGraph


class _Work(NamedTuple):
    by_level: Longs
    """The states that have epsilon arcs, each before those that it leads to."""
    rank: Array
    """Of each arc, among those into its target."""
    back: Array
    """(frames + 1, states): the rank of the best arc into the state."""
    costs: Floats
    """(2, states), of the even and the odd rows of ``back``."""


@kernel
def _forward(graph: SearchGraph, costs: Floats, work: _Work) -> None:
    states, arcs, weights, rank = graph.states, graph.arcs, graph.arcs.view(np.float32), work.rank
    for row in range(len(costs) + 1):
        old, new, back = work.costs[1 - row % 2], work.costs[row % 2], work.back[row]
        for state in range(len(new) if row else 0):
            new[state] = np.inf
        for state in range(len(old) if row else 0):
            before = old[state]
            if before < np.inf:
                for arc in range(states[state, FIRST_ARC], states[state, FIRST_EPSILON]):
                    target = arcs[arc, NEXT]
                    total = before + weights[arc, COST] + costs[row - 1, arcs[arc, PDF]]
                    if total < new[target]:
                        new[target], back[target] = total, rank[arc]
        for source in work.by_level:
            for arc in range(states[source, FIRST_EPSILON], states[source + 1, FIRST_ARC]):
                target, total = arcs[arc, NEXT], new[source] + weights[arc, COST]
                if total < new[target]:
                    new[target], back[target] = total, rank[arc]


def exact_path(graph: SearchGraph, start: int, costs: Floats) -> Longs | None:
    """Return the arcs of the cheapest whole path, given (frames, pdfs) costs, if there is one.

    No arc may lead to ``start``.
    """
    size, targets = len(graph.final), graph.arcs[:, NEXT].astype(np.int64)
    entering = np.argsort(targets, kind="stable")
    first = offsets_of(np.bincount(targets, minlength=size))
    rank = np.empty(len(targets), np.min_scalar_type(np.diff(first).max()))
    rank[entering] = np.arange(len(targets)) - first[targets[entering]]
    levels = graph.states[:-1, LEVEL]
    by_level = np.argsort(levels, kind="stable")[(levels == 0).sum() :]
    back, totals = np.zeros((len(costs) + 1, size), rank.dtype), np.full((2, size), np.inf, "f4")
    totals[0, start] = 0
    _forward(graph, costs, _Work(by_level, rank, back, totals))

    row, path = len(costs), []
    ends, sources = totals[row % 2] + graph.final, owners(graph.states[:, FIRST_ARC].astype(int))
    if ends[state := int(ends.argmin())] == np.inf:
        return None
    while state != start:
        path.append(arc := entering[first[state] + back[row, state]])
        state, row = sources[arc], row - int(graph.labels[arc, 0] > 0)
    return np.array(path[::-1], np.int64)
