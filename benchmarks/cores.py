#!/usr/bin/env python3
"""Time each stage of a recipe on one core and on several, in turn. The machine must be idle.

Example:
  benchmarks/cores.py librispeech corpora/librispeech /tmp/bench
"""

from stages import stages
from timing import measure
from workspace import arguments, fresh_copy, prepare


def main() -> None:
    """Print a Markdown table."""
    parser = arguments(__doc__)
    parser.add_argument("--nj", type=int, default=2, help="cores to compare with one (default: 2)")
    args = parser.parse_args()
    common = prepare(args.recipe, args.corpus, args.workdir)
    runs = [(nj, fresh_copy(common, args.workdir / f"cores-{nj}")) for nj in (1, args.nj)]

    print(f"| Stage | One core, wall s | {args.nj} cores | Speed-up |\n|---|---|---|---|")
    totals = [0.0, 0.0]
    for stage in stages(args.recipe):
        one, many = (measure(stage.boostkit(nj), directory).wall for nj, directory in runs)
        print(f"| {stage.name} | {one:.1f} | {many:.1f} | {one / many:.2f} |", flush=True)
        totals = [totals[0] + one, totals[1] + many]
    print(f"| **all** | {totals[0]:.1f} | {totals[1]:.1f} | {totals[0] / totals[1]:.2f} |")


if __name__ == "__main__":
    main()
