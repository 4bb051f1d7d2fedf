"""Log-likelihoods of frames under Gaussian mixtures.

A Gaussian's log density is a dot product with the expanded frame ``[x, x**2, 1]``. Decoding needs
most pdfs on every frame, and gets them from matrix products; training needs a few per frame.
"""

import itertools

import numpy as np

from boostkit.acoustic.scorer import LOWEST, Scorer
from boostkit.arrays import Floats, Ints, Longs
from boostkit.jit import vector_kernel

_TILE_FRAMES, _TILE_GAUSSIANS = 256, 1024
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


@vector_kernel
def _sum_mixtures(tile: Floats, offsets: Longs, out: Floats) -> None:
    """Reduce a (Gaussians, frames) tile to (pdfs, frames), with frames in the vector lanes."""
    frames = tile.shape[1]
    total = np.empty(frames, np.float32)
    for pdf in range(len(offsets) - 1):
        begin, end = offsets[pdf] - offsets[0], offsets[pdf + 1] - offsets[0]
        top = out[pdf]
        for t in range(frames):
            top[t], total[t] = LOWEST, 0.0
        for g in range(begin, end):
            row = tile[g]
            for t in range(frames):
                top[t] = max(top[t], row[t])
        for g in range(begin, end):
            row = tile[g]
            for t in range(frames):
                total[t] += fast_exp(row[t] - top[t])
        for t in range(frames):
            top[t] += fast_log(total[t])


@vector_kernel
def _transpose(by_pdf: Floats, out: Floats, first_pdf: int) -> None:
    for t in range(by_pdf.shape[1]):
        row = out[t, first_pdf:]
        for pdf in range(len(by_pdf)):
            row[pdf] = by_pdf[pdf, t]


def score_all(scorer: Scorer, features: Floats) -> Floats:
    """Return the log-likelihood of every pdf on every frame, as (frames, pdfs)."""
    offsets, pdfs, frames = scorer.offsets, len(scorer.offsets) - 1, len(features)
    expanded = np.hstack([features, features * features, np.ones((frames, 1), np.float32)])
    rows = scorer.rows[:, : expanded.shape[1]]
    starts = np.searchsorted(offsets, np.arange(0, offsets[-1], _TILE_GAUSSIANS))
    cuts = np.unique(np.append(starts, pdfs)).tolist()
    out = np.empty((frames, pdfs), np.float32)
    # An odd number of cache lines per row keeps the transposition from thrashing one cache set.
    step = _TILE_FRAMES + 16
    products, sums = np.empty((2, (_TILE_GAUSSIANS + scorer.most) * step), np.float32)
    for start in range(0, frames, step):
        block = expanded[start : start + step].T
        width = block.shape[1]
        for first, last in itertools.pairwise(cuts):
            gaussians = rows[offsets[first] : offsets[last]]
            tile = products[: len(gaussians) * width].reshape(-1, width)
            by_pdf = sums[: (last - first) * width].reshape(-1, width)
            np.matmul(gaussians, block, out=tile)
            _sum_mixtures(tile, offsets[first : last + 1], by_pdf)
            _transpose(by_pdf, out[start : start + width], first)
    return out
