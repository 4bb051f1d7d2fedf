"""Beam search that keeps every link within a beam of the best path.

Tokens and links are appended to flat arrays, links in topological order. When the arrays fill up,
one backward sweep drops what can no longer end up in the lattice.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats, Longs
from boostkit.jit import kernel
from boostkit.lattices.trellis import Trellis
from boostkit.search.graph import COST, FIRST_ARC, FIRST_EPSILON, LEVEL, NEXT, PDF, SearchGraph
from boostkit.search.guide import NO_GUIDE, Guide, may_take

SOURCE, TARGET, ARC, TOTAL = range(4)  # columns of links; the total is a float's bits
TOKENS, LINKS, FRONTIER, FRAME = range(4)  # entries of the counters
ALIVE, DEAD, FULL = range(3)  # how a step ends
_BEAM_SLACK = 0.5  # added to a beam that max_active narrowed, for the next frame
_SECOND_BEAM = 0.93
_BINS = 512
_F, _U = np.float32, np.uint64
_ONE = np.uint64(1)
_LinkScores = Callable[[Array, Array], Floats]
"""Gives the log-likelihoods on some links, from their frames and their rows."""


class Beams(NamedTuple):
    """How wide the search is. Beams are in cost with the acoustic scale applied."""

    acoustic_scale: float
    beam: float
    lattice_beam: float
    max_active: int
    min_active: int = 200
    look_ahead: float | None = None
    """A path whose latest frame fits badly will probably fit the next ones badly too. So it must
    also be inside ``second_beam`` when that frame counts once more, at this acoustic scale."""


@kernel
def second_beam(beams: Beams, beam: np.float32) -> np.float32:
    """Return the beam for looking ahead, given the one that ``find_cutoff`` returned."""
    return _F(_SECOND_BEAM * max(float(beam), beams.beam)) if beams.look_ahead else _F(np.inf)


class Store(NamedTuple):
    """Token 0 is a dummy, so that 0 can mean none."""

    state: Array
    cost: Floats
    """Relative to the best token of the frame before."""
    frame: Array
    links: Array
    scratch: Array
    token_of: Array
    """By state; all zeros between frames."""
    counters: Longs


@kernel
def find_cutoff(costs: Floats, beams: Beams) -> tuple[int, np.float32, np.float32]:
    """Return the best token, the cost up to which tokens go on, and the next frame's beam."""
    best, lowest, highest = 0, costs[0], costs[0]
    for token in range(len(costs)):
        highest = max(highest, costs[token])
        if costs[token] < lowest:
            best, lowest = token, costs[token]
    if len(costs) <= beams.min_active:
        return best, _F(np.inf), _F(np.inf)
    limit, inside = _F(lowest + beams.beam), 0
    for token in range(len(costs)):
        inside += costs[token] <= limit
    if beams.min_active <= inside <= beams.max_active:
        return best, limit, _F(beams.beam)
    wanted = beams.max_active if inside > beams.max_active else beams.min_active
    width = _F(max(min(highest - lowest, 10 * beams.beam), 1e-3) / _BINS)
    histogram = np.zeros(_BINS + 1, np.int32)
    for token in range(len(costs)):
        histogram[_U(min((costs[token] - lowest) * (_F(1) / width), _F(_BINS)))] += 1
    bins = 0
    while wanted > 0:
        wanted -= histogram[bins]
        bins += 1
    return best, _F(lowest + bins * width), _F(bins * width + _BEAM_SLACK)


