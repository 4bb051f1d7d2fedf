#!/usr/bin/env python3
"""Time each stage of a recipe beside Kaldi's own script, with the same data, options and cores.

Each toolkit trains its own chain of models, Kaldi first. It is found through KALDI_ROOT; without
that, only boostkit is timed. On LibriSpeech, boostkit's whole default recipe is timed too, and
compared with those of Kaldi's stages that its one adapted model needs. Kaldi takes over an hour
there, so a run that was stopped goes on from Kaldi's last finished stage.

Example:
  KALDI_ROOT=~/kaldi benchmarks/beside_kaldi.py an4 corpora/an4 /tmp/bench
"""

import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from stages import RESCORING_MODEL, stages
from timing import BOOSTKIT, Cost, measure
from workspace import arguments, fresh_copy, prepare

_LATTICES = "'ark:gunzip -c exp/tri2b/decode/lat.*.gz|'"
_REFERENCE = "'ark:sym2int.pl --map-oov \"<UNK>\" -f 2- data/lang/words.txt data/{}/text|'"


def kaldi_environment(root: Path, directory: Path) -> dict[str, str]:
    """Link Kaldi's scripts into the directory, and return the variables that they need."""
    for name in ("steps", "utils"):
        (directory / name).unlink(missing_ok=True)
        (directory / name).symlink_to(root / "egs/wsj/s5" / name)
    (directory / "path.sh").touch()
    folders = [*root.glob("src/*bin"), root / "tools/openfst/bin", root / "egs/wsj/s5/utils"]
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    project = shutil.which("fstproject", path=path)
    usage = project and subprocess.run([project, "--help"], capture_output=True, text=True)
    if usage and "--project_output" not in usage.stdout + usage.stderr:
        # OpenFst 1.8, which conda-forge's Kaldi has, renamed an option that the scripts use.
        (wrapper := directory / "bin/fstproject").parent.mkdir(exist_ok=True)
        renamed = '"${@/--project_output=true/--project_type=output}"'
        wrapper.write_text(f"#!/usr/bin/env bash\nexec {shlex.quote(str(project))} {renamed}\n")
        wrapper.chmod(0o755)
        path = f"{wrapper.parent.resolve()}{os.pathsep}{path}"
    return {"PATH": path, "LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1"}


def row(name: str, theirs: Cost, ours: Cost) -> None:
    """Print one line of the table."""
    cells = [
        f"{kaldi:.1f} | {own:.1f} | {kaldi / own:.1f}" if kaldi else f"| {own:.1f} |"
        for kaldi, own in zip(theirs[:2], ours[:2], strict=True)
    ]
    print(f"| {name} | {' | '.join(cells)} | {ours.megabytes:.0f} |", flush=True)


def accuracy(directory: Path, part: str, environment: dict[str, str]) -> str:
    """Report the best WERs, and LDA+MLLT's lattice depth and oracle WER by Kaldi's programs."""
    report = ", ".join(
        f"{path.parents[1].relative_to(directory)} {path.read_text().split()[1]}"
        for path in sorted(directory.glob("exp/*/decode*/scoring_kaldi/best_wer"))
    )
    probes = {
        "depth": (f"lattice-depth {_LATTICES} ark:/dev/null", r"Overall density is (\S+)"),
        "oracle WER": (
            f"lattice-oracle {_LATTICES} {_REFERENCE.format(part)} ark:/dev/null",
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
    root, theirs, chain = os.environ.get("KALDI_ROOT"), args.workdir / "kaldi", stages(args.recipe)
    record = args.workdir / f"kaldi.{args.nj}.json"
    costs = [Cost(*one) for one in json.loads(record.read_text())] if record.exists() else []
    if not costs:
        fresh_copy(common, theirs)
    environment = kaldi_environment(Path(root).resolve(), theirs) if root else {}
    for stage in chain[len(costs) :]:
        costs.append(measure(stage.kaldi(args.nj), theirs, environment) if root else Cost())
        if root:
            record.write_text(json.dumps(costs))
    ours = fresh_copy(common, args.workdir / "boostkit")

    print("| Stage | Kaldi CPU s | Ours | Ratio | Kaldi wall s | Ours | Ratio | Our peak MB |")
    print("|---" * 8 + "|")
    whole = None
    if args.recipe == "librispeech":
        recipe = f"run librispeech --workdir . --stage 1 --rescore {RESCORING_MODEL} --nj {args.nj}"
        whole = measure(f"{BOOSTKIT} {recipe}", fresh_copy(common, args.workdir / "recipe"))
        row("The default recipe", Cost(), whole)
    kaldi_total = kaldi_recipe = total = Cost()
    for stage, kaldi in zip(chain, costs, strict=True):
        own = measure(stage.boostkit(args.nj), ours)
        row(stage.name, kaldi, own)
        kaldi_total, total = kaldi_total.plus(kaldi), total.plus(own)
        kaldi_recipe = kaldi_recipe.plus(kaldi) if stage.in_recipe else kaldi_recipe
    row("**All stages**", kaldi_total, total)
    if whole and root:
        row("**Kaldi's one model, and the default recipe**", kaldi_recipe, whole)
    record.unlink(missing_ok=True)
    part = "test" if args.recipe == "an4" else "dev"
    print(f"\nboostkit: {accuracy(ours, part, environment)}")
    if root:
        print(f"Kaldi: {accuracy(theirs, part, environment)}")


if __name__ == "__main__":
    main()
