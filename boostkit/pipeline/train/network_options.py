"""The settings of each kind of network, and what its training does differently."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boostkit.features.distortion import Distortion, Mixing, Spectral, WithStates
from boostkit.formats.own.network import INPUT_TAPS, STEP, Network, layer_shapes
from boostkit.networks import recurrent, time_delay
from boostkit.networks.basics import Batch, Moments
from boostkit.options import option, redeclared
from boostkit.pipeline.decode.forced_alignment import ForcedAlignOptions
from boostkit.pipeline.store.frame_store import WeightsOption
from boostkit.pipeline.train.network_examples import STRETCH, WIDE, Examples, Stretches

_WARM_UP = 0.05  # share of the training over which the learning rate rises; then it falls to 0
_LEAST_FRAMES = 1_800_000  # five hours, which a time-delay network sees at least
_MOST_EPOCHS = 20
_FRAMES_AN_HOUR = 360_000
_COOL_DOWN = 0.7  # share of a deep network's training over which the learning rate falls
_REFRESHING_RATE = 0.4
_PITCH_DIM = 3
_KNOWN_SHARE = 0.25  # the least share of an epoch whose labels are not guesses

Shapes = dict[str, tuple[int, ...]]


@dataclasses.dataclass(frozen=True)
class TrainingOptions(WeightsOption, ForcedAlignOptions):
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
    seed: int = option(0, "seed of the first weights and of the order of the data", least=0)
    start_from: Path | None = option(None, "a network of the same tree and features, to go on from")
    mmi_share: float = option(
        0.0, "share of the epochs, the last ones, that train by boosted MMI", least=0, most=1
    )
    mmi_boost: float = option(0.5, "MMI's bonus for each wrong output", least=0, most=5)

    def has_mmi(self, epoch: int) -> bool:
        """Tell whether an epoch, counted from 1, trains by MMI. The others use the cross-entropy.

        >>> [TrainingOptions(epochs=3, mmi_share=0.5).has_mmi(epoch) for epoch in (1, 2, 3)]
        [False, True, True]
        """
        return epoch > self.epochs - math.ceil(round(self.mmi_share * self.epochs, 6))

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

    @property
    def step(self) -> int:
        """Frames from one labelled output to the next."""
        return STEP

    def check_tools(self) -> None:
        """Refuse to go on without a package that training needs."""

    def shapes(self, dim: int, outputs: int) -> Shapes:
        """Return the shapes of the layers, for features of a dimension."""
        raise NotImplementedError

    def learning(
        self, network: Network, moments: Moments, threads: int
    ) -> recurrent.RecurrentLearning | time_delay.Learning:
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

    @property
    def step(self) -> int:
        """Frames from one output to the next."""
        return self.stride

    def check_tools(self) -> None:
        """Refuse to go on without PyTorch."""
        recurrent.load_torch()

    def shapes(self, dim: int, outputs: int) -> Shapes:
        """Return the shapes of the layers."""
        return layer_shapes(self.stride * dim, self.units, self.layers, outputs)

    def learning(
        self, network: Network, moments: Moments, threads: int
    ) -> recurrent.RecurrentLearning:
        """Return the network in training."""
        return recurrent.RecurrentLearning(network, moments, threads, self.dropout)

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
        shape = Stretches(self.batch_size, STRETCH, network.reach)
        starts, rate = examples.starts(STRETCH, STEP, random), functools.partial(self.rate, epoch)
        return examples.spaced_batches(starts, shape, self._mixing(network, shape, random), rate)

    def _mixing(self, network: Network, shape: Stretches, random: np.random.Generator) -> Mixing:
        dim, frames = len(network.mean), shape.frames - STEP + 2 * shape.reach + 1
        return Mixing(
            self.distortion, self.input_noise, shape.size * dim * max(dim, frames), random
        )


@dataclasses.dataclass(frozen=True)
class DeepOptions(TimeDelayOptions):
    """A deeper time-delay network, which the Muon optimiser trains on distorted speech."""

    units: int = option(0, "units in each layer; 0 suits the hours", least=0, most=8192)
    layers: int = redeclared(TimeDelayOptions, "layers", 10)
    epochs: int = option(0, "passes over every third frame; 0 suits the hours", least=0)
    batch_size: int = option(0, "stretches of a second in each update; 0 suits the hours", least=0)
    learning_rate: float = option(0.01, "highest step size", above=0, most=1)
    input_noise: float = redeclared(TrainingOptions, "input_noise", 0.0)
    distortion: float = redeclared(
        TimeDelayOptions,
        "distortion",
        None,
        "random change of each stretch (default: by the hours)",
    )
    weight_decay: float | None = option(
        None, "shrinking of the weights, by the learning rate (default: by the hours)", least=0
    )
    mmi_share: float = redeclared(TrainingOptions, "mmi_share", 0.5)

    def settled(self, frames: int) -> "TrainingOptions":
        """Fill in the sizes. Less speech is seen more often, and is distorted more.

        >>> twenty_minutes, ten_hours = map(DeepOptions().settled, (120_000, 3_600_000))
        >>> [(n.units, n.epochs, n.distortion) for n in (twenty_minutes, ten_hours)]
        [(192, 26, 0.49), (240, 3, 0.25)]
        """
        hours = frames / _FRAMES_AN_HOUR
        epochs = min(max(round(13 / hours**0.63), 3), 40)
        distortion, decay = min(0.39 / hours**0.2, 0.5), min(0.18 / hours**0.45, 0.3)
        return dataclasses.replace(
            self,
            units=self.units or min(max(16 * round(10 * hours**0.17), 192), 384),
            distortion=round(distortion, 2) if self.distortion is None else self.distortion,
            weight_decay=round(decay, 2) if self.weight_decay is None else self.weight_decay,
            epochs=self.epochs or (math.ceil(epochs / 4) if self.start_from else epochs),
            batch_size=max(self.batch_size or (32 if hours < 1 else 64), 2),
        )

    def rate(self, epoch: int, share: float) -> float:
        """Rise, stay, and fall to 0. A network that has learnt already takes smaller steps."""
        done = (epoch - 1 + share) / self.epochs
        top = self.learning_rate * (_REFRESHING_RATE if self.start_from else 1)
        return top * min(0.1 + done / _WARM_UP, 1, (1 - done) / _COOL_DOWN)

    def learning(self, network: Network, moments: Moments, threads: int) -> time_delay.Learning:
        """Return the network in training."""
        decay = self.weight_decay or 0.0
        return time_delay.Learning(network, moments, threads, muon=True, weight_decay=decay)

    def _distortion(
        self, examples: Examples, network: Network, shape: Stretches, random: np.random.Generator
    ) -> Distortion:
        if examples.centres is None:
            return self._mixing(network, shape, random)
        bands = Spectral(self.distortion, examples.centres, network.scale, random)
        if (dim := len(network.mean)) <= WIDE:
            return bands
        values = shape.size * (shape.frames + 2 * shape.reach) * dim
        return WithStates(bands, len(examples.centres) + _PITCH_DIM, values, random)

    def batches(
        self, examples: Examples, network: Network, epoch: int, random: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield an epoch."""
        shape = Stretches(self.batch_size, 2 * STRETCH, network.reach)
        distortion = self._distortion(examples, network, shape, random)
        starts = examples.starts(shape.frames, 1, random, _KNOWN_SHARE)
        rate = functools.partial(self.rate, epoch)
        return examples.spaced_batches(starts, shape, distortion, rate)
