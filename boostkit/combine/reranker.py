"""A small neural net that predicts the word accuracy of a hypothesis."""

import dataclasses
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Longs, owners
from boostkit.formats.own.reranker import Net
from boostkit.options import Options, option

_LEVEL_WEIGHT = 0.05
"""Of the error that all hypotheses of a list share, which changes no ranking."""


@dataclasses.dataclass(frozen=True)
class NetOptions(Options):
    """The net and its training."""

    hidden_units: int = option(6, "size of the hidden layer", least=1, most=1000)
    weight_decay: float = option(1e-4, "penalty on the squared weights", least=0)
    num_iters: int = option(100, "most steps of L-BFGS", least=1)
    seed: int = option(0, "seed of the first weights", least=0)


class CandidateLists(NamedTuple):
    """List ``n`` has the rows ``offsets[n]:offsets[n + 1]``, and at least one."""

    features: Doubles
    accuracy: Doubles
    importance: Doubles
    """Per row; equal within a list."""
    offsets: Longs


def predict(net: Net, features: Doubles) -> Doubles:
    """Return each row's word accuracy."""
    hidden = np.tanh(features @ net.hidden + net.hidden_bias)
    return np.asarray(hidden @ net.output + net.output_bias)


def _unpack(vector: Doubles, inputs: int) -> Net:
    rows = vector[:-1].reshape(inputs + 2, -1)
    return Net(rows[:-2], rows[-2], rows[-1], float(vector[-1]))


def objective(vector: Doubles, examples: CandidateLists, decay: float) -> tuple[float, Doubles]:
    """Return the weighted squared error of a flattened net, and its gradient."""
    features, accuracy, importance, offsets = examples
    net = _unpack(vector, features.shape[1])
    hidden = np.tanh(features @ net.hidden + net.hidden_bias)
    errors = hidden @ net.output + net.output_bias - accuracy
    levels = np.add.reduceat(errors, offsets[:-1]) / np.diff(offsets)
    pull = importance * (errors - (1 - _LEVEL_WEIGHT) * levels[owners(offsets)])
    inner = pull[:, None] * (1 - hidden * hidden) * net.output
    gradient = np.append(np.vstack([features.T @ inner, inner.sum(0), pull @ hidden]), pull.sum())
    return float(pull @ errors + decay * vector @ vector), 2 * (gradient + decay * vector)


def train(examples: CandidateLists, options: NetOptions) -> Net:
    """Fit a net by least squares. It learns on standardised values, but works on raw ones."""
    from scipy.optimize import minimize

    features, accuracy, importance, offsets = examples
    centre, spread = features.mean(0), features.std(0)
    spread[spread < 1e-6] = np.inf  # a constant feature, as under a unigram model, stays unused
    level, unit = accuracy.mean(), max(accuracy.std(), 1e-6)
    standard = CandidateLists(
        (features - centre) / spread,
        (accuracy - level) / unit,
        importance / importance.sum(),
        offsets,
    )
    size = (len(centre) + 2) * options.hidden_units + 1
    found = minimize(
        objective,
        np.random.default_rng(options.seed).normal(0, 0.2, size),
        args=(standard, options.weight_decay),
        method="L-BFGS-B",
        jac=True,
        options={"maxiter": options.num_iters},
    )
    net = _unpack(found.x, len(centre))
    hidden = net.hidden / spread[:, None]
    return Net(
        hidden, net.hidden_bias - centre @ hidden, unit * net.output, unit * net.output_bias + level
    )