@kernel
def _propose(
    graph: SearchGraph, scores: Floats, beams: Beams, guide: Guide, store: Store
) -> tuple[int, np.float32]:
    """Append a link for each emitting arc inside the beam, its target still a graph state.

    Returns the new number of links, or -1 if there is no room, and the new frame's cutoff.
    """
    states, arcs, arc_costs = graph.states, graph.arcs, graph.arcs.view(np.float32)
    state_of, cost_of, active = store.state, store.cost, store.scratch
    links, totals = store.links, store.links.view(np.float32)
    begin, end, frame = store.counters[FRONTIER], store.counters[TOKENS], store.counters[FRAME]
    best, limit, beam = find_cutoff(cost_of[begin:end], beams)
    lowest, scale = cost_of[begin + best], _F(beams.acoustic_scale)
    # The best token's arcs give a first cutoff, which is usually close to the last.
    cutoff, state = _F(np.inf), _U(state_of[begin + best])
    ahead, later_beam, later_cutoff = _F(beams.look_ahead), second_beam(beams, beam), cutoff
    for arc in range(_U(states[state, FIRST_ARC]), _U(states[state, FIRST_EPSILON])):
        if not may_take(guide, frame, arcs[arc, PDF], arc_costs[arc, COST]):
            continue
        total = arc_costs[arc, COST] - scale * scores[arcs[arc, PDF]]
        cutoff = min(cutoff, total + beam)
        later_cutoff = min(later_cutoff, total - ahead * scores[arcs[arc, PDF]] + later_beam)
    # Appending always and counting conditionally avoids branches that cannot be predicted.
    count = _U(0)
    for token in range(_U(begin), _U(end)):
        active[count] = token
        count += _U(cost_of[token] <= limit)
    at = _U(store.counters[LINKS])
    for index in range(count):
        token = _U(active[index])
        state, cost = _U(state_of[token]), cost_of[token] - lowest
        first, last = _U(states[state, FIRST_ARC]), _U(states[state, FIRST_EPSILON])
        if at + last - first >= _U(len(links)):
            return -1, cutoff
        for arc in range(first, last):
            score, before = scores[arcs[arc, PDF]], cost + arc_costs[arc, COST]
            is_open = may_take(guide, frame, arcs[arc, PDF], before)
            total = before - scale * score if is_open else _F(np.inf)
            later = total - ahead * score
            links[at, SOURCE], links[at, TARGET], links[at, ARC] = token, arcs[arc, NEXT], arc
            totals[at, TOTAL] = total
            at += _U((total < cutoff) & (later < later_cutoff))
            cutoff, later_cutoff = min(cutoff, total + beam), min(later_cutoff, later + later_beam)
    return int(np.int64(at)), cutoff


@kernel
def _recombine(store: Store, proposed: int, cutoff: np.float32) -> None:
    """Give each proposed link's target state a token, and point the link at it."""
    state_of, cost_of, token_of, counters = store.state, store.cost, store.token_of, store.counters
    links, totals = store.links, store.links.view(np.float32)
    count, at = _U(counters[TOKENS]), _U(counters[LINKS])
    for link in range(at, _U(proposed)):
        total = totals[link, TOTAL]
        if total < cutoff:
            state = _U(links[link, TARGET])
            state_of[count], cost_of[count] = state, total
            token = _U(token_of[state])
            is_new = _U(token == 0)
            token += count * is_new
            count += is_new
            token_of[state], cost_of[token] = token, min(cost_of[token], total)
            links[at, SOURCE], links[at, ARC] = links[link, SOURCE], links[link, ARC]
            links[at, TARGET], totals[at, TOTAL] = token, total
            at += _ONE
    counters[FRONTIER] = counters[TOKENS]
    counters[TOKENS], counters[LINKS] = count, at


@kernel
def _follow_epsilons(graph: SearchGraph, store: Store, cutoff: np.float32) -> bool:
    """Finish the newest frame. Return False if there is no room."""
    states, arcs, arc_costs = graph.states, graph.arcs, graph.arcs.view(np.float32)
    state_of, cost_of, token_of, counters = store.state, store.cost, store.token_of, store.counters
    links, totals, waiting = store.links, store.links.view(np.float32), store.scratch
    begin, count, at = _U(counters[FRONTIER]), _U(counters[TOKENS]), _U(counters[LINKS])
    size, fits = _U(0), True
    for token in range(begin, count):
        waiting[size] = token
        size += _U(states[state_of[token], LEVEL] > 0)
    for level in range(1, graph.levels + 1):
        index = kept = _U(0)
        while index < size:
            token = _U(waiting[index])
            state, cost = _U(state_of[token]), cost_of[token]
            index += _ONE
            if states[state, LEVEL] != level:
                waiting[kept] = token
                kept += _ONE
                continue
            first, last = _U(states[state, FIRST_EPSILON]), _U(states[state + _ONE, FIRST_ARC])
            fits &= at + last - first < _U(len(links))
            for arc in range(first, last if fits else first):
                total, target = cost + arc_costs[arc, COST], _U(arcs[arc, NEXT])
                if total < cutoff:
                    if token_of[target] == 0:
                        token_of[target], state_of[count], cost_of[count] = count, target, total
                        waiting[size] = count
                        size += _U(states[target, LEVEL] > 0)
                        count += _ONE
                    other = _U(token_of[target])
                    cost_of[other] = min(cost_of[other], total)
                    links[at, SOURCE], links[at, TARGET], links[at, ARC] = token, other, arc
                    totals[at, TOTAL] = total
                    at += _ONE
        size = kept
    frame_of, frame = store.frame, counters[FRAME]
    for token in range(begin, count):
        token_of[state_of[token]], frame_of[token] = 0, frame
    counters[TOKENS], counters[LINKS] = count, at
    return fits


