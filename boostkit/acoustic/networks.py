"""What the kinds of network have in common."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Floats
from boostkit.formats.own.network import Network

Moments = list[dict[str, Array]]
"""An optimiser's state."""


class Batch(NamedTuple):
    """Stretches of speech side by side. The first two axes are time and the stretches."""

    frames: Floats
    labels: Array
    weights: Floats
    rate: float
    """The learning rate."""


class Learnt(NamedTuple):
    """Weighted means over the frames of an epoch."""

    cross_entropy: float
    accuracy: float

    @staticmethod
    def of(totals: Doubles) -> "Learnt":
        """Take the sums of the loss, the hits and the weights."""
        return Learnt(*(totals[:2] / max(totals[2], 1e-30)).tolist())


def random_layers(
    shapes: dict[str, tuple[int, ...]], random: np.random.Generator
) -> dict[str, Floats]:
    """Draw first weights."""
    return {
        name: (random.uniform(-1, 1, shape) * (len(shape) > 1) / np.sqrt(shape[-1])).astype("f4")
        for name, shape in shapes.items()
    }


def in_input_order(network: Network, values: Array) -> Array:
    """Reverse an utterance's frames for a backward net. Doing so twice undoes it."""
    return values[::-1] if network.backward else values


def inputs(network: Network, features: Floats) -> Floats:
    """Normalise and order an utterance, and repeat its last frame for the delay."""
    ordered = in_input_order(network, (features - network.mean) * network.scale)
    return np.pad(ordered, ((0, network.delay), (0, 0)), "edge")
