"""Training graphs: every way to say each of many transcripts, built together."""

import numpy as np

from boostkit.arrays import Ints, Longs
from boostkit.containers import RowTable, intern, with_room
from boostkit.formats.kaldi.fst import OLABEL, TARGET
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.graphs.context import Graphs
from boostkit.graphs.hmm import expand_hmms, label_with_hmms
from boostkit.jit import kernel


@kernel
def _first_with_word(arcs: Ints, low: int, high: int, word: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if arcs[middle, OLABEL] < word else (low, middle)
    return low


@kernel
def _compose(lexicon: Graphs, words: Ints, bounds: Longs, states: RowTable, out: Graphs) -> bool:
    """A state is a lexicon state, the next word's position, and its transcript's end."""
    arcs, key = lexicon.arcs, np.empty(3, np.int32)
    state = count = 0
    for graph in range(len(bounds) - 1):
        key[0], key[1], key[2] = lexicon.starts[0], bounds[graph], graph
        out.starts[graph] = intern(states, key)
        while state < states.size[0]:
            source, position = states.rows[state, 0], states.rows[state, 1]
            finished, end = position == bounds[graph + 1], lexicon.offsets[source + 1]
            out.final[state] = lexicon.final[source] if finished else np.inf
            for step in range(1 if finished else 2):
                word = np.int64(words[position] if step else 0)
                arc = _first_with_word(arcs, lexicon.offsets[source], end, word)
                while arc < end and arcs[arc, OLABEL] == word:
                    if count + len(bounds) >= len(out.final):
                        return False
                    for column in range(TARGET):
                        out.arcs[count, column] = arcs[arc, column]
                    key[0], key[1] = arcs[arc, TARGET], position + step
                    out.arcs[count, TARGET] = intern(states, key)
                    count, arc = count + 1, arc + 1
            state += 1
            out.offsets[state] = count
    return True


def pronounce(lexicon: Graphs, words: Ints, bounds: Longs) -> Graphs:
    """Return a phone graph for each transcript. The lexicon's arcs must be sorted by word."""

    def attempt(room: int) -> Graphs | None:
        states, out = RowTable.empty(room, 3), Graphs.empty(len(bounds) - 1, room, room)
        return (
            out.trimmed(states.size[0]) if _compose(lexicon, words, bounds, states, out) else None
        )

    return with_room(attempt, 12 * (len(words) + len(bounds)))


def training_graphs(
    phones: Graphs, disambig: list[int], tree: Tree, transitions: TransitionModel
) -> Graphs:
    """Expand phone graphs to transition-ids. The aligner adds the transition probabilities."""
    forgets = tree.context_width > 3  # a transcript's triphone states are few enough as they are
    labelled = label_with_hmms(phones, disambig, tree, transitions, forgets=forgets)
    return expand_hmms(*labelled, transitions.ids)
