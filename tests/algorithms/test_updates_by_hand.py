"""The ML and MMI updates and MCE's weights, on cases small enough to work on paper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from boostkit.acoustic import ebw, ml, tying
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.statistics import Entries, Moments, gaussian_moments
from boostkit.boosting.interface import Evidence
from boostkit.boosting.methods import mce_anyboost
from boostkit.formats.kaldi.model import Mixtures


def mixture(weights, means, variances):
    columns = (np.array(one, float).reshape(len(weights), -1) for one in (means, variances))
    return Mixtures.from_moments(np.array([0, len(weights)]), np.array(weights), *columns)


def sums(*rows):
    """Each row has the sums of x, of x**2 and of 1."""
    return Moments(np.array(rows, float))


def ml_step(old, values, weights):
    entries = Entries.of_frames(np.zeros(len(values), np.int32), np.float32(weights))
    return ml.update(old, gaussian_moments(Scorer.of(old), np.float32(values)[:, None], entries)[0])


def test_ml_gives_each_gaussian_the_weighted_mean_and_variance_of_its_frames():
    new = ml_step(mixture([0.5, 0.5], [0, 50], [1, 1]), [-1, 3, 48, 52], [30, 10, 5, 15])
    assert_allclose(new.weights, [40 / 60, 20 / 60])
    assert_allclose(new.means.ravel(), [0, 51], atol=1e-5)
    assert_allclose(new.variances.ravel(), [(30 + 90) / 40, (45 + 15) / 20], rtol=1e-4)


def test_ml_shares_a_frame_between_gaussians_and_floors_the_variance():
    """A frame midway between two equal Gaussians goes to them by their weights."""
    new = ml_step(mixture([0.75, 0.25], [0, 2], [1, 1]), [1], [100])
    assert_allclose(new.weights, [0.75, 0.25], rtol=1e-4)
    assert_allclose(new.means.ravel(), [1, 1], rtol=1e-5)
    assert_allclose(new.variances, ml.MIN_VARIANCE)


def test_ml_removes_a_gaussian_with_too_few_frames():
    new = ml_step(mixture([0.5, 0.5], [0, 50], [1, 1]), [-1, 1, 50], [20, 20, 9])
    found = [new.weights, new.means.ravel(), new.variances.ravel()]
    assert_allclose(found, [[1], [0], [1]], atol=1e-20)


def test_rare_transitions_get_the_floor_and_the_others_share_the_rest():
    """Flooring the first pushes the second, which had 1.005%, under the floor too."""
    counts, state = np.array([0, 201, 4950, 14849, 1, 3.0]), np.array([0, 0, 0, 0, 1, 1])
    rest = 0.98 * counts[2:4] / counts[2:4].sum()
    assert_allclose(tying.floored_shares(counts, state, 0.01), [0.01, 0.01, *rest, 0.25, 0.75])


@pytest.mark.parametrize(("tau", "mean", "variance"), [(0, 4 / 3, 11 / 9), (5, 4 / 7, 75 / 49)])
def test_mmi_smooths_by_twice_the_root_or_by_the_denominator_count(tau, mean, variance):
    """The net sums are 4, 7 and 1, so the variance is positive where (7 + D)(1 + D) > 16.

    Twice that root is D = 2. Twice the denominator's half frame, plus tau, is 1 or 6. The second
    dimension is the first one doubled and moved by 10, which must do the same to the result.
    """
    old = mixture([1.0], [0, 10], [1, 4])
    num, den = sums([3, 21, 9, 306, 1.5]), sums([-1, 3, 2, 18, 0.5])
    new = ebw.update(old, num, den, tau=tau, weight_tau=0)
    assert_allclose(new.means, [[mean, 10 + 2 * mean]], rtol=1e-5)
    assert_allclose(new.variances, [[variance, 4 * variance]], rtol=1e-5)


def test_mmi_weights_maximise_their_auxiliary_function():
    """At the maximum w = num / (den / old + L), and L = 30 makes these sum to 1."""
    old = mixture([0.5, 0.5], [0, 0], [1, 1])
    num, den = sums([0, 25, 25], [0, 11, 11]), sums([0, 10, 10], [0, 5, 5])
    new = ebw.update(old, num, den, tau=0, weight_tau=10)  # which adds 5 to each numerator
    assert_allclose(new.weights, [30 / (20 + 30), 16 / (10 + 30)], rtol=1e-5)


def test_mmi_keeps_variances_positive_whatever_the_statistics():
    rng, size = np.random.default_rng(0), 300
    old = mixture(np.full(size, 1 / size), rng.normal(size=(size, 3)), rng.uniform(1, 2, (size, 3)))

    def side():
        frames, weights = rng.normal(0, 4, (size, 2, 3)), rng.exponential(20, (size, 2, 1))
        weights[:10] = 0
        return Moments((weights * np.dstack([frames, frames**2, weights > -1])).sum(axis=1))

    new = ebw.update(old, side(), side(), tau=0, weight_tau=0)
    assert new.variances.min() > 10 * ml.MIN_VARIANCE  # by the rule, and not by the floor
    assert_allclose(new.means[:10], old.means[:10], rtol=1e-5)


def test_mce_weighs_a_frame_by_the_slope_of_the_sigmoid():
    """With this slope, the loss at F = 0.25, 0.5, 0.75 and 1 is 3/4, 1/2, 1/4 and 1/10."""
    fields = dict.fromkeys(Evidence._fields) | {"log_ensemble": np.log([0.25, 0.5, 0.75, 1])}
    settings = mce_anyboost.Settings(mce_slope=4 * np.log(3), mce_centre=0.5)
    found = np.exp(mce_anyboost.log_weights(Evidence(**fields), settings))
    assert_allclose(found, np.array([3 / 16, 1 / 4, 3 / 16, 9 / 100]) / (9 / 100))
