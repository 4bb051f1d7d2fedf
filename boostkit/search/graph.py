"""A decoding graph laid out for the search."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats, Ints, Longs
from boostkit.errors import FormatError
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, WEIGHT, Fst
from boostkit.jit import kernel

FIRST_ARC, FIRST_EPSILON, LEVEL = range(3)
"""Columns of ``SearchGraph.states``."""
PDF, COST, NEXT = range(3)
"""Columns of ``SearchGraph.arcs``."""


class SearchGraph(NamedTuple):
    """Each state's emitting arcs come before its epsilon arcs. Indices are unsigned, for speed."""

    states: Array
    """One row more than there are states. ``LEVEL`` is 0 without epsilon arcs, and otherwise
    rises along them, so that expanding states level by level visits each once."""
    arcs: Array
    labels: Ints
    """Per arc, the transition-id and the word, which only lattices need."""
    final: Floats
    levels: int


@kernel
def _lay_out(offsets: Longs, arcs: Ints, pdf_of: Ints, graph: SearchGraph, entering: Ints) -> None:
    count = 0
    for state in range(len(offsets) - 1):
        for column in (FIRST_ARC, FIRST_EPSILON):
            graph.states[state, column] = count
            for arc in range(offsets[state], offsets[state + 1]):
                label, target = arcs[arc, ILABEL], arcs[arc, TARGET]
                if (label == 0) == (column == FIRST_EPSILON):
                    graph.arcs[count, PDF], graph.arcs[count, NEXT] = pdf_of[label], target
                    graph.arcs[count, COST] = arcs[arc, WEIGHT]
                    graph.labels[count, 0], graph.labels[count, 1] = label, arcs[arc, OLABEL]
                    entering[target] += label == 0
                    count += 1
    graph.states[len(offsets) - 1, FIRST_ARC] = count


@kernel
def _assign_levels(graph: SearchGraph, entering: Ints) -> int:
    """Return the highest level, or -1 if epsilon arcs form a cycle."""
    states, queue, size, highest = graph.states, np.empty(len(entering), np.int64), 0, 0
    for state in range(len(entering)):
        if entering[state] == 0:
            queue[size] = state
            size += 1
    for done in range(len(entering)):
        if done == size:
            return -1
        state = queue[done]
        begin, end = states[state, FIRST_EPSILON], states[state + 1, FIRST_ARC]
        level = np.int64(states[state, LEVEL]) + 1 if begin < end else 0
        states[state, LEVEL], highest = level, max(highest, level)
        for arc in range(begin, end):
            target = graph.arcs[arc, NEXT]
            states[target, LEVEL] = max(np.int64(states[target, LEVEL]), level)
            entering[target] -= 1
            if entering[target] == 0:
                queue[size] = target
                size += 1
    return highest


def search_graph(fst: Fst, pdf_of: Ints) -> SearchGraph:
    """Check a graph against a model's transition-ids, and lay it out."""
    if fst.start < 0:
        raise FormatError("the graph is empty.")
    if fst.arcs[:, ILABEL].max(initial=0) >= len(pdf_of):
        raise FormatError("the graph has transition-ids that the model lacks.")
    states, arcs = len(fst.final), len(fst.arcs)
    graph = SearchGraph(
        np.zeros((states + 1, 3), np.uint32),
        np.empty((arcs, 3), np.uint32),
        np.empty((arcs, 2), np.int32),
        fst.final,
        0,
    )
    entering = np.zeros(states, np.int32)
    _lay_out(fst.offsets, fst.arcs, pdf_of, graph, entering)
    if (levels := _assign_levels(graph, entering)) < 0:
        raise FormatError("the graph has a cycle of epsilon arcs.")
    return graph._replace(levels=levels)
