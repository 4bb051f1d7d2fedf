"""Maximum-likelihood updates of Gaussian mixtures, and growing them by splitting."""

from typing import NamedTuple

import numpy as np

from boostkit.acoustic.statistics import Moments
from boostkit.arrays import Doubles, Longs, offsets_of, owners
from boostkit.formats.kaldi.model import Mixtures

MIN_WEIGHT = 1e-5
MIN_VARIANCE = 1e-3
MIN_OCCUPANCY = 10.0
"""A Gaussian that has fewer frames is removed, unless it is its mixture's last."""

FIRST_VARIANCE_FLOOR = 0.01
"""For trees, and the single Gaussians that start from their statistics."""

_FRAMES_PER_GAUSSIAN = 20.0
_PERTURBATION = 0.01  # standard deviations by which the halves of a split Gaussian move apart


class Gaussians(NamedTuple):
    """Mixtures in their natural parameters, one row per Gaussian, in pdf order."""

    pdf: Longs
    weights: Doubles
    means: Doubles
    variances: Doubles

    def stored(self) -> Mixtures:
        """Convert to the form of a model file."""
        return Mixtures.from_moments(offsets_of(np.bincount(self.pdf)), *self[1:])


def single_gaussians(per_pdf: Moments) -> Gaussians:
    """Give each pdf one Gaussian. Pdfs that have no data get that of all the data."""
    table = np.where(per_pdf.counts[:, None] > 0, per_pdf.table, per_pdf.table.sum(axis=0))
    means, variances = Moments(table).mean_and_variance(FIRST_VARIANCE_FLOOR)
    return Gaussians(np.arange(len(table)), np.ones(len(table)), means, variances)


def occupancies(mixtures: Mixtures, moments: Moments) -> Doubles:
    """Return the summed frame weight of each pdf."""
    return np.add.reduceat(moments.counts, mixtures.offsets[:-1])


def update(mixtures: Mixtures, moments: Moments, *, remove: bool = True) -> Gaussians:
    """Re-estimate the Gaussians. Starved ones are removed, or else keep their old values."""
    pdf = owners(mixtures.offsets).astype(np.int64)
    totals = occupancies(mixtures, moments)[pdf]
    shares = 1.0 / np.diff(mixtures.offsets)[pdf]
    np.divide(moments.counts, totals, out=shares, where=totals > 0)
    fed = (moments.counts > MIN_OCCUPANCY) & (shares > MIN_WEIGHT)
    means, variances = moments.mean_and_variance(MIN_VARIANCE)
    variances[~fed] = 1.0 / mixtures.inv_vars[~fed].astype(np.float64)
    means[~fed] = mixtures.means_invvars[~fed] * variances[~fed]
    keep = fed | (not remove)
    keep[mixtures.offsets[1:] - 1] |= np.bincount(pdf, keep) == 0
    weights = np.maximum(shares, MIN_WEIGHT) * keep
    weights /= np.bincount(pdf, weights)[pdf]
    return Gaussians(pdf[keep], weights[keep], means[keep], variances[keep])


def split_targets(occupancy: Doubles, total: int, power: float) -> Longs:
    """Share ``total`` Gaussians among pdfs in proportion to ``occupancy ** power``.

    >>> split_targets(np.array([1600.0, 150.0, 30.0]), 7, 0.5).tolist()
    [4, 2, 1]
    """
    most = np.maximum(np.ceil(occupancy / _FRAMES_PER_GAUSSIAN) - 1, 1)
    claims = occupancy**power
    low, high = 0.0, total / max(claims[occupancy > 0].min(initial=1.0), 1e-9)
    for _ in range(60):  # the highest rate of Gaussians per claim that stays within the total
        rate = (low + high) / 2
        if np.clip(np.ceil(claims * rate), 1, most).sum() <= total:
            low = rate
        else:
            high = rate
    return np.clip(np.ceil(claims * low), 1, most).astype(np.int64)


def split(gaussians: Gaussians, targets: Longs, rng: np.random.Generator) -> Gaussians:
    """Halve each mixture's heaviest Gaussian until it has as many as its target."""
    sizes = np.bincount(gaussians.pdf)
    missing = np.maximum(targets - sizes, 0)
    # Row i of the result starts as a copy of the mixture's last row where it is new.
    offsets, before = offsets_of(sizes + missing), offsets_of(sizes)
    pdf = owners(offsets).astype(np.int64)
    rank = np.arange(len(pdf)) - offsets[pdf]
    rows = before[pdf] + np.minimum(rank, sizes[pdf] - 1)
    weights = gaussians.weights[rows] * (rank < sizes[pdf])
    means, variances = gaussians.means[rows], gaussians.variances[rows]
    for step in range(missing.max()):
        heaviest = np.lexsort((-weights, pdf))[offsets[:-1]][missing > step]
        new = (offsets[:-1] + sizes + step)[missing > step]
        shift = _PERTURBATION * np.sqrt(variances[heaviest]) * rng.standard_normal(means[new].shape)
        weights[new] = weights[heaviest] = weights[heaviest] / 2
        variances[new], means[new] = variances[heaviest], means[heaviest] + shift
        means[heaviest] -= shift
    return Gaussians(pdf, weights, means, variances)
