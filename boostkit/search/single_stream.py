"""The single-stream graph: every phone's HMM once for each expert, side by side."""

import numpy as np

from boostkit.arrays import Doubles, Ints, owners
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, Fst
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.search.graph import SearchGraph, search_graph


def single_stream_graph(
    fst: Fst, ids: TransitionIds, columns: Ints, weights: Doubles
) -> SearchGraph:
    """Let a path choose an expert at the start of each phone, and stay with it to the end.

    ``columns`` is (pdfs, experts): where the scores hold each expert's version of a pdf. Entering
    an expert costs the log of how much lighter it is than the heaviest. The states of ``fst``
    become the places between phones; copy ``k`` of them, for expert ``k``, follows.
    """
    states, tids, source = len(fst.final), len(ids.pdf), owners(fst.offsets)
    label, word, target = fst.arcs[:, [ILABEL, OLABEL, TARGET]].T.astype(np.int64)
    between = np.zeros(states, bool)
    between[target[ids.ends_phone[label]]] = True
    resting = np.flatnonzero(between)
    between[target[label == 0]] = between[fst.start] = True
    opens, silent = between[source] & ~ids.is_loop[label], label == 0
    nothing = np.zeros(len(resting), np.int64)
    parts = [(source[silent], target[silent], label[silent], word[silent], fst.weights[silent])]
    for expert, cost in enumerate(np.log(weights.max() / weights)):
        copy = (expert + 1) * states
        arcs = source + copy * ~opens, target + copy, label + expert * tids, word
        parts.append(tuple(column[~silent] for column in (*arcs, fst.weights + cost * opens)))
        parts.append((resting + copy, resting, nothing, nothing, nothing))
    sources, targets, labels, words, costs = map(np.concatenate, zip(*parts, strict=True))
    final = np.append(fst.final, np.full(states * len(weights), np.inf))
    widened = Fst.from_arcs(
        fst.start, final, source=sources, target=targets, ilabel=labels, olabel=words, weight=costs
    )
    graph = search_graph(widened, np.ascontiguousarray(columns[ids.pdf].T).ravel())
    graph.labels[:, 0] %= tids
    return graph
