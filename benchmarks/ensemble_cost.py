#!/usr/bin/env python3
"""Time a speaker-adapted ensemble's decoding, beside an earlier boostkit and one model in Kaldi.

Each version first decodes one utterance with its own copy of EXP, so that graphs are built and code
is compiled untimed. They then take turns. If KALDI_ROOT is set, Kaldi's decode_fmllr.sh runs with
learner 1 and its graph.

Example:
  benchmarks/ensemble_cost.py --earlier old/.venv/bin/boostkit exp/boost data/lang_test \\
    data/dev /tmp/cost
"""

import argparse
import itertools
import os
import shlex
import shutil
from pathlib import Path

from beside_kaldi import kaldi_environment
from timing import BOOSTKIT, Cost, measure

from boostkit import compute_wer, score


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("exp", "lang_test", "data"):
        parser.add_argument(name, type=Path)
    parser.add_argument("scratch", type=Path, help="a new directory, deleted at the end")
    parser.add_argument("--earlier", type=Path, help="the boostkit program of another version")
    parser.add_argument("--also", default="", help="options of decode-boost for one more row")
    parser.add_argument("--runs", type=int, default=1, help="runs to take the mean of (default: 1)")
    args = parser.parse_args()
    (scratch := args.scratch.resolve()).mkdir(parents=True)
    shutil.copytree(args.data, scratch / "data")  # Kaldi splits it in place
    shutil.copytree(args.lang_test, scratch / args.lang_test.resolve().name)
    lang = shlex.quote(args.lang_test.resolve().name)
    measure(f"{BOOSTKIT} subset-data-dir data 1 one", scratch)

    versions = {"earlier": (shlex.quote(str(args.earlier.absolute())), "")} if args.earlier else {}
    versions |= {"current": (BOOSTKIT, "")} | ({"also": (BOOSTKIT, args.also)} if args.also else {})
    commands, totals = {}, dict.fromkeys(versions, Cost())
    for name, (program, options) in versions.items():
        shutil.copytree(args.exp, scratch / name, ignore=shutil.ignore_patterns("decode*"))
        common = "--nj 1 --skip-scoring true"
        commands[name] = f"{program} decode-boost {common} {options} {name} {lang}"
        measure(f"{commands[name]} one {name}_warm", scratch)
    for run, name in itertools.product(range(args.runs), versions):
        totals[name] = totals[name].plus(measure(f"{commands[name]} data {name}_{run}", scratch))
    first = next(iter(totals.values())).cpu / args.runs

    def row(name: str, cpu: float, megabytes: float, wer: float) -> None:
        print(f"| {name} | {cpu:.1f} | {first / cpu:.2f} | {megabytes:.0f} | {wer:.2f} |")

    print("| Decoder | CPU s | Speed-up | Peak MB | WER |\n|---|---|---|---|---|")
    for name, cost in totals.items():
        wer = compute_wer(scratch / "data/text", scratch / f"{name}_0/text").wer
        label = f"with `{args.also}`" if name == "also" else f"{name} version"
        row(f"The ensemble, {label}", cost.cpu / args.runs, cost.megabytes, wer)
    if root := os.environ.get("KALDI_ROOT"):
        graph = next(scratch.glob("current/1/graph*/HCLG.fst")).parent
        script = f"steps/decode_fmllr.sh --nj 1 --skip-scoring true {graph} data current/1/decode"
        cost = measure(script, scratch, kaldi_environment(Path(root).resolve(), scratch))
        theirs = score(scratch / "data", graph, graph.parent / "decode").wer
        assert theirs is not None
        row("Learner 1, by Kaldi", cost.cpu, cost.megabytes, theirs)
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
