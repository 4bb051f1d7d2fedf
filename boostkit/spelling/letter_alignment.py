"""Which phones each letter of a word stands for, learnt from a lexicon by EM."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles

Ids = Sequence[int]

_ITERATIONS = 6
_PER_PHONE = 0.1
"""Factor for each phone after a letter's first. Without it, EM favours a few long pieces."""


class _Batch(NamedTuple):
    """The entries with one number of letters and one of phones."""

    entries: list[int]
    pairs: list[Array]
    """For each size of piece, (entries, letters, first phones): the id of that letter and piece."""


def _batches(words: Sequence[Ids], sounds: Sequence[Ids], most: int) -> tuple[list[_Batch], Array]:
    """Also return the letter of each pair."""
    by_shape = defaultdict(list)
    for entry, (word, sound) in enumerate(zip(words, sounds, strict=True)):
        if 0 < len(sound) <= most * len(word):
            by_shape[len(word), len(sound)].append(entry)
    pieces, pairs, batches = dict[tuple[int, ...], int](), dict[int, int](), []
    for (_, length), entries in by_shape.items():
        letters, tables = np.array([words[entry] for entry in entries], np.int64), []
        for size in range(min(most, length) + 1):
            spans = [slice(at, at + size) for at in range(length + 1 - size)]
            own = [
                [pieces.setdefault(tuple(sounds[entry][span]), len(pieces)) for span in spans]
                for entry in entries
            ]
            keys = letters[:, :, None] << 32 | np.array(own)[:, None, :]
            distinct, inverse = np.unique(keys, return_inverse=True)
            ids = np.array([pairs.setdefault(key, len(pairs)) for key in distinct.tolist()])
            tables.append(ids.astype(np.int32)[inverse].reshape(keys.shape))
        batches.append(_Batch(entries, tables))
    return batches, np.array(list(pairs), np.int64) >> 32


def _forward(weights: list[Array], combine: np.ufunc) -> Doubles:
    """Return, for each number of letters and of phones, the weight of pairing up those."""
    entries, letters, places = weights[0].shape
    table = np.zeros((letters + 1, entries, places))
    table[0, :, 0] = 1
    for at in range(letters):
        for size, weight in enumerate(weights):
            target = table[at + 1, :, size:]
            combine(target, table[at, :, : places - size] * weight[:, at], out=target)
    return table


def _weights(batch: _Batch, probabilities: Array) -> list[Array]:
    return [
        probabilities[pairs] * _PER_PHONE ** max(size - 1, 0)
        for size, pairs in enumerate(batch.pairs)
    ]


def _add_counts(batch: _Batch, probabilities: Array, counts: Array) -> None:
    weights = _weights(batch, probabilities)
    ahead = _forward(weights, np.add).transpose(1, 0, 2)
    behind = _forward([weight[:, ::-1, ::-1] for weight in weights], np.add)
    behind = behind.transpose(1, 0, 2)[:, ::-1, ::-1]
    ahead = ahead[:, :-1] / np.maximum(ahead[:, -1:, -1:], 1e-300)
    for size, (pairs, weight) in enumerate(zip(batch.pairs, weights, strict=True)):
        shares = ahead[:, :, : weight.shape[2]] * weight * behind[:, 1:, size:]
        counts += np.bincount(pairs.ravel(), shares.ravel(), len(counts))


def _best_sizes(batch: _Batch, probabilities: Array) -> Array:
    weights = _weights(batch, probabilities)
    table = _forward(weights, np.maximum)
    entries, letters, places = weights[0].shape
    rows, ends = np.arange(entries), np.full(entries, places - 1)
    sizes = np.zeros((entries, letters), np.int64)
    for at in reversed(range(letters)):
        ways = np.full((len(weights), entries), -1.0)
        for size, weight in enumerate(weights):
            fit, starts = rows[ends >= size], ends[ends >= size] - size
            ways[size, fit] = table[at, fit, starts] * weight[fit, at, starts]
        sizes[:, at] = ways.argmax(axis=0)
        ends -= sizes[:, at]
    return sizes * (ends == 0)[:, None]


def align_letters(words: Sequence[Ids], sounds: Sequence[Ids], most: int) -> dict[int, list[int]]:
    """Return, by entry, how many phones each letter takes: from none up to ``most``.

    Entries that cannot be aligned so, as abbreviations often cannot, are left out.

    >>> align_letters([[0, 1], [0], [1, 0], [2, 0]], [[5, 6, 7], [5], [6, 7, 5], [5]], 2)
    {0: [1, 2], 2: [2, 1], 1: [1], 3: [0, 1]}
    """
    batches, letter_of = _batches(words, sounds, most)
    probabilities = np.ones(len(letter_of))
    for _ in range(_ITERATIONS if batches else 0):
        counts = np.full(len(letter_of), 1e-9)
        for batch in batches:
            _add_counts(batch, probabilities, counts)
        probabilities = counts / np.bincount(letter_of, counts)[letter_of]
    found: dict[int, list[int]] = {}
    for batch in batches:
        sizes = _best_sizes(batch, probabilities).tolist()
        found |= {entry: own for entry, own in zip(batch.entries, sizes, strict=True) if any(own)}
    return found
