"""What the graph of the denominator lattices charges for a path that its search did not keep."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Floats, Ints, offsets_of, owners
from boostkit.formats.kaldi.fst import ILABEL, TARGET, Fst
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.graphs.context import Graphs
from boostkit.graphs.training import pronounce
from boostkit.lattices import sentences
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.rescoring import PairScores, arc_costs, find_cells
from boostkit.lattices.trellis import Trellis, to_trellis


def unigram_costs(grammar: Fst) -> Doubles:
    """Return a unigram grammar's costs by word id. That of id 0 ends the sentence."""
    costs = np.zeros(grammar.arcs[:, ILABEL].max(initial=0) + 1)
    costs[grammar.arcs[:, ILABEL]], costs[0] = grammar.weights, grammar.final[0]
    return costs


class GraphCosts(NamedTuple):
    """The parts of a graph with a unigram grammar."""

    lexicon: Graphs
    disambig: list[int]
    words: Doubles
    """From ``unigram_costs``."""
    transitions: Floats

    def _pronunciations(self, words: Ints) -> Trellis | None:
        """Return all ways to say the words, with phones in the place of words."""
        fst = pronounce(self.lexicon, words, offsets_of([len(words)])).fst()
        ends = np.flatnonzero(np.isfinite(fst.final))
        phones = np.where(np.isin(fst.arcs[:, ILABEL], self.disambig), 0, fst.arcs[:, ILABEL])
        source = np.append(ends, owners(fst.offsets))
        order = np.argsort(source, kind="stable")
        lattice = Lattice(
            start=fst.start,
            num_states=len(fst.final),
            source=source[order].astype(np.int32),
            target=np.append(0 * ends + FINAL, fst.arcs[:, TARGET])[order].astype(np.int32),
            word=np.append(0 * ends, phones)[order].astype(np.int32),
            graph_cost=np.append(fst.final[ends], fst.weights)[order],
            acoustic_cost=np.zeros(len(order), np.float32),
            offsets=np.zeros(len(order) + 1, np.int64),
            transition_ids=np.zeros(0, np.int32),
        )
        return to_trellis(lattice)

    def cost(self, words: Ints, phones: Ints, alignment: Ints) -> float:
        """Add the costs of grammar, lexicon and HMMs. Phones of other words cost infinitely."""
        ways = self._pronunciations(words)
        spoken = sentences.sentence_cost(ways, ways.costs(0.0), phones) if ways else np.inf
        moves = self.transitions[alignment].sum(dtype=np.float64)
        return float(self.words[words].sum() + self.words[0] + spoken + moves)


def rescore(
    scores_of: PairScores,
    ids: TransitionIds,
    acoustic_scale: float,
    trellises: tuple[Trellis, Trellis],
    graph: GraphCosts,
    words: Ints,
) -> tuple[float, Doubles]:
    """Return, on one scale, the cost of the numerator's best path and of each denominator arc."""
    cells, numerator = find_cells(list(trellises), ids.pdf), trellises[0]
    scores = scores_of(cells.frame, cells.label)
    ours, theirs = (
        arc_costs(trellis, of, -acoustic_scale * scores.astype(np.float64))
        for trellis, of in zip(trellises, cells.of_position, strict=True)
    )
    path = best_path(numerator, ours)
    alignment = alignment_of(numerator, path)
    phones = ids.phone[alignment[ids.ends_phone[alignment]]].astype(np.int32)
    acoustic = (ours - numerator.graph_cost)[path].sum()
    return acoustic + graph.cost(words, phones, alignment), theirs
