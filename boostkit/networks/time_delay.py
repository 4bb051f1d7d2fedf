"""Running and training a time-delay network, with NumPy's matrix products alone.

Each layer reads a few places in time of the layer below. Hidden layers read frames that are
``STEP`` apart, so training can skip the frames between and still see a third of a second. Arrays of
activations are (places, sequences, units), in which a shift in time is a contiguous slice.
"""

import concurrent.futures
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.posteriors import blocks
from boostkit.acoustic.scoring import fast_exp, fast_log
from boostkit.arrays import Doubles, Floats, offsets_of
from boostkit.formats.own.network import INPUT_SPACING, STEP, Network
from boostkit.jit import vector_kernel
from boostkit.networks.basics import Batch, Learnt, Moments, orthogonalised
from boostkit.networks.losses import Loss, cross_entropy

_F = np.float32
_BYPASS = _F(0.66)  # share of a hidden layer's input that is added to its output
_LEAST_VARIANCE = _F(1e-5)
_DECAYS = _F(0.9), _F(0.99)  # of Adam's moments
_MUON_SIZE = 0.2  # root mean square of its updates, which is about that of Adam's
_PARTS = 2  # of a batch, whatever the number of threads, which so cannot change the result


@vector_kernel
def _activate(sums: Floats, bias: Floats, bypass: Floats, norms: Floats, out: Floats) -> None:
    """Rectify ``sums`` in place, and give each row of ``out`` mean 0 and variance 1."""
    share = _F(1 / len(bias))
    for t in range(len(sums)):
        row, result, total, squares = sums[t], out[t], _F(0.0), _F(0.0)
        for u in range(len(bias)):
            value = row[u] = max(row[u] + bias[u], _F(0.0))
            total += value
            squares += value * value
        mean = total * share
        scale = _F(1.0) / np.sqrt(max(squares * share - mean * mean, _F(0.0)) + _LEAST_VARIANCE)
        norms[t, 0], norms[t, 1] = mean, scale
        for u in range(len(bias)):
            result[u] = (row[u] - mean) * scale
        if len(bypass):
            below = bypass[t]
            for u in range(len(bias)):
                result[u] += _BYPASS * below[u]


@vector_kernel
def _through_activation(slopes: Floats, rectified: Floats, norms: Floats, of_bias: Floats) -> None:
    """Turn ``rectified`` into the loss's slopes before ``_activate``, from those after it."""
    share = _F(1 / len(of_bias))
    for t in range(len(slopes)):
        slope, row, mean, scale = slopes[t], rectified[t], norms[t, 0], norms[t, 1]
        level, tilt = _F(0.0), _F(0.0)
        for u in range(len(of_bias)):
            level += slope[u]
            tilt += slope[u] * (row[u] - mean)
        level, tilt = level * share, tilt * share * scale * scale
        for u in range(len(of_bias)):
            value = scale * (slope[u] - level - tilt * (row[u] - mean))
            row[u] = value if row[u] > 0 else _F(0.0)
            of_bias[u] += row[u]


@vector_kernel
def _log_softmax(scores: Floats, bias: Floats) -> None:
    for t in range(len(scores)):
        row, top, total = scores[t], _F(-3e38), _F(0.0)
        for n in range(len(bias)):
            row[n] += bias[n]
            top = max(top, row[n])
        for n in range(len(bias)):
            total += fast_exp(row[n] - top)
        top += fast_log(total)
        for n in range(len(bias)):
            row[n] -= top


class _Step(NamedTuple):
    rate: float
    warmth: float
    """Undoes the moments' start from zero."""
    weight_decay: float


