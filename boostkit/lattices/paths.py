"""Best paths and arc posteriors of a trellis, under any arc costs."""

import itertools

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
def _best_paths(trellis: Trellis, costs: Doubles, offsets: Longs, arcs: Longs) -> None:
    first, target, behind = trellis.first, trellis.target, np.empty(len(trellis.time))
    for row in range(len(costs)):
        for state in range(len(behind)):
            behind[state] = np.inf if state + 1 < len(behind) else 0.0
        own, state, at = costs[row], 0, offsets[row]
        _sweep(target, trellis.source, own, True, False, behind)
        while first[state] < first[state + 1]:
            best = first[state]
            for arc in range(best + 1, first[state + 1]):
                if own[arc] + behind[target[arc]] < own[best] + behind[target[best]]:
                    best = arc
            arcs[at], state = best, target[best]
            at += 1
        offsets[row + 1] = at


def best_paths(trellis: Trellis, costs: Doubles) -> list[Longs]:
    """Return the arcs of the cheapest path under each row of costs."""
    offsets = np.zeros(len(costs) + 1, np.int64)
    arcs = np.empty(len(costs) * len(trellis.time), np.int64)
    _best_paths(trellis, costs, offsets, arcs)
    return [arcs[begin:end] for begin, end in itertools.pairwise(offsets.tolist())]


def best_path(trellis: Trellis, costs: Doubles) -> Longs:
    """Return the arcs of the cheapest path."""
    return best_paths(trellis, costs[None])[0]


def alignment_of(trellis: Trellis, path: Longs) -> Ints:
    """Return a path's transition-ids, one per frame."""
    starts = trellis.offsets[path]
    return trellis.transition_ids[ranges(starts, trellis.offsets[path + 1] - starts)]
