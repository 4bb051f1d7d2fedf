"""Forced alignment: Viterbi beam search that scores only the pdfs on its active arcs."""

from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scoring import Scorer, expand_frame, mixture_score
from boostkit.arrays import Floats, Ints, Longs
from boostkit.formats.kaldi.fst import ILABEL, TARGET, WEIGHT
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.graphs.context import Graphs
from boostkit.jit import kernel

_FOUND, _LOST, _FULL = range(3)
_STATE, _PARENT, _LABEL = range(3)


class AlignmentModel(NamedTuple):
    """What turns a transition-id on a frame into a cost."""

    scorer: Scorer
    pdf_of: Ints
    transition_costs: Floats
    acoustic_scale: float


class _Tokens(NamedTuple):
    links: Ints
    """State, parent token and transition-id."""
    costs: np.ndarray
    of_state: Ints
    """A state's latest token. It may be stale: check the token's state and frame."""


@kernel
def _viterbi(
    graphs: Graphs,
    graph: int,
    model: AlignmentModel,
    features: Floats,
    beam: float,
    tokens: _Tokens,
    out: Ints,
) -> int:
    offsets, arcs, weights = graphs.offsets, graphs.arcs, graphs.arcs.view(np.float32)
    (pdf_offsets, rows, most), pdf_of, transition_costs, scale = model
    links, costs, of_state = tokens
    expanded, shares = np.zeros(rows.shape[1], np.float32), np.empty(most, np.float32)
    scores, scored_at = np.empty(len(pdf_offsets)), np.full(len(pdf_offsets), -1)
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
            expand_frame(features, frame, expanded)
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
                        if scored_at[pdf] != frame:
                            span = pdf_offsets[pdf], pdf_offsets[pdf + 1]
                            scores[pdf] = scale * mixture_score(
                                rows, span[0], span[1], expanded, shares
                            )
                            scored_at[pdf] = frame
                        new += transition_costs[label] - scores[pdf]
                    if not new <= best + beam:
                        continue
                    best, old = min(best, new), of_state[target]
                    known = begin <= old < count and links[old, _STATE] == target
                    if known and costs[old] <= new:
                        continue
                    if not known or old <= token:  # one that was already expanded goes again
                        if count == len(costs):
                            return _FULL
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
    return _FOUND if best < np.inf else _LOST


def _tokens(capacity: int, graphs: Graphs) -> _Tokens:
    links = np.empty((capacity, 3), np.int32)
    return _Tokens(links, np.empty(capacity), np.zeros(len(graphs.final), np.int32))


def align(
    graphs: Graphs, model: AlignmentModel, features: Floats, bounds: Longs, beams: list[float]
) -> Ints:
    """Return a transition-id per frame, or zeros for an utterance that no beam could align."""
    out, tokens = np.zeros(len(features), np.int32), _tokens(1 << 20, graphs)
    for graph, rows in enumerate(map(slice, bounds.tolist(), bounds[1:].tolist())):
        for beam in beams:
            while (
                status := _viterbi(
                    graphs, graph, model, features[rows], float(beam), tokens, out[rows]
                )
            ) == _FULL:
                tokens = _tokens(2 * len(tokens.costs), graphs)
            if status == _FOUND:
                break
    return out


@kernel
def _random_path(graphs: Graphs, graph: int, draws: Floats, path: Ints) -> int:
    """Walk to a final state without self-loops. Return the length, or 0 if it is too long."""
    state, length = graphs.starts[graph], 0
    for draw in draws:
        begin, end = graphs.offsets[state], graphs.offsets[state + 1]
        begin += begin < end and graphs.arcs[begin, TARGET] == state
        arc = begin + int(draw * (end - begin + (graphs.final[state] < np.inf)))
        if arc >= end:
            return length if graphs.final[state] < np.inf else 0
        if graphs.arcs[arc, ILABEL]:
            if length == len(path):
                return 0
            path[length] = graphs.arcs[arc, ILABEL]
            length += 1
        state = graphs.arcs[arc, TARGET]
    return 0


def align_equally(graphs: Graphs, ids: TransitionIds, bounds: Longs, seeds: list[int]) -> Ints:
    """Start training with no model: spread each utterance's frames evenly over a random path."""
    out, loop_of = np.zeros(bounds[-1], np.int32), np.zeros(len(ids.first), np.int32)
    loop_of[ids.state[ids.is_loop]] = np.flatnonzero(ids.is_loop)
    for graph, seed in enumerate(seeds):
        rng, frames = np.random.default_rng(seed), bounds[graph + 1] - bounds[graph]
        for _ in range(10):
            path = np.empty(frames, np.int32)
            path = path[: _random_path(graphs, graph, rng.random(4 * frames + 9, np.float32), path)]
            loops = loop_of[ids.state[path]]
            if loops.any():
                stays = np.cumsum(loops > 0) * (frames - len(path)) // (loops > 0).sum()
                lengths = 1 + np.diff(stays, prepend=0)
                alignment = np.repeat(loops, lengths)
                alignment[np.cumsum(lengths) - lengths] = path
                out[bounds[graph] : bounds[graph + 1]] = alignment
                break
    return out
