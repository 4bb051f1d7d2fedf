#!/usr/bin/env python3
"""Compute features with any front end, also as a further feature set of a data directory.

KIND is the name of a front end, such as mfcc or plp. Without --feature-set, this writes what
make_mfcc does. With it, DATA's own features stay as they are, and DATA/features/NAME becomes a
whole data directory with the same frames and its own CMVN statistics. A round of train_boost can
then name it.

Example:
  boostkit make-feats --feature-set plp plp data/train
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.features.extractor import extractors
from boostkit.jobs.executors import Jobs
from boostkit.options import option
from boostkit.pipeline.prepare import feature_sets
from boostkit.pipeline.prepare.extraction import ChannelOption, OutputOptions

TASK = "Prepare"


@dataclasses.dataclass(frozen=True)
class FeatureSourceOptions(ChannelOption):
    """Where the settings come from, and where the features go."""

    feature_config: Path | None = option(None, "config file; else conf/KIND.conf if it exists")
    feature_set: str = option("", "write DATA/features/NAME instead of DATA's own features")


def main(
    kind: str, data: Path, *, source: FeatureSourceOptions, output: OutputOptions, jobs: Jobs
) -> Path:
    if kind not in extractors():
        raise BoostkitError(f"KIND must be one of {', '.join(extractors())}, not '{kind}'.")
    extractor = extractors()[kind].from_config(source.feature_config, source.channel)
    feature_sets.add_features(data, {source.feature_set: extractor}, output, jobs)
    return feature_sets.set_directory(data, source.feature_set)


if __name__ == "__main__":
    run(main)
