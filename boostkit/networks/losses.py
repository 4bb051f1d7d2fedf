"""What training lowers, for every kind of network.

A loss takes a batch's log posteriors, (steps, stretches, outputs). In their place it writes its
slopes by the sums that entered the softmax. It returns the sums that ``Learnt.of`` takes.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from boostkit.acoustic.scoring import fast_exp
from boostkit.arrays import Doubles, Floats, Ints
from boostkit.jit import vector_kernel
from boostkit.networks.basics import Batch
from boostkit.networks.chain import StateBigram, all_paths, allowed_paths

Loss = Callable[[Floats, Batch], Doubles]

_F = np.float32
_FLOOR = _F(-30.0)  # of a log, since denormal numbers are slow


@vector_kernel
def _cross_entropy(table: Floats, labels: Ints, weights: Floats, totals: Doubles) -> None:
    for t in range(len(table)):
        row, top, whole = table[t], _F(-3e38), _F(0.0)
        for n in range(len(row)):
            top = max(top, row[n])
        for k in range(labels.shape[1]):
            whole += weights[t, k]
            totals[0] -= weights[t, k] * row[labels[t, k]]
            totals[1] += weights[t, k] * (row[labels[t, k]] == top)
        totals[2] += whole
        for n in range(len(row)):
            row[n] = whole * fast_exp(max(min(row[n], _F(0.0)), _FLOOR))
        for k in range(labels.shape[1]):
            row[labels[t, k]] -= weights[t, k]


def cross_entropy(table: Floats, batch: Batch) -> Doubles:
    """``-sum(weight * log posterior of the label)``. A step may have several labels.

    >>> table, weights = np.log(np.float32([[[0.5, 0.25, 0.25]]])), np.float32([[[1.5, 0.5]]])
    >>> totals = cross_entropy(table, Batch(table, np.int32([[[0, 1]]]), weights, 0.0))
    >>> table.astype(float).round(3).tolist(), totals.round(3).tolist()
    ([[[-0.5, 0.0, 0.5]]], [1.733, 1.5, 2.0, 0.0])
    """
    totals, steps = np.zeros(4), table.shape[0] * table.shape[1]
    labels = np.ascontiguousarray(batch.labels).reshape(steps, -1)
    weights = np.ascontiguousarray(batch.weights).reshape(steps, -1)
    _cross_entropy(table.reshape(steps, -1), labels, weights, totals)
    return totals


@dataclasses.dataclass(frozen=True)
class BoostedMmi:
    """The log of the likelihood of all paths over that of the transcript's, and some cross-entropy.

    The transcript's paths keep to the batch's ``nearby``. Any path gains ``boost`` for each step on
    which its phone is wrong. As for mixtures, a weight scales its frame's slope, and leaves the
    paths' posteriors as they are.
    """

    chain: StateBigram
    log_priors: Floats
    phones: Ints
    """By output."""
    boost: float
    scale: float
    """Of the log-likelihoods, against the chain's log probabilities."""
    smoothing: float
    """The weight of the cross-entropy, which keeps the outputs posteriors."""

    def __call__(self, table: Floats, batch: Batch) -> Doubles:
        """Write the slopes."""
        outputs = batch.nearby
        assert outputs is not None
        scores = _F(self.scale) * np.maximum(table - self.log_priors, _FLOOR)
        ours, our_logs = allowed_paths(self.chain, np.exp(scores), outputs)
        if self.boost:
            right = self.phones[outputs[..., :1]]
            scores += _F(self.boost) * (self.phones != right)
        theirs, their_logs = all_paths(self.chain, np.exp(scores))
        weights = batch.weights.reshape(*table.shape[:2], -1).sum(axis=2, keepdims=True)
        totals = cross_entropy(table, batch)
        table *= _F(self.smoothing)
        table += weights * theirs
        steps, stretches = np.indices(table.shape[:2])
        for choice, posteriors in enumerate(np.moveaxis(weights * ours, 2, 0)):
            table[steps, stretches, outputs[..., choice]] -= posteriors
        totals[3] = np.vdot(weights, their_logs - our_logs)
        return totals
