"""Running and training a recurrent network. No other module uses torch."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from boostkit.acoustic.posteriors import blocks
from boostkit.arrays import Array, Floats
from boostkit.devices import torch_device
from boostkit.errors import import_extra
from boostkit.formats.own.network import Network
from boostkit.networks.basics import Batch, Learnt, Moments, in_input_order, inputs
from boostkit.networks.losses import Loss, cross_entropy

_MOST_GRADIENT = 1.0
_WEIGHT_DECAY = 0.05


def load_torch() -> Any:
    """Import torch, or say how to install it."""
    return import_extra("torch", "nnet")


class RecurrentRunning:
    """A network's weights as torch modules, on the device that ``--use-gpu`` picks."""

    def __init__(self, network: Network, threads: int = 1, dropout: float = 0.0) -> None:
        self._torch = torch = load_torch()
        torch.set_num_threads(threads)
        self.network, (dim, units, depth, outputs) = network, network.sizes
        self._device = torch.device(torch_device())
        modules = {
            "input": torch.nn.Linear(dim, units),
            "recurrent": torch.nn.LSTM(units, units, depth, dropout=dropout * (depth > 1)),
            "output": torch.nn.Linear(units, outputs),
            "dropout": torch.nn.Dropout(dropout),
        }
        self._modules = torch.nn.ModuleDict(modules).to(self._device).eval()
        self._modules.load_state_dict({k: self._tensor(v) for k, v in network.layers.items()})

    def _tensor(self, values: Array) -> Any:
        return self._torch.from_numpy(np.array(values)).to(self._device)

    def _hidden(self, frames: Any, state: Any = None) -> tuple[Any, Any]:
        """``frames`` is (steps, sequences, stride * dim)."""
        layers = self._modules
        hidden, state = layers["recurrent"](
            layers["dropout"](layers["input"](frames).relu()), state
        )
        return layers["dropout"](hidden), state

    def log_posteriors(self, features: Floats) -> Floats:
        """Return (frames, pdfs) for one utterance."""
        network, stride, state, parts = self.network, self.network.stride, None, []
        ordered = inputs(network, features)
        ordered = np.pad(ordered, ((0, -len(ordered) % stride), (0, 0)), "edge")
        ordered = ordered.reshape(len(ordered) // stride, -1)
        with self._torch.inference_mode():
            for rows in blocks(len(ordered)):
                hidden, state = self._hidden(self._tensor(ordered[rows, None]), state)
                parts.append(self._modules["output"](hidden[:, 0]).log_softmax(1).cpu().numpy())
        steps = in_input_order(network, (np.arange(len(features)) + network.delay) // stride)
        return np.asarray(np.concatenate(parts).take(network.outputs, axis=1)[steps])


class RecurrentLearning(RecurrentRunning):
    """A network in training. ``moments`` is what ``state`` returned, to go on from there."""

    def __init__(self, network: Network, moments: Moments, threads: int, dropout: float) -> None:
        super().__init__(network, threads, dropout)
        self._parameters = list(self._modules.parameters())
        self._optimizer = self._torch.optim.AdamW(
            self._parameters, weight_decay=_WEIGHT_DECAY, fused=True
        )
        saved = [{k: self._torch.from_numpy(np.array(v)) for k, v in m.items()} for m in moments]
        self._optimizer.load_state_dict(
            self._optimizer.state_dict() | {"state": dict(enumerate(saved))}
        )

    def learn(self, batches: Iterable[Batch], seed: int, loss: Loss = cross_entropy) -> Learnt:
        """Take a step on each batch, whose third axis has the frames of one step of the net.

        The first steps, which have no labels, only set the state.
        """
        torch, totals = self._torch, np.zeros(4)
        torch.manual_seed(seed)
        self._modules.train()
        for batch in batches:
            hidden = self._hidden(self._tensor(batch.frames).flatten(2))[0][-len(batch.labels) :]
            sums = self._modules["output"](hidden)
            slopes = sums.detach().log_softmax(2).cpu().numpy()
            totals += loss(slopes, batch)
            self._optimizer.param_groups[0]["lr"] = batch.rate
            self._optimizer.zero_grad()
            sums.backward(self._tensor(slopes) / batch.frames[..., 0].size)
            torch.nn.utils.clip_grad_norm_(self._parameters, _MOST_GRADIENT)
            self._optimizer.step()
        return Learnt.of(totals)

    def state(self) -> tuple[Network, Moments]:
        """Return the network, and the optimiser's moments."""

        def plain(tensors: dict[str, Any]) -> dict[str, Array]:
            return {name: value.detach().cpu().numpy().copy() for name, value in tensors.items()}

        moments = [plain(self._optimizer.state[parameter]) for parameter in self._parameters]
        return self.network._replace(layers=plain(self._modules.state_dict())), moments
