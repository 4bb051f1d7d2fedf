"""The changes that a network's training speech undergoes."""

import numpy as np
import pytest

from boostkit.features.distortion import Spectral, warpings
from boostkit.features.filterbank import FilterbankOptions

CENTRES = FilterbankOptions().centres


def distorted(amount):
    random = np.random.default_rng(0)
    batch = random.normal(size=(30, 8, 43)).astype("f4")
    spectral = Spectral(amount, CENTRES, np.full(43, 0.5, "f4"), random)
    spectral.apply(changed := batch.copy())
    return batch, changed, spectral.tempo(1000)


def test_an_amount_of_zero_changes_nothing():
    batch, changed, tempo = distorted(0.0)
    assert (changed == batch).all() and (tempo == 1).all()


def test_the_bands_change_and_the_pitch_does_not():
    batch, changed, tempo = distorted(0.3)
    assert (changed[..., 40:] == batch[..., 40:]).all() and np.isfinite(changed).all()
    assert (changed[..., :40] != batch[..., :40]).mean() > 0.99
    assert np.log(tempo).mean() == pytest.approx(0, abs=0.01) and np.ptp(tempo) > 0.1


@pytest.mark.parametrize("factor", [0.85, 1.0, 1.15])
def test_a_warp_divides_the_frequency_of_a_peak_by_its_factor(factor):
    peak = np.exp(-0.5 * ((np.arange(40) - 20) / 1.5) ** 2)
    (moved,) = peak @ warpings(CENTRES, np.array([factor]))
    before, after = (np.average(CENTRES, weights=one) for one in (peak, moved))
    assert after == pytest.approx(before / factor, rel=0.01)
