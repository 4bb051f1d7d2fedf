"""Viterbi beam search that scores only the pdfs on its active arcs, some frames ahead.

Importing this module imports numba.
"""

from typing import NamedTuple

import numpy as np

from boostkit.acoustic.lane_scoring import Panel, score_lanes
from boostkit.acoustic.lanes import LANES, aligned_zeros, store
from boostkit.acoustic.scorer import Scorer
from boostkit.arrays import Floats, Ints
from boostkit.formats.kaldi.fst import ILABEL, TARGET, WEIGHT
from boostkit.graphs.context import Graphs
from boostkit.jit import kernel

_STATE, _PARENT, _LABEL = range(3)


class Tokens(NamedTuple):
    """The partial paths of one utterance."""

    links: Ints
    """State, parent token and transition-id."""
    costs: np.ndarray
    of_state: Ints
    """A state's latest token. It may be stale: check the token's state and frame."""


class Ahead(NamedTuple):
    """The coming frames, and each pdf's scores on them. Frame ``t`` is in lane ``t % LANES``."""

    panel: Panel
    scores: Floats

    @staticmethod
    def of(scorer: Scorer, dim: int) -> "Ahead":
        """Allocate them."""
        return Ahead(Panel.of(scorer, dim), aligned_zeros(len(scorer.offsets)))


@kernel
def viterbi(
    graphs: Graphs,
    graph: int,
    model: tuple[Scorer, Ints, Floats, float],
    features: Floats,
    beam: float,
    tokens: Tokens,
    ahead: Ahead,
    out: Ints,
) -> float:
    """Return the path's cost: infinite if the beam lost every path, NaN if room ran out."""
    offsets, arcs, weights = graphs.offsets, graphs.arcs, graphs.arcs.view(np.float32)
    (pdf_offsets, rows, _), pdf_of, transition_costs, scale = model
    links, costs, of_state = tokens
    (coming, shares, _), scores = ahead
    good_until = np.zeros(len(pdf_offsets), np.int32)  # the first frame that ``scores`` lacks
    links[0, _STATE], links[0, _PARENT], links[0, _LABEL], costs[0] = (
        graphs.starts[graph],
        -1,
        0,
        0.0,
    )
    previous = begin = 0
    count, best = 1, 0.0
    for frame in range(-1, len(features)):
        if frame >= 0:
            for later in range(frame + LANES - 1 if frame else 0, frame + LANES):
                for d in range(len(coming) if later < len(features) else 0):
                    coming[d, later % LANES] = features[later, d]
            previous, begin = begin, count
        cutoff, best = best + beam, np.inf if frame >= 0 else 0.0
        # The last frame's tokens take emitting arcs, then the new tokens take epsilon arcs.
        token = previous
        while token < count:
            emitting, cost, state = token < begin, costs[token], links[token, _STATE]
            if cost <= (cutoff if emitting else best + beam):
                for arc in range(offsets[state], offsets[state + 1]):
                    label, target = arcs[arc, ILABEL], arcs[arc, TARGET]
                    if (label != 0) != emitting:
                        continue
                    new = cost + weights[arc, WEIGHT]
                    if emitting:
                        pdf = pdf_of[label]
                        if good_until[pdf] <= frame:
                            first, last = pdf_offsets[pdf], pdf_offsets[pdf + 1]
                            store(scores, pdf, score_lanes(rows, first, last, coming, shares))
                            good_until[pdf] = frame + LANES
                        new += transition_costs[label] - scale * scores[pdf, frame % LANES]
                    if not new <= best + beam:
                        continue
                    best, old = min(best, new), of_state[target]
                    known = begin <= old < count and links[old, _STATE] == target
                    if known and costs[old] <= new:
                        continue
                    if not known or old <= token:  # one that was already expanded goes again
                        if count == len(costs):
                            return np.nan
                        old, of_state[target] = count, count
                        count += 1
                    links[old, _STATE], links[old, _PARENT], links[old, _LABEL] = (
                        target,
                        token,
                        label,
                    )
                    costs[old] = new
            token += 1
    winner, best = -1, np.inf
    for token in range(begin, count):
        if costs[token] + graphs.final[links[token, _STATE]] < best:
            winner, best = token, costs[token] + graphs.final[links[token, _STATE]]
    frame = len(features)
    while winner >= 0:
        if links[winner, _LABEL]:
            frame -= 1
            out[frame] = links[winner, _LABEL]
        winner = links[winner, _PARENT]
    return best
