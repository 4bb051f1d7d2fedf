"""Searching utterances with one learner's scores, which large mixtures compute on demand."""

from typing import TYPE_CHECKING

import numpy as np

from boostkit.acoustic.scoring import Scorer
from boostkit.lattices.trellis import Trellis
from boostkit.pipeline.store.learners.interface import Scores
from boostkit.pipeline.store.learners.mixtures import MixtureScores
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import SearchGraph
from boostkit.search.guide import NO_GUIDE, Guide

if TYPE_CHECKING:
    from boostkit.search.joint import JointDecoder

MANY_GAUSSIANS = 6000
"""From here on, scoring only the pdfs in the beam is faster than scoring them all."""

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
        self._for_mixtures: dict[int, tuple[Scorer, JointDecoder]] = {}

    def _decoder_of(self, scores: MixtureScores) -> "JointDecoder":
        from boostkit.search.committee import Committee  # imports numba
        from boostkit.search.joint import JointDecoder

        scorer, features, scale = scores
        if id(scorer) not in self._for_mixtures:
            leaves = np.arange(len(scorer.offsets) - 1, dtype=np.int32)[:, None]
            alone = Committee.of(
                [scorer], [features.shape[1]], leaves, np.full(1, scale), False, False
            )
            self._for_mixtures[id(scorer)] = scorer, JointDecoder(self._graph, self._beams, alone)
        return self._for_mixtures[id(scorer)][1]

    def decode(self, scores: Scores, guide: Guide = NO_GUIDE) -> Found:
        """Search one utterance. If a guide leads to no final state, it is dropped."""
        found = self._search(scores, guide)
        if not found[1] and guide is not NO_GUIDE:
            return self.decode(scores)
        return found if found[1] or not self._again else self._again.decode(scores)

    def _search(self, scores: Scores, guide: Guide) -> Found:
        if isinstance(scores, MixtureScores) and len(scores.scorer.rows) >= MANY_GAUSSIANS:
            features = np.ascontiguousarray(scores.features[None])
            return self._decoder_of(scores).decode(self._start, features, guide)
        return self._for_tables.decode(self._start, scores.table(), guide)
