"""Random changes to a network's training speech, so that it also fits other voices and rooms.

A batch is (frames, stretches, dimensions) of normalised features. Each stretch is changed in its
own way, as if another person had said it into another microphone.
"""

from typing import Protocol

import numpy as np

from boostkit.arrays import Doubles, Floats

_POOL = 1 << 20  # random numbers, from which each batch takes a run
_TILTS = np.array([3, 2, 1, 1, 1], np.float32)  # of the level, and of ever finer ripples over it
_MOST_MASKED = 0.08  # share of the bands, in each of two masks
_STATE_NOISE, _STATE_OFFSET = 1.3, 0.8  # in standard deviations, for an amount of 1
_BLANKED = 0.1  # share of the stretches without the states, and of those without the bands


class Distortion(Protocol):
    """Draws the changes of one batch after another."""

    def tempo(self, stretches: int) -> Doubles:
        """Return the frames of speech that pass in one frame of each stretch."""

    def apply(self, batch: Floats) -> None:
        """Change a batch in place."""


class NormalPool:
    """Normal numbers that are drawn once, since drawing them for each batch would be slow."""

    def __init__(self, most_values: int, random: np.random.Generator) -> None:
        self._pool, self._random = random.standard_normal(_POOL + most_values, np.float32), random

    def __call__(self, *shape: int) -> Floats:
        """Return a run of them."""
        return self._pool[self._random.integers(_POOL) :][: int(np.prod(shape))].reshape(shape)


class Mixing:
    """For any features: noise on each frame, and a random affine map of each stretch."""

    def __init__(
        self, amount: float, noise: float, most_values: int, random: np.random.Generator
    ) -> None:
        self._amount, self._noise, self._random = amount, noise, random
        self._normal = NormalPool(most_values, random)

    def tempo(self, stretches: int) -> Doubles:
        """Return the frames of speech that pass in one frame of each stretch."""
        return 1 + self._amount / 3 * self._random.uniform(-1, 1, stretches)

    def apply(self, batch: Floats) -> None:
        """Change a batch in place."""
        _, size, dim = batch.shape
        if self._amount:  # as if by another speaker, or after a worse adaptation
            mixed = batch.swapaxes(0, 1) @ self._normal(size, dim, dim) / np.float32(np.sqrt(dim))
            batch += self._amount * (mixed.swapaxes(0, 1) + 0.7 * self._normal(size, dim))
        batch += self._noise * self._normal(*batch.shape)


def warpings(centres: Doubles, factors: Doubles) -> Floats:
    """Return a matrix per factor, which gives each band what lay at that multiple of its frequency.

    >>> (np.array([10, 20, 40]) @ warpings(np.array([100.0, 200, 400]), np.array([1.5]))).tolist()
    [[15.0, 30.0, 40.0]]
    """
    bands = np.arange(len(centres))
    sources = np.interp(np.outer(factors, centres), centres, bands)
    return np.maximum(1 - np.abs(sources[:, None] - bands[:, None]), 0).astype(np.float32)


class Spectral:
    """For log filterbanks: other tempos, vocal tracts and channels, background talk, lost bands.

    ``centres`` are the bands' frequencies. Further dimensions, such as pitch, stay as they are.
    ``scale`` is the factor by which each dimension has been normalised.
    """

    def __init__(
        self, amount: float, centres: Doubles, scale: Floats, random: np.random.Generator
    ) -> None:
        self.amount, self._centres, self._random = amount, centres, random
        self._scale, bands = scale[: len(centres)], np.arange(len(centres))
        ripples = np.cos(np.pi * np.outer(np.arange(len(_TILTS)), (bands + 0.5) / len(bands)))
        self._ripples = (_TILTS[:, None] * ripples).astype(np.float32)

    def _factors(self, count: int, reach: float) -> Doubles:
        return np.exp(reach * self._random.uniform(-1, 1, count))

    def _channels(self, count: int) -> Floats:
        return self._random.standard_normal((count, len(_TILTS)), np.float32) @ self._ripples

    def tempo(self, stretches: int) -> Doubles:
        """Return the frames of speech that pass in one frame of each stretch."""
        return self._factors(stretches, 0.4 * self.amount)

    def apply(self, batch: Floats) -> None:
        """Change a batch in place."""
        if not (amount := self.amount):
            return
        random, size, count = self._random, batch.shape[1], len(self._centres)
        bands = (batch[..., :count] / self._scale).swapaxes(0, 1)
        bands = bands @ warpings(self._centres, self._factors(size, min(amount / 3, 0.15)))
        # Another stretch, backward so that it has no words, lies 13 dB or more below this one.
        below = random.uniform(3, 3 + 6 / amount, (size, 1)).astype(np.float32)
        other = np.roll(bands, 1, 0)[:, ::-1] + (self._channels(size) / 3 - below)[:, None]
        bands = np.log(np.exp(bands) + np.exp(other)) + amount * self._channels(size)[:, None]
        for first, width in random.random((2, 2, size, 1)):
            offsets = np.arange(count) - np.floor(first * count)
            bands *= ((offsets < 0) | (offsets >= np.rint(width * _MOST_MASKED * count)))[:, None]
        batch[..., :count] = bands.swapaxes(0, 1) * self._scale


class WithStates:
    """For a filterbank with an encoder's states behind it, from dimension ``first`` on.

    The states get noise. Now and then either part is blank, so that the network learns both.
    """

    def __init__(
        self, bands: Spectral, first: int, most_values: int, random: np.random.Generator
    ) -> None:
        self._bands, self._first, self._random = bands, first, random
        self._normal = NormalPool(most_values, random)

    def tempo(self, stretches: int) -> Doubles:
        """Return the frames of speech that pass in one frame of each stretch."""
        return self._bands.tempo(stretches)

    def apply(self, batch: Floats) -> None:
        """Change a batch in place."""
        if not (amount := self._bands.amount):
            return
        self._bands.apply(batch)
        bands, states = batch[..., : self._first], batch[..., self._first :]
        states += amount * _STATE_NOISE * self._normal(*states.shape)
        states += amount * _STATE_OFFSET * self._normal(*states.shape[1:])
        lots = self._random.random(batch.shape[1])
        states[:, lots < _BLANKED] = 0
        bands[:, lots > 1 - _BLANKED] = 0
