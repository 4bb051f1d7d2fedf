"""Aligning hypotheses, one after another, into a row of slots with competing words.

A token is one word of one hypothesis. Tokens that put the same word in the same slot form an
entry. While the network grows, slots and entries are known by the index of their first token.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Ints, Longs
from boostkit.jit import kernel

BY_POSTERIOR, BY_WORDS, BY_TIME = range(3)
"""Alignment costs: Stolcke's expected errors, SCTK's 3 / 3 / 4, or SCTK's distances in time."""

_PAIR, _SKIP_SLOT, _NEW_SLOT = range(3)
_TINY = 0.001  # SCTK's cost for what is all but free
_TIE = 1e-9
_SAME_SCORE = 1e-7
_CELLS = 1 << 26  # moves held at once; larger alignments are traced back block by block


class TokenLists(NamedTuple):
    """Hypothesis ``h`` has the tokens ``offsets[h]:offsets[h + 1]``."""

    offsets: Longs
    word: Ints
    start: Doubles
    end: Doubles


class ConfusionNetwork(NamedTuple):
    """Entries in order of slot, and within a slot in order of arrival."""

    entry: Longs
    """Per token."""
    slot: Longs
    """Per entry, as is ``word``."""
    word: Ints

    def sums(self, values: Array) -> Doubles:
        """Add a value per token over each entry."""
        return np.bincount(self.entry, values, len(self.slot)).astype(np.float64)

    def means(self, values: Doubles, weights: Doubles) -> Doubles:
        """Average a value per token over each entry, leaving out NaN. No value gives NaN."""
        is_known = ~np.isnan(values)
        mass = self.sums(weights * is_known)
        return self.sums(np.where(is_known, weights * values, 0)) / np.where(mass > 0, mass, np.nan)


class _Growth(NamedTuple):
    order: Longs
    """The slots from left to right."""
    link: Longs
    """Chains a slot's entries, or all its tokens if times matter. -1 ends a chain."""
    slot: Longs
    before: Longs
    """Per token that opens a slot, the older slots to its left."""
    entry: Longs
    mass: Doubles
    filled: Doubles
    """Per slot, the weight of the hypotheses that have a word there."""


@kernel
def _advance(
    tokens: TokenLists,
    net: _Growth,
    slots: Longs,
    first: int,
    total: float,
    mode: int,
    opening: Doubles,
    row: Doubles,
    moves: Array,
) -> None:
    """Carry ``row``, the cost of aligning each prefix of a hypothesis, over some slots."""
    size = len(opening)
    words, pairing = tokens.word[first : first + size], np.empty(size)
    for at in range(len(slots)):
        held = slots[at]
        has_gap = net.filled[held] < total - 0.5  # SCTK's modes count one per hypothesis
        if mode == BY_POSTERIOR:
            skip, other = net.filled[held] / total, 1.0
        elif mode == BY_WORDS:
            skip, other = (_TINY, 1.0) if has_gap else (3.0, 4.0)
        else:
            skip, other = _TINY if has_gap else np.inf, np.inf
        for j in range(size):
            pairing[j] = other
        while held >= 0:
            word = tokens.word[held]
            if mode == BY_TIME:
                start, end = tokens.start[held], tokens.end[held]
                skip = min(skip, end - start)
                for j in range(size):
                    apart = abs(tokens.start[first + j] - start) + abs(tokens.end[first + j] - end)
                    pairing[j] = min(pairing[j], apart + _TINY * (words[j] != word))
            else:
                same = 1.0 - net.mass[held] / total if mode == BY_POSTERIOR else 0.0
                for j in range(size):
                    pairing[j] = same if words[j] == word else pairing[j]
            held = net.link[held]
        diagonal, left = row[0], row[0] + skip
        row[0], moves[at, 0] = left, _SKIP_SLOT
        for j in range(size):
            best, move, diagonal = diagonal + pairing[j], _PAIR, row[j + 1]
            if diagonal + skip < best - _TIE:
                best, move = diagonal + skip, _SKIP_SLOT
            # Passing a slot and opening one cost the same in either order. Times decide, if used.
            is_later = mode != BY_TIME or tokens.start[first + j] > tokens.start[slots[at]]
            if left + opening[j] < best + (_TIE if is_later and move == _SKIP_SLOT else -_TIE):
                best, move = left + opening[j], _NEW_SLOT
            row[j + 1], moves[at, j + 1], left = best, move, best


