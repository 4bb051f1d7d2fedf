#!/usr/bin/env python3
"""Compute PLP features for a data directory.

Reads DATA/wav.scp, and DATA/segments if it exists. Writes archives to FEAT_DIR (DATA/data), a log
to LOG_DIR (DATA/log), and feats.scp, utt2num_frames, utt2dur, frame_shift and conf/plp.conf to
DATA. The config file takes the options of Kaldi's compute-plp-feats, one per line, such as
--use-energy=false or --sample-frequency=8000. Audio at another rate is resampled.

Example:
  boostkit make-plp --plp-config conf/plp.conf data/train exp/make_plp/train plp
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.cli.families.features import feature_main
from boostkit.features.plp import PlpOptions
from boostkit.options import option
from boostkit.pipeline.prepare.extraction import ChannelOption

TASK = "Prepare"


@dataclasses.dataclass(frozen=True)
class PlpSourceOptions(ChannelOption):
    """Where the settings come from."""

    plp_config: Path | None = option(None, "config file; without it, conf/plp.conf if it exists")

    def extractor(self) -> PlpOptions:
        """Read the settings."""
        return PlpOptions.from_config(self.plp_config, self.channel)


main = feature_main(globals(), PlpSourceOptions)

if __name__ == "__main__":
    run(main)