@vector_kernel
def _adam(
    values: Floats, slopes: Floats, moments: Floats, span: tuple[int, int], step: _Step
) -> None:
    """Update a span of the values. ``slopes`` has a row for each part of the batch."""
    rate, warmth, decay = step
    first, second, kept = moments[0], moments[1], _F(1 - rate * decay)
    for i in range(np.uint64(span[0]), np.uint64(span[1])):
        slope = _F(0.0)
        for part in range(_PARTS):
            slope += slopes[part, i]
        first[i] = _DECAYS[0] * first[i] + (_F(1.0) - _DECAYS[0]) * slope + _F(1e-20)
        second[i] = _DECAYS[1] * second[i] + (_F(1.0) - _DECAYS[1]) * slope * slope + _F(1e-20)
        values[i] = kept * values[i] - _F(rate) * first[i] / np.sqrt(second[i] * _F(1 / warmth))


def _muon(weight: Floats, slope: Floats, momentum: Floats, step: _Step) -> None:
    momentum *= _DECAYS[0]
    momentum += slope
    direction = orthogonalised(slope + _DECAYS[0] * momentum)
    weight *= _F(1 - step.rate * step.weight_decay)
    weight -= _F(step.rate * _MUON_SIZE * max(weight.shape) ** 0.5) * direction


class _Layer(NamedTuple):
    weight: Floats
    bias: Floats


class _Trace(NamedTuple):
    """What the backward pass needs of a layer."""

    inputs: Floats
    rectified: Floats
    norms: Floats


