"""Scoring mixtures on ``LANES`` frames at once, which reads their Gaussians only once.

A search scores consecutive frames. Entries, which are pairs of a frame and a pdf, are first sorted
by pdf. A frame's results do not depend on the frames beside it. Importing this module imports
numba.
"""

from typing import Any, NamedTuple

import numpy as np

from boostkit.acoustic.lanes import (
    LANES,
    add,
    aligned_zeros,
    divide,
    exp,
    load,
    log,
    maximum,
    multiply,
    prefetch,
    splat,
    store,
    subtract,
)
from boostkit.acoustic.scorer import Scorer
from boostkit.arrays import Array, Doubles, Floats, Ints, Longs
from boostkit.jit import kernel, vector_kernel

_U = np.uint64
_GROUP = 4  # Gaussians scored side by side, which hides the latency of each one's sum
_WIDE_GROUP = 6  # likewise, where they may be those of several mixtures
_BATCH = 256  # Gaussians whose scores stay in the first-level cache until they are summed


class Panel(NamedTuple):
    """One thread's working space. Every array has a column for each of ``LANES`` frames."""

    frames: Floats
    """A row for each dimension."""
    shares: Floats
    """A row for each Gaussian of a mixture."""
    scores: Floats
    """One row."""

    @staticmethod
    def of(scorer: Scorer, dim: int) -> "Panel":
        """Allocate it."""
        return Panel(aligned_zeros(dim), aligned_zeros(scorer.most + _GROUP), aligned_zeros(1))


@kernel
def score_lanes(rows: Floats, begin: int, end: int, frames: Floats, shares: Floats) -> Any:
    """Return the log-likelihoods under Gaussians ``begin:end``; write their posteriors."""
    dim, top = _U(len(frames)), splat(-3e38)
    for first in range(begin, end, _GROUP):
        ga, gb = _U(first), _U(min(first + 1, end - 1))
        gc, gd = _U(min(first + 2, end - 1)), _U(min(first + 3, end - 1))
        a, b = splat(rows[ga, dim + dim]), splat(rows[gb, dim + dim])
        c, d = splat(rows[gc, dim + dim]), splat(rows[gd, dim + dim])
        for i in range(dim):  # each term is x * (mean / variance - x / variance / 2)
            x = load(frames, i)
            a = add(a, multiply(x, add(splat(rows[ga, i]), multiply(x, splat(rows[ga, dim + i])))))
            b = add(b, multiply(x, add(splat(rows[gb, i]), multiply(x, splat(rows[gb, dim + i])))))
            c = add(c, multiply(x, add(splat(rows[gc, i]), multiply(x, splat(rows[gc, dim + i])))))
            d = add(d, multiply(x, add(splat(rows[gd, i]), multiply(x, splat(rows[gd, dim + i])))))
        store(shares, first - begin, a)
        store(shares, first - begin + 1, b)
        store(shares, first - begin + 2, c)
        store(shares, first - begin + 3, d)
        top = maximum(top, maximum(maximum(a, b), maximum(c, d)))
    total = splat(0.0)
    for g in range(end - begin):
        share = exp(subtract(load(shares, g), top))
        store(shares, g, share)
        total = add(total, share)
    scale = divide(splat(1.0), total)
    for g in range(end - begin):
        store(shares, g, multiply(load(shares, g), scale))
    return add(top, log(total))


@kernel
def _sort(pdfs: Ints, order: Ints, count: int) -> None:
    starts = np.zeros(count + 1, np.int64)
    for pdf in pdfs:
        starts[pdf + 1] += 1
    for pdf in range(count):
        starts[pdf + 1] += starts[pdf]
    for entry in range(len(pdfs)):
        order[starts[pdfs[entry]]] = entry
        starts[pdfs[entry]] += 1


class Sorted(NamedTuple):
    """Entries, and all that scoring them takes."""

    scorer: Scorer
    features: Floats
    frames: Ints
    pdfs: Ints
    order: Ints
    """The entries by pdf. Those of one pdf keep their order."""
    panel: Panel

    @staticmethod
    def of(scorer: Scorer, features: Floats, frames: Ints, pdfs: Ints) -> "Sorted":
        """Sort entries."""
        _sort(pdfs, order := np.empty(len(pdfs), np.int32), len(scorer.offsets) - 1)
        return Sorted(scorer, features, frames, pdfs, order, Panel.of(scorer, features.shape[1]))


@kernel
def _score_next(entries: Sorted, at: int) -> int:
    """Fill the panel for the entries from ``order[at]`` on that have one pdf. Count them."""
    (offsets, rows, _), features, frames, pdfs, order, panel = entries
    pdf, count = pdfs[order[at]], 0
    while count < LANES and at + count < len(order) and pdfs[order[at + count]] == pdf:
        frame, ahead = _U(frames[order[at + count]]), min(at + count + LANES, len(order) - 1)
        for d in range(0, features.shape[1] + LANES - 1, LANES):
            prefetch(features, frames[order[ahead]], d)
        for i in range(_U(features.shape[1])):
            panel.frames[i, _U(count)] = features[frame, i]
        count += 1
    found = score_lanes(rows, offsets[pdf], offsets[pdf + 1], panel.frames, panel.shares)
    store(panel.scores, 0, found)
    return count


@kernel
def score_entries(entries: Sorted, out: Floats) -> None:
    """Write each entry's log-likelihood."""
    at = 0
    while at < len(out):
        for lane in range(_score_next(entries, at)):
            out[entries.order[at]] = entries.panel.scores[0, lane]
            at += 1


