"""Lexicon transducers (L): phones in, words out, with optional silence between words."""

import collections
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from boostkit.arrays import Array, Bools, Doubles, Ints, offsets_of, owners
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, Fst

Phones = tuple[int, ...]


class Pronunciations(NamedTuple):
    """A lexicon as ids, one item per pronunciation."""

    words: Ints
    phones: Sequence[Phones]
    numbers: Doubles
    """(pronunciations, 1 or 4): its probability; then that of silence after it, and the
    corrections for following silence and for following a word."""
    sides: Bools | None = None
    """For pieces of words, (pronunciations, 2): whether the word goes on before, and after."""


class Silence(NamedTuple):
    """The optional silence."""

    phone: int
    probability: float
    edges: tuple[float, float, float] | None = None
    """Given if words have their own silence numbers, which then replace ``probability``: the
    probability at the start, and the corrections for ending after silence and after a word."""
    disambig: int = 0
    """The symbol that tells optional silence from a word pronounced as silence, or 0."""


def disambiguation_marks(pronunciations: Sequence[Phones]) -> list[int]:
    """Number from 1 the pronunciations that equal or begin another, and give the rest 0.

    >>> disambiguation_marks([(1, 2), (1,), (3,), (1, 2)])
    [1, 1, 0, 2]
    """
    # In sorted order, whatever begins with a sequence comes right after it.
    pairs = itertools.pairwise(sorted(pronunciations))
    ambiguous = {this for this, following in pairs if following[: len(this)] == this}
    used: collections.Counter[Phones] = collections.Counter()
    marks = [0] * len(pronunciations)
    for index, phones in enumerate(pronunciations):
        if phones in ambiguous:
            marks[index] = used[phones] = used[phones] + 1
    return marks


class _Builder:
    """Collects arcs in batches. Each argument is one value or one per arc."""

    def __init__(self) -> None:
        self._batches: list[Sequence[Array]] = []

    def add(
        self,
        source: ArrayLike,
        target: ArrayLike,
        phone: ArrayLike,
        word: ArrayLike,
        cost: ArrayLike,
    ) -> None:
        """Add arcs."""
        fields = np.atleast_1d(source), target, phone, word, cost
        self._batches.append(np.broadcast_arrays(*fields))

    def finish(
        self,
        finals: dict[int, float],
        passed: Sequence[tuple[int, int]],
        joints: Sequence[int] = (),
    ) -> Fst:
        """Add loops where words meet, and at the joints of their pieces. Sort the arcs."""
        for state, labels in itertools.product([*finals, *joints], passed):
            self.add(state, state, *labels, 0.0)
        source, target, phone, word, cost = map(np.concatenate, zip(*self._batches, strict=True))
        final = np.full(max(source.max(), target.max()) + 1, np.inf)
        final[list(finals)] = list(finals.values())
        fst = Fst.from_arcs(
            0, final, source=source, target=target, ilabel=phone, olabel=word, weight=cost + 0
        )
        return fst.sorted_by(ILABEL).sorted_by(OLABEL)


def lexicon_fst(
    lexicon: Pronunciations, silence: Silence, passed: Sequence[tuple[int, int]] = ()
) -> Fst:
    """Return a chain of states per pronunciation, with the word and its cost on the first arc.

    ``passed`` lists (phone, word) ids of the grammar's disambiguation symbols, which may come
    between any two words.
    """
    offsets = offsets_of(list(map(len, lexicon.phones)))
    phones = np.fromiter(itertools.chain.from_iterable(lexicon.phones), np.int32, offsets[-1])
    first, last = offsets[:-1], offsets[1:] - 1
    words, costs = np.zeros(len(phones), np.int32), np.zeros(len(phones))
    words[first], costs[first] = lexicon.words, -np.log(lexicon.numbers[:, 0])
    arcs = _Builder()

    if silence.edges:
        after_word, after_silence = 1, 2
        at_start, end_after_silence, end_after_word = silence.edges
        _, pause, from_silence, from_word = lexicon.numbers.T
        targets = 3 + np.arange(len(phones))
        inner = words == 0
        arcs.add(0, after_word, silence.disambig, 0, -math.log1p(-at_start))
        arcs.add(0, after_silence, silence.phone, 0, -math.log(at_start))
        for state, factor in ((after_word, from_word), (after_silence, from_silence)):
            cost = costs[first] - np.log(factor)
            arcs.add(state, targets[first], phones[first], lexicon.words, cost)
        arcs.add(targets[inner] - 1, targets[inner], phones[inner], 0, 0.0)
        arcs.add(targets[last], after_word, silence.disambig, 0, -np.log1p(-pause))
        arcs.add(targets[last], after_silence, silence.phone, 0, -np.log(pause))
        ends = {after_word: end_after_word, after_silence: end_after_silence}
        return arcs.finish({state: -math.log(end) for state, end in ends.items()}, passed)

    hub, exits, free = 0, {0: 0.0}, 1  # exits: where a word may end, and at what cost
    if silence.probability:
        hub, pausing, free = 1, 2, 4 if silence.disambig else 3
        exits = {hub: -math.log1p(-silence.probability), pausing: -math.log(silence.probability)}
        arcs.add(0, list(exits), 0, 0, list(exits.values()))
        arcs.add(pausing, 3 if silence.disambig else hub, silence.phone, 0, 0.0)
        if silence.disambig:
            arcs.add(3, hub, silence.disambig, 0, 0.0)
    # Pieces meet at a state of their own, which is not final and allows no silence.
    joints = [] if lexicon.sides is None else [free]
    before, after = np.zeros((2, len(first)), bool) if lexicon.sides is None else lexicon.sides.T
    targets = free + len(joints) + np.arange(len(phones)) - owners(offsets)
    sources = targets - 1
    sources[first] = np.where(before, free, hub)
    targets[last] = free
    last, inner = last[~after], np.ones(len(phones), bool)
    inner[last] = False
    arcs.add(sources[inner], targets[inner], phones[inner], words[inner], costs[inner])
    for state, exit_cost in exits.items():
        arcs.add(sources[last], state, phones[last], words[last], costs[last] + exit_cost)
    return arcs.finish({hub: 0.0}, passed, joints)
