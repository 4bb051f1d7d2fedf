"""What the kinds of network have in common."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Floats, Ints
from boostkit.formats.own.network import Network

Moments = list[dict[str, Array]]
"""An optimiser's state."""

# Three quintic steps, which take any singular value from 0.01 to 1 to near 1.
_POLYNOMIALS = np.array(
    [[8.237, -23.158, 16.681], [4.082, -2.893, 0.525], [3.926, -2.855, 0.532]], np.float32
)


class Batch(NamedTuple):
    """Stretches of speech side by side. The first two axes are time and the stretches."""

    frames: Floats
    labels: Array
    weights: Floats
    """Of the labels. With a third axis, several labels share an output."""
    rate: float
    """The learning rate."""
    nearby: Ints | None = None
    """For MMI: each step's label, and then those of the frames around it, which count as right."""

    def part(self, number: int, parts: int) -> "Batch":
        """Return some of the stretches."""

        def own(values: Array) -> Array:
            return np.array_split(values, parts, 1)[number].copy()

        nearby = None if self.nearby is None else own(self.nearby)
        return Batch(own(self.frames), own(self.labels), own(self.weights), self.rate, nearby)


class Learnt(NamedTuple):
    """Weighted means over the frames of an epoch."""

    cross_entropy: float
    accuracy: float
    mmi: float
    """The loss of MMI, if that was trained."""

    @staticmethod
    def of(totals: Doubles) -> "Learnt":
        """Take the sums of the cross-entropy, the hits, the weights and the loss of MMI."""
        return Learnt(*(totals[[0, 1, 3]] / max(totals[2], 1e-30)).tolist())


def random_layers(
    shapes: dict[str, tuple[int, ...]], random: np.random.Generator
) -> dict[str, Floats]:
    """Draw first weights."""
    return {
        name: (random.uniform(-1, 1, shape) * (len(shape) > 1) / np.sqrt(shape[-1])).astype("f4")
        for name, shape in shapes.items()
    }


def orthogonalised(matrix: Floats) -> Floats:
    """Keep a matrix's singular vectors, and make its singular values roughly equal.

    A step along the result, as the Muon optimiser takes it, changes a layer as much in its rare
    directions as in its common ones.

    >>> values = np.diag(orthogonalised(np.diag(np.array([50, 10, 1], np.float32))))
    >>> bool(((values > 0.5) & (values < 2)).all())
    True
    """
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / (np.linalg.norm(matrix) + np.float32(1e-12))
    for linear, cubic, quintic in _POLYNOMIALS:
        gram = matrix @ matrix.T
        factor = cubic * gram + quintic * (gram @ gram)
        factor.flat[:: len(gram) + 1] += linear
        matrix = factor @ matrix
    return matrix


def in_input_order(network: Network, values: Array) -> Array:
    """Reverse an utterance's frames for a backward net. Doing so twice undoes it."""
    return values[::-1] if network.backward else values


def inputs(network: Network, features: Floats) -> Floats:
    """Normalise and order an utterance, and repeat its last frame for the delay."""
    ordered = in_input_order(network, (features - network.mean) * network.scale)
    return np.pad(ordered, ((0, network.delay), (0, 0)), "edge")