def _layers(arrays: dict[str, Floats]) -> list[_Layer]:
    names = ["input", *(f"hidden.{n}" for n in range(len(arrays) // 2 - 2)), "output"]
    return [_Layer(arrays[f"{name}.weight"], arrays[f"{name}.bias"]) for name in names]


def _rows(values: Floats) -> Floats:
    return values.reshape(-1, values.shape[-1])


def _forward(layers: list[_Layer], frames: Floats, skip: int) -> tuple[Floats, list[_Trace]]:
    """Return the log posteriors of every ``skip``-th frame that has its context, and the traces.

    ``skip`` is 1 or ``STEP``.
    """
    below, traces = frames, list[_Trace]()
    for weight, bias in layers[:-1]:
        taps = weight.shape[1] // below.shape[2]
        spacing, every = (STEP // skip, 1) if traces else (INPUT_SPACING, skip)
        places = len(below) - spacing * (taps - 1)
        shifted = [below[tap * spacing :][:places:every] for tap in range(taps)]
        inputs = _rows(np.concatenate(shifted, axis=2))
        sums, norms = inputs @ weight.T, np.empty((len(inputs), 2), np.float32)
        bypass = _rows(shifted[taps // 2]) if traces else sums[:0]
        below = np.empty((len(shifted[0]), frames.shape[1], len(bias)), np.float32)
        _activate(sums, bias, bypass, norms, _rows(below))
        traces.append(_Trace(inputs, sums, norms))
    scores = _rows(below) @ layers[-1].weight.T
    _log_softmax(scores, layers[-1].bias)
    return scores, [*traces, _Trace(_rows(below), scores, scores[:0])]


def _backward(layers: list[_Layer], batch: Batch, loss: Loss, slopes: list[_Layer]) -> Doubles:
    """Write the slopes of the batch's summed loss, and return its totals."""
    scores, traces = _forward(layers, batch.frames, STEP)
    sequences = batch.frames.shape[1]
    totals = loss(scores.reshape(-1, sequences, scores.shape[1]), batch)
    for _, of_bias in slopes:
        of_bias[:] = 0
    np.sum(scores, axis=0, out=slopes[-1].bias)
    np.matmul(scores.T, traces[-1].inputs, out=slopes[-1].weight)
    above = scores @ layers[-1].weight
    for number in reversed(range(len(layers) - 1)):
        inputs, own, norms = traces[number]
        _through_activation(above, own, norms, slopes[number].bias)
        np.matmul(own.T, inputs, out=slopes[number].weight)
        if number:
            by_tap = (own @ layers[number].weight).reshape(len(own), -1, own.shape[1])
            taps = by_tap.shape[1]
            below = np.zeros((len(own) + (taps - 1) * sequences, own.shape[1]), np.float32)
            np.multiply(above, _BYPASS, out=below[taps // 2 * sequences :][: len(own)])
            for tap in range(taps):
                below[tap * sequences :][: len(own)] += by_tap[:, tap]
            above = below
    return totals


class Running:
    """A network that is ready to score utterances."""

    def __init__(self, network: Network) -> None:
        self.network, self._layers = network, _layers(network.layers)

    def log_posteriors(self, features: Floats) -> Floats:
        """Return (frames, pdfs) for one utterance."""
        network, reach = self.network, self.network.reach
        frames = np.pad((features - network.mean) * network.scale, ((reach, reach), (0, 0)), "edge")
        parts = [
            _forward(self._layers, frames[rows.start : rows.stop + 2 * reach, None], 1)[0]
            for rows in blocks(len(features))
        ]
        return np.concatenate(parts).take(network.outputs, axis=1)


class Learning:
    """A network in training. ``moments`` is what ``state`` returned, to go on from there.

    With ``muon``, that optimiser updates the weights below the output layer. Adam has the rest.
    """

    def __init__(
        self,
        network: Network,
        moments: Moments,
        threads: int,
        *,
        muon: bool = False,
        weight_decay: float = 0.05,
    ) -> None:
        self._network, self._threads = network, min(threads, _PARTS)
        self._muon, self._weight_decay = muon, weight_decay
        self._values = np.concatenate([one.ravel() for one in network.layers.values()])
        zeros = np.zeros((2, len(self._values)), np.float32)
        self._moments = np.array(moments[0]["moments"]) if moments else zeros
        self._steps = int(moments[0]["steps"][0]) if moments else 0

    def _shaped(self, flat: Floats) -> dict[str, Floats]:
        layers = self._network.layers
        parts = np.split(flat, offsets_of([one.size for one in layers.values()])[1:-1])
        return {n: part.reshape(layers[n].shape) for n, part in zip(layers, parts, strict=True)}

    def learn(self, batches: Iterable[Batch], seed: int, loss: Loss = cross_entropy) -> Learnt:
        """Take a step on each batch. Nothing here is random, so ``seed`` is unused."""
        slopes, totals = np.zeros((_PARTS, len(self._values)), np.float32), np.zeros(4)
        layers = _layers(self._shaped(self._values))
        of_part = [_layers(self._shaped(row)) for row in slopes]

        def part(batch: Batch, number: int) -> Doubles:
            return _backward(layers, batch.part(number, _PARTS), loss, of_part[number])

        def update(name: str, span: tuple[int, int], step: _Step) -> None:
            if self._muon and name.endswith(".weight") and name != "output.weight":
                own, shape = slice(*span), self._network.layers[name].shape
                flat = self._values[own], slopes[:, own].sum(axis=0), self._moments[0, own]
                weight, slope, momentum = (one.reshape(shape) for one in flat)
                _muon(weight, slope, momentum, step)
            else:
                _adam(self._values, slopes, self._moments, span, step)

        names = list(self._network.layers)
        edges = offsets_of([one.size for one in self._network.layers.values()]).tolist()
        spans = list(itertools.pairwise(edges))
        with concurrent.futures.ThreadPoolExecutor(self._threads) as pool:
            each = pool.map if self._threads > 1 else map
            for batch in batches:
                totals += sum(each(part, [batch] * _PARTS, range(_PARTS)))
                self._steps += 1
                warmth = 1 - float(_DECAYS[1]) ** self._steps
                step = _Step(float(batch.rate), warmth, self._weight_decay)
                list(each(update, names, spans, itertools.repeat(step)))
        return Learnt.of(totals)

    def state(self) -> tuple[Network, Moments]:
        """Return the network, and the optimiser's moments."""
        moments: Moments = [{"moments": self._moments.copy(), "steps": np.array([self._steps])}]
        return self._network._replace(layers=self._shaped(self._values.copy())), moments
