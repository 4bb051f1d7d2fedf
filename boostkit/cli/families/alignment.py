"""The scripts that align a data directory."""

from pathlib import Path
from typing import Any

from boostkit.cli.families import Main, adopted
from boostkit.cli.kaldi_options import GraphReuse
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.decode.alignment_dir import align_directory
from boostkit.pipeline.train.ml_options import Resuming


def alignment_main(script: dict[str, Any], kind: type) -> Main:
    """``kind`` has the options, and so says what is written."""

    def main(
        data: Path,
        lang: Path,
        src: Path,
        out: Path,
        *,
        options: Any,
        jobs: Jobs,
        _: Resuming,
        __: GraphReuse,
    ) -> Path:
        align_directory(data, lang, src, out, options, jobs)
        return out

    return adopted(main, script, options=kind)