@kernel
def finish_frame(graph: SearchGraph, store: Store, proposed: int, cutoff: np.float32) -> int:
    """Make the next frame's tokens from the links that end at ``proposed``, or -1 for no room.

    Frame -1 has no links, and only leaves the start state by epsilon arcs.
    """
    counters = store.counters
    before = counters[0], counters[1], counters[2], counters[3]
    if counters[FRAME] >= 0:
        if proposed < 0:
            return FULL
        if proposed == counters[LINKS]:
            return DEAD
        _recombine(store, proposed, cutoff)
    counters[FRAME] += 1
    if not _follow_epsilons(graph, store, cutoff):
        counters[0], counters[1], counters[2], counters[3] = before
        return FULL
    return ALIVE


@kernel
def _advance(graph: SearchGraph, scores: Floats, beams: Beams, guide: Guide, store: Store) -> int:
    """Search to the last frame, or until no token or no room is left."""
    status = ALIVE
    while status == ALIVE and store.counters[FRAME] < len(scores):
        proposed, cutoff = 0, _F(np.inf)
        if store.counters[FRAME] >= 0:
            proposed, cutoff = _propose(graph, scores[store.counters[FRAME]], beams, guide, store)
        status = finish_frame(graph, store, proposed, cutoff)
    return status


@kernel
def _prune(store: Store, frontier_slack: Floats, beam: float) -> None:
    """Keep what lies on a path within ``beam`` of the best one to some frontier token."""
    links, totals, cost_of, counters = (
        store.links,
        store.links.view(np.float32),
        store.cost,
        store.counters,
    )
    tokens, frontier, limit = _U(counters[TOKENS]), counters[FRONTIER], _F(beam)
    slack, number = store.scratch.view(np.float32), store.scratch
    for token in range(_U(frontier)):
        slack[token] = np.inf
    for token in range(len(frontier_slack)):
        slack[frontier + token] = frontier_slack[token]
    end = link = kept = _U(counters[LINKS])
    while link > 0:  # survivors gather at the far end
        link -= _ONE
        target = links[link, TARGET]
        if slack[target] <= limit:
            extra = slack[target] + (totals[link, TOTAL] - cost_of[target])
            if extra <= limit:
                slack[links[link, SOURCE]] = min(slack[links[link, SOURCE]], extra)
                kept -= _ONE
                for column in range(4):
                    links[kept, column] = links[link, column]
    count = _ONE
    for token in range(_ONE, tokens):
        if token == frontier:
            counters[FRONTIER] = count
        if slack[token] <= limit:
            store.state[count], store.frame[count] = store.state[token], store.frame[token]
            cost_of[count], number[token] = cost_of[token], count
            count += _ONE
    for link in range(end - kept):
        old = kept + link
        links[link, SOURCE], links[link, TARGET] = (
            number[links[old, SOURCE]],
            number[links[old, TARGET]],
        )
        links[link, ARC], links[link, TOTAL] = links[old, ARC], links[old, TOTAL]
    counters[TOKENS], counters[LINKS] = count, end - kept


@kernel
def _rank_tokens(store: Store, rank: Array) -> None:
    """A token's links in all come before its links out, so its last link in orders it.

    The dummy token becomes the state after the final weights.
    """
    links, count = store.links, len(rank)
    rank[0] = count = count - 1
    for link in range(store.counters[LINKS] - 1, -1, -1):
        if rank[links[link, TARGET]] == 0:
            rank[links[link, TARGET]] = count = count - 1


@kernel
def _fill_trellis(
    graph: SearchGraph, store: Store, scores: Floats, complete: bool, out: Trellis
) -> None:
    """Turn the pruned tokens into states, and their links and final weights into arcs."""
    links, tokens, first = store.links, store.counters[TOKENS], out.first
    arc_costs = graph.arcs.view(np.float32)
    rank, final = np.zeros(tokens, np.int32), np.full(tokens, np.inf, np.float32)
    _rank_tokens(store, rank)
    for token in range(store.counters[FRONTIER], tokens):
        final[token] = graph.final[store.state[token]] if complete else _F(0.0)
        first[rank[token] + 1] += np.isfinite(final[token])
    for link in range(len(scores)):
        first[rank[links[link, SOURCE]] + 1] += 1
    for token in range(tokens):
        first[token + 1] += first[token]
        out.time[rank[token]] = store.frame[token] if token else store.counters[FRAME]
    free, ids = first.copy(), np.zeros(first[tokens], np.int32)
    for link in range(len(scores)):
        source, arc = rank[links[link, SOURCE]], links[link, ARC]
        at = free[source]
        free[source] += 1
        out.source[at], out.target[at] = source, rank[links[link, TARGET]]
        ids[at], out.word[at] = graph.labels[arc, 0], graph.labels[arc, 1]
        out.graph_cost[at] = arc_costs[arc, COST]
        out.acoustic_cost[at] = -scores[link] if ids[at] else _F(0.0)
    for token in range(store.counters[FRONTIER], tokens):
        if np.isfinite(final[token]):
            at = free[rank[token]]
            out.source[at], out.target[at], out.word[at] = rank[token], tokens - 1, 0
            out.graph_cost[at], out.acoustic_cost[at] = final[token], 0.0
    for at in range(len(ids)):
        out.offsets[at + 1] = out.offsets[at] + (ids[at] > 0)
        if ids[at]:
            out.transition_ids[out.offsets[at]] = ids[at]


