"""Best paths and arc posteriors of a trellis, under any arc costs."""

import numpy as np

from boostkit.arrays import Doubles, Ints, Longs, ranges
from boostkit.jit import kernel
from boostkit.lattices.trellis import Trellis


@kernel
def _sweep(
    before: Ints, after: Ints, costs: Doubles, backward: bool, summed: bool, out: Doubles
) -> None:
    for step in range(len(costs)):
        arc = len(costs) - 1 - step if backward else step
        new, old = out[before[arc]] + costs[arc], out[after[arc]]
        best = min(new, old)
        if summed and abs(new - old) < 40.0:
            best -= np.log1p(np.exp(-abs(new - old)))
        out[after[arc]] = best


def costs_from_start(trellis: Trellis, costs: Doubles, *, summed: bool = False) -> Doubles:
    """Return the cost from the start to each state: of the best path, or of all paths summed."""
    out = np.full(len(trellis.time), np.inf)
    out[0] = 0.0
    _sweep(trellis.source, trellis.target, costs, False, summed, out)
    return out


def costs_to_end(trellis: Trellis, costs: Doubles, *, summed: bool = False) -> Doubles:
    """Return the cost from each state to the end: of the best path, or of all paths summed."""
    out = np.full(len(trellis.time), np.inf)
    out[-1] = 0.0
    _sweep(trellis.target, trellis.source, costs, True, summed, out)
    return out


def arc_posteriors(trellis: Trellis, costs: Doubles) -> tuple[Doubles, float]:
    """Return each arc's posterior, and the cost of all paths summed."""
    ahead = costs_from_start(trellis, costs, summed=True)
    behind = costs_to_end(trellis, costs, summed=True)
    through = ahead[trellis.source] + costs + behind[trellis.target]
    return np.exp(behind[0] - through), float(behind[0])


@kernel
def _follow_best(first: Longs, target: Ints, remaining: Doubles, path: Longs) -> int:
    state = length = 0
    while first[state] < first[state + 1]:
        best = first[state]
        for arc in range(best + 1, first[state + 1]):
            if remaining[arc] < remaining[best]:
                best = arc
        path[length], state = best, target[best]
        length += 1
    return length


def best_path(trellis: Trellis, costs: Doubles) -> Longs:
    """Return the arcs of the cheapest path."""
    path = np.empty(len(trellis.time), np.int64)
    remaining = costs + costs_to_end(trellis, costs)[trellis.target]
    return path[: _follow_best(trellis.first, trellis.target, remaining, path)]


def alignment_of(trellis: Trellis, path: Longs) -> Ints:
    """Return a path's transition-ids, one per frame."""
    starts = trellis.offsets[path]
    return trellis.transition_ids[ranges(starts, trellis.offsets[path + 1] - starts)]
