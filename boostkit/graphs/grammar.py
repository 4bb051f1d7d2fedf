"""Grammars (G): acceptors of word sequences, from n-gram models or from counts."""

import math
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats, Ints, Longs, offsets_of
from boostkit.formats.corpus.arpa import Ngrams
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, WEIGHT, Fst

_COST = np.float32(-math.log(10))  # per unit of an ARPA score
_BLOCK = 1 << 18  # n-grams looked up at once


def unigram_grammar(counts: Array, sentences: float) -> Fst:
    """Return one state with a loop per word seen. ``counts`` is indexed by word id.

    The end of a sentence counts as one more word, seen ``sentences`` times.

    >>> grammar = unigram_grammar(np.array([0, 2, 0, 1]), 1)
    >>> grammar.arcs[:, ILABEL].tolist(), np.exp(-grammar.weights).astype(float).round(2).tolist()
    ([1, 3], [0.5, 0.25])
    """
    words = np.flatnonzero(counts[1:] > 0) + 1
    total = counts[words].sum() + sentences
    loop = np.zeros(len(words), np.int32)
    return Fst.from_arcs(
        0,
        [math.log(total / sentences)],
        source=loop,
        target=loop,
        ilabel=words,
        olabel=words,
        weight=np.log(total / counts[words]),
    )


class _Histories:
    """Numbers word sequences, shortest first, as a trie. State 0 is the empty sequence."""

    def __init__(self) -> None:
        self.count = 1
        self._levels: list[tuple[int, Longs]] = []

    @staticmethod
    def keys(parents: Array, words: Array) -> Longs:
        """Pack each pair into one sortable number, which is negative if the parent is -1."""
        return np.asarray(parents.astype(np.int64) << 32 | words)

    def add_level(self, keys: Longs) -> Ints:
        """Give states to the sorted keys of the next longer sequences."""
        self._levels.append((self.count, np.append(keys, np.iinfo(np.int64).max)))
        self.count += len(keys)
        return np.arange(self.count - len(keys), self.count, dtype=np.int32)

    def find(self, words: Array) -> Ints:
        """Return the state of each row, or -1."""
        found = np.zeros(len(words), np.int32)
        for row in range(0, len(words), _BLOCK):
            states = found[row : row + _BLOCK]
            for column, (first, known) in zip(
                words[row : row + _BLOCK].T, self._levels, strict=False
            ):
                keys = self.keys(states, column)
                places = np.searchsorted(known, keys)
                states[:] = np.where(known[places] == keys, first + places, -1)
        return found

    def back_off(self, words: Array) -> Ints:
        """Return the state of the longest known proper suffix of each row."""
        states = np.full(len(words), -1, np.int32)
        for dropped in range(1, words.shape[1] + 1):
            missing = states < 0
            states[missing] = self.find(words[missing, dropped:])
        return states


class _Arcs(NamedTuple):
    """In order of source, and then of word."""

    source: Ints
    target: Ints
    word: Ints
    cost: Floats


def _add_order(
    histories: _Histories, ngrams: Ngrams, bos: int, eos: int, is_highest: bool
) -> tuple[_Arcs, Ints, Floats]:
    """Return an arc per usable n-gram, and where and at what cost each new history backs off."""
    sources = histories.find(ngrams.words[:, :-1])
    rows = np.flatnonzero((sources >= 0) & (ngrams.words[:, 1:] != bos).all(axis=1))
    keys, first = np.unique(
        histories.keys(sources[rows], ngrams.words[rows, -1]), return_index=True
    )
    rows = rows[first]
    targets, words = histories.back_off(ngrams.words[rows]), ngrams.words[rows, -1]
    goes_on = (words != eos) & (not is_highest)
    parents, costs = targets[goes_on], ngrams.backoffs[rows[goes_on]] * _COST
    if not is_highest:
        targets[goes_on] = histories.add_level(keys[goes_on])
    return _Arcs(sources[rows], targets, words, ngrams.log_probs[rows] * _COST), parents, costs


def _merged(levels: list[_Arcs], backs: _Arcs, label: int, states: int) -> tuple[Longs, Ints]:
    """Return the offsets and arcs of an FST, with each back-off arc where its label sorts."""
    sizes, before = np.zeros((2, states), np.int32)
    for arcs in levels:
        sizes += np.bincount(arcs.source, minlength=states)
        before += np.bincount(arcs.source[arcs.word <= label], minlength=states)
    sizes[backs.source] += 1
    offsets = offsets_of(sizes)
    table, is_back = np.empty((offsets[-1], 4), np.int32), np.zeros(offsets[-1], bool)
    is_back[offsets[backs.source] + before[backs.source]] = True
    cuts = np.cumsum([len(arcs.word) for arcs in levels])[:-1]
    places = [*np.split(np.flatnonzero(~is_back), cuts), is_back]
    for arcs, rows in zip([*levels, backs], places, strict=True):
        table[rows, ILABEL] = table[rows, OLABEL] = arcs.word
        table[rows, TARGET] = arcs.target
        table.view(np.float32)[rows, WEIGHT] = arcs.cost + 0  # no negative zeros
    table[is_back, ILABEL] = label
    return offsets, table


def backoff_grammar(orders: list[Ngrams], *, bos: int, eos: int, backoff: int) -> tuple[Fst, int]:
    """Return a state per history, joined by word arcs and by arcs with the input ``backoff``.

    Also count the n-grams that cannot be used: repeats, those whose history is no n-gram, and
    those with ``bos`` or ``eos`` in the middle.
    """
    histories, top = _Histories(), len(orders) - 1
    added = (_add_order(histories, one, bos, eos, n == top) for n, one in enumerate(orders))
    levels, parents, costs = map(list, zip(*added, strict=True))
    parent = np.concatenate([np.zeros(1, np.int32), *parents])
    parent_cost = np.concatenate([np.zeros(1, np.float32), *costs])
    unusable = sum(len(one.words) for one in orders) - sum(len(arcs.word) for arcs in levels)
    start = max(0, int(histories.find(np.array([[bos]]))[0]))

    final, kept = np.full(len(parent), np.inf, np.float32), np.zeros(len(parent), bool)
    for arcs in levels:
        final[arcs.source[arcs.word == eos]] = arcs.cost[arcs.word == eos]
        kept[arcs.source] = True
    kept[0] = kept[start] = True
    number = np.cumsum(kept, dtype=np.int32) - 1

    def renumbered(arcs: _Arcs) -> _Arcs:
        source, target, word, cost = (one[(arcs.word != eos) & (arcs.word != bos)] for one in arcs)
        # A history that predicts nothing can only back off, so arcs go straight to where it leads.
        while len(passing := np.flatnonzero(~kept[target])):
            cost[passing] += parent_cost[target[passing]]
            target[passing] = parent[target[passing]]
        return _Arcs(number[source], number[target], word, cost)

    for n in range(len(levels)):  # one by one, to hold only one order twice
        levels[n] = renumbered(levels[n])
    states = np.flatnonzero(kept)[1:].astype(np.int32)
    backs = renumbered(_Arcs(states, parent[states], np.zeros_like(states), parent_cost[states]))
    offsets, table = _merged(levels, backs, backoff, len(states) + 1)
    return Fst(int(number[start]), offsets, table, final[kept] + 0), unusable