class Decoder:
    """Searches one graph. It keeps its arrays between utterances, so each thread needs its own."""

    def __init__(self, graph: SearchGraph, beams: Beams, capacity: int = 1 << 19) -> None:
        self._graph = graph
        scale, beam, lattice_beam = map(float, beams[:3])
        actives = beams.max_active, min(beams.max_active, beams.min_active)
        self._beams = Beams(scale, beam, lattice_beam, *actives, float(beams.look_ahead or 0))
        self._store = self._allocate(capacity, np.zeros(len(graph.final), np.uint32))

    @staticmethod
    def _allocate(links: int, token_of: Array) -> Store:
        state, frame, scratch = np.empty((3, links + 3), np.uint32)  # each token has a link to it
        cost, table = np.empty(links + 3, np.float32), np.empty((links, 4), np.uint32)
        return Store(state, cost, frame, table, scratch, token_of, np.zeros(4, np.int64))

    def _make_room(self, stuck: bool) -> None:
        store, counters = self._store, self._store.counters
        frontier = np.zeros(counters[TOKENS] - counters[FRONTIER], np.float32)
        _prune(store, frontier, self._beams.lattice_beam)
        if stuck or 3 * counters[LINKS] > len(store.links):
            self._store = self._allocate(2 * len(store.links), store.token_of)
            pairs: Iterable[tuple[Array, Array]] = zip(store, self._store, strict=True)
            for old, new in pairs:
                new[: len(old)] = old

    def decode(
        self, start: int, scores: Floats, guide: Guide = NO_GUIDE
    ) -> tuple[Trellis | None, bool]:
        """Search (frames, pdfs) log-likelihoods from a start state.

        Returns the state-level lattice, or None if the search died, and whether it ends in final
        states of the graph. If it reached none, its paths end wherever they are.
        """
        return self._search(
            start,
            len(scores),
            lambda: _advance(self._graph, scores, self._beams, guide, self._store),
            lambda frames, links: scores[frames, self._graph.arcs[links[:, ARC], PDF]],
        )

    def _search(
        self, start: int, frames: int, advance: Callable[[], int], scores_of: _LinkScores
    ) -> tuple[Trellis | None, bool]:
        self._store.state[1], self._store.cost[1], self._store.frame[1] = start, 0, 0
        self._store.counters[:] = 2, 0, 1, -1
        reached = -1
        while advance() == FULL:
            frame = int(self._store.counters[FRAME])
            self._make_room(stuck=frame == reached)
            reached = frame
        store = self._store
        if store.counters[FRAME] < frames:
            return None, False
        frontier = slice(store.counters[FRONTIER], store.counters[TOKENS])
        final = self._graph.final[store.state[frontier]]
        complete = bool(np.isfinite(final).any())
        totals = store.cost[frontier] + (final if complete else 0)
        _prune(store, totals - totals.min(), self._beams.lattice_beam)
        return self._trellis(frames, scores_of, complete), complete

    def _implied_scores(self, lowest: Floats, frames: Array, links: Array) -> Floats:
        """Work links' scores out of their totals, given the best cost before each frame."""
        before = self._store.cost[links[:, SOURCE]] - lowest[frames]
        before += self._graph.arcs[links[:, ARC], COST].view(np.float32)
        return (before - links[:, TOTAL].view(np.float32)) / _F(self._beams.acoustic_scale)

    def _trellis(self, length: int, scores_of: _LinkScores, complete: bool) -> Trellis:
        store = self._store
        tokens, links = int(store.counters[TOKENS]), store.links[: store.counters[LINKS]]
        scores = scores_of(np.minimum(store.frame[links[:, SOURCE]], length - 1), links)
        out = Trellis.with_room(tokens, len(links) + tokens, len(links))
        _fill_trellis(self._graph, store, np.asarray(scores, np.float32), complete, out)
        return out.cut(tokens)
