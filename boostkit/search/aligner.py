"""Forced alignment with Gaussian mixtures, and the even alignments that training starts from."""

import math
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.arrays import Floats, Ints, Longs, ranges
from boostkit.formats.kaldi.fst import ILABEL, TARGET, WEIGHT, Fst
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.graphs.context import Graphs
from boostkit.jit import kernel

_WIDENING = 3.0
_SAME_COST = 1e-3


class AlignmentModel(NamedTuple):
    """What turns a transition-id on a frame into a cost."""

    scorer: Scorer
    pdf_of: Ints
    transition_costs: Floats
    acoustic_scale: float


@kernel
def _reachable(graphs: Graphs, graph: int, found: Ints, number: Ints) -> int:
    """List one graph's states, and give each its place in the list. ``number`` may be stale."""
    found[0], number[graphs.starts[graph]], done, count = graphs.starts[graph], 0, 0, 1
    while done < count:
        for arc in range(graphs.offsets[found[done]], graphs.offsets[found[done] + 1]):
            target = graphs.arcs[arc, TARGET]
            if number[target] >= count or found[number[target]] != target:
                found[count], number[target] = target, count
                count += 1
        done += 1
    return count


class _Search:
    """Aligns utterances one by one, forward or backward in time."""

    def __init__(self, graphs: Graphs, model: AlignmentModel, dim: int) -> None:
        from boostkit.search import viterbi  # imports numba

        self._graphs, self._model, self._viterbi = graphs, model, viterbi
        self._ahead = viterbi.Ahead.of(model.scorer, dim)
        self._found, self._number = np.zeros((2, len(graphs.final)), np.int32)
        self._make_room(1 << 20)

    def _make_room(self, capacity: int) -> None:
        links, states = np.empty((capacity, 3), np.int32), len(self._graphs.final) + 1
        self._tokens = self._viterbi.Tokens(links, np.empty(capacity), np.zeros(states, np.int32))

    def _run(self, graphs: Graphs, graph: int, features: Floats, beam: float) -> tuple[float, Ints]:
        path, given = np.zeros(len(features), np.int32), (self._model, features, float(beam))
        search = self._viterbi.viterbi
        while math.isnan(cost := search(graphs, graph, *given, self._tokens, self._ahead, path)):
            self._make_room(2 * len(self._tokens.costs))
        return cost, path

    def _reversed(self, graph: int) -> Graphs:
        """Turn one graph's arcs around, and add a start that leads to its final states."""
        graphs = self._graphs
        count = _reachable(graphs, graph, self._found, self._number)
        states = self._found[:count]
        sizes = graphs.offsets[states + 1] - graphs.offsets[states]
        arcs = graphs.arcs[ranges(graphs.offsets[states], sizes)]
        ends = np.flatnonzero(graphs.final[states] < np.inf)
        fst = Fst.from_arcs(
            count,
            np.append(0, np.full(count, np.inf)),
            source=np.append(self._number[arcs[:, TARGET]], np.full(len(ends), count)),
            target=np.append(np.repeat(np.arange(count), sizes), ends),
            ilabel=np.append(arcs[:, ILABEL], np.zeros_like(ends)),
            olabel=0,
            weight=np.append(arcs.view(np.float32)[:, WEIGHT], graphs.final[states[ends]]),
        )
        return Graphs.of(fst)

    def forward(self, graph: int, features: Floats, beam: float) -> tuple[float, Ints]:
        """Return the cost of the best path inside the beam, and its transition-ids."""
        return self._run(self._graphs, graph, features, beam)

    def backward(self, graph: int, features: Floats, beam: float) -> tuple[float, Ints]:
        """Like ``forward``, but search from the last frame to the first."""
        cost, path = self._run(self._reversed(graph), 0, features[::-1].copy(), beam)
        return cost, path[::-1]


def align(
    graphs: Graphs,
    model: AlignmentModel,
    features: Floats,
    bounds: Longs,
    beams: list[float],
    verify_beam: float = 0.0,
) -> Ints:
    """Return a transition-id per frame, or zeros for an utterance that no beam could align.

    Where the model fits badly, as on an unknown word, a beam can lose the best path and go on
    several words out of step. A search from the other end errs on the other side of that place.
    With ``verify_beam``, the direction that found the worse path is therefore searched again with
    a wider beam, until both find the same cost or that beam is reached.
    """
    out, search = np.zeros(len(features), np.int32), _Search(graphs, model, features.shape[1])
    for graph, rows in enumerate(map(slice, bounds.tolist(), bounds[1:].tolist())):
        for beam in beams:
            cost, out[rows] = search.forward(graph, features[rows], beam)
            if cost < np.inf:
                break
        costs, tried = [cost, np.inf], [beam, 0.0]  # forward, then backward
        while cost < np.inf and abs(costs[0] - costs[1]) > _SAME_COST:
            worse = int(costs[1] > costs[0])
            if tried[worse] >= verify_beam:
                break
            tried[worse] = min(max(_WIDENING * tried[worse], beams[0]), verify_beam)
            direction = search.backward if worse else search.forward
            costs[worse], path = direction(graph, features[rows], tried[worse])
            if costs[worse] < cost - _SAME_COST:
                cost, out[rows] = costs[worse], path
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
