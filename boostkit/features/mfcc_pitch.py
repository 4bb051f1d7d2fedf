"""MFCC with pitch, for tonal languages."""

import dataclasses

from boostkit.features.mfcc import MfccOptions
from boostkit.features.pitch import WithPitch


@dataclasses.dataclass(frozen=True)
class MfccPitchOptions(WithPitch, MfccOptions):
    """The settings of ``mfcc.conf`` and ``pitch.conf``."""


EXTRACTOR = MfccPitchOptions
