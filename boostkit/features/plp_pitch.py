"""PLP with pitch, for tonal languages."""

import dataclasses

from boostkit.features.pitch import WithPitch
from boostkit.features.plp import PlpOptions


@dataclasses.dataclass(frozen=True)
class PlpPitchOptions(WithPitch, PlpOptions):
    """The settings of ``plp.conf`` and ``pitch.conf``."""


EXTRACTOR = PlpPitchOptions
