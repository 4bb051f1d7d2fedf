"""Decoding graphs (HCLG) from a lexicon, a grammar and a tree.

Kaldi determinises and minimises after HMMs are expanded. Here that is done while an arc is still a
whole HMM, on a third as many states, and the expansion itself shares beginnings and ends.
"""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.arrays import Floats, Ints
from boostkit.errors import FormatError
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, WEIGHT, Fst
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.graphs.context import Graphs
from boostkit.graphs.hmm import expand_hmms, label_with_hmms
from boostkit.graphs.minimize import minimize
from boostkit.jit import kernel

_INLINED_ARCS = 4


def _optimised(*factors: Fst) -> Fst:
    """Compose, determinise in the log semiring, and minimise."""
    import kaldifst

    with tempfile.TemporaryDirectory() as folder:  # its only bulk interface is a file
        path = Path(folder) / "graph.fst"

        def native(fst: Fst) -> Any:
            write_object(path, dataclasses.replace(fst, const=False, properties=None))
            return kaldifst.StdVectorFst.read(str(path))

        graph = native(factors[0])
        for factor in factors[1:]:
            graph = kaldifst.compose(graph, native(factor))
        if graph.num_states == 0:
            raise FormatError("the grammar allows no sentence that the lexicon can pronounce.")
        try:
            kaldifst.determinize_star(
                graph, max_states=100 * graph.num_states + 10**6, use_log=True
            )
        except RuntimeError:
            raise FormatError(
                "the graph cannot be determinised: the lexicon or grammar lacks a disambiguation "
                "symbol."
            ) from None
        if not graph.write(str(path)):
            raise OSError(28, "cannot write a temporary graph; is the disk full?", str(path))
        return minimize(read_object(path, "fst"))


def compose_lexicon(lexicon: Fst, grammar: Fst) -> Fst:
    """Return LG, which all models of one lang directory can share."""
    return _optimised(lexicon.sorted_by(OLABEL), grammar.sorted_by(ILABEL))


@kernel
def _shorten(graphs: Graphs, costs: Floats, number: Ints, order: Ints, out: Graphs) -> int:
    """Copy what is reachable, with transition costs, passing over cheap epsilon arcs.

    A state's successors are numbered right after it, so the search finds them in the same cache
    lines. Returns the number of states.
    """
    starts, offsets, arcs, final = graphs
    weights, new_weights = arcs.view(np.float32), out.arcs.view(np.float32)
    order[0], number[starts[0]], pending, states, count = starts[0], -2, 1, 0, 0
    while pending:
        pending -= 1
        state = order[pending]
        number[state], out.final[states] = states, final[state]
        for arc in range(offsets[state], offsets[state + 1]):
            via = arcs[arc, TARGET]
            begin, end = offsets[via], offsets[via + 1]
            passes = (
                arcs[arc, ILABEL] == 0 and end - begin <= _INLINED_ARCS and final[via] == np.inf
            )
            for onward in range(begin, end if passes else begin):
                passes &= arcs[onward, TARGET] != via and not (
                    arcs[onward, OLABEL] and arcs[arc, OLABEL]
                )
            for taken in range(begin if passes else arc, end if passes else arc + 1):
                label, target = arcs[taken, ILABEL], arcs[taken, TARGET]
                out.arcs[count, ILABEL], out.arcs[count, TARGET] = label, target
                out.arcs[count, OLABEL] = max(arcs[taken, OLABEL], arcs[arc, OLABEL])
                new_weights[count, WEIGHT] = weights[taken, WEIGHT] + costs[label]
                if passes:
                    new_weights[count, WEIGHT] += weights[arc, WEIGHT]
                count += 1
                if number[target] == -1:
                    number[target], order[pending] = -2, target
                    pending += 1
        states += 1
        out.offsets[states] = count
    for arc in range(count):
        out.arcs[arc, TARGET] = number[out.arcs[arc, TARGET]]
    out.starts[0] = 0
    return states


def decoding_graph(
    lg: Fst, disambig: list[int], tree: Tree, transitions: TransitionModel, costs: Floats
) -> Fst:
    """Return HCLG. ``costs`` are those of the transition-ids."""
    # A back-off state joins every last phone to every first one, so even triphones multiply.
    forgets = tree.context_width > 2
    graphs, hmms = label_with_hmms(Graphs.of(lg), disambig, tree, transitions, forgets=forgets)
    # Contexts that the tree ties now have equal labels, and can merge. OpenFst wants no negatives.
    labels, count = graphs.arcs[:, ILABEL], len(hmms.states)
    labels[labels < 0] = count + np.unique(labels[labels < 0], return_inverse=True)[1]
    graphs = Graphs.of(_optimised(graphs.fst()))
    graphs.arcs[graphs.arcs[:, ILABEL] >= count, ILABEL] = 0
    graphs = expand_hmms(graphs, hmms, transitions.ids)
    states, epsilons = len(graphs.final), int((graphs.arcs[:, ILABEL] == 0).sum())
    out = Graphs.empty(1, states, len(graphs.arcs) + _INLINED_ARCS * epsilons)
    used = _shorten(graphs, costs, np.full(states, -1, np.int32), np.empty(states, np.int32), out)
    return dataclasses.replace(out.trimmed(used).fst(), const=True)
