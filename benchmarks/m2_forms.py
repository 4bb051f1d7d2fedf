#!/usr/bin/env python3
"""Time a round of the three forms of AdaBoost.M2.

Round 1 only scores the given model. A later round also trains a learner, and costs what a run of
two rounds does beyond a run of one.

Example:
  benchmarks/m2_forms.py data/train data/lang exp/tri2b_ali /tmp/m2
"""

import argparse
import shutil
from pathlib import Path

from timing import Cost, step_cost

FORMS = "m2", "m2-restricted", "m2-hierarchical"


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("data", "lang", "ali"):
        parser.add_argument(name, type=Path)
    parser.add_argument("scratch", type=Path, help="a new directory, deleted at the end")
    args = parser.parse_args()
    args.scratch.mkdir(parents=True)

    def train(form: str, rounds: int, data: Path) -> Cost:
        step = "train-state-boost", "--nj=1", f"--method={form}", f"--rounds={rounds}"
        shutil.rmtree(exp := args.scratch / "exp", ignore_errors=True)
        return step_cost(args.scratch, *step, data, args.lang, args.ali, exp)

    step_cost(args.scratch, "subset-data-dir", args.data, 20, few := args.scratch / "few")
    train("m2-restricted", 2, few)  # compiles the code
    print("| Form | Round 1, CPU s | A later round | Speed-up | Peak MB |\n|---|---|---|---|---|")
    later = []
    for form in FORMS:
        one, two = (train(form, rounds, args.data) for rounds in (1, 2))
        later.append(two.cpu - one.cpu)
        figures = (
            f"{one.cpu:.0f} | {later[-1]:.0f} | {later[0] / later[-1]:.1f} | {two.megabytes:.0f}"
        )
        print(f"| `{form}` | {figures} |", flush=True)
    shutil.rmtree(args.scratch)


if __name__ == "__main__":
    main()
