"""Statistics of any number of values, gathered piece by piece in fixed memory."""

import math
from collections import Counter
from typing import Any

import numpy as np

from boostkit.arrays import Array

Facts = dict[str, Any]
"""Named results that JSON can hold."""

_STEPS_PER_OCTAVE = 8
_MOST_BINS = 12


class Spread:
    """The range and moments of the finite values, and counts of the others.

    >>> spread = Spread()
    >>> spread.add(np.array([1.0, np.nan])), spread.add(np.array([3.0]))
    (None, None)
    >>> spread.facts()
    {'min': 1.0, 'max': 3.0, 'mean': 2.0, 'std': 1.0, 'nan': 1, 'inf': 0}
    """

    def __init__(self) -> None:
        self.count = self.nan = self.inf = 0
        self.low, self.high, self.mean = math.inf, -math.inf, 0.0
        self._scatter = 0.0  # about the mean, which keeps small variances of large values exact

    @np.errstate(all="ignore")
    def add(self, values: Array) -> None:
        """Count an array of any shape."""
        if values.size and not math.isfinite(float(values.min()) + float(values.max())):
            self.nan += int(np.isnan(values).sum())
            self.inf += int(np.isinf(values).sum())
            values = values[np.isfinite(values)]
        if not values.size:
            return
        self.low, self.high = (
            min(self.low, values.min().item()),
            max(self.high, values.max().item()),
        )
        mean = float(values.mean(dtype=np.float64))
        centred = np.subtract(values, mean, dtype=np.float64).ravel()
        self.count += values.size
        step, share = mean - self.mean, values.size / self.count
        self._scatter += float(centred @ centred) + step * step * share * (self.count - values.size)
        self.mean += step * share

    def facts(self) -> Facts:
        """Return the results, with None for those that need a finite value."""
        std = math.sqrt(self._scatter / self.count) if self.count else 0.0
        finite = {"min": self.low, "max": self.high, "mean": self.mean, "std": std}
        return (finite if self.count else dict.fromkeys(finite)) | {
            "nan": self.nan,
            "inf": self.inf,
        }

    def as_weights(self) -> Facts:
        """Return ``sum(w)**2 / sum(w**2)``: as many equal weights would be as informative."""
        if self.low < 0 or self.mean <= 0 or self.nan or self.inf:
            return {}
        share = 1 / (1 + self._scatter / self.count / self.mean / self.mean)
        return {"effective_frames": share * self.count, "effective_share": share}


class Histogram:
    """Counts in bins of equal ratio, since weights span many orders of magnitude.

    >>> histogram = Histogram()
    >>> histogram.add(np.array([0.0, 1.0, 1.0]))
    >>> [(round(b["from"], 2), round(b["to"], 2), b["count"]) for b in histogram.bins()]
    [(0.0, 0.0, 1), (1.0, 1.09, 2)]
    """

    def __init__(self) -> None:
        self._counts: Counter[tuple[int, int]] = Counter()  # by sign and step

    @np.errstate(all="ignore")
    def add(self, values: Array) -> None:
        """Count the finite values."""
        values = values[np.isfinite(values)].astype(np.float64)
        for sign in (-1, 0, 1):
            sizes = np.abs(values[np.sign(values) == sign]) + (sign == 0)
            steps, counts = np.unique(
                np.floor(_STEPS_PER_OCTAVE * np.log2(sizes)), return_counts=True
            )
            for step, count in zip(steps.tolist(), counts.tolist(), strict=True):
                self._counts[sign, int(step)] += count

    @np.errstate(all="ignore")
    def bins(self) -> list[Facts]:
        """Return the bins that hold anything, widened until they are few."""
        width = 1
        while len({(sign, step // width) for sign, step in self._counts}) > _MOST_BINS:
            width *= 2
        merged: Counter[tuple[float, ...]] = Counter()
        for (sign, step), count in self._counts.items():
            edges = np.exp2((step // width + np.arange(2)) * width / _STEPS_PER_OCTAVE)
            merged[tuple(sorted((sign * edges).tolist()))] += count
        return [{"from": low, "to": high, "count": n} for (low, high), n in sorted(merged.items())]
