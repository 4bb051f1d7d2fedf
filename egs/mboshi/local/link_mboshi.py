#!/usr/bin/env python3
"""Lay out the Mboshi corpus as a folder of links for each speaker, in OUT/train and OUT/test.

CORPUS is a clone of the corpus's repository. The test set is what the corpus calls dev.

Example:
  boostkit link-mboshi --minutes 20 mboshi-french-parallel-corpus speech
"""

import dataclasses
import itertools
import random
from pathlib import Path

import soundfile

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class AmountOptions(Options):
    """How much is trained on."""

    minutes: float | None = option(None, "train on a random part of this length", above=0)


def recordings(folder: Path) -> list[Path]:
    if found := sorted(folder.glob("*.wav")):
        return found
    raise BoostkitError(f"{folder} has no .wav files. Give your clone of the Mboshi corpus.")


def seconds(path: Path) -> float:
    try:
        return float(soundfile.info(path).duration)
    except soundfile.SoundFileError as error:
        raise BoostkitError(f"{error} Fetch the corpus again.") from None


def subset(paths: list[Path], minutes: float) -> list[Path]:
    """Draw recordings, always the same, until the next would make them too long."""
    random.Random(0).shuffle(shuffled := list(paths))
    totals = itertools.accumulate(map(seconds, shuffled))
    return shuffled[: len(list(itertools.takewhile(lambda total: total <= 60 * minutes, totals)))]


def link(paths: list[Path], out: Path) -> None:
    targets = {
        out / path.name.partition("_")[0] / f"{path.stem}{ours}": path.with_suffix(theirs)
        for path in paths
        for ours, theirs in ((".wav", ".wav"), (".txt", ".mb.cleaned"))
    }
    for earlier in filter(Path.is_symlink, list(out.glob("*/*"))):
        earlier.unlink()
    for name, target in targets.items():
        name.parent.mkdir(parents=True, exist_ok=True)
        name.symlink_to(target.absolute())


def main(corpus: Path, out: Path, *, options: AmountOptions) -> Path:
    train, test = (recordings(corpus / "full_corpus_newsplit" / part) for part in ("train", "dev"))
    link(subset(train, options.minutes) if options.minutes else train, out / "train")
    link(test, out / "test")
    return out


if __name__ == "__main__":
    run(main)
