#!/usr/bin/env python3
r"""Print a table of decoded systems, with bootstrap intervals against the first.

Each ROW is LABEL=DIR, where DIR holds lattices and {} in it stands for the name of DEV or of TEST.
Directories joined by + vote by n-best ROVER, with equal weights unless --fit-weights is given.
Every row gets the same consensus decoding, with the LM weight, penalty and posterior scale that
suit it on DEV.

Example:
  boostkit decodes-table data/dev data/test data/lang_test 'baseline=exp/tri2b/decode_{}' \
    'net=exp/rnn/decode_{}' 'both=exp/tri2b/decode_{}+exp/rnn/decode_{}'
"""

import dataclasses
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.options import Options, option
from boostkit.pipeline.combine.comparison import System, TunedComparison

TASK = "Score"


@dataclasses.dataclass(frozen=True)
class RowVoteOptions(Options):
    """How the directories of a row vote."""

    fit_weights: bool = option(False, "fit the weights of each row's directories on DEV")


def parse_row(row: str, dev: Path, test: Path) -> tuple[str, System]:
    """Return a row's label and its directories on both data sets."""
    label, _, joined = row.partition("=")
    patterns = joined.split("+")
    if not label or not all("{}" in pattern for pattern in patterns):
        raise BoostkitError(f"'{row}' is not a row. Write it as 'baseline=exp/tri2b/decode_{{}}'.")
    on_dev, on_test = (
        [Path(pattern.replace("{}", data.absolute().name)) for pattern in patterns]
        for data in (dev, test)
    )
    if missing := [path for path in on_dev + on_test if not path.exists()]:
        raise BoostkitError(f"{missing[0]} is missing. Decode both {dev} and {test} first.")
    return label, System(on_dev, on_test, [1.0] * len(patterns))


def main(
    dev: Path, test: Path, lang_test: Path, row: list[str], *, options: RowVoteOptions
) -> None:
    systems = dict(parse_row(one, dev, test) for one in row)
    if len(systems) < len(row):
        raise BoostkitError("two rows have the same label. Give each its own.")
    comparison = TunedComparison(dev, test, lang_test)
    if options.fit_weights:
        fitted = {}
        for label, system in systems.items():
            if len(system.dev) > 1:
                system = comparison.with_fitted_weights(system)
                label += ": " + " ".join(f"{weight:.2f}" for weight in system.weights)
            fitted[label] = system
        systems = fitted
    print("\n".join(comparison.table(systems)))


if __name__ == "__main__":
    run(main)
