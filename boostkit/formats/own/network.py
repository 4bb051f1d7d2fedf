"""``network.safetensors``: the weights of a neural acoustic model, without pickle."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy

from boostkit.arrays import Array, Floats, Ints
from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import damaged
from boostkit.formats.streams import write_bytes

NAME = "network.safetensors"
FORMAT_VERSION = 3
"""Of a network that MMI has trained. Else a time-delay one has version 2, and a recurrent one 1."""
INPUT_TAPS, INPUT_SPACING = 4, 2
"""A time-delay network's first layer reads so many frames, so far apart, around its own."""
STEP = 3
"""Its hidden layers read the layer below so many frames before, at and after their own. The last
one reads only its own frame."""
_MOST_DELAY = 1000


class Network(NamedTuple):
    """A rectified linear layer, then LSTM or time-delay layers, and a softmax layer."""

    layers: dict[str, Floats]
    """Named as in PyTorch, under ``input``, ``recurrent`` or ``hidden``, and ``output``."""
    mean: Floats
    scale: Floats
    """Features enter as ``(x - mean) * scale``."""
    outputs: Ints
    """The output that stands for each pdf."""
    log_priors: Floats
    """By output."""
    delay: int
    """Frames that the net reads beyond the one that it labels."""
    backward: bool
    mmi_epochs: int = 0
    """Those of its training. They make its outputs sharper than true posteriors."""

    @property
    def is_recurrent(self) -> bool:
        """Whether it has LSTM layers."""
        return "recurrent.weight_ih_l0" in self.layers

    @property
    def reach(self) -> int:
        """Frames to each side on which an output of a time-delay network depends."""
        return (INPUT_TAPS - 1) * INPUT_SPACING // 2 + (self.sizes[2] - 1) * STEP

    @property
    def stride(self) -> int:
        """Frames that the first layer reads side by side. In an LSTM, they share an output."""
        return int(self.layers["input.weight"].shape[1]) // len(self.mean)

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The input dimension, units, layers between the first and the last, and outputs."""
        mark = r"recurrent\.weight_ih.*|hidden\..*bias"
        depth = sum(bool(re.fullmatch(mark, name)) for name in self.layers)
        units = len(self.layers["input.bias"])
        return self.stride * len(self.mean), units, depth, len(self.log_priors)


def layer_shapes(
    dim: int, units: int, depth: int, outputs: int, *, recurrent: bool = True
) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of ``Network.layers``."""
    shapes: dict[str, tuple[int, ...]] = {"input.weight": (units, dim), "input.bias": (units,)}
    for layer in range(depth):
        if recurrent:
            for name in (f"ih_l{layer}", f"hh_l{layer}"):
                shapes[f"recurrent.weight_{name}"] = 4 * units, units
                shapes[f"recurrent.bias_{name}"] = (4 * units,)
        else:
            shapes[f"hidden.{layer}.weight"] = units, units * (3 if layer + 1 < depth else 1)
            shapes[f"hidden.{layer}.bias"] = (units,)
    return shapes | {"output.weight": (outputs, units), "output.bias": (outputs,)}


def write_network(directory: Path, network: Network) -> None:
    """Write the file."""
    rest: dict[str, Any] = network._asdict() | {"format_version": FORMAT_VERSION}
    if not network.mmi_epochs:
        del rest["mmi_epochs"]
        rest["format_version"] = 1 if network.is_recurrent else 2
    tensors = rest.pop("layers") | {name: np.atleast_1d(value) for name, value in rest.items()}
    write_bytes(directory / NAME, safetensors.numpy.save(tensors))


def _checked(tensors: dict[str, Array]) -> Network:
    mean, scale, log_priors = (tensors.pop(n).astype("f4") for n in ("mean", "scale", "log_priors"))
    outputs, delay = tensors.pop("outputs").astype("i4"), int(tensors.pop("delay")[0])
    backward, mmi_epochs = bool(tensors.pop("backward")[0]), int(tensors.pop("mmi_epochs", [0])[0])
    layers = {name: values.astype("f4") for name, values in tensors.items()}
    network = Network(layers, mean, scale, outputs, log_priors, delay, backward, mmi_epochs)
    shapes = layer_shapes(*network.sizes, recurrent=network.is_recurrent)
    if (
        {name: values.shape for name, values in layers.items()} != shapes
        or not (network.is_recurrent or (network.stride, delay, backward) == (INPUT_TAPS, 0, False))
        or not min(network.sizes)
        or {mean.ndim, outputs.ndim, log_priors.ndim} != {1}
        or scale.shape != mean.shape
        or not 0 <= outputs.min() <= outputs.max() < len(log_priors)
        or not 0 <= delay <= _MOST_DELAY
    ):
        raise ValueError("the sizes of its layers do not match")
    if not all(np.isfinite(values).all() for values in (mean, scale, log_priors, *layers.values())):
        raise ValueError("it has a weight that is not a finite number")
    return network


def read_network(directory: Path, name: str = NAME) -> Network:
    """Read and check the file."""
    path, refusal = directory / name, safetensors.SafetensorError
    try:
        tensors = safetensors.numpy.load(path.read_bytes())
        if (version := int(tensors.pop("format_version")[0])) > FORMAT_VERSION:
            raise BoostkitError(
                f"{path} has format version {version}, but this boostkit reads only up to "
                f"{FORMAT_VERSION}. Upgrade it."
            )
        return _checked(tensors)
    except (refusal, ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise damaged(path, error) from None
