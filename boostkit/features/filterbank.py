"""Log mel filterbank energies, with or without pitch: the input of a network."""

import dataclasses

import numpy as np

from boostkit.arrays import Doubles, Floats
from boostkit.features.extractor import Extractor
from boostkit.features.pitch import PitchProcessing, pitch_features
from boostkit.features.pitch_tracking import PitchOptions, track_pitch
from boostkit.features.spectrum import CepstrumOptions, mel_bank, mel_energies
from boostkit.options import option, recast


@dataclasses.dataclass(frozen=True)
class FilterbankOptions(Extractor):
    """The settings of ``filterbank.conf``."""

    num_mel_bins: int = option(40, "number of mel filters", least=3, most=1000)
    add_pitch: bool = option(False, "append the voicing, the relative pitch and its slope")

    is_per_utterance = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._spectrum  # noqa: B018  # refuses impossible filters before any audio is read

    @property
    def _spectrum(self) -> CepstrumOptions:
        return recast(CepstrumOptions, self, use_energy=False)

    @property
    def centres(self) -> Doubles:
        """The frequency of each band, in Hz."""
        return mel_bank(self._spectrum).centres

    def compute(self, samples: Floats, seed: int = 0) -> Floats:
        """Return the bands from low to high, and then any pitch features.

        >>> FilterbankOptions(add_pitch=True).compute(np.zeros(16000, np.float32)).shape
        (98, 43)
        """
        bands = np.log(mel_energies(samples, self._spectrum, seed)[0])
        if not self.add_pitch:
            return bands
        heard = samples if len(bands) else np.zeros(self.length, np.float32)
        track = track_pitch(
            np.asarray(heard, np.float32), recast(PitchOptions, self), max(len(bands), 1)
        )
        return np.hstack([bands, pitch_features(*track, PitchProcessing(), seed)[: len(bands)]])


EXTRACTOR = FilterbankOptions
