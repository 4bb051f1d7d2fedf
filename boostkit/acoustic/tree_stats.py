"""Statistics for each phone window and pdf class, and the questions found from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import phone_windows
from boostkit.acoustic.clustering import agglomerate
from boostkit.acoustic.statistics import Moments, class_moments
from boostkit.arrays import Array, Doubles, Floats, Ints, Longs
from boostkit.containers import distinct_rows
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jit import vector_kernel

NO_CONTEXT = -1
"""Stands in the window of a context-independent phone, about which nothing may be asked."""


@vector_kernel
def _add_rows(table: Doubles, groups: Longs, out: Doubles) -> None:
    for i in range(len(table)):
        row = out[groups[i]]
        for d in range(len(row)):
            row[d] += table[i, d]


def sum_rows(table: Doubles, groups: Array, count: int) -> Doubles:
    """Add up the rows of each of ``count`` groups."""
    out = np.zeros((count, table.shape[1]))
    _add_rows(table, groups.astype(np.int64), out)
    return out


class TreeStats(NamedTuple):
    """One row per distinct event."""

    events: Ints
    """The window of phones, then the pdf class."""
    moments: Moments

    def merged(self, other: "TreeStats") -> "TreeStats":
        """Add the statistics of another shard."""
        events, numbers = distinct_rows(np.concatenate([self.events, other.events]))
        table = sum_rows(self.moments.table, numbers[: len(self.events)], len(events))
        _add_rows(other.moments.table, numbers[len(self.events) :], table)
        return TreeStats(events, Moments(table))


class Context(NamedTuple):
    """The window of phones that a tree sees."""

    width: int
    central: int
    independent: list[int]
    """Phones, such as silence, whose neighbours do not matter."""


def tree_stats(
    ids: TransitionIds,
    features: Floats,
    alignment: Ints,
    bounds: Longs,
    weights: Floats,
    context: Context,
) -> TreeStats:
    """Accumulate aligned, weighted frames."""
    windows, window_of = phone_windows(ids, alignment, bounds, context.width, context.central)
    neighbours = np.arange(context.width) != context.central
    windows[np.ix_(np.isin(windows[:, context.central], context.independent), neighbours)] = (
        NO_CONTEXT
    )
    classes = int(ids.pdf_class.max()) + 1
    codes = window_of * classes + ids.pdf_class[alignment]
    used = np.flatnonzero(np.bincount(codes))
    events, numbers = distinct_rows(np.column_stack([windows[used // classes], used % classes]))
    event_of = np.zeros(used[-1] + 1, np.int32)
    event_of[used] = numbers
    moments = class_moments(features, event_of[codes], weights, len(events))
    seen = moments.counts > 0
    return TreeStats(events[seen].astype(np.int32), Moments(moments.table[seen]))


def find_questions(
    stats: TreeStats, central: int, sets: Sequence[Sequence[int]]
) -> list[list[int]]:
    """Return the phone sets, and every cluster of them that sounds alike in one HMM state.

    Each of the first three states gives its own clusters: a left neighbour matters by how it
    ends, and a right neighbour by how it starts.
    """
    set_of = np.full(max(stats.events[:, central].max(), *map(max, sets)) + 1, len(sets))
    for number, phones in enumerate(sets):
        set_of[list(phones)] = number
    questions = {tuple(sorted(phones)): None for phones in sets}
    for pdf_class in range(min(3, stats.events[:, -1].max() + 1)):
        groups = np.where(
            stats.events[:, -1] == pdf_class, set_of[stats.events[:, central]], len(sets)
        )
        clusters = [list(phones) for phones in sets]
        for _, kept, merged in agglomerate(
            sum_rows(stats.moments.table, groups, len(sets) + 1)[:-1]
        ):
            clusters[kept] += clusters[merged]
            questions[tuple(sorted(clusters[kept]))] = None
    return [list(question) for question in questions]
