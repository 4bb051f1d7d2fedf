"""Features from neighbouring frames. Deltas and LDA are both a splice followed by a matrix."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from boostkit.arrays import Floats, Longs, owners
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class SpliceOptions(Options):
    """The contents of ``splice_opts``."""

    left_context: int = option(4, "frames before the current one", least=0, most=100)
    right_context: int = option(4, "frames after the current one", least=0, most=100)


@dataclasses.dataclass(frozen=True)
class DeltaOptions(Options):
    """The contents of ``delta_opts``."""

    delta_order: int = option(2, "highest derivative", least=0, most=10)
    delta_window: int = option(2, "frames on each side of a derivative", least=1, most=10)

    @property
    def splice(self) -> SpliceOptions:
        """The frames that the highest derivative reaches."""
        return SpliceOptions(*[self.delta_order * self.delta_window] * 2)


def delta_matrix(dim: int, options: DeltaOptions) -> Floats:
    """Return the matrix that takes spliced frames to a frame and its derivatives.

    >>> delta_matrix(1, DeltaOptions(delta_order=1, delta_window=1)).tolist()
    [[0.0, 1.0, 0.0], [-0.5, 0.0, 0.5]]
    """
    ramp = np.arange(-options.delta_window, options.delta_window + 1)
    filters = [np.ones(1)]
    for _ in range(options.delta_order):
        filters.append(np.convolve(filters[-1], ramp / (ramp @ ramp)))
    padded = [np.pad(taps, (len(filters[-1]) - len(taps)) // 2) for taps in filters]
    return np.kron(padded, np.eye(dim)).astype(np.float32)


def spliced_blocks(
    features: Floats, bounds: Longs, options: SpliceOptions, block: int = 2048
) -> Iterator[tuple[slice, Floats]]:
    """Yield rows side by side with their neighbours, a block at a time.

    ``bounds`` cuts the features into utterances, whose first and last frames are repeated.
    """
    utterance = owners(bounds)[:, None]
    reach = np.arange(-options.left_context, options.right_context + 1)
    for start in range(0, len(features), block):
        rows = slice(start, min(start + block, len(features)))
        wanted = np.arange(rows.start, rows.stop)[:, None] + reach
        index = np.clip(wanted, bounds[utterance[rows]], bounds[utterance[rows] + 1] - 1)
        yield rows, features.take(index, axis=0).reshape(len(index), -1)
