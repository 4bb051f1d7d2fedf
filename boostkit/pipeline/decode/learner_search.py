"""Searching utterances with one learner's scores, which some compute on demand."""

from typing import TYPE_CHECKING

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.lattices.trellis import Trellis
from boostkit.pipeline.store.learners.interface import Scores
from boostkit.pipeline.store.learners.joint import JointScores
from boostkit.pipeline.store.learners.mixtures import MixtureScores
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import SearchGraph
from boostkit.search.guide import NO_GUIDE, Guide

if TYPE_CHECKING:
    from boostkit.search.joint import JointDecoder

MANY_GAUSSIANS = 6000
"""From here on, scoring only the pdfs in the beam is faster than scoring them all. So it is
for any model if a guide narrows the search."""

_WIDER, _ALIVE = 1.5, 500  # a second try's factor on the beam, and its fewest states

Found = tuple[Trellis | None, bool]
"""An utterance's state-level lattice, and whether it ends in final states."""


class LearnerSearch:
    """Searches one graph. It keeps its arrays between utterances, so each thread needs its own.

    With ``retry``, an utterance that reaches no final state is searched again, more widely.
    """

    def __init__(self, graph: SearchGraph, start: int, beams: Beams, retry: bool = False) -> None:
        alive = max(beams.min_active, _ALIVE)
        wider = beams._replace(beam=beams.beam * _WIDER, min_active=alive, look_ahead=0.0)
        self._again = LearnerSearch(graph, start, wider) if retry else None
        self._graph, self._start, self._beams = graph, start, beams
        self._for_tables = Decoder(graph, beams)
        self._on_demand: dict[tuple[int, ...], tuple[list[Scorer], JointDecoder]] = {}

    def decode(self, scores: Scores, guide: Guide = NO_GUIDE) -> Found:
        """Search one utterance. If a guide leads to no final state, it is dropped."""
        found = self._search(scores, guide)
        if not found[1] and guide is not NO_GUIDE:
            return self.decode(scores)
        return found if found[1] or not self._again else self._again.decode(scores)

    def _search(self, scores: Scores, guide: Guide) -> Found:
        if isinstance(scores, MixtureScores) and (
            len(scores.scorer.rows) >= MANY_GAUSSIANS or guide is not NO_GUIDE
        ):
            leaves = np.arange(len(scores.scorer.offsets) - 1, dtype=np.int32)[:, None]
            scores = JointScores([scores._replace(scale=1.0)], leaves, np.full(1, scores.scale))
        if isinstance(scores, JointScores):
            return self._search_jointly(scores, guide)
        return self._for_tables.decode(self._start, scores.table(), guide)

    def _search_jointly(self, scores: JointScores, guide: Guide) -> Found:
        """Unscaled mixtures are scored inside the search. Any other part brings its table."""
        from boostkit.search.committee import Committee  # imports numba
        from boostkit.search.joint import JointDecoder

        lazy = [p if isinstance(p, MixtureScores) and p.scale == 1 else None for p in scores.parts]
        pairs = zip(lazy, scores.parts, strict=True)
        inputs = [own.features if own else part.table() for own, part in pairs]
        widths = [own.shape[1] for own in inputs]
        if (key := tuple(id(own and own.scorer) for own in lazy)) not in self._on_demand:
            sized = list(zip(lazy, widths, strict=True))
            scorers = [own.scorer if own else _without_gaussians(width) for own, width in sized]
            dims = [width if own else 0 for own, width in sized]
            decoder = JointDecoder(
                self._graph, self._beams, Committee.of(scorers, dims, *scores[1:])
            )
            self._on_demand[key] = scorers, decoder  # the scorers keep their ids from being reused
        padded = np.zeros((len(inputs), len(inputs[0]), max(widths)), np.float32)
        for own, place in zip(inputs, padded, strict=True):
            place[:, : own.shape[1]] = own
        return self._on_demand[key][1].decode(self._start, padded, guide)


def _without_gaussians(pdfs: int) -> Scorer:
    return Scorer(np.zeros(pdfs + 1, np.int64), np.zeros((0, 0), np.float32), 0)
