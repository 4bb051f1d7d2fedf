#!/usr/bin/env python3
"""Measure scoring, voting and inspect-ark on large synthetic inputs.

Figures are the CPU seconds and peak memory of whole processes, start-up included, after a small
run that fills the cache of compiled code. Each system has 10% substitutions, 3% deletions and 3%
insertions, in words drawn from 20,000 by Zipf's law.

Example:
  benchmarks/scoring.py /tmp/scoring
"""

import argparse
import multiprocessing
import shutil
from pathlib import Path

import numpy as np
from timing import BOOSTKIT, measure

from boostkit.formats.kaldi.tables import write_table

WORDS = np.array([f"w{rank}" for rank in range(20_000)], object)
ENTRIES = 200_000
SETS = {"warm": (20_000, 1), "many": (200_000, 15), "long": (1, 100_000), "cer": (1, 10_000)}
"""Utterances, and the words of each."""
CASES = {
    "compare-wer, 200,000 utterances of 15 words": "compare-wer many.ref many.a many.b",
    "rover, 3 x 200,000 utterances, text": "rover -o out.txt many.a many.b many.c",
    "rover, 3 x 200,000 utterances, CTM": "rover -o out.ctm many.a.ctm many.b.ctm many.c.ctm",
    "compute-wer, one utterance of 100,000 words": "compute-wer long.ref long.a",
    "the same with --align": "compute-wer --align long.ref long.a",
    "rover, 3 x one utterance of 100,000 words": "rover -o long.txt long.a long.b long.c",
    "compute-wer --cer, one utterance of 10,000 words": "compute-wer --cer cer.ref cer.a",
}
TABLES = ("vector", "matrix", "integers")


def write_set(stem: Path, utterances: int, length: int) -> None:
    """Write references and three systems, as text and as CTM."""
    random, odds = np.random.default_rng(0), 1 / np.arange(1, len(WORDS) + 1)
    said = random.choice(len(WORDS), (utterances, length), p=odds / odds.sum())
    spans = [f"{0.3 * place:.1f} 0.2" for place in range(2 * length)]
    for name in ("ref", "a", "b", "c"):
        fate = random.random(said.shape) if name != "ref" else np.ones(said.shape)
        words = np.where(fate < 0.1, random.integers(len(WORDS), size=said.shape), said)
        copies = np.select([fate < 0.1, fate < 0.13, fate < 0.16], [1, 0, 2], 1)
        with open(f"{stem}.{name}", "w") as text, open(f"{stem}.{name}.ctm", "w") as ctm:
            for number in range(utterances):
                key, own = f"utt{number:06d}", WORDS[words[number].repeat(copies[number])].tolist()
                text.write(f"{key} {' '.join(own)}\n")
                if name != "ref":
                    ctm.writelines(
                        f"{key} 1 {s} {w} 0.9\n" for s, w in zip(spans, own, strict=False)
                    )


def write_inputs(folder: Path) -> None:
    """Write the transcripts, and tables of entries with ten numbers each."""
    for name, size in SETS.items():
        write_set(folder / name, *size)
    values = np.random.default_rng(0).random((ENTRIES, 10), np.float32)
    tables = values, values.reshape(-1, 2, 5), (100 * values).astype(np.int32)
    for name, rows in zip(TABLES, tables, strict=True):
        write_table(folder / f"{name}.ark", ((f"u{n:06d}", row) for n, row in enumerate(rows)))


def main() -> None:
    """Print a line per case."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scratch", type=Path, help="a new directory, deleted at the end")
    folder = parser.parse_args().scratch
    folder.mkdir(parents=True)
    # A child's peak memory starts from its parent's, so the parent must stay small.
    with multiprocessing.Pool(1) as pool:
        pool.apply(write_inputs, [folder])
    for command in ("compute-wer warm.ref warm.a", "rover -o warm.txt warm.a warm.b"):
        measure(f"{BOOSTKIT} {command}", folder)
    for name, command in CASES.items():
        cost = measure(f"{BOOSTKIT} {command}", folder)
        print(f"{name}: {cost.cpu:.1f} s, {cost.megabytes:.0f} MB", flush=True)
    for name in TABLES:
        inspect, copy = (
            measure(f"{BOOSTKIT} {command}", folder).cpu
            for command in (f"inspect-ark {name}.ark", f"copy-table {name}.ark {name}.copy")
        )
        print(
            f"inspect-ark, {ENTRIES:,} x {name}: {inspect:.1f} s, {inspect / copy:.1f} x copy-table"
        )
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
