"""Fitting the settings of a vote to a development set, without fitting its noise."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Doubles, Longs, offsets_of, owners
from boostkit.combine.consensus import Pool, confusion_network, likeliest, posteriors

FOLDS = 5
_PASSES = 3

Point = tuple[float, ...]
"""A value for each setting."""


class DevSet:
    """Confusion networks that are built once and voted on under many settings.

    The alignment hardly depends on the settings, so a trial costs one sparse product.
    """

    def __init__(self, pools: Sequence[Pool], weights: Doubles, scales: Doubles) -> None:
        from scipy import sparse

        nets = [confusion_network(pooled, weights, scales)[0] for pooled in pools]
        self._is_open = any(pooled.is_open for pooled in pools)
        self._first_entry = offsets_of([len(net.slot) for net in nets])
        first_slot = offsets_of([net.slot.max(initial=-1) + 1 for net in nets])
        self._slot = np.concatenate([net.slot + first_slot[n] for n, net in enumerate(nets)])
        self._word = np.concatenate([net.word for net in nets])
        spellings = [p.vocabulary[w] for p, n in zip(pools, nets, strict=True) for w in n.word]
        self._spelling = np.array(spellings, object)
        self._costs = np.concatenate([pooled.costs for pooled in pools])
        self._system = np.concatenate([pooled.system for pooled in pools])
        utterance = owners(offsets_of([len(pooled.system) for pooled in pools]))
        self._starts = np.flatnonzero(np.diff(utterance * len(weights) + self._system, prepend=-1))
        entry = np.concatenate([net.entry + self._first_entry[n] for n, net in enumerate(nets)])
        tokens = offsets_of(np.concatenate([np.diff(pooled.tokens.offsets) for pooled in pools]))
        shape = len(self._slot), len(self._system)
        self._voters = sparse.csc_array((np.ones(len(entry)), entry, tokens), shape)

    def words(self, weights: Doubles, scales: Doubles) -> list[tuple[str, ...]]:
        """Return each utterance's consensus."""
        posterior = posteriors(self._costs, self._system, self._starts, weights, scales)
        chosen = likeliest(self._slot, self._word, self._voters @ posterior, self._is_open)
        words = tuple(self._spelling[chosen])
        cuts = np.searchsorted(chosen, self._first_entry).tolist()
        return [words[span] for span in map(slice, cuts, cuts[1:])]


class SearchOutcome(NamedTuple):
    """The outcome of ``cross_validated_search``."""

    point: Point
    trials: int
    folds: list[tuple[Point, Bools]]
    """The settings that were fitted without each fold, and the fold's utterances."""


def sure_gain(old: Array, new: Array) -> float:
    """Return the errors saved, less the standard error that chance alone would give them."""
    return float((old - new).sum() - np.sqrt(np.square(old - new).sum()))


def climb(
    errors: Callable[[Point], Array],
    start: Point,
    grids: Sequence[Sequence[float]],
    used: Bools | None = None,
) -> Point:
    """Change one setting at a time, as long as that lowers the errors. An empty grid holds one.

    If ``used`` picks some utterances, a change must gain clearly more on them than chance would.
    """

    def gain(old: Array, new: Array) -> float:
        return float((old - new).sum()) if used is None else sure_gain(old[used], new[used])

    point = start
    for _ in range(_PASSES):
        before = point
        for axis, grid in enumerate(grids):
            nearest_first = sorted(grid, key=lambda value: abs(value - point[axis]))
            rivals = [(*point[:axis], value, *point[axis + 1 :]) for value in nearest_first]
            gains = [gain(errors(point), errors(rival)) for rival in rivals]
            if max(gains, default=0) > 0:
                point = rivals[int(np.argmax(gains))]
        if point == before:
            break
    return point


def fold_numbers(keys: Sequence[str], utt2spk: Mapping[str, str]) -> Longs:
    """Deal utterances into folds, by whole speakers if there are enough.

    >>> fold_numbers(list("abcdef"), {}).tolist()
    [0, 1, 2, 3, 4, 0]
    """
    groups = [utt2spk.get(key, key) for key in keys]
    _, numbers = np.unique(groups if len(set(groups)) >= FOLDS else keys, return_inverse=True)
    return numbers % FOLDS


def cross_validated_search(
    errors: Callable[[Point], Array], start: Point, grids: Sequence[Sequence[float]], folds: Longs
) -> SearchOutcome:
    """Search the grids, but stay at the start unless searching clearly helps on held-out folds."""
    known: dict[Point, Array] = {}

    def remembered(point: Point) -> Array:
        if point not in known:
            known[point] = errors(point)
        return known[point]

    held_out, fits = remembered(start).copy(), []
    for fold in range(FOLDS):
        fitted = climb(remembered, start, grids, folds != fold)
        fits.append((fitted, folds == fold))
        held_out[folds == fold] = remembered(fitted)[folds == fold]
    helps = sure_gain(remembered(start), held_out) > 0
    point = climb(remembered, start, grids, folds >= 0) if helps else start
    return SearchOutcome(point, len(known), fits)
