#!/usr/bin/env python3
"""Compute MFCC features for a data directory.

Reads DATA/wav.scp, and DATA/segments if it exists. Writes archives to FEAT_DIR (DATA/data), a log
to LOG_DIR (DATA/log), and feats.scp, utt2num_frames, utt2dur, frame_shift and conf/mfcc.conf to
DATA. The config file takes the options of Kaldi's compute-mfcc-feats, one per line, such as
--use-energy=false or --sample-frequency=8000. Audio at another rate is resampled.

Example:
  boostkit make-mfcc --mfcc-config conf/mfcc.conf data/train exp/make_mfcc/train mfcc
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.cli.families.features import feature_main
from boostkit.features.mfcc import MfccOptions
from boostkit.options import option
from boostkit.pipeline.prepare.extraction import ChannelOption

TASK = "Prepare"


@dataclasses.dataclass(frozen=True)
class MfccSourceOptions(ChannelOption):
    """Where the settings come from."""

    mfcc_config: Path | None = option(None, "config file; without it, conf/mfcc.conf if it exists")

    def extractor(self) -> MfccOptions:
        """Read the settings."""
        return MfccOptions.from_config(self.mfcc_config, self.channel)


main = feature_main(globals(), MfccSourceOptions)

if __name__ == "__main__":
    run(main)
