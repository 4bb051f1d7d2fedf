"""A Markov chain over a network's outputs, and the posteriors of its paths.

The chain is counted from the training alignments, at the network's own rate. It holds the phones'
durations and the sequences of phones that the language has, and so stands for all that a recogniser
could hear in place of a transcript. That spares MMI its lattices.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Floats, Ints, Longs, offsets_of
from boostkit.jit import kernel, vector_kernel

_F = np.float32
_GROUP = 4  # arcs that are followed at once


class ArcRows(NamedTuple):
    """Each state's arcs, by the state at their other end. Empty arcs fill up a last group."""

    offsets: Longs
    others: Ints
    probabilities: Floats

    @staticmethod
    def of(own: Array, others: Array, probabilities: Array, states: int) -> "ArcRows":
        """Sort arcs into rows."""
        empty = np.repeat(np.arange(states), -np.bincount(own, minlength=states) % _GROUP)
        own, others = np.append(own, empty), np.append(others, np.full(len(empty), states - 1))
        order = np.lexsort((others, own))
        return ArcRows(
            offsets_of(np.bincount(own, minlength=states)),
            others[order].astype(np.int32),
            np.pad(probabilities, (0, len(empty)))[order].astype(np.float32),
        )


class StateBigram(NamedTuple):
    """Its states are the outputs."""

    shares: Floats
    """How often each state occurs. Paths begin by these, and may also jump by them."""
    leak: float
    """The weight of such a jump, which keeps every path possible."""
    incoming: ArcRows
    outgoing: ArcRows

    @staticmethod
    def of(
        states: int, sources: Array, targets: Array, counts: Array, leak: float
    ) -> "StateBigram":
        """Take the counts of the distinct arcs."""
        leaving = np.bincount(sources, counts, states)
        probabilities = (1 - leak) * counts / leaving[sources]
        return StateBigram(
            ((leaving + 1) / (leaving + 1).sum()).astype(np.float32),
            leak,
            ArcRows.of(targets, sources, probabilities, states),
            ArcRows.of(sources, targets, probabilities, states),
        )


@vector_kernel
def _follow(arcs: ArcRows, state: int, values: Floats, out: Floats) -> None:
    """Add the values at the other ends of a state's arcs, for all stretches side by side."""
    others, odds = arcs.others, arcs.probabilities
    for n in range(arcs.offsets[state], arcs.offsets[state + 1], _GROUP):
        a, b = values[others[n]], values[others[n + 1]]
        c, d = values[others[n + 2]], values[others[n + 3]]
        p, q, r, s = odds[n], odds[n + 1], odds[n + 2], odds[n + 3]
        for lane in range(len(out)):
            out[lane] += p * a[lane] + q * b[lane] + r * c[lane] + s * d[lane]


@vector_kernel
def _forward(chain: StateBigram, likelihoods: Floats, alphas: Floats, totals: Floats) -> None:
    for t in range(len(alphas)):
        total = totals[t]
        for state in range(len(chain.shares)):
            row, own = alphas[t, state], likelihoods[t, state]
            jump = chain.shares[state] * _F(chain.leak if t else 1.0)
            for lane in range(len(row)):
                row[lane] = jump
            if t:
                _follow(chain.incoming, state, alphas[t - 1], row)
            for lane in range(len(row)):
                row[lane] *= own[lane]
                total[lane] += row[lane]
        for state in range(len(chain.shares)):
            row = alphas[t, state]
            for lane in range(len(row)):
                row[lane] /= total[lane]


@vector_kernel
def _backward(chain: StateBigram, likelihoods: Floats, alphas: Floats, totals: Floats) -> None:
    """Turn the alphas into posteriors."""
    states, lanes = alphas.shape[1:]
    later, now = np.zeros((states, lanes), np.float32), np.zeros((states, lanes), np.float32)
    jumps, next_jumps = np.ones(lanes, np.float32), np.zeros(lanes, np.float32)
    for t in range(len(alphas) - 1, -1, -1):
        inverse = _F(1.0) / totals[t]
        for state in range(states):
            row, alpha, jump = now[state], alphas[t, state], chain.shares[state] * _F(chain.leak)
            own = likelihoods[t, state]
            for lane in range(lanes):
                row[lane] = jumps[lane]
            _follow(chain.outgoing, state, later, row)
            for lane in range(lanes):
                alpha[lane] *= row[lane]
            for lane in range(lanes):
                row[lane] *= own[lane] * inverse[lane]
                next_jumps[lane] += jump * row[lane]
        later, now, jumps, next_jumps = now, later, next_jumps, jumps
        for lane in range(lanes):
            next_jumps[lane] = 0


def all_paths(chain: StateBigram, likelihoods: Floats) -> tuple[Floats, Doubles]:
    """Return the outputs' posteriors, and each step's share of the paths' log total.

    Arrays are (steps, stretches, outputs), and the last one (steps, stretches).
    """
    by_output = np.ascontiguousarray(likelihoods.swapaxes(1, 2))
    totals, posteriors = np.zeros(likelihoods.shape[:2], np.float32), np.empty_like(by_output)
    _forward(chain, by_output, posteriors, totals)
    _backward(chain, by_output, posteriors, totals)
    return posteriors.swapaxes(1, 2), np.log(totals, dtype=np.float64)


@kernel
def _probability(chain: StateBigram, source: int, target: int) -> float:
    arcs = chain.outgoing
    low, high = arcs.offsets[source], arcs.offsets[source + 1]
    end = high
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if arcs.others[middle] < target else (low, middle)
    direct = arcs.probabilities[low] if low < end and arcs.others[low] == target else 0.0
    return float(direct + chain.leak * chain.shares[target])


@kernel
def _through(chain: StateBigram, states: Ints, own: Doubles, totals: Doubles) -> None:
    """Turn the likelihoods of one stretch's allowed states, (steps, choices), into posteriors."""
    steps, choices = states.shape
    moves, alphas = np.zeros((steps, choices, choices)), np.zeros((steps, choices))
    for t in range(steps):
        for j in range(choices):
            if own[t, j] and not t:
                alphas[t, j] = chain.shares[states[t, j]] * own[t, j]
            for i in range(choices if own[t, j] and t else 0):
                if alphas[t - 1, i]:
                    moves[t, i, j] = _probability(chain, states[t - 1, i], states[t, j]) * own[t, j]
                    alphas[t, j] += alphas[t - 1, i] * moves[t, i, j]
            totals[t] += alphas[t, j]
        for j in range(choices):
            alphas[t, j] /= totals[t]
    betas = np.ones((steps, choices))
    for t in range(steps - 1, -1, -1):
        for i in range(choices):
            if t + 1 < steps:
                betas[t, i] = 0.0
                for j in range(choices):
                    betas[t, i] += moves[t + 1, i, j] * betas[t + 1, j] / totals[t + 1]
            own[t, i] = alphas[t, i] * betas[t, i]


def allowed_paths(chain: StateBigram, likelihoods: Floats, states: Ints) -> tuple[Doubles, Doubles]:
    """Do the same for the paths that keep to ``states``, which is (steps, stretches, choices).

    The posteriors are those of the choices. A state that is named again counts once.
    """
    own = np.take_along_axis(likelihoods, states, 2).astype(np.float64)
    own *= ~np.tril(states[..., None] == states[..., None, :], -1).any(axis=3)
    own, states = own.swapaxes(0, 1).copy(), states.swapaxes(0, 1).copy()
    totals = np.zeros(own.shape[:2])
    for stretch in range(len(own)):
        _through(chain, states[stretch], own[stretch], totals[stretch])
    return own.swapaxes(0, 1), np.log(totals.T)
