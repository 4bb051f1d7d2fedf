"""Keeping a few frames from dominating the weights."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Longs, owners

_REACH, _STEP = 40.0, 0.01  # of the histogram of log weights
_MOST_GAMMA = 4.0
_MOST_CEILING = 1000.0  # what is harder than this is more likely a wrong transcript


def clip_and_scale(log_weights: Doubles, *, gamma: float, ceiling: float) -> Doubles:
    """Return ``min(w, ceiling) ** gamma``.

    >>> clip_and_scale(np.log([1.0, 4.0, 1e9]), gamma=0.5, ceiling=100.0).round(3).tolist()
    [1.0, 2.0, 10.0]
    """
    return np.exp(np.minimum(gamma * np.minimum(log_weights, np.log(ceiling)), 60.0))


def effective_share(count: float, total: float, squares: float) -> float:
    """Return ``mean(w)**2 / mean(w**2)``: the share of the frames that the weights are worth.

    >>> effective_share(count=4, total=2.0, squares=2.0)  # weights 1, 1, 0, 0
    0.5
    """
    return total * total / (count * squares) if squares else 0.0


class Tempering(NamedTuple):
    """The arguments of ``clip_and_scale``."""

    gamma: float
    ceiling: float


def _largest(is_allowed: Callable[[float], bool], most: float) -> float:
    low, high = 0.0, most
    for _ in range(0 if is_allowed(most) else 30):
        middle = (low + high) / 2
        low, high = (middle, high) if is_allowed(middle) else (low, middle)
    return most if is_allowed(most) else low


def hold_share(
    blocks: Iterable[Array], share: float, gamma: float | None = None, ceiling: float | None = None
) -> Tempering:
    """Choose what is not given, so that the blocks' log weights keep an effective share.

    The ceiling comes first. Only if even the highest leaves the weights too even does gamma rise.

    >>> found = hold_share([np.log([1.0, 1.0, 1.0, 500.0])], share=0.75)  # as 1, 1, 1, 3 have
    >>> found.gamma, round(found.ceiling, 2)
    (1.0, 3.0)
    """
    if gamma is not None and ceiling is not None:
        return Tempering(gamma, ceiling)
    half = round(_REACH / _STEP)
    counts, centres = (
        np.zeros(2 * half + 1),
        np.linspace(-_REACH, _REACH, 2 * half + 1, dtype=np.float64),
    )
    for block in blocks:
        bins = np.clip(np.rint(block / _STEP), -half, half).astype(int)
        counts += np.bincount(bins + half, minlength=len(counts))

    def keeps(power: float, top: float) -> bool:
        weights = clip_and_scale(centres, gamma=power, ceiling=top)
        return effective_share(*(float(counts @ weights**n) for n in range(3))) >= share

    if ceiling is None:
        power, most = 1.0 if gamma is None else gamma, np.log(_MOST_CEILING)
        height = _largest(lambda height: keeps(power, np.exp(height)), most)
        ceiling = float(np.exp(height))
        if gamma is not None or 0 < height < most:
            return Tempering(power, ceiling)
    top = ceiling
    return Tempering(_largest(lambda power: keeps(power, top), _MOST_GAMMA), ceiling)


def smoothed(values: Doubles, bounds: Longs, reach: int) -> Doubles:
    """Average over ``reach`` frames to each side, within the utterances that ``bounds`` marks.

    >>> smoothed(np.array([3.0, 0.0, 0.0, 8.0]), np.array([0, 3, 4]), 1).tolist()
    [1.5, 1.0, 0.0, 8.0]
    """
    if not reach:
        return values
    frames, owner, sums = np.arange(len(values)), owners(bounds), np.append(0, np.cumsum(values))
    first = np.maximum(frames - reach, bounds[owner])
    end = np.minimum(frames + reach + 1, bounds[owner + 1])
    return np.asarray((sums[end] - sums[first]) / (end - first))
