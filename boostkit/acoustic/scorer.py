"""The layout of Gaussian mixtures that all scoring kernels read."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Floats, Longs
from boostkit.formats.kaldi.model import Mixtures

LOWEST = np.float32(-1e30)
_LANES = 32  # rows are padded to a multiple of this, so that loops over them have no remainder


class Scorer(NamedTuple):
    """Pdf ``p`` owns ``rows[offsets[p]:offsets[p + 1]]``, one per Gaussian."""

    offsets: Longs
    rows: Floats
    """``[mean / variance, -0.5 / variance, gconst]``, then zeros."""
    most: int
    """The number of Gaussians in the largest mixture."""

    @staticmethod
    def of(mixtures: Mixtures) -> "Scorer":
        """Lay out a model's Gaussians for scoring."""
        dim = mixtures.dim
        rows = np.zeros((len(mixtures.weights), -(-(2 * dim + 1) // _LANES) * _LANES), np.float32)
        rows[:, :dim], rows[:, dim : 2 * dim] = mixtures.means_invvars, -0.5 * mixtures.inv_vars
        rows[:, 2 * dim] = np.maximum(mixtures.gconsts, LOWEST)
        return Scorer(mixtures.offsets, rows, int(np.diff(mixtures.offsets).max()))
