#!/usr/bin/env python3
"""Time a speaker-adapted ensemble's decoding, beside an earlier boostkit and one model in Kaldi.

Each version first decodes one utterance with a copy of EXP, so that graphs are built and code is
compiled untimed. If KALDI_ROOT is set, Kaldi's decode_fmllr.sh runs with learner 1 and its graph.

Example:
  benchmarks/ensemble_cost.py --earlier old/.venv/bin/boostkit exp/boost data/lang_test \\
    data/dev /tmp/cost
"""

import argparse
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
    args = parser.parse_args()
    (scratch := args.scratch.resolve()).mkdir(parents=True)
    shutil.copytree(args.exp, scratch / "exp", ignore=shutil.ignore_patterns("decode*"))
    shutil.copytree(args.data, scratch / "data")  # Kaldi splits it in place
    shutil.copytree(args.lang_test, scratch / args.lang_test.resolve().name)
    lang = shlex.quote(args.lang_test.resolve().name)
    measure(f"{BOOSTKIT} subset-data-dir data 1 one", scratch)

    def row(name: str, cost: Cost, wer: float) -> None:
        print(f"| {name} | {cost.cpu:.1f} | {cost.megabytes:.0f} | {wer:.2f} |", flush=True)

    print("| Decoder | CPU s | Peak MB | WER |\n|---|---|---|---|")
    versions = {"earlier": shlex.quote(str(args.earlier.absolute()))} if args.earlier else {}
    for name, program in (versions | {"current": BOOSTKIT}).items():
        command = f"{program} decode-boost --nj 1 --skip-scoring true exp {lang}"
        measure(f"{command} one {name}_warm", scratch)
        cost = measure(f"{command} data {name}", scratch)
        wer = compute_wer(scratch / "data/text", scratch / name / "text").wer
        row(f"The ensemble, {name} version", cost, wer)
    if root := os.environ.get("KALDI_ROOT"):
        graph = next(scratch.glob("exp/1/graph*/HCLG.fst")).parent
        script = f"steps/decode_fmllr.sh --nj 1 --skip-scoring true {graph} data exp/1/decode"
        cost = measure(script, scratch, kaldi_environment(Path(root).resolve(), scratch))
        theirs = score(scratch / "data", graph, graph.parent / "decode").wer
        assert theirs is not None
        row("Learner 1, by Kaldi", cost, theirs)
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
