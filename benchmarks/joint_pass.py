#!/usr/bin/env python3
"""Time one search of an ensemble's first learners beside the search of learner 1 alone.

Each way first decodes one utterance, so that graphs are built and code is compiled untimed.

Example:
  benchmarks/joint_pass.py exp/bagging data/lang_test data/dev /tmp/joint
"""

import argparse
import shutil
from pathlib import Path

from timing import step_cost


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
    args = parser.parse_args()
    args.scratch.mkdir(parents=True)

    def cpu(*words: object) -> float:
        return step_cost(args.scratch, *words).cpu

    def search(rounds: int, way: str) -> float:
        step = "decode-boost", "--skip-scoring", "--nj=1", f"--rounds={rounds}", f"--combine={way}"
        cpu(*step, args.exp, args.lang_test, args.scratch / "one", args.scratch / way)
        return cpu(*step, args.exp, args.lang_test, args.data, args.scratch / way)

    cpu("subset-data-dir", args.data, 1, args.scratch / "one")
    alone = search(1, "rover")
    print(f"| Search | CPU s | Ratio |\n|---|---|---|\n| learner 1 | {alone:.1f} | |")
    for way in args.ways:
        together = search(args.rounds, way)
        print(f"| {way} | {together:.1f} | {together / alone:.2f} |", flush=True)
    shutil.rmtree(args.scratch)


if __name__ == "__main__":
    main()
