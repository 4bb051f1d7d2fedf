"""Timing whole processes, and the stages of a recipe as both toolkits spell them."""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

BOOSTKIT = f"'{sys.executable}' -m boostkit"


class Cost(NamedTuple):
    """User plus system seconds, elapsed seconds, and the largest process's peak in MB."""

    cpu: float = 0.0
    wall: float = 0.0
    megabytes: float = 0.0

    def plus(self, other: "Cost") -> "Cost":
        """Return the cost of one after the other."""
        return Cost(self.cpu + other.cpu, self.wall + other.wall, max(self[2], other[2]))


def measure(command: str, directory: Path, environment: dict[str, str] | None = None) -> Cost:
    """Run a shell command, start-up and all children included. Its output goes to a log."""
    with open(directory / "benchmark.log", "a") as log:
        print(f"# {command}", file=log, flush=True)
        start = time.perf_counter()
        process = subprocess.Popen(
            ["bash", "-c", command],
            cwd=directory,
            env=os.environ | (environment or {}),
            stdout=log,
            stderr=log,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"'{command}' failed. See {directory / 'benchmark.log'}.")
    return Cost(
        usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024
    )


def step_cost(logs: Path, *words: object) -> Cost:
    """Run a boostkit command in the current directory."""
    command = f"cd {shlex.quote(str(Path.cwd()))}; {BOOSTKIT} {shlex.join(map(str, words))}"
    return measure(command, logs)


class Stage(NamedTuple):
    """Steps by Kaldi's names. ``{nj}`` marks those whose Kaldi script takes that option."""

    name: str
    group: str
    steps: tuple[str, ...]

    def kaldi(self, nj: int) -> str:
        """Spell the command for Kaldi's scripts."""
        scripts = {"mkgraph": "utils/mkgraph.sh", "score": "steps/scoring/score_kaldi_wer.sh"}
        calls = (step.format(nj=f"--nj {nj}").split(" ", 1) for step in self.steps)
        return " && ".join(f"{scripts.get(n, f'steps/{n}.sh')} {rest}" for n, rest in calls)

    def boostkit(self, nj: int) -> str:
        """Spell the command for boostkit."""
        calls = (step.format(nj="").split(" ", 1) for step in self.steps)
        option = {"mkgraph": "", "compute_cmvn_stats": ""}
        return " && ".join(
            f"{BOOSTKIT} {n} {option.get(n, f'--nj {nj}')} {rest}" for n, rest in calls
        )


def stages(recipe: str) -> list[Stage]:
    """Return the single-system recipe, from audio to a scored decode of ``data/eval``."""
    small = recipe == "an4"
    first, second = ("400 3000", "400 3000") if small else ("2000 10000", "2500 15000")
    silence = "" if small else "--boost-silence 1.25"
    beams = "--beam 20 --lattice-beam 8" if small else ""
    train = "data/train data/lang"
    parts = ("train", "eval") if small else ("train", "short", "eval")
    features = [
        s for p in parts for s in (f"make_mfcc {{nj}} data/{p}", f"compute_cmvn_stats data/{p}")
    ]
    table = [
        ("train_mono", "ML training", f"{{nj}} {silence} data/{parts[-2]} data/lang exp/mono"),
        ("align_si", "alignment", f"{{nj}} {silence} {train} exp/mono exp/mono_ali"),
        ("train_deltas", "ML training", f"{silence} {first} {train} exp/mono_ali exp/tri1"),
        ("align_si", "alignment", f"{{nj}} {train} exp/tri1 exp/tri1_ali"),
        ("train_lda_mllt", "ML training", f"{second} {train} exp/tri1_ali exp/tri2b"),
        ("align_si", "alignment", f"{{nj}} {train} exp/tri2b exp/tri2b_ali"),
        ("make_denlats", "lattices", f"{{nj}} {train} exp/tri2b exp/denlats"),
        ("train_mmi", "", f"--boost 0.1 {train} exp/tri2b_ali exp/denlats exp/mmi"),
        ("mkgraph", "", "data/lang_test exp/tri2b exp/tri2b/graph"),
        (
            "decode",
            "lattices",
            f"{{nj}} {beams} --skip-scoring true exp/tri2b/graph data/eval exp/tri2b/decode",
        ),
        ("score", "", "--stats false data/eval exp/tri2b/graph exp/tri2b/decode"),
    ]
    steps = [Stage(name, group, (f"{name} {rest}",)) for name, group, rest in table]
    return [Stage("MFCC and CMVN", "", tuple(features)), *steps]
