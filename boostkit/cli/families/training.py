"""The scripts that build a tree from alignments, and train mixtures on it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from boostkit.cli.families import Main, adopted
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.train.ml_options import Resuming
from boostkit.pipeline.train.ml_training import Training


def training_main(script: dict[str, Any], train: Callable[..., None], kind: type) -> Main:
    """``kind`` has the options of ``train``."""

    def main(
        leaves: int,
        gaussians: int,
        data: Path,
        lang: Path,
        ali: Path,
        exp: Path,
        *,
        options: Any,
        jobs: Jobs,
        _: Resuming,
    ) -> Path:
        train(Training(leaves, gaussians, data, lang, ali, exp), options, jobs)
        return exp

    return adopted(main, script, options=kind)
