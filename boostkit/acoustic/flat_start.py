"""Rough word times in long recordings, with no model to start from.

Viterbi training from an even alignment keeps the errors that it starts with, and in a long
recording those are seconds. Baum-Welch training weighs all alignments in a band, so that a faint
preference for the right one can grow. Each phone is one state with one Gaussian.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Floats, Ints, Longs
from boostkit.jit import kernel

PAUSE = 0
"""The unit of the optional pause. Those of the phones follow."""
_PAUSE_CHANCE, _PAUSE_STAYS = 0.2, 0.9
_SCALES = (0.15,) * 12 + (0.25,) * 8
"""The weight of the log-likelihoods in each iteration."""
_FLOOR = -3.0  # of a weighted log-likelihood against the frame's best, for faulty transcripts
_SMOOTHING = 20.0  # frames of the global Gaussian that are added to each unit


class Chain(NamedTuple):
    """A recording and the states of its transcript, with a pause before and after each word."""

    features: Floats
    """Normalised. The first column is the level."""
    units: Ints
    low: Longs
    """Per frame, the first state of the band. It never falls."""
    width: int
    ends: bool
    """Whether the last frame is in the last word or the pause after it."""


@kernel
def _forward(chain: Chain, likelihoods: Doubles, moves: Doubles, alpha: Doubles) -> None:
    """``moves[k, s]`` is the chance that state ``s`` is entered from state ``s - k``."""
    units, low, width = chain.units, chain.low, chain.width
    old, new = np.zeros(len(units) + 2), np.zeros(len(units) + 2)  # two states of padding first
    old[2] = 1.0
    for frame in range(len(low)):
        first, total, row = low[frame], 1e-300, likelihoods[frame]
        for state in range(first, first + width):
            entered = (
                moves[0, state] * old[state + 2]
                + moves[1, state] * old[state + 1]
                + moves[2, state] * old[state]
            )
            new[state + 2] = entered * row[units[state]]
            total += new[state + 2]
        old[low[max(frame - 1, 0)] + 2 : first + 2] = 0
        for state in range(first, first + width):
            old[state + 2] = alpha[frame, state - first] = new[state + 2] / total + 1e-150


@kernel
def _backward(
    chain: Chain, likelihoods: Doubles, moves: Doubles, alpha: Doubles, shares: Doubles, best: Longs
) -> None:
    """Find each frame's posterior of every unit, and its likeliest state."""
    units, low, width = chain.units, chain.low, chain.width
    beta, ahead = np.ones(width), np.zeros(len(units) + 2)
    if chain.ends:
        beta[: width - 2] = 1e-100
    for frame in range(len(low) - 1, -1, -1):
        first, total, largest, size = low[frame], 1e-300, -1.0, 1e-300
        for place in range(width):
            weight = alpha[frame, place] * beta[place]
            shares[frame, units[first + place]] += weight
            total, size = total + weight, size + beta[place]
            if weight > largest:
                largest, best[frame] = weight, first + place
        for unit in range(shares.shape[1]):
            shares[frame, unit] /= total
        ahead[first + width : low[min(frame + 1, len(low) - 1)] + width] = 0
        for state in range(first, first + width):
            ahead[state] = (beta[state - first] / size + 1e-150) * likelihoods[frame, units[state]]
        first = low[max(frame - 1, 0)]
        for state in range(first, first + width):
            beta[state - first] = (
                moves[0, state] * ahead[state]
                + moves[1, state + 1] * ahead[state + 1]
                + moves[2, state + 2] * ahead[state + 2]
            )


def _moves(chain: Chain) -> Doubles:
    """Let phones last as long as suits the rate of speech."""
    is_pause, reached = chain.units == PAUSE, chain.low[-1] + chain.width // (2 - chain.ends)
    rate = min((~is_pause[:reached]).sum() / (0.8 * len(chain.low)), 0.9)
    leaves, moves = np.where(is_pause, 1 - _PAUSE_STAYS, rate), np.zeros((3, len(is_pause) + 2))
    moves[0, :-2] = 1 - leaves
    moves[1, 1:-2] = leaves[:-1] * np.where(is_pause[1:], _PAUSE_CHANCE, 1)
    moves[2, 2:-2] = leaves[:-2] * is_pause[1:-1] * (1 - _PAUSE_CHANCE)
    return moves


def flat_start(chains: Sequence[Chain], units: int) -> list[Longs]:
    """Train on the recordings together, and return the likeliest state of each one's frames."""
    powers = [np.hstack([c.features, c.features**2, np.ones((len(c.low), 1))]) for c in chains]
    dim, shares, states = chains[0].features.shape[1], list[Doubles](), list[Longs]()
    for chain in chains:
        is_quiet = chain.features[:, :1] < np.percentile(chain.features[:, 0], 15)
        shares.append(1.0 * (is_quiet == (np.arange(units) == PAUSE)))
    usual = np.concatenate(powers).mean(axis=0)
    for scale in _SCALES:
        sums = sum((s.T @ p for s, p in zip(shares, powers, strict=True)), _SMOOTHING * usual)
        means, squares = sums[:, :dim] / sums[:, -1:], sums[:, dim:-1] / sums[:, -1:]
        precisions = 1 / np.maximum(squares - means**2, 0.05)
        constants = (np.log(precisions) - means**2 * precisions).sum(axis=1, keepdims=True)
        rows = scale / 2 * np.hstack([2 * means * precisions, -precisions, constants])
        states = [np.zeros(len(chain.low), np.int64) for chain in chains]
        for chain, power, share, best in zip(chains, powers, shares, states, strict=True):
            scores, alpha = power @ rows.T, np.empty((len(chain.low), chain.width))
            likelihoods = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), _FLOOR))
            share[:], moves = 0, _moves(chain)
            _forward(chain, likelihoods, moves, alpha)
            _backward(chain, likelihoods, moves, alpha, share, best)
    return states