@vector_kernel
def add_moments(entries: Sorted, weights: Floats, summed: Floats, table: Doubles) -> float:
    """Add each entry's row of ``summed`` to its Gaussians. Return the weighted log-likelihood."""
    offsets, (_, shares, scores), dim = entries.scorer.offsets, entries.panel, _U(summed.shape[1])
    expanded, at, likelihood = np.zeros((LANES, dim + dim)), 0, 0.0
    lane_weights, counts = np.zeros(LANES), np.zeros(LANES)
    while at < len(weights):
        pdf, used = entries.pdfs[entries.order[at]], _score_next(entries, at)
        for lane in range(LANES):
            lane_weights[lane] = weights[entries.order[at + lane]] if lane < used else 0.0
        for lane in range(used):
            frame, row = summed[entries.frames[entries.order[at + lane]]], expanded[lane]
            likelihood += lane_weights[lane] * scores[0, lane]
            for i in range(dim):
                row[i] = frame[i]
                row[dim + i] = np.float64(frame[i]) * frame[i]
        for g in range(offsets[pdf + 1] - offsets[pdf]):
            sums = table[offsets[pdf] + g]
            for lane in range(LANES):
                counts[lane] = lane_weights[lane] * shares[g, lane]
                sums[dim + dim] += counts[lane]
            for lane in range(0, used, 4):
                a, b, c, d = counts[lane], counts[lane + 1], counts[lane + 2], counts[lane + 3]
                w, x = expanded[lane], expanded[lane + 1]
                y, z = expanded[lane + 2], expanded[lane + 3]
                for i in range(dim + dim):
                    sums[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]
        at += used
    return likelihood


class GaussianBatch(NamedTuple):
    """One thread's working space for ``score_leaves``."""

    gaussians: Array
    products: Floats

    @staticmethod
    def of(scorer: Scorer) -> "GaussianBatch":
        """Allocate it."""
        size = _BATCH + scorer.most + 2 * _WIDE_GROUP
        return GaussianBatch(np.zeros(size, np.uint32), aligned_zeros(size))


@vector_kernel
def _score_gaussians(rows: Floats, chosen: Array, count: int, panel: Floats, out: Floats) -> None:
    for at in range(0, count, _WIDE_GROUP):
        a = b = c = d = e = f = splat(0.0)
        ga, gb, gc = chosen[at], chosen[at + 1], chosen[at + 2]
        gd, ge, gf = chosen[at + 3], chosen[at + 4], chosen[at + 5]
        for begin in range(0, len(panel), LANES):  # a cache line of each row
            for ahead in range(at + _WIDE_GROUP, at + 2 * _WIDE_GROUP):
                prefetch(rows, chosen[ahead], begin)
            for i in range(_U(begin), _U(min(begin + LANES, len(panel)))):
                x = load(panel, i)
                a = add(a, multiply(x, splat(rows[ga, i])))
                b = add(b, multiply(x, splat(rows[gb, i])))
                c = add(c, multiply(x, splat(rows[gc, i])))
                d = add(d, multiply(x, splat(rows[gd, i])))
                e = add(e, multiply(x, splat(rows[ge, i])))
                f = add(f, multiply(x, splat(rows[gf, i])))
        store(out, at, a)
        store(out, at + 1, b)
        store(out, at + 2, c)
        store(out, at + 3, d)
        store(out, at + 4, e)
        store(out, at + 5, f)


@vector_kernel
def _sum_gaussians(offsets: Longs, leaves: Array, products: Floats, out: Floats) -> None:
    """Turn the log densities of these leaves' Gaussians into the leaves' log-likelihoods."""
    end = 0
    for leaf in leaves:
        begin, end = end, end + offsets[leaf + 1] - offsets[leaf]
        top, total = splat(-3e38), splat(0.0)
        for g in range(begin, end):
            top = maximum(top, load(products, g))
        for g in range(begin, end):
            total = add(total, exp(subtract(load(products, g), top)))
        store(out, leaf, add(top, log(total)))


@kernel
def score_leaves(
    scorer: Scorer, leaves: Array, panel: Floats, batch: GaussianBatch, out: Floats
) -> None:
    """Fill some pdfs' rows of ``out``. The panel has the frames' ``[x, x**2, 1]`` as columns."""
    offsets, chosen, first, count = scorer.offsets, batch.gaussians, 0, 0
    for n in range(len(leaves)):
        for gaussian in range(offsets[leaves[n]], offsets[leaves[n] + 1]):
            chosen[count] = gaussian
            count += 1
        if count >= _BATCH or n + 1 == len(leaves):
            _score_gaussians(scorer.rows, chosen, count, panel, batch.products)
            _sum_gaussians(offsets, leaves[first : n + 1], batch.products, out)
            first, count = n + 1, 0


@kernel
def score_panels(
    scorer: Scorer, panels: Floats, batch: GaussianBatch, by_pdf: Floats, out: Floats
) -> None:
    """Fill (frames, pdfs), a few mixtures at a time, whose Gaussians then stay in the cache."""
    offsets, pdfs, first = scorer.offsets, np.arange(out.shape[1]).astype(np.uint32), 0
    while first < len(pdfs):
        last = first + 1
        while last < len(pdfs) and offsets[last + 1] - offsets[first] <= _BATCH:
            last += 1
        for number in range(len(panels)):
            score_leaves(scorer, pdfs[first:last], panels[number], batch, by_pdf)
            for lane in range(min(LANES, len(out) - number * LANES)):
                for pdf in range(_U(first), _U(last)):
                    out[_U(number * LANES + lane), pdf] = by_pdf[pdf, _U(lane)]
        first = last