@kernel
def _place(
    tokens: TokenLists,
    net: _Growth,
    old: Longs,
    first: int,
    size: int,
    total: float,
    mode: int,
    cells: int,
) -> None:
    """Set the slot of each token of a hypothesis: one of the ``old`` slots, or its own."""
    count, opening = len(old), np.empty(size)
    for j in range(size):
        token = first + j
        net.slot[token], net.before[token] = token, 0
        opening[j] = 3.0 if mode == BY_WORDS else 1.0
        if mode == BY_TIME:
            opening[j] = tokens.end[token] - tokens.start[token]
    height = max(1, min(count, cells // (size + 1)))
    blocks = (count + height - 1) // height
    rows, moves = np.zeros((blocks + 1, size + 1)), np.empty((height, size + 1), np.int8)
    for j in range(size):
        rows[0, j + 1] = rows[0, j] + opening[j]
    done = size
    for step in range(2 * blocks):  # forward over the blocks, then backward
        block = step if step < blocks else 2 * blocks - 1 - step
        slots = old[block * height : (block + 1) * height]
        if step != blocks:  # the last block's moves are still at hand
            for j in range(done + 1):
                rows[block + 1, j] = rows[block, j]
            _advance(tokens, net, slots, first, total, mode, opening[:done], rows[block + 1], moves)
        at = len(slots) if step >= blocks else 0
        while at:
            move = moves[at - 1, done]
            at -= move != _NEW_SLOT
            done -= move != _SKIP_SLOT
            if move == _PAIR:
                net.slot[first + done] = slots[at]
            elif move == _NEW_SLOT:
                net.before[first + done] = block * height + at


@kernel
def _grow(
    tokens: TokenLists,
    weights: Doubles,
    order: Longs,
    group: int,
    mode: int,
    cells: int,
    net: _Growth,
) -> int:
    """Add the hypotheses in the given order, each ``group`` to new slots. Count the slots."""
    count, base, total = 0, 0, 0.0
    for turn, hypothesis in enumerate(order):
        if turn % group == 0:
            base, total = count, 0.0
        first, last = tokens.offsets[hypothesis], tokens.offsets[hypothesis + 1]
        _place(
            tokens, net, net.order[base:count], first, last - first, max(total, 1e-300), mode, cells
        )
        old = count
        for token in range(first, last):
            count += net.slot[token] == token
        new = count
        for token in range(last - 1, first - 1, -1):
            slot = net.slot[token]
            if slot == token:
                while old > base + net.before[token]:
                    old, new = old - 1, new - 1
                    net.order[new] = net.order[old]
                new -= 1
                net.order[new] = slot
            entry = tail = slot
            while entry >= 0 and tokens.word[entry] != tokens.word[token]:
                entry = net.link[entry]
            if entry < 0 or (mode == BY_TIME and slot != token):
                while net.link[tail] >= 0:
                    tail = net.link[tail]
                net.link[tail] = token
            net.entry[token] = token if entry < 0 else entry
            net.mass[net.entry[token]] += weights[hypothesis]
            net.filled[slot] += weights[hypothesis]
        total += weights[hypothesis]
    return count


def _build(tokens: TokenLists, weights: Doubles, group: int, mode: int) -> ConfusionNetwork:
    size = len(tokens.word)
    net = _Growth(*np.full((5, size), -1, np.int64), *np.zeros((2, size)))
    count = _grow(tokens, weights, np.argsort(-weights, kind="stable"), group, mode, _CELLS, net)
    rank = np.empty(size, np.int64)
    rank[net.order[:count]] = np.arange(count)
    entries = np.flatnonzero(net.entry == np.arange(size))
    slots = rank[net.slot[entries]]
    order = np.argsort(slots, kind="stable")
    rank[entries[order]] = np.arange(len(entries))
    return ConfusionNetwork(rank[net.entry], slots[order], tokens.word[entries[order]])


def align_by_posterior(tokens: TokenLists, posteriors: Doubles) -> ConfusionNetwork:
    """Build one confusion network, from the likeliest hypothesis down."""
    return _build(tokens, posteriors, len(posteriors), BY_POSTERIOR)


def align_groups(tokens: TokenLists, mode: int, group: int) -> ConfusionNetwork:
    """Build a network from each run of ``group`` hypotheses, in order, and put them in a row."""
    return _build(tokens, np.ones(len(tokens.offsets) - 1), group, mode)


def _slot_starts(slot: Longs) -> Longs:
    """Return the first entry of each slot."""
    return np.flatnonzero(slot != np.concatenate(([-1], slot[:-1])))


def winners(slot: Longs, scores: Doubles, empty_scores: Doubles, rank: Array) -> Longs:
    """Return each slot's best entry, unless no word scores higher. The lowest rank wins a tie.

    >>> winners(np.array([0, 0, 1]), np.array([0.5, 0.5, 0.4]), np.array([0, 0.6]), -np.arange(3))
    array([1])
    """
    best = np.maximum(np.maximum.reduceat(scores, _slot_starts(slot)), empty_scores)
    tied = np.flatnonzero(scores >= best[slot] - _SAME_SCORE)
    tied = tied[np.lexsort((rank[tied], slot[tied]))]
    return tied[_slot_starts(slot[tied])]
