#!/usr/bin/env python3
"""Measure what boosting adds to a round, and how time and memory grow with the training set.

WORKDIR is that of a finished an4 or librispeech recipe. The larger set is the training set
repeated under new names, with its alignments and lattices. The feature cache is turned off there.

Example:
  benchmarks/growth.py work/librispeech /tmp/growth
"""

import argparse
import shutil
from pathlib import Path

from timing import BOOSTKIT, measure

from boostkit.formats.kaldi.job_tables import job_file, read_job_table
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.text import read_keyed, write_keyed, write_lines
from boostkit.pipeline.store.model_dir import ModelDir


def repeat(source: Path, target: Path, times: int) -> None:
    """Copy the training data and the tables of three learners ``times`` over."""
    prefixes = [f"copy{number:03d}-" for number in range(times)]
    for name in ("utt2spk", "feats.scp", "cmvn.scp", "text"):
        table = read_keyed(source / "data/train" / name, allow_empty=True)
        rows = {p + k: p * (name == "utt2spk") + v for p in prefixes for k, v in table.items()}
        write_keyed(target / "data" / name, rows)
    for folder, kind in (("1/ali", "ali"), *((f"{n}/denlats", "lat") for n in (1, 2, 3))):
        origin = source / "exp/frame-anyboost" / folder
        for job, prefix in enumerate(prefixes, 1):
            items = ((prefix + key, value) for key, value in read_job_table(origin, kind))
            write_table(job_file(target / folder, kind, job), items)
        write_lines(target / folder / "num_jobs", [str(times)])
        ModelDir(origin.parent / "ali").copy_to(target / folder)


def overheads(recipe: Path, scratch: Path) -> None:
    """Print the CPU time of the boosting steps beside that of the steps they follow."""
    exp, lang = recipe / "exp/frame-anyboost", recipe / "data/lang"
    train, tables = f"{recipe}/data/train {lang}", f"{exp}/1/ali {exp}/1/denlats"

    def cpu(*commands: str) -> float:
        return sum(measure(f"{BOOSTKIT} {command}", scratch).cpu for command in commands)

    one, four = (
        cpu(f"train-mmi --boost 0.1 --num-iters {n} {train} {tables} mmi{n}") for n in (1, 4)
    )
    weights = cpu(f"get-frame-weights {train} {exp}/1 {tables} w", "get-system-weights w")
    print(f"Frame and system weights: {weights:.1f} s, {weights / one:.2f} of train_mmi with one")
    print(f"  iteration ({one:.1f} s; each further iteration takes {(four - one) / 3:.1f} s).")
    test = recipe / ("data/dev" if (recipe / "data/dev").exists() else "data/test")
    decoding = 0.0
    for n in (1, 2, 3):
        (scratch / str(n)).mkdir()
        ModelDir(exp / str(n)).copy_to(scratch / str(n))
        decoding += cpu(f"decode --skip-scoring true {exp}/{n}/graph_test {test} {n}/decode")
    voting = cpu(f"nbest-rover {lang} 1/decode 2/decode 3/decode rover")
    print(f"n-best ROVER of three: {voting:.1f} s, {voting / decoding:.1%} of decoding them.")


def growth(recipe: Path, scratch: Path, times: int) -> None:
    """Print a Markdown table."""
    lang = recipe / "data/lang"
    commands = {
        "train_deltas, one pass": f"train-deltas --num-iters 2 2000 2000 data {lang} 1/ali ml",
        "train_mmi, one pass": f"train-mmi --num-iters 1 data {lang} 1/ali 1/denlats mmi",
        "get_frame_weights": f"get-frame-weights data {lang} mmi 1/ali 1/denlats weights",
        "nbest_rover": f"nbest-rover {lang} 1/denlats 2/denlats 3/denlats rover",
    }
    for count in (1, times):
        repeat(recipe, scratch / f"x{count}", count)
    print(f"| Step | CPU s | x{times} | Ratio | Peak MB | x{times} | Ratio |\n{'|---' * 7}|")
    for name, command in commands.items():
        small, large = (
            measure(f"{BOOSTKIT} {command}", scratch / f"x{count}", {"BOOSTKIT_CACHE_MB": "0"})
            for count in (1, times)
        )
        time = f"{small.cpu:.1f} | {large.cpu:.1f} | {large.cpu / small.cpu:.1f}"
        memory = f"{small[2]:.0f} | {large[2]:.0f} | {large[2] / small[2]:.2f}"
        print(f"| {name} | {time} | {memory} |", flush=True)


def main() -> None:
    """Run both measurements."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("workdir", type=Path)
    parser.add_argument("scratch", type=Path, help="a new directory, deleted at the end")
    parser.add_argument("--times", type=int, default=10, help="repetitions (default: 10)")
    parser.add_argument("--only", choices=["overheads", "growth"])
    args = parser.parse_args()
    args.scratch.mkdir(parents=True)
    if args.only != "growth":
        overheads(args.workdir.resolve(), args.scratch)
    if args.only != "overheads":
        growth(args.workdir.resolve(), args.scratch, args.times)
    shutil.rmtree(args.scratch)


if __name__ == "__main__":
    main()
