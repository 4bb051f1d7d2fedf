"""Estimating an n-gram language model by interpolated Kneser-Ney smoothing."""

from collections.abc import Callable, Sequence

import numpy as np

from boostkit.arrays import Array, offsets_of, owners
from boostkit.formats.corpus.arpa import Ngrams

Discounts = Callable[[Array], Array | float]
"""Given the counts of all n-grams of one order, returns what is taken off each."""


def neys_discount(counts: Array) -> float:
    """Return Ney's estimate, kept off 0 and 1 for texts in which all or no sentences repeat."""
    once, twice = int((counts == 1).sum()), int((counts == 2).sum())
    return min(max(once / max(once + 2 * twice, 1), 0.3), 0.9)


def modified_discounts(counts: Array) -> Array:
    """Return Chen and Goodman's discounts for n-grams seen once, twice and more often.

    Where a short text gives no sensible estimate, that of the lower count stands in.
    """
    seen, taken = np.bincount(np.minimum(counts, 5), minlength=5), [0.0, neys_discount(counts)]
    for count in (2, 3):
        own = count - (count + 1) * taken[1] * seen[count + 1] / max(seen[count], 1)
        taken.append(own if taken[-1] < own < count else taken[-1])
    return np.array(taken)[np.minimum(counts, 3)]


def estimate(
    sentences: Sequence[Sequence[int]],
    order: int,
    *,
    bos: int,
    eos: int,
    discounts: Discounts = neys_discount,
) -> list[Ngrams]:
    """Return a back-off model of sentences of word ids, with each order's n-grams sorted."""
    tokens = np.fromiter((w for one in sentences for w in (bos, *one, eos)), np.int64)
    starts = offsets_of([len(one) + 2 for one in sentences])
    before = np.arange(len(tokens)) - starts[owners(starts)]  # tokens of the sentence so far

    # Number the n-grams of each order. ``ending`` has the one that ends at each token.
    levels, ending = [], np.zeros(len(tokens), np.int64)
    for n in range(order):
        places = np.flatnonzero(before >= n)
        keys, first, inverse, counts = np.unique(
            ending[places - 1] << 32 | tokens[places], True, True, True
        )
        words = tokens[places[first, None] + np.arange(-n, 1)].astype(np.int32)
        levels.append((words, keys >> 32, ending[places[first]], counts))
        ending[places] = inverse

    orders: list[Ngrams] = []
    probabilities = np.ones(1)
    for n, (words, histories, suffixes, counts) in enumerate(levels):
        if n + 1 < order:  # a shorter n-gram counts the distinct words that precede it
            preceded = np.bincount(levels[n + 1][2], minlength=len(counts))
            counts = np.where(words[:, 0] == bos, counts, preceded)
        counts = np.where(words[:, -1] == bos, 0, counts)
        taken = np.broadcast_to(discounts(counts) if n else 0.0, len(counts))
        totals = np.bincount(histories, counts, len(probabilities))
        left = np.ones(len(totals))
        np.divide(np.bincount(histories, taken, len(totals)), totals, left, where=totals > 0)
        lower = left[histories] * probabilities[suffixes]
        probabilities = np.maximum((counts - taken) / totals[histories] + lower, 1e-99)
        if orders:
            orders[-1] = orders[-1]._replace(backoffs=np.log10(left))
        orders.append(Ngrams(words, np.log10(probabilities), np.zeros(len(words), np.float32)))
    return orders
