"""Log-likelihoods of frames under Gaussian mixtures.

A Gaussian's log density is a dot product with the expanded frame ``[x, x**2, 1]``. Decoding needs
most pdfs on every frame; training needs a few per frame.
"""

import numpy as np

from boostkit.acoustic.scorer import LOWEST, Scorer
from boostkit.arrays import Floats, Ints
from boostkit.jit import vector_kernel

_TILE_FRAMES = 512
_F = np.float32


@vector_kernel
def fast_exp(x: np.float32) -> np.float32:
    """``exp(x)`` for ``x <= 0`` to 4e-6, in a form that vectorises, as libm's does not."""
    power = max(x, _F(-80.0)) * _F(1.4426950409)
    whole = np.int32(power - _F(0.5))
    r = (power - _F(whole)) * _F(0.6931471806)
    series = _F(1 / 6) + r * (_F(1 / 24) + r * _F(1 / 120))
    series = _F(1.0) + r * (_F(1.0) + r * (_F(0.5) + r * series))
    return series * np.int32((whole + 127) << 23).view(np.float32)


@vector_kernel
def fast_log(x: np.float32) -> np.float32:
    """``log(x)`` for ``x > 0`` to 1e-6, likewise."""
    bits = np.float32(x).view(np.int32)
    whole = np.int32((bits - 0x3F3504F3) >> 23)  # leaves a mantissa between 0.71 and 1.41
    mantissa = np.int32(bits - (whole << 23)).view(np.float32)
    z = (mantissa - _F(1.0)) / (mantissa + _F(1.0))
    square = z * z
    series = _F(2.0) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * _F(2 / 7)))
    return z * series + _F(whole) * _F(0.6931471806)


@vector_kernel
def expand_frame(features: Floats, frame: int, expanded: Floats) -> None:
    """Write ``[x, x**2, 1]`` over the start of ``expanded``."""
    dim = features.shape[1]
    squares = expanded[dim:]
    for d in range(dim):
        expanded[d] = features[frame, d]
        squares[d] = features[frame, d] * features[frame, d]
    squares[dim] = 1.0


@vector_kernel
def mixture_score(
    rows: Floats, begin: int, end: int, expanded: Floats, shares: Floats
) -> np.float32:
    """Return the log-likelihood under Gaussians ``begin:end``; ``shares`` gets their posteriors."""
    top = LOWEST
    for g in range(end - begin):
        total, row = _F(0.0), np.uint64(begin + g)
        for d in range(len(expanded)):
            total += rows[row, d] * expanded[d]
        shares[g] = total
        top = max(top, total)
    total = _F(0.0)
    for g in range(end - begin):
        shares[g] = fast_exp(shares[g] - top)
        total += shares[g]
    for g in range(end - begin):
        shares[g] *= _F(1.0) / total
    return top + fast_log(total)


def score_pairs(scorer: Scorer, features: Floats, frames: Ints, pdfs: Ints) -> Floats:
    """Return ``log p(features[frames[i]] | pdfs[i])`` for each ``i``."""
    from boostkit.acoustic.lane_scoring import Sorted, score_entries  # imports numba

    out = np.empty(len(frames), np.float32)
    score_entries(Sorted.of(scorer, features, frames, pdfs), out)
    return out


def score_all(scorer: Scorer, features: Floats) -> Floats:
    """Return the log-likelihood of every pdf on every frame, as (frames, pdfs)."""
    from boostkit.acoustic.lane_scoring import GaussianBatch, score_panels  # imports numba
    from boostkit.acoustic.lanes import LANES, aligned_zeros

    (frames, dim), pdfs = features.shape, len(scorer.offsets) - 1
    out = np.empty((frames, pdfs), np.float32)
    batch, by_pdf = GaussianBatch.of(scorer), aligned_zeros(pdfs)
    for start in range(0, frames, _TILE_FRAMES):
        rows = np.arange(start, min(start + _TILE_FRAMES, frames + -frames % LANES))
        tile = features.take(rows.reshape(-1, LANES), axis=0, mode="clip").transpose(0, 2, 1)
        panels = aligned_zeros(len(tile), 2 * dim + 1)
        panels[:, :dim], panels[:, dim:-1], panels[:, -1] = tile, tile * tile, 1.0
        score_panels(scorer, panels, batch, by_pdf, out[start : start + _TILE_FRAMES])
    return out
