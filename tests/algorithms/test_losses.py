"""The networks' losses, against a case worked by hand and against every path written out."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from boostkit.networks.basics import Batch
from boostkit.networks.chain import StateBigram, all_paths, allowed_paths
from boostkit.networks.losses import BoostedMmi, cross_entropy


def chain_of(counts, leak):
    sources, targets = np.nonzero(counts := np.array(counts, float))
    return StateBigram.of(len(counts), sources, targets, counts[sources, targets], leak)


@pytest.mark.parametrize(("boost", "paths"), [(0, [18, 6, 2, 6]), (np.log(2), [18, 12, 4, 24])])
def test_boosted_mmi_of_two_steps_by_hand(boost, paths):
    """Both states stay with probability 3/4. The transcript is 0 0.

    The likelihoods are (3/2, 1/2) and then (1, 1), so in 32nds the paths 00, 01, 10 and 11 have
    18, 6, 2 and 6. Doubling each wrong step makes that 18, 12, 4 and 24.
    """
    wrong = np.array([paths[2] + paths[3], paths[1] + paths[3]]) / sum(paths)
    chain, halves = chain_of([[3, 1], [1, 3]], 0.0), np.log(np.float32([0.5, 0.5]))
    table, weights = np.log(np.float32([[[0.75, 0.25]], [[0.5, 0.5]]])), np.float32([[1], [3]])
    batch = Batch(table, np.zeros((2, 1), "i4"), weights, 0.0, np.zeros((2, 1, 1), "i4"))
    loss = BoostedMmi(chain, halves, np.int32([0, 1]), boost, 1.0, 0.0)
    totals = loss(table.copy(), batch._replace(weights=np.ones_like(weights)))
    assert totals[3] == pytest.approx(np.log(sum(paths) / 18), 1e-5)
    loss(table, batch)
    assert_allclose(table[:, 0], np.outer(wrong * [1, 3], [-1, 1]), rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_posteriors_are_those_of_every_path_written_out(seed):
    random, leak = np.random.default_rng(seed), 0.1
    counts = random.integers(4, size=(6, 6)) * (random.random((6, 6)) < 0.8) + np.eye(6)
    chain = chain_of(counts, leak)
    moves = (1 - leak) * counts / counts.sum(axis=1, keepdims=True) + leak * chain.shares
    likelihoods, choices = random.random((4, 2, 6), "f4"), random.integers(6, size=(4, 2, 3))
    theirs, their_logs = all_paths(chain, likelihoods)
    ours, our_logs = allowed_paths(chain, likelihoods, choices.astype("i4"))
    paths, steps = np.array(list(itertools.product(range(6), repeat=4))), np.arange(4)
    for n in range(2):
        each = chain.shares[paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        each *= likelihoods[steps, n, paths].prod(axis=1)
        kept = each * (paths[..., None] == choices[:, n]).any(axis=2).all(axis=1)
        logs = their_logs[:, n].sum(), our_logs[:, n].sum()
        assert logs == pytest.approx(np.log([each.sum(), kept.sum()]), 1e-4)
        for t in steps:
            wanted = np.bincount(paths[:, t], each) / each.sum()
            assert_allclose(theirs[t, n], wanted, rtol=1e-4)
            wanted = np.bincount(paths[:, t], kept) / kept.sum()
            assert_allclose(np.bincount(choices[t, n], ours[t, n], 6), wanted, atol=1e-5)


def test_smoothing_adds_the_slopes_of_the_cross_entropy():
    random = np.random.default_rng(0)
    table = np.log(random.dirichlet(np.ones(3), (5, 2))).astype("f4")
    states = random.integers(3, size=(5, 2, 1), dtype="i4")
    batch = Batch(table, states[..., 0], random.random((5, 2), "f4"), 0.0, states)
    given = chain_of(np.ones((3, 3)), 0.1), np.zeros(3, "f4"), np.int32([0, 0, 1])
    plain, smoothed, alone = table.copy(), table.copy(), table.copy()
    BoostedMmi(*given, 0.2, 0.5, 0.0)(plain, batch)
    BoostedMmi(*given, 0.2, 0.5, 0.25)(smoothed, batch)
    cross_entropy(alone, batch)
    assert_allclose(smoothed, plain + 0.25 * alone, atol=1e-6)
