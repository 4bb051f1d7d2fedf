#!/usr/bin/env python3
"""Time boostkit's rover beside SCTK's on synthetic transcripts of five systems.

Times are the CPU seconds of whole processes, start-up included, after one small run that fills
the cache of compiled code. SCTK is found as ``sctk rover`` or under $KALDI_ROOT/tools/sctk.

Example:
  benchmarks/rover.py
"""

import difflib
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

SYSTEMS = 5
WORD_SECONDS = 0.36
VOCABULARY = [f"w{rank}" for rank in range(1, 5001)]
OURS = [sys.executable, "-m", "boostkit", "rover"]


class Case(NamedTuple):
    """A size of input per system."""

    name: str
    recordings: int
    words: int
    run_peer: bool = True


CASES = (
    Case("20,000 words in utterances of 20", 1000, 20),
    Case("100,000 words in utterances of 20", 5000, 20),
    Case("100,000 words in utterances of 5", 20_000, 5),
    # SCTK holds a cell for each pair of arcs between two pauses, about 400 million here.
    Case("one hour without a pause (10,000 words)", 1, 10_000, run_peer=False),
)


def write_systems(folder: Path, case: Case) -> list[Path]:
    """Write CTMs that each have 10% substitutions, 3% deletions and 3% insertions."""
    rng = random.Random(0)
    zipf = [1 / rank for rank in range(1, len(VOCABULARY) + 1)]
    said = rng.choices(VOCABULARY, zipf, k=case.recordings * case.words)
    paths = [folder / f"{system}.ctm" for system in range(SYSTEMS)]
    for path in paths:
        with open(path, "w") as file:
            for number, word in enumerate(said):
                recording, place = divmod(number, case.words)
                other = rng.choice(VOCABULARY)
                heard = rng.choices([[word], [other], [], [word, other]], [84, 10, 3, 3])[0]
                for part, text in enumerate(heard):
                    length = WORD_SECONDS / len(heard)
                    start = place * WORD_SECONDS + part * length + rng.uniform(0, 0.03)
                    sure = rng.uniform(0.5, 1) if text == word else rng.random()
                    span = f"{start:.2f} {length - 0.03:.2f}"
                    file.write(f"r{recording:06d} 1 {span} {text} {sure:.3f}\n")
    return paths


def measure(program: list[str], inputs: list[Path], out: Path) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of one run."""
    line = [word for path in inputs for word in ("-h", str(path), "ctm")]
    line += ["-m", "maxconf", "-a", "0.5", "-c", "0.7", "-f", "0", "-o", str(out)]
    with subprocess.Popen([*program, *line], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(program)} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def agreement(ours: Path, theirs: Path) -> float:
    """Return the share of words that two outputs have in common."""
    texts: dict[str, tuple[list[str], list[str]]] = {}
    for side, path in enumerate((ours, theirs)):
        for recording, _, _, _, word, _ in map(str.split, path.read_text().splitlines()):
            texts.setdefault(recording, ([], []))[side].append(word)
    matchers = (difflib.SequenceMatcher(None, *pair) for pair in texts.values())
    same = sum(block.size for matcher in matchers for block in matcher.get_matching_blocks())
    return same / sum(max(map(len, pair)) for pair in texts.values())


def find_peer() -> list[str] | None:
    """Return the command of SCTK's rover, if it is installed."""
    built = Path(os.environ.get("KALDI_ROOT", ""), "tools/sctk/bin/rover")
    return ["sctk", "rover"] if shutil.which("sctk") else [str(built)] if built.exists() else None


def main() -> None:
    """Print a line per case."""
    peer = find_peer()
    if not peer:
        print("SCTK is not installed, so only boostkit is timed.")
    with tempfile.TemporaryDirectory() as name:
        ours, theirs = Path(name, "ours.ctm"), Path(name, "theirs.ctm")
        measure(OURS, write_systems(Path(name), Case("warm-up", 2, 20)), ours)
        for case in CASES:
            inputs = write_systems(Path(name), case)
            seconds, megabytes = measure(OURS, inputs, ours)
            line = f"{case.name}: boostkit {seconds:.1f} s, {megabytes:.0f} MB"
            if peer and case.run_peer:
                slower = measure(peer, inputs, theirs)[0]
                line += f"; SCTK {slower:.1f} s; ratio {slower / seconds:.1f}"
                line += f"; {agreement(ours, theirs):.2%} of words agree"
            print(line, flush=True)


if __name__ == "__main__":
    main()
