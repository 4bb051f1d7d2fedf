"""Mel-frequency cepstral coefficients."""

import dataclasses
import functools

import numpy as np

from boostkit.arrays import Array, Floats
from boostkit.errors import BoostkitError
from boostkit.features.spectrum import CepstrumOptions, finish_cepstra, mel_energies


@dataclasses.dataclass(frozen=True)
class MfccOptions(CepstrumOptions):
    """The settings of ``mfcc.conf``."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise BoostkitError(f"--num-ceps must be at most --num-mel-bins, {self.num_mel_bins}.")

    def compute(self, samples: Floats, seed: int = 0) -> Floats:
        """Return (frames, coefficients)."""
        return compute_mfcc(samples, self, seed)


EXTRACTOR = MfccOptions


@functools.lru_cache(maxsize=8)
def _cosines(filters: int, coefficients: int, htk_compat: bool) -> Floats:
    """Return the first columns of the orthonormal DCT-II. HTK leaves the zeroth unnormalised."""
    basis = np.cos(np.pi / filters * np.outer(np.arange(filters) + 0.5, np.arange(coefficients)))
    basis[:, 0] = 1 if htk_compat else np.sqrt(0.5)
    return np.asarray(basis * np.sqrt(2 / filters), np.float32)


def compute_mfcc(samples: Array, options: MfccOptions, seed: int = 0) -> Floats:
    """Return (frames, coefficients) for samples on the 16-bit scale. ``seed`` fixes the dither.

    >>> compute_mfcc(np.zeros(16000), MfccOptions()).shape
    (98, 13)
    """
    mels, energy = mel_energies(samples, options, seed)
    cosines = _cosines(options.num_mel_bins, options.num_ceps, options.htk_compat)
    return finish_cepstra(np.log(mels, out=mels) @ cosines, energy, options)
