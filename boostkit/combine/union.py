"""Lattice combination (Xu et al.): a weighted union, decoded for minimum Bayes risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Ints
from boostkit.combine.consensus import merge_vocabularies
from boostkit.combine.tokens import in_sequence
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.lattices.mbr import mbr_decode
from boostkit.lattices.paths import costs_to_end
from boostkit.lattices.trellis import Trellis


class WordGraph(NamedTuple):
    """A trellis's arcs, with words as strings and paths whose probabilities sum to 1."""

    vocabulary: list[str]
    source: Ints
    target: Ints
    word: Ints
    """An index into ``vocabulary``, where the empty string is no word."""
    cost: Doubles
    spans: Doubles
    """(arcs, 2): the start and end of the arc's word in seconds, or NaN."""

    def trellis(self) -> Trellis:
        """Return the form that the algorithms on lattices take."""
        states, arcs = int(self.target.max()) + 1, len(self.word)
        return Trellis(
            *(np.searchsorted(self.source, np.arange(states + 1)), self.source, self.target),
            *(self.word, self.cost.astype(np.float32), np.zeros(arcs, np.float32)),
            offsets=np.zeros(arcs + 1, np.int64),
            transition_ids=np.zeros(0, np.int32),
            time=np.zeros(states, np.int32),
        )

    def normalised(self) -> "WordGraph":
        """Make the probabilities of the paths sum to 1."""
        total = costs_to_end(self.trellis(), self.cost, summed=True)[0]
        return self._replace(cost=self.cost - total * (self.source == 0))


def _single_arc() -> WordGraph:
    source, target, word = np.array([[0], [1], [0]], np.int32)
    return WordGraph([""], source, target, word, np.zeros(1), np.full((1, 2), np.nan))


def _union(graphs: Sequence[WordGraph], weights: Doubles) -> WordGraph:
    """Join the graphs at their first and last states."""
    vocabulary, maps = merge_vocabularies([[""], *(graph.vocabulary for graph in graphs)])
    last = 1 + sum(int(graph.target.max()) - 1 for graph in graphs)
    parts, used = [], 0
    for graph, ids, weight in zip(graphs, maps[1:], weights, strict=True):
        inner = int(graph.target.max()) - 1
        state = np.array([0, *range(used + 1, used + inner + 1), last], np.int32)
        cost = graph.cost - np.log(weight) * (graph.source == 0)
        parts.append((state[graph.source], state[graph.target], ids[graph.word], cost, graph.spans))
        used += inner
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return WordGraph(vocabulary, *(column[order] for column in columns))


def decode_union(graphs: Sequence[WordGraph | None], weights: Doubles) -> TimedWords:
    """Combine one graph per system. A system with none votes for no word."""
    union = _union([graph or _single_arc() for graph in graphs], weights)
    words, start, end, posterior = mbr_decode(union.trellis(), union.cost, union.spans)
    spelt = [union.vocabulary[word] for word in words.tolist()]
    return TimedWords(spelt, *in_sequence(start, end), np.minimum(posterior, 1))
