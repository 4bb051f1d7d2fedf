"""Minimum Bayes risk decoding (Xu, Povey, Mangu and Zhu, 2011).

The hypothesis has an empty position before, between and after its words. All paths are aligned to
it at once, each position takes its likeliest word, and this repeats until nothing changes.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Ints, Longs
from boostkit.jit import kernel
from boostkit.lattices.paths import best_path, costs_from_start, costs_to_end
from boostkit.lattices.trellis import Trellis

_MATCH, _SKIP_ARC, _SKIP_POSITION = range(3)
_MASS, _TIMED_MASS, _START, _END = range(4)
_TIE_BREAK = 1e-5  # makes a word fill an empty position instead of slipping past it
_SAME_MASS = 1e-7
_MOST_PASSES = 100


class Decision(NamedTuple):
    """The chosen words, with their posteriors and mean times (NaN if unknown)."""

    words: Ints
    start: Doubles
    end: Doubles
    posterior: Doubles


class _Arcs(NamedTuple):
    source: Ints
    target: Ints
    word: Longs
    share: Doubles
    """Of the probability that reaches the arc's target."""
    spans: Doubles


@kernel
def _extend(before: Doubles, word: int, positions: Longs, after: Doubles, moves: Array) -> None:
    """Carry the edit distances to each prefix of the hypothesis over one arc."""
    skip = 1.0 + _TIE_BREAK if word else 0.0
    after[0], moves[0] = before[0] + skip, _SKIP_ARC
    for q in range(1, len(before)):
        best, move = before[q - 1] + (word != positions[q - 1]), _MATCH
        if before[q] + skip < best:
            best, move = before[q] + skip, _SKIP_ARC
        if after[q - 1] + (positions[q - 1] != 0) < best:
            best, move = after[q - 1] + (positions[q - 1] != 0), _SKIP_POSITION
        after[q], moves[q] = best, move


@kernel
def _align(arcs: _Arcs, positions: Longs, distance: Doubles, flow: Doubles, votes: Doubles) -> None:
    """Add to ``votes`` (position, word, statistic) what the paths put at each position."""
    size = len(positions)
    row, moves = np.empty(size + 1), np.empty(size + 1, np.int8)
    for q in range(size):
        distance[0, q + 1] = distance[0, q] + (positions[q] != 0)
    for arc in range(len(arcs.word)):
        _extend(distance[arcs.source[arc]], arcs.word[arc], positions, row, moves)
        for q in range(size + 1):
            distance[arcs.target[arc], q] += arcs.share[arc] * row[q]
    flow[len(flow) - 1, size] = 1.0
    for arc in range(len(arcs.word) - 1, -1, -1):
        source, word, mass = arcs.source[arc], arcs.word[arc], 0.0
        _extend(distance[source], word, positions, row, moves)
        for q in range(size, -1, -1):
            mass += arcs.share[arc] * flow[arcs.target[arc], q]
            if mass == 0.0:
                continue
            if moves[q] == _SKIP_POSITION:
                votes[q - 1, 0, _MASS] += mass
                continue
            if moves[q] == _MATCH:
                votes[q - 1, word, _MASS] += mass
                if not np.isnan(arcs.spans[arc, 0]):
                    votes[q - 1, word, _TIMED_MASS] += mass
                    votes[q - 1, word, _START] += mass * arcs.spans[arc, 0]
                    votes[q - 1, word, _END] += mass * arcs.spans[arc, 1]
            flow[source, q - (moves[q] == _MATCH)] += mass
            mass = 0.0
    mass = 0.0
    for q in range(size, 0, -1):
        mass += flow[0, q]
        votes[q - 1, 0, _MASS] += mass


def mbr_decode(
    trellis: Trellis, costs: Doubles, spans: Doubles | None = None, beam: float = np.inf
) -> Decision:
    """Return the words with the fewest expected errors over the paths within ``beam``.

    ``spans`` holds the start and end of each arc's word.
    """
    behind = costs_to_end(trellis, costs)
    through = costs_from_start(trellis, costs)[trellis.source] + costs + behind[trellis.target]
    is_kept = through <= behind[0] + beam + 1e-6
    ahead = costs_from_start(trellis, np.where(is_kept, costs, 1e30), summed=True)
    source, target = trellis.source[is_kept], trellis.target[is_kept]
    share = np.exp(ahead[target] - ahead[source] - costs[is_kept])
    spans = np.full((len(share), 2), np.nan) if spans is None else spans[is_kept]
    names = np.union1d(trellis.word[is_kept], np.int32(0))
    arcs = _Arcs(source, target, np.searchsorted(names, trellis.word[is_kept]), share, spans)
    chosen = np.searchsorted(names, trellis.word[best_path(trellis, costs)])
    for _ in range(_MOST_PASSES):
        positions = np.zeros(2 * np.count_nonzero(chosen) + 1, np.int64)
        positions[1::2] = chosen[chosen != 0]
        distance, flow = np.zeros((2, len(trellis.time), len(positions) + 1))
        votes = np.zeros((len(positions), len(names), 4))
        _align(arcs, positions, distance, flow, votes)
        mass, each = votes[:, :, _MASS], np.arange(len(positions))
        # Homophones tie. As in Kaldi, the highest word id then wins.
        is_best = mass >= mass.max(axis=1, keepdims=True) - _SAME_MASS
        chosen = len(names) - 1 - is_best[:, ::-1].argmax(axis=1)
        if is_best[each, positions].all():
            break
    posterior, timed, start, end = votes[each, chosen][chosen != 0].T
    timed = np.where(timed > 0, timed, np.nan)
    return Decision(names[chosen[chosen != 0]], start / timed, end / timed, posterior)
