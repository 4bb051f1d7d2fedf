#!/usr/bin/env python3
"""Time one search of an ensemble's first learners beside the search of learner 1 alone.

The ways take turns, and each one's median counts. Each first decodes one utterance, so that graphs
are built and code is compiled untimed.

Example:
  benchmarks/joint_pass.py exp/bagging data/lang_test data/dev /tmp/joint
"""

import argparse
import shutil
import statistics
from pathlib import Path

from timing import step_cost

ALONE = "learner 1"


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("exp", "lang_test", "data"):
        parser.add_argument(name, type=Path)
    parser.add_argument("scratch", type=Path, help="a new directory, deleted at the end")
    parser.add_argument("--rounds", type=int, default=3, help="learners (default: 3)")
    parser.add_argument("--ways", nargs="+", default=["sum", "product", "single-stream"])
    parser.add_argument("--repeats", type=int, default=3, help="turns of each (default: 3)")
    args = parser.parse_args()
    args.scratch.mkdir(parents=True)

    def cpu(*words: object) -> float:
        return step_cost(args.scratch, *words).cpu

    def search(name: str, data: Path) -> float:
        rounds, way = (1, "rover") if name == ALONE else (args.rounds, name)
        step = "decode-boost", "--skip-scoring", "--nj=1", f"--rounds={rounds}", f"--combine={way}"
        return cpu(*step, args.exp, args.lang_test, data, args.scratch / name)

    cpu("subset-data-dir", args.data, 1, args.scratch / "one")
    times: dict[str, list[float]] = {name: [] for name in (ALONE, *args.ways)}
    for _ in range(args.repeats):
        for name, taken in times.items():
            search(name, args.scratch / "one")  # also outdates the lattices of the last turn
            taken.append(search(name, args.data))
    alone = statistics.median(times[ALONE])
    print("| Search | CPU s | Range | Ratio |\n|---|---|---|---|")
    for name, taken in times.items():
        middle, spread = statistics.median(taken), f"{min(taken):.1f} to {max(taken):.1f}"
        print(f"| {name} | {middle:.1f} | {spread} | {middle / alone:.2f} |")
    shutil.rmtree(args.scratch)


if __name__ == "__main__":
    main()
