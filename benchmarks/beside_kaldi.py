#!/usr/bin/env python3
"""Time each stage of a recipe beside Kaldi's own script, with the same data, options and cores.

Each toolkit trains its own chain of models; the two take turns, stage by stage. Kaldi is found
through KALDI_ROOT. Without it, only boostkit is timed.

Example:
  KALDI_ROOT=~/kaldi benchmarks/beside_kaldi.py an4 corpora/an4 /tmp/bench
"""

import functools
import os
import re
import subprocess
from pathlib import Path

from timing import Cost, measure, stages
from workspace import arguments, fresh_copy, prepare

_LATTICES = "'ark:gunzip -c exp/tri2b/decode/lat.*.gz|'"
_REFERENCE = "'ark:sym2int.pl --map-oov \"<UNK>\" -f 2- data/lang/words.txt data/eval/text|'"


def kaldi_environment(root: Path, directory: Path) -> dict[str, str]:
    """Link Kaldi's scripts into the directory, and return the variables that they need."""
    for name in ("steps", "utils"):
        (directory / name).symlink_to(root / "egs/wsj/s5" / name)
    (directory / "path.sh").touch()
    folders = [*root.glob("src/*bin"), root / "tools/openfst/bin", root / "egs/wsj/s5/utils"]
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    return {"PATH": path, "LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1"}


def row(name: str, theirs: Cost, ours: Cost) -> None:
    """Print one line of the table."""
    cells = [
        f"{kaldi:.1f} | {own:.1f} | {kaldi / own:.1f}" if kaldi else f"| {own:.1f} |"
        for kaldi, own in zip(theirs[:2], ours[:2], strict=True)
    ]
    print(f"| {name} | {' | '.join(cells)} | {ours.megabytes:.0f} |", flush=True)


def accuracy(directory: Path, environment: dict[str, str]) -> str:
    """Report the best WER and, as Kaldi's programs measure them, lattice depth and oracle WER."""
    report = (directory / "exp/tri2b/decode/scoring_kaldi/best_wer").read_text().partition(" [")[0]
    probes = {
        "depth": (f"lattice-depth {_LATTICES} ark:/dev/null", r"Overall density is (\S+)"),
        "oracle WER": (
            f"lattice-oracle {_LATTICES} {_REFERENCE} ark:/dev/null",
            r"Overall %WER (\S+)",
        ),
    }
    for name, (command, pattern) in probes.items() if environment else ():
        done = subprocess.run(
            ["bash", "-c", command],
            cwd=directory,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            check=True,
        )
        report += f", {name} {float(re.findall(pattern, done.stderr)[0]):.2f}"
    return report


def main() -> None:
    """Print a Markdown table."""
    parser = arguments(__doc__)
    parser.add_argument("--nj", type=int, default=2, help="jobs for both (default: 2)")
    args = parser.parse_args()
    common = prepare(args.recipe, args.corpus, args.workdir)
    ours, theirs = (fresh_copy(common, args.workdir / name) for name in ("boostkit", "kaldi"))
    root = os.environ.get("KALDI_ROOT")
    environment = kaldi_environment(Path(root).resolve(), theirs) if root else {}

    print("| Stage | Kaldi CPU s | Ours | Ratio | Kaldi wall s | Ours | Ratio | Our peak MB |")
    print("|---" * 8 + "|")
    groups: dict[str, list[tuple[Cost, Cost]]] = {"ML training": [], "lattices": [], "all": []}
    for stage in stages(args.recipe):
        kaldi = measure(stage.kaldi(args.nj), theirs, environment) if root else Cost()
        own = measure(stage.boostkit(args.nj), ours)
        row(stage.name, kaldi, own)
        for name in {stage.group, "all"} & groups.keys():
            groups[name].append((kaldi, own))
    for name, pairs in groups.items():
        row(
            f"**{name}**", *(functools.reduce(Cost.plus, side) for side in zip(*pairs, strict=True))
        )
    print(f"\nboostkit: {accuracy(ours, environment)}")
    if root:
        print(f"Kaldi: {accuracy(theirs, environment)}")


if __name__ == "__main__":
    main()
