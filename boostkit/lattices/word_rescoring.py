"""Rescoring a lattice of parts of words with a language model of whole words.

The likely words are made arcs, those are rescored, and each is then spelt in its tokens again. A
word that the new model lacks can keep the cost that its tokens had, so the vocabulary stays open.
"""

from collections.abc import Callable

import numpy as np

from boostkit.arrays import Bools, Floats, Ints, Longs, offsets_of, ranges
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.graphs.context import Graphs
from boostkit.lattices.joining import word_arcs
from boostkit.lattices.lm_rescoring import MISSING, Grammars, rescore
from boostkit.lattices.nbest import Paths, nbest_paths
from boostkit.lattices.trellis import Trellis, to_trellis
from boostkit.lattices.word_times import covering_paths

_SCALE, _SENTENCES = 0.1, 200  # for finding the likely words


def _free(words: int) -> tuple[Graphs, Ints]:
    """Return a grammar that allows any sentence at no cost, and the label there of each word."""
    zero, one = np.zeros(1, np.int32), np.ones(1, np.int32)
    grammar = Fst.from_arcs(0, [0.0], source=zero, target=zero, ilabel=one, olabel=one, weight=zero)
    return Graphs.of(grammar), np.minimum(np.arange(words, dtype=np.int32), 1)


def _old_costs(trellis: Trellis, grammars: Grammars) -> tuple[Trellis, Ints, Floats]:
    """Split states until each arc has one cost in the old grammar.

    Return the new arcs, which of the lattice's each one is, and that cost.
    """
    count, (free, labels) = len(trellis.word), _free(len(grammars.old_word))
    bare = trellis._replace(
        graph_cost=np.zeros(count, np.float32),
        offsets=np.arange(count + 1),
        transition_ids=np.arange(count, dtype=np.int32),
    )
    split = rescore(bare, grammars._replace(new=free, new_word=labels)) or bare
    return split, split.transition_ids, -split.graph_cost


def _spelt(words: Trellis, tokens: Trellis) -> Trellis | None:
    """Replace each arc by the arcs of ``tokens`` that it has in place of transition-ids."""
    arcs, end, firsts = words.transition_ids, len(words.time) - 1, words.offsets[:-1]
    source = end + np.arange(len(arcs), dtype=np.int32)
    target, graph_cost = source + 1, np.zeros(len(arcs), np.float32)
    source[firsts], graph_cost[firsts] = words.source, words.graph_cost
    target[words.offsets[1:] - 1] = np.where(words.target == end, FINAL, words.target)
    order = np.argsort(source, kind="stable")
    arcs, lengths = arcs[order], np.diff(tokens.offsets)[arcs[order]]
    return to_trellis(
        Lattice(
            *(0, end + len(arcs), source[order], target[order], tokens.word[arcs]),
            *(graph_cost[order], tokens.acoustic_cost[arcs], offsets_of(lengths)),
            tokens.transition_ids[ranges(tokens.offsets[arcs], lengths)],
        )
    )


def rescore_words(
    trellis: Trellis,
    grammars: Grammars,
    goes_on: Callable[[Ints], Bools],
    label: Callable[[Ints, Longs], Ints],
) -> Trellis | None:
    """Like ``rescore``. ``label`` gives each run of tokens its word in the new model, or 0."""
    split, arcs, old = _old_costs(trellis, grammars)
    costs = trellis.costs(_SCALE)[arcs]
    first, more = covering_paths(split, costs), nbest_paths(split, costs, _SENTENCES)
    offsets = np.append(first.offsets[:-1], more.offsets + len(first.arcs))
    paths = Paths(offsets, np.append(first.arcs, more.arcs))
    runs, _, source, target = word_arcs(split, paths, goes_on(split.word))

    labels = label(split.word[runs.arcs], runs.offsets)
    keeps = (labels == MISSING) & (not grammars.stand_in)
    graph_cost = runs.sums(trellis.graph_cost[arcs]) - ~keeps * runs.sums(old)
    known, states = np.unique(labels[labels != 0]), int(target.max()) + 1
    words = Trellis(
        *(np.searchsorted(source, np.arange(states + 1)), source, target),
        np.where(labels, np.searchsorted(known, labels) + 1, 0).astype(np.int32),
        *(graph_cost.astype(np.float32), runs.sums(split.acoustic_cost).astype(np.float32)),
        offsets=runs.offsets,
        transition_ids=arcs[runs.arcs],
        time=np.zeros(states, np.int32),
    )
    free, any_word = _free(len(known) + 1)
    new_word = np.append(0, known).astype(np.int32)
    made = rescore(words, grammars._replace(old=free, old_word=any_word, new_word=new_word))
    return _spelt(made, trellis) if made else None
