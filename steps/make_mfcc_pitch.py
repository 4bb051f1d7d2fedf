#!/usr/bin/env python3
"""Compute MFCC with pitch features, for tonal languages.

Writes what make_mfcc does, with three more columns: a measure of voicing, the log pitch less its
local mean, and its slope. The pitch config files take the options of Kaldi's
compute-kaldi-pitch-feats and process-kaldi-pitch-feats. DATA/conf keeps all three, so that an
ensemble trained on DATA can transcribe audio. For PLP with pitch, run make_feats plp_pitch.

Example:
  boostkit make-mfcc-pitch --pitch-config conf/pitch.conf data/train exp/make_mfcc/train mfcc
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.cli.families.features import feature_main
from boostkit.features.mfcc_pitch import MfccPitchOptions
from boostkit.options import option
from boostkit.pipeline.prepare.extraction import ChannelOption

TASK = "Prepare"
KALDI_ONLY = {"paste_length_tolerance": "2"}


@dataclasses.dataclass(frozen=True)
class PitchSourceOptions(ChannelOption):
    """Where the settings come from."""

    mfcc_config: Path | None = option(None, "config file; without it, conf/mfcc.conf if it exists")
    pitch_config: Path | None = option(None, "the same for pitch; else conf/pitch.conf")
    pitch_postprocess_config: Path | None = option(None, "config file of the pitch's columns")

    def extractor(self) -> MfccPitchOptions:
        """Read the settings."""
        return MfccPitchOptions.from_config(
            self.mfcc_config, self.channel, self.pitch_config, self.pitch_postprocess_config
        )


main = feature_main(globals(), PitchSourceOptions)

if __name__ == "__main__":
    run(main)
