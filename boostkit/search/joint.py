"""One search for several models. Each frame scores only the tuples on the arcs that it takes."""

import functools

import numpy as np

from boostkit.acoustic.lanes import prefetch
from boostkit.arrays import Floats
from boostkit.jit import kernel
from boostkit.lattices.trellis import Trellis
from boostkit.search.committee import Cache, Committee, new_cache, score_tuples
from boostkit.search.decoder import (
    ALIVE,
    ARC,
    FRAME,
    FRONTIER,
    FULL,
    LINKS,
    SOURCE,
    TARGET,
    TOKENS,
    TOTAL,
    Beams,
    Decoder,
    Store,
    find_cutoff,
    finish_frame,
    second_beam,
)
from boostkit.search.graph import COST, FIRST_ARC, FIRST_EPSILON, NEXT, PDF, SearchGraph
from boostkit.search.guide import NO_GUIDE, Guide, may_take

_F, _U = np.float32, np.uint64
_AHEAD = 8  # tokens between asking memory for an arc and reading it
_PDFS = 2
"""Link ``n`` keeps its tuple at ``scratch[_PDFS + n]`` until it is scored. That is clear of the
list of tokens, since all tokens but two have an earlier link to them."""


@kernel
def _demand(
    graph: SearchGraph,
    guide: Guide,
    tokens: Store,
    lowest: np.float32,
    limit: np.float32,
    cache: Cache,
) -> tuple[int, int]:
    """Append a link for each emitting arc of the newest tokens that cost at most ``limit``.

    Returns the new number of links, or -1 if there is no room, and the number of tuples that they
    need. The links' totals lack their scores.
    """
    states, arcs, arc_costs = graph.states, graph.arcs, graph.arcs.view(np.float32)
    links, totals = tokens.links, tokens.links.view(np.float32)
    state_of, cost_of, active, counters = tokens.state, tokens.cost, tokens.scratch, tokens.counters
    alive, pdf_of = _U(0), tokens.scratch[_PDFS:]
    for token in range(_U(counters[FRONTIER]), _U(counters[TOKENS])):
        active[alive] = token
        alive += _U(cost_of[token] <= limit)
    last, at, frame = int(np.int64(alive)) - 1, _U(counters[LINKS]), counters[FRAME]
    for index in range(last + 1):
        prefetch(states, state_of[active[min(index + 2 * _AHEAD, last)]], 0)
        prefetch(arcs, states[state_of[active[min(index + _AHEAD, last)]], FIRST_ARC], 0)
        token = _U(active[index])
        state, cost = _U(state_of[token]), cost_of[token] - lowest
        begin, end = _U(states[state, FIRST_ARC]), _U(states[state, FIRST_EPSILON])
        if at + end - begin >= _U(len(links)):
            return -1, 0
        for arc in range(begin, end):
            total, pdf = cost + arc_costs[arc, COST], arcs[arc, PDF]
            links[at, SOURCE], links[at, TARGET], links[at, ARC] = token, arcs[arc, NEXT], arc
            totals[at, TOTAL], pdf_of[at] = total, pdf
            at += _U(may_take(guide, frame, pdf, total))
    needed, scored_at, count = cache.needed, cache.scored_at, _U(0)
    for link in range(_U(counters[LINKS]), at):
        pdf = needed[count] = pdf_of[link]
        count += _U(scored_at[pdf] != frame)
        scored_at[pdf] = frame
    return int(np.int64(at)), int(np.int64(count))


@kernel
def _score_links(
    tokens: Store, end: int, scores: Floats, beams: Beams, beam: np.float32
) -> tuple[int, np.float32]:
    """Keep the demanded links that are inside the beam. Return their end, and the cutoff."""
    links, totals, cutoff = tokens.links, tokens.links.view(np.float32), _F(np.inf)
    at, pdf_of = _U(tokens.counters[LINKS]), tokens.scratch[_PDFS:]
    scale, ahead, later_cutoff = _F(beams.acoustic_scale), _F(beams.look_ahead), cutoff
    for link in range(at, _U(end)):
        score = scores[pdf_of[link]]
        total = totals[link, TOTAL] = totals[link, TOTAL] - scale * score
        cutoff, later_cutoff = min(cutoff, total), min(later_cutoff, total - ahead * score)
    later_cutoff += second_beam(beams, beam)
    cutoff, token_of = cutoff + beam, tokens.token_of[:, None]
    for link in range(at, _U(end)):
        total = totals[link, TOTAL]
        inside = _U((total < cutoff) & (total - ahead * scores[pdf_of[link]] < later_cutoff))
        for column in range(4):
            links[at, column] = links[link, column]
        prefetch(token_of, links[at, TARGET], 0)
        at += inside
    return int(np.int64(at)), cutoff


@kernel
def _advance(
    graph: SearchGraph,
    committee: Committee,
    features: Floats,
    beams: Beams,
    guide: Guide,
    tokens: Store,
    cache: Cache,
    lowest: Floats,
) -> int:
    """As the plain search does. ``lowest`` gets the best cost before each frame."""
    counters, status = tokens.counters, ALIVE
    while status == ALIVE and counters[FRAME] < len(lowest):
        frame, costs = counters[FRAME], tokens.cost[counters[FRONTIER] : counters[TOKENS]]
        end, cutoff = 0, _F(np.inf)
        if frame >= 0:
            best, limit, beam = find_cutoff(costs, beams)
            lowest[frame] = costs[best]
            end, count = _demand(graph, guide, tokens, costs[best], limit, cache)
            if end < 0:
                return FULL
            score_tuples(committee, features, frame, count, cache)
            end, cutoff = _score_links(tokens, end, cache.scores, beams, beam)
        status = finish_frame(graph, tokens, end, cutoff)
    return status


class JointDecoder(Decoder):
    """Searches a graph whose pdfs are a committee's tuples."""

    def __init__(
        self, graph: SearchGraph, beams: Beams, committee: Committee, capacity: int = 1 << 19
    ) -> None:
        super().__init__(graph, beams, capacity)
        self._committee, self._cache = committee, new_cache(committee)

    def decode(
        self, start: int, scores: Floats, guide: Guide = NO_GUIDE
    ) -> tuple[Trellis | None, bool]:
        """Search features, given as (models, frames, the largest dimension)."""
        cache, lowest = self._cache, np.zeros(scores.shape[1], np.float32)
        cache.good_until[:], cache.scored_at[:] = 0, -1
        graph, committee, beams = self._graph, self._committee, self._beams
        return self._search(
            start,
            len(lowest),
            lambda: _advance(graph, committee, scores, beams, guide, self._store, cache, lowest),
            functools.partial(self._implied_scores, lowest),
        )
