"""The settings of each kind of network, and what its training does differently."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from boostkit.acoustic import recurrent, time_delay
from boostkit.acoustic.networks import Batch, Moments
from boostkit.formats.own.network import INPUT_TAPS, Network, layer_shapes
from boostkit.options import option, redeclared
from boostkit.pipeline.decode.forced_alignment import AlignOptions
from boostkit.pipeline.train.network_examples import Examples

_WARM_UP = 0.05  # share of the training over which the learning rate rises; then it falls to 0
_LEAST_FRAMES = 1_800_000  # five hours, which a time-delay network sees at least
_MOST_EPOCHS = 20

Shapes = dict[str, tuple[int, ...]]


@dataclasses.dataclass(frozen=True)
class TrainingOptions(AlignOptions):
    """What all kinds of network have."""

    outputs: str = option(
        "context-dependent",
        "an output per leaf of ALI's tree, or per state of a phone",
        choices=("context-dependent", "context-independent"),
    )
    units: int = option(256, "units in each layer", least=1, most=8192)
    layers: int = option(2, "LSTM layers", least=1, most=16)
    epochs: int = option(15, "passes over the data", least=1)
    realignments: int = option(1, "times that the net realigns the data", least=0, most=100)
    batch_size: int = option(16, "stretches of half a second in each update", least=1)
    learning_rate: float = option(0.003, "Adam's highest step size", above=0, most=1)
    input_noise: float = option(0.4, "noise on the features, in standard deviations", least=0)
    frame_weights: str = option("", "table of a weight per frame, such as scp:weights.scp")
    seed: int = option(0, "seed of the first weights and of the order of the data", least=0)

    @property
    def realign_epochs(self) -> list[int]:
        """The epochs that realign first. An early net aligns too badly.

        >>> [NetworkOptions(epochs=12, realignments=n).realign_epochs for n in range(3)]
        [[], [9], [7, 10]]
        >>> NetworkOptions(epochs=1).realign_epochs
        []
        """
        parts = self.realignments + 2
        return sorted({self.epochs * part // parts + 1 for part in range(2, parts)} - {1})

    @property
    def timing(self) -> tuple[int, bool]:
        """The network's ``delay`` and ``backward``."""
        return 0, False

    def rate(self, epoch: int, share: float) -> float:
        """Return the learning rate when a share of an epoch is done."""
        done = (epoch - 1 + share) / self.epochs
        return self.learning_rate * min(0.1 + done / _WARM_UP, 1 - done)

    def settled(self, frames: int) -> "TrainingOptions":
        """Fill in what depends on the amount of training data."""
        return self

    def check_tools(self) -> None:
        """Refuse to go on without a package that training needs."""

    def shapes(self, dim: int, outputs: int) -> Shapes:
        """Return the shapes of the layers, for features of a dimension."""
        raise NotImplementedError

    def learning(
        self, network: Network, moments: Moments, threads: int
    ) -> recurrent.Learning | time_delay.Learning:
        """Return the network in training."""
        raise NotImplementedError

    def batches(
        self, examples: Examples, network: Network, epoch: int, random: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield an epoch."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class NetworkOptions(TrainingOptions):
    """The shape of a recurrent network, and its training."""

    direction: str = option("forward", "in time", choices=("forward", "backward"))
    stride: int = option(
        3, "frames in each step of the net, which share its output", least=1, most=8
    )
    delay: int = option(4, "frames that the net reads beyond the one it labels", least=0, most=100)
    dropout: float = option(0.15, "share of the units left out of each update", least=0, most=0.9)

    @property
    def timing(self) -> tuple[int, bool]:
        """The network's ``delay`` and ``backward``."""
        return self.delay, self.direction == "backward"

    def check_tools(self) -> None:
        """Refuse to go on without PyTorch."""
        recurrent.load_torch()

    def shapes(self, dim: int, outputs: int) -> Shapes:
        """Return the shapes of the layers."""
        return layer_shapes(self.stride * dim, self.units, self.layers, outputs)

    def learning(self, network: Network, moments: Moments, threads: int) -> recurrent.Learning:
        """Return the network in training."""
        return recurrent.Learning(network, moments, threads, self.dropout)

    def batches(
        self, examples: Examples, network: Network, epoch: int, random: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield an epoch."""
        rate = functools.partial(self.rate, epoch)
        return examples.batches(self.batch_size, self.input_noise, rate, random)


@dataclasses.dataclass(frozen=True)
class TimeDelayOptions(TrainingOptions):
    """The shape of a time-delay network, and its training."""

    units: int = redeclared(TrainingOptions, "units", 160)
    learning_rate: float = redeclared(TrainingOptions, "learning_rate", 0.007)
    layers: int = redeclared(TrainingOptions, "layers", 6, "hidden layers")
    epochs: int = option(0, "passes over the data; 0 is enough for five hours in all", least=0)
    realignments: int = redeclared(TrainingOptions, "realignments", 0)
    batch_size: int = option(32, "stretches of half a second in each update", least=2)
    input_noise: float = redeclared(TrainingOptions, "input_noise", 0.2)
    distortion: float = option(
        0.0,
        "random change of each stretch's tempo and features, for long training",
        least=0,
        most=1,
    )

    def settled(self, frames: int) -> "TrainingOptions":
        """Fill in the epochs."""
        usual = min(math.ceil(_LEAST_FRAMES / frames), _MOST_EPOCHS)
        return dataclasses.replace(self, epochs=self.epochs or usual)

    def shapes(self, dim: int, outputs: int) -> Shapes:
        """Return the shapes of the layers."""
        return layer_shapes(INPUT_TAPS * dim, self.units, self.layers, outputs, recurrent=False)

    def learning(self, network: Network, moments: Moments, threads: int) -> time_delay.Learning:
        """Return the network in training."""
        return time_delay.Learning(network, moments, threads)

    def batches(
        self, examples: Examples, network: Network, epoch: int, random: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield an epoch."""
        rate, spoiling = functools.partial(self.rate, epoch), (self.input_noise, self.distortion)
        return examples.spaced_batches(self.batch_size, network.reach, spoiling, rate, random)
