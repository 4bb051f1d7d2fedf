#!/usr/bin/env python3
"""Time boostkit's reading of matrices beside kaldi-io's, in one run.

Both read the same files in turn, from the page cache. Each figure is the least CPU time of several
passes, and the ratio is kaldi-io's time over ours, so above 1 we are faster. kaldi-io 0.9.8
reads compressed matrices only with numpy below 2.4.

Example:
  benchmarks/read_matrices.py --passes 7
"""

import contextlib
import dataclasses
import io
import itertools
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from boostkit import read_table, write_table
from boostkit.cli import run
from boostkit.options import Options, option

SHAPES = ((10, 13), (100, 13), (1000, 40), (10_000, 80))
FORMS = {"plain": ("", "", 4e6), "compressed": ("", "cm", 2e6), "text": (",t", "", 2e5)}
"""The specifier's flag, the compression, and about how many values to write."""


@dataclasses.dataclass(frozen=True)
class BenchmarkOptions(Options):
    """How long to measure."""

    passes: int = option(5, "times that each reader reads each file", least=1)


def seconds(read: Callable[[str], Iterable[Any]], specifier: str) -> float:
    """Return the CPU time of one pass."""
    start = time.process_time()
    for _ in read(specifier):
        pass
    return time.process_time() - start


def agrees(peer: Callable[[str], Iterable[Any]], specifier: str) -> bool:
    """Tell whether the peer reads what we do. It prints and skips the scp entries it fails on."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            pairs = list(zip(read_table(specifier), peer(specifier), strict=True))
    except (TypeError, ValueError):
        return False
    return all(np.allclose(ours[1], theirs[1], atol=1e-3) for ours, theirs in pairs)


def compare(peer: Callable[[str], Iterable[Any]], name: str, count: int, passes: int) -> list[str]:
    """Return our time per matrix, and the ratio."""
    readers = [read_table, peer] if agrees(peer, name) else [read_table]
    times = [[seconds(read, name) for read in readers] for _ in range(passes)]
    ours, *theirs = np.min(times, axis=0)
    return [f"{1e6 * ours / count:,.0f}", f"{theirs[0] / ours:.2f}" if theirs else "kaldi-io fails"]


def main(*, opts: BenchmarkOptions) -> None:
    """Print a Markdown table."""
    with contextlib.redirect_stderr(io.StringIO()):  # its banner
        import kaldi_io

    peers = {"ark": kaldi_io.read_mat_ark, "scp": kaldi_io.read_mat_scp}
    print("| Form | Matrix | ark: ours, µs | ratio | scp: ours, µs | ratio |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder, "table")
        for (form, (flag, compress, values)), shape in itertools.product(FORMS.items(), SHAPES):
            matrix = np.random.default_rng(0).normal(0, 10, shape).astype(np.float32)
            count = min(2000, max(1, round(values / matrix.size)))
            entries = ((f"speaker-utt{n:06}", matrix) for n in range(count))
            write_table(f"ark,scp{flag}:{stem}.ark,{stem}.scp", entries, compress=compress)
            cells = [form, "{} x {}".format(*shape)]
            for table, peer in peers.items():
                cells += compare(peer, f"{table}:{stem}.{table}", count, opts.passes)
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    run(main)
