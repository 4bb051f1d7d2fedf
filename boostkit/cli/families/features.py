"""The scripts that compute features, with the arguments of Kaldi's ``make_mfcc.sh``."""

from pathlib import Path
from typing import Any

from boostkit.cli.families import Main, adopted
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.prepare.extraction import OutputOptions, make_features
from boostkit.pipeline.store.archives import Places


def feature_main(script: dict[str, Any], kind: type) -> Main:
    """``kind`` has the options that name config files, and a method ``extractor``."""

    def main(
        data: Path,
        log_dir: Path | None = None,
        feat_dir: Path | None = None,
        *,
        source: Any,
        output: OutputOptions,
        jobs: Jobs,
    ) -> Path:
        make_features(Places(data, log_dir, feat_dir), source.extractor(), output, jobs)
        return data

    return adopted(main, script, source=kind)
