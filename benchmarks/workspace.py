"""The data that the recipe benchmarks start from."""

import argparse
import shutil
import sys
from pathlib import Path

import soundfile
from stages import RESCORING_MODEL, stages
from timing import BOOSTKIT, measure

from boostkit.formats.text import read_keyed, write_keyed


def arguments(description: str | None, *other_recipes: str) -> argparse.ArgumentParser:
    """Return a parser for the arguments that these benchmarks share."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("recipe", choices=["an4", "librispeech", *other_recipes])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("workdir", type=Path)
    return parser


def _convert_to_wav(data: Path, folder: Path) -> None:
    """Kaldi reads only WAV, and decompressing audio is not what is being timed."""
    folder.mkdir(exist_ok=True)
    recordings = read_keyed(data / "wav.scp")
    for key, path in recordings.items():
        soundfile.write(folder / f"{key}.wav", *soundfile.read(path, dtype="int16"))
    write_keyed(data / "wav.scp", {key: str(folder / f"{key}.wav") for key in recordings})


def prepare(recipe: str, corpus: Path, workdir: Path) -> Path:
    """Make data and lang directories once, and run every step on a little data to compile it."""
    common = workdir.resolve() / "common"
    if not (common / "ready").exists():
        shutil.rmtree(common, ignore_errors=True)
        (common / "conf").mkdir(parents=True)
        (common / "conf/mfcc.conf").write_text("--use-energy=false\n")
        measure(
            f"{BOOSTKIT} run {recipe} --corpus '{corpus.resolve()}' --workdir . --stop-stage 0",
            common,
        )
        for script in common.glob("data/*/wav.scp"):
            _convert_to_wav(script.parent, common / "wav")
        if recipe == "librispeech":
            models = (corpus / name for name in ("4gram.arpa.gz", "4-gram.arpa.gz"))
            if not (model := next(filter(Path.exists, models), None)):
                sys.exit(f"{corpus} has no 4gram.arpa.gz to rescore with.")
            shutil.copyfile(model, common / RESCORING_MODEL)
        recordings = read_keyed(common / "data/train/wav.scp")
        shortest = sorted(recordings, key=lambda key: Path(recordings[key]).stat().st_size)
        write_keyed(common / "short.list", dict.fromkeys(shortest[:500], ""))
        write_keyed(common / "tiny.list", dict.fromkeys(shortest[:60], ""))
        measure(f"{BOOSTKIT} subset-data-dir --utt-list short.list data/train data/short", common)
        (common / "ready").touch()
    warm = fresh_copy(common, workdir / "warm-up")
    for part in ("train", "test"):
        shutil.rmtree(warm / "data" / part)
        measure(
            f"{BOOSTKIT} subset-data-dir --utt-list ../common/tiny.list data/short data/{part}",
            warm,
        )
    print("Warming up.", file=sys.stderr)
    for stage in stages("an4"):
        measure(stage.boostkit(2), warm)
    ensemble, language = "exp/boost data/lang_test data/test", "--rescore data/local/lm.arpa.gz"
    for step in (
        f"train-boost --rounds 2 --patience 0 --learners 'sat; tdnn --epochs 1' --dev data/test "
        f"{language} 400 3000 data/train data/lang exp/tri3b exp/boost",
        f"decode-boost {language} {ensemble} exp/boost/decode",
        f"decode-boost --combine sum {ensemble} exp/joint",  # which searches as large models do
        "report exp/boost",
    ):
        measure(f"{BOOSTKIT} {step}", warm)
    shutil.rmtree(warm)
    return common


def fresh_copy(common: Path, directory: Path) -> Path:
    """Start an empty experiment on the prepared data."""
    shutil.rmtree(directory, ignore_errors=True)
    for name in ("data", "conf"):
        shutil.copytree(common / name, directory / name)
    return directory
