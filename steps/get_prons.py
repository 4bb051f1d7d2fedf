#!/usr/bin/env python3
"""Estimate pronunciation and silence probabilities from alignments.

ALI holds alignments of DATA that were made with LANG, and DICT is the dict directory that LANG was
made from. OUT_DICT is a copy of DICT that also says how likely each pronunciation is, and how
likely a pause is before and after it. Run prepare-lang and format-lm on it for a lang directory to
decode with. The acoustic model needs no new training.

Example:
  steps/get_prons.py data/train data/lang exp/tri3b_ali data/local/dict data/local/dict_prons
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.prepare.pronunciations import PronsOptions, get_prons

TASK = "Prepare"


def main(
    data: Path,
    lang: Path,
    ali: Path,
    dict_: Path,
    out_dict: Path,
    *,
    options: PronsOptions,
    jobs: Jobs,
) -> Path:
    get_prons(data, lang, ali, dict_, out_dict, options, jobs)
    return out_dict


if __name__ == "__main__":
    run(main)
