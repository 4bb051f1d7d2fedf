"""Perceptual linear prediction (Hermansky, 1990), on mel filters as in HTK and Kaldi."""

import dataclasses
import functools

import numpy as np

from boostkit.arrays import Array, Doubles, Floats
from boostkit.errors import BoostkitError
from boostkit.features.spectrum import CepstrumOptions, finish_cepstra, mel_bank, mel_energies
from boostkit.options import option

_LEAST_GAIN = 1e-5  # of one step of the recursion; keeps a pure tone's error above zero


@dataclasses.dataclass(frozen=True)
class PlpOptions(CepstrumOptions):
    """The settings of ``plp.conf``."""

    lpc_order: int = option(12, "order of the all-pole model", least=1)
    compress_factor: float = option(0.33333, "power from intensity to loudness", above=0, most=1)
    cepstral_scale: float = option(1.0, "factor on the coefficients")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.num_ceps - 1 <= self.lpc_order <= 2 * self.num_mel_bins:
            raise BoostkitError(
                "--lpc-order must lie between --num-ceps less 1 and twice --num-mel-bins."
            )

    def compute(self, samples: Floats, seed: int = 0) -> Floats:
        """Return (frames, coefficients)."""
        return compute_plp(samples, self, seed)


EXTRACTOR = PlpOptions


@functools.lru_cache(maxsize=128)
def _to_autocorrelation(options: PlpOptions) -> Doubles:
    """Return (lags, filters): the equal-loudness curve, then an inverse cosine transform."""
    squared = mel_bank(options).centres ** 2
    loudness = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
    steps = options.num_mel_bins + 1
    lags = np.arange(options.lpc_order + 1)
    basis = np.cos(np.pi / steps * np.outer(lags, np.arange(steps + 1))) / steps
    basis[:, [1, -2]] += basis[:, [0, -1]] / 2  # the outer filters also stand for both band edges
    return np.asarray(basis[:, 1:-1] * loudness**options.compress_factor)


def _levinson(correlation: Doubles) -> tuple[Doubles, Doubles]:
    """Return the polynomial A(z) of each column, leading 1 included, and its prediction error."""
    polynomial, error = np.zeros_like(correlation), correlation[0].copy()
    polynomial[0] = 1
    for order in range(1, len(correlation)):
        reflection = -np.einsum("kt,kt->t", polynomial[:order], correlation[order:0:-1]) / error
        polynomial[1 : order + 1] += reflection * polynomial[order - 1 :: -1]
        error *= np.maximum(1 - reflection**2, _LEAST_GAIN)
    return polynomial, error


def compute_plp(samples: Array, options: PlpOptions, seed: int = 0) -> Floats:
    """Return (frames, coefficients) for samples on the 16-bit scale. ``seed`` fixes the dither."""
    mels, energy = mel_energies(samples, options, seed)
    loudness = np.exp(np.log(mels) * np.float32(options.compress_factor))
    polynomial, error = _levinson(_to_autocorrelation(options) @ loudness.T)
    # The cepstrum c of 1 / A(z) obeys n c[n] = -n a[n] - sum(k c[k] a[n - k] for 0 < k < n).
    cepstra = np.zeros((options.num_ceps, len(mels)))
    for n in range(1, options.num_ceps):
        cepstra[n] = -n * polynomial[n] - np.einsum("kt,kt->t", cepstra[:n], polynomial[n:0:-1])
    cepstra[1:] /= np.arange(1, options.num_ceps)[:, None]
    cepstra[0] = np.maximum(np.log(error), 0)  # floored as in Kaldi
    return finish_cepstra(cepstra.T * options.cepstral_scale, energy, options)
