#!/usr/bin/env python3
"""Time a recipe on one core and on several, in turn. The machine must be idle.

The recipe custom is timed as a whole, after one untimed run that compiles the code, and takes any
further options of `run custom`. The others are timed stage by stage.

Examples:
  benchmarks/cores.py custom recordings /tmp/bench
  benchmarks/cores.py librispeech corpora/librispeech /tmp/bench
"""

import os
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

from stages import stages
from timing import BOOSTKIT, Cost, measure
from workspace import arguments, fresh_copy, prepare

Row = tuple[str, Cost, Cost]


def on_cores(count: int, command: str, directory: Path) -> Cost:
    """Measure a command that is confined to some cores, with the threads of its libraries."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        return measure(command, directory)
    finally:
        os.sched_setaffinity(0, allowed)


def whole_recipe(corpus: Path, workdir: Path, cores: int, options: list[str], *, warm: bool) -> Row:
    """Time `run custom`, each time in a new directory."""
    workdir.mkdir(parents=True, exist_ok=True)

    def run(nj: int) -> Cost:
        own = Path(tempfile.mkdtemp(prefix=f"cores-{nj}-", dir=workdir)).resolve()
        words = ["--nj", str(nj), "--corpus", str(corpus), "--workdir", str(own / "work"), *options]
        here = shlex.quote(str(Path.cwd()))
        return on_cores(nj, f"cd {here}; {BOOSTKIT} run custom {shlex.join(words)}", own)

    if warm:
        run(cores)
    return "`run custom`", run(1), run(cores)


def by_stage(recipe: str, corpus: Path, workdir: Path, cores: int) -> Iterator[Row]:
    """Time each stage of a chain of single models, and then give their sum."""
    common = prepare(recipe, corpus, workdir)
    runs = [(nj, fresh_copy(common, workdir / f"cores-{nj}")) for nj in (1, cores)]
    totals = Cost(), Cost()
    for stage in stages(recipe):
        one, many = (on_cores(nj, stage.boostkit(nj), directory) for nj, directory in runs)
        totals = totals[0].plus(one), totals[1].plus(many)
        yield stage.name, one, many
    yield "**all**", *totals


def main() -> None:
    """Print a Markdown table."""
    parser = arguments(__doc__, "custom")
    parser.add_argument("--nj", type=int, default=2, help="cores to compare with one (default: 2)")
    parser.add_argument("--compiled", action="store_true", help="skip the untimed run of custom")
    args, options = parser.parse_known_args()
    if not 1 < args.nj <= (available := len(os.sched_getaffinity(0))):
        parser.error(f"--nj must be above 1, and at most the {available} cores of this machine.")
    if options and args.recipe != "custom":
        parser.error(f"only the recipe custom takes further options: {shlex.join(options)}")
    given = args.corpus, args.workdir, args.nj
    print(f"| Stage | One core, wall s | {args.nj} cores | Speed-up | Cores busy |")
    print("|---|---|---|---|---|", flush=True)
    for name, one, many in (
        [whole_recipe(*given, options, warm=not args.compiled)]
        if args.recipe == "custom"
        else by_stage(args.recipe, *given)
    ):
        ratios = f"{one.wall / many.wall:.2f} | {many.cpu / many.wall:.2f}"
        print(f"| {name} | {one.wall:.1f} | {many.wall:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
