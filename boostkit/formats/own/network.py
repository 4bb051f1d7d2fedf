"""``network.safetensors``: the weights of a recurrent acoustic model, without pickle."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats, Ints
from boostkit.errors import BoostkitError, import_extra
from boostkit.formats.own.ensemble import damaged
from boostkit.formats.streams import write_bytes

NAME = "network.safetensors"
FORMAT_VERSION = 1
_MOST_DELAY = 1000


class Network(NamedTuple):
    """A rectified linear layer, LSTM layers and a softmax layer."""

    layers: dict[str, Floats]
    """Named as in PyTorch, under ``input``, ``recurrent`` and ``output``."""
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

    @property
    def stride(self) -> int:
        """Frames that the net reads side by side in one step. They share its output."""
        return int(self.layers["input.weight"].shape[1]) // len(self.mean)

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The input dimension, units, LSTM layers and outputs."""
        depth = sum(name.startswith("recurrent.weight_ih") for name in self.layers)
        units = len(self.layers["input.bias"])
        return self.stride * len(self.mean), units, depth, len(self.log_priors)


def layer_shapes(dim: int, units: int, depth: int, outputs: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of ``Network.layers``."""
    shapes: dict[str, tuple[int, ...]] = {"input.weight": (units, dim), "input.bias": (units,)}
    for name in (f"{side}_l{layer}" for layer in range(depth) for side in ("ih", "hh")):
        shapes[f"recurrent.weight_{name}"] = 4 * units, units
        shapes[f"recurrent.bias_{name}"] = (4 * units,)
    return shapes | {"output.weight": (outputs, units), "output.bias": (outputs,)}


def write_network(directory: Path, network: Network) -> None:
    """Write the file."""
    rest: dict[str, Any] = network._asdict() | {"format_version": FORMAT_VERSION}
    tensors = rest.pop("layers") | {name: np.atleast_1d(value) for name, value in rest.items()}
    write_bytes(directory / NAME, import_extra("safetensors.numpy", "nnet").save(tensors))


def _checked(tensors: dict[str, Array]) -> Network:
    mean, scale, log_priors = (tensors.pop(n).astype("f4") for n in ("mean", "scale", "log_priors"))
    outputs, delay = tensors.pop("outputs").astype("i4"), int(tensors.pop("delay")[0])
    backward = bool(tensors.pop("backward")[0])
    layers = {name: values.astype("f4") for name, values in tensors.items()}
    network = Network(layers, mean, scale, outputs, log_priors, delay, backward)
    if (
        {name: values.shape for name, values in layers.items()} != layer_shapes(*network.sizes)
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
    path, refusal = directory / name, import_extra("safetensors", "nnet").SafetensorError
    try:
        tensors = import_extra("safetensors.numpy", "nnet").load(path.read_bytes())
        if (version := int(tensors.pop("format_version")[0])) > FORMAT_VERSION:
            raise BoostkitError(
                f"{path} has format version {version}, but this boostkit reads only up to "
                f"{FORMAT_VERSION}. Upgrade it."
            )
        return _checked(tensors)
    except (refusal, ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise damaged(path, error) from None
