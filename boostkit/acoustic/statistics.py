"""Weighted sufficient statistics. Every one of them takes a weight per frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import expand_frame, mixture_score
from boostkit.arrays import Array, Doubles, Floats, Ints
from boostkit.jit import vector_kernel

_BLOCK = 256


class Entries(NamedTuple):
    """Weighted pairs of a frame and a pdf. A frame may have any number."""

    frames: Ints
    pdfs: Ints
    weights: Floats

    @staticmethod
    def of_frames(pdfs: Ints, weights: Floats) -> "Entries":
        """Give each frame whose weight is not zero its one pdf."""
        frames = np.flatnonzero(weights).astype(np.int32)
        return Entries(frames, pdfs[frames], weights[frames])

    @staticmethod
    def joined(parts: Sequence["Entries"]) -> "Entries":
        """Concatenate, converting to the types above."""
        return Entries(
            *(
                np.concatenate([np.zeros(0, dtype), *(part[field] for part in parts)]).astype(dtype)
                for field, dtype in enumerate(("i4", "i4", "f4"))
            )
        )


class Moments(NamedTuple):
    """Weighted sums for each Gaussian, pdf or other class."""

    table: Doubles
    """(classes, 2 * dim + 1): sums of x, of x**2, and of 1."""

    @property
    def counts(self) -> Doubles:
        """The summed weight of each class."""
        return self.table[..., -1]

    @property
    def sums(self) -> Doubles:
        """(classes, dim)."""
        return self.table[..., : self.table.shape[-1] // 2]

    @property
    def squares(self) -> Doubles:
        """(classes, dim)."""
        return self.table[..., self.table.shape[-1] // 2 : -1]

    def mean_and_variance(self, floor: float) -> tuple[Doubles, Doubles]:
        """Return the maximum-likelihood Gaussians. A class with no data gets (0, floor)."""
        scale = 1.0 / np.maximum(self.counts, 1e-30)[..., None]
        mean = self.sums * scale
        return mean, np.maximum(self.squares * scale - mean * mean, floor)


def gaussian_moments(
    scorer: Scorer, features: Floats, entries: Entries, summed: Floats | None = None
) -> tuple[Moments, float]:
    """Share each entry among its pdf's Gaussians. Also return the weighted log-likelihood.

    With ``summed``, those features are added up, and ``features`` only decide the shares.
    """
    from boostkit.acoustic.lane_scoring import Sorted, add_moments  # imports numba

    table = np.zeros((len(scorer.rows), 2 * features.shape[1] + 1))
    by_pdf = Sorted.of(scorer, features, entries.frames, entries.pdfs)
    summed = features if summed is None else summed
    return Moments(table), add_moments(by_pdf, entries.weights, summed, table)


@vector_kernel
def _add_by_class(features: Floats, classes: Ints, weights: Floats, table: Doubles) -> None:
    dim = features.shape[1]
    for t in range(len(features)):
        row, weight = table[classes[t]], np.float64(weights[t])
        for d in range(dim):
            row[d] += weight * features[t, d]
            row[dim + d] += weight * features[t, d] * features[t, d]
        row[2 * dim] += weight


def class_moments(features: Floats, classes: Array, weights: Floats, count: int) -> Moments:
    """Sum frames into ``count`` classes."""
    table = np.zeros((count, 2 * features.shape[1] + 1))
    _add_by_class(features, classes.astype(np.int32, copy=False), weights, table)
    return Moments(table)


@vector_kernel
def _expected_rows(
    scorer: Scorer, features: Floats, entries: Entries, values: Floats, out: Floats
) -> None:
    (offsets, rows, most), (frames, pdfs, weights) = scorer, entries
    expanded, shares = np.zeros(rows.shape[1], np.float32), np.empty(most, np.float32)
    for i in range(len(frames)):
        begin, end = offsets[pdfs[i]], offsets[pdfs[i] + 1]
        expand_frame(features, frames[i], expanded)
        mixture_score(rows, begin, end, expanded, shares)
        row = out[frames[i]]
        for g in range(end - begin):
            share, gaussian = shares[g] * weights[i], np.uint64(begin + g)
            for d in range(len(row)):
                row[d] += share * values[gaussian, d]


def expected_parameters(
    scorer: Scorer, features: Floats, entries: Entries, twin: Scorer
) -> tuple[Floats, Floats]:
    """Return per frame the weighted expectations of ``mean / variance`` and ``1 / variance``.

    The parameters are those of ``twin``: the scorer, or one whose Gaussians pair with its own.
    """
    dim = features.shape[1]
    out = np.zeros((len(features), 2 * dim), np.float32)
    _expected_rows(scorer, features, entries, twin.rows, out)
    return out[:, :dim], -2 * out[:, dim:]


@vector_kernel
def _pair_products(columns: Floats, out: Floats) -> None:
    pair = 0
    for i in range(len(columns)):
        for j in range(i + 1):
            left, right, row = columns[i], columns[j], out[pair]
            for t in range(len(row)):
                row[t] = left[t] * right[t]
            pair += 1


def weighted_scatters(features: Floats, weights: Floats) -> Doubles:
    """Return ``sum over t of weights[t, i] * outer(x[t], x[t])`` for each column ``i``."""
    rows, columns = np.tril_indices(features.shape[1])
    packed = np.zeros((len(rows), weights.shape[1]))
    used = np.flatnonzero(weights[:, 0])
    for start in range(0, len(used), _BLOCK):
        frames = used[start : start + _BLOCK]
        products = np.empty((len(rows), len(frames)), np.float32)
        _pair_products(np.ascontiguousarray(features[frames].T), products)
        packed += products @ weights[frames]
    scatters = np.empty((weights.shape[1], features.shape[1], features.shape[1]))
    scatters[:, rows, columns] = scatters[:, columns, rows] = packed.T
    return scatters
