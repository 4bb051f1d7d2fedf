#!/usr/bin/env python3
r"""Compare systems on a test set, each tuned on a dev set, with bootstrap intervals.

Each SYSTEM is NAME=DIR or NAME=DIR,DIR,... where DIR is a decode directory with {} in the place of
the data directory's name. Several directories vote with equal weights. All systems get the same
consensus decoding, with the LM weight, word penalty and posterior scale that suit them on DEV.
The first system is the baseline.

Example:
  local/results_table.py data/dev data/test data/lang_test 'ML=exp/tri2b/decode_{}' \
    'ML and MMI=exp/tri2b/decode_{},exp/mmi/decode_{}'
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.pipeline.comparison import Comparison, System

TASK = "Score"


def main(dev: Path, test: Path, lang_test: Path, system: list[str]) -> None:
    systems = {}
    for text in system:
        name, _, listed = text.rpartition("=")
        folders = listed.split(",")
        if not name or name in systems or not all("{}" in folder for folder in folders):
            raise BoostkitError(
                f"'{text}' should be a new name, '=', and directories with {{}} in them, such as "
                "'ML=exp/tri2b/decode_{}'."
            )
        on_dev, on_test = (
            [Path(folder.replace("{}", data.absolute().name)) for folder in folders]
            for data in (dev, test)
        )
        systems[name] = System(on_dev, on_test, [1.0] * len(folders))
    print("\n".join(Comparison(dev, test, lang_test).table(systems)))


if __name__ == "__main__":
    run(main)
