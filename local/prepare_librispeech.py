#!/usr/bin/env python3
"""Prepare LibriSpeech or Mini LibriSpeech, with lexicon and language model.

CORPUS, or CORPUS/LibriSpeech, holds parts such as train-clean-5 and dev-clean. Without options,
the first training, dev and test parts that exist are used, smallest and cleanest first. If there
is no test part, every second reader of the dev part becomes the test set. Writes
DATA_ROOT/{train,dev,test}, DATA_ROOT/local/dict and DATA_ROOT/local/lm.arpa.gz. A speaker is one
reader in one chapter.

Example:
  boostkit prepare-librispeech --download true corpus/librispeech data
  boostkit prepare-librispeech --train-parts train-clean-100,train-clean-360 LibriSpeech data
"""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lexicon import read_lexicon
from boostkit.formats.text import read_transcripts
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option
from boostkit.pipeline.prepare.corpus import (
    Utterance,
    copy_language_model,
    first_file,
    write_corpus,
)
from boostkit.pipeline.prepare.download import fetch, fetch_archive

TASK = "Prepare"

log = logging.getLogger("boostkit.local.prepare_librispeech")

_PARTS = {
    "train": ("train-clean-5", "train-clean-100", "train-clean-360", "train-other-500"),
    "dev": ("dev-clean-2", "dev-clean", "dev-other"),
    "test": ("test-clean", "test-other"),
}
_MINI = {"train": ("train-clean-5",), "dev": ("dev-clean-2",), "test": ()}
_LEXICONS = ("librispeech-lexicon.txt", "lexicon.txt")
_MODELS = ("3-gram.pruned.3e-7.arpa.gz", "3-gram.pruned.1e-7.arpa.gz", "3gram.arpa.gz")
_AUDIO = (".flac", ".wav", ".opus", ".ogg", ".mp3")


@dataclasses.dataclass(frozen=True)
class LibriSpeechOptions(Options):
    """Which parts to use, and where they come from."""

    train_parts: tuple[str, ...] = option((), "folders to train on, with commas between")
    dev_parts: tuple[str, ...] = option((), "folders to tune on")
    test_parts: tuple[str, ...] = option((), "folders to test on")
    lexicon: Path | None = option(None, f"lexicon; without it, {_LEXICONS[0]} in CORPUS")
    lm: Path | None = option(None, f"ARPA model; without it, {_MODELS[0]} in CORPUS")
    download: bool = option(False, "first fetch what is missing into CORPUS; Mini by default")
    url: str = option(
        "https://www.openslr.org/resources", "OpenSLR or a mirror, with folders 11, 12 and 31"
    )


def locate(folders: Sequence[Path], name: str) -> Path | None:
    return next((folder / name for folder in folders if (folder / name).exists()), None)


def choose_parts(folders: Sequence[Path], source: LibriSpeechOptions) -> dict[str, Sequence[str]]:
    chosen: dict[str, Sequence[str]] = {}
    for use, usual in _PARTS.items():
        present = [name for name in usual if locate(folders, name)]
        missing = _MINI[use] if source.download or use == "test" else usual[:1]
        chosen[use] = getattr(source, f"{use}_parts") or present[:1] or missing
    return chosen


def download(folders: Sequence[Path], parts: Sequence[str], source: LibriSpeechOptions) -> None:
    base = source.url.rstrip("/")
    for part in parts:
        if not locate(folders, part):
            resource = 31 if (part,) in _MINI.values() else 12
            fetch_archive(f"{base}/{resource}/{part}.tar.gz", folders[0], part)
    for given, names in ((source.lexicon, _LEXICONS), (source.lm, _MODELS)):
        if not given and not any(locate(folders, name) for name in names):
            fetch(f"{base}/11/{names[0]}", folders[0] / names[0])


def read_part(folders: Sequence[Path], part: str) -> Iterator[Utterance]:
    folder = locate(folders, part)
    listings = sorted(folder.absolute().glob("*/*/[!.]*.trans.txt")) if folder else []
    if not listings:
        raise BoostkitError(
            f"{folders[0]}: found no {part}/READER/CHAPTER/*.trans.txt. Give the folder that holds "
            "LibriSpeech's parts, name other parts (see --help), or pass --download true."
        )
    for listing in listings:
        for key, words in read_transcripts(listing).items():
            names = [key + extension for extension in _AUDIO]
            audio = first_file([listing.parent], names, "Fetch this part again.")
            yield Utterance(key, key.rpartition("-")[0] or key, audio, words)


def split_readers(utterances: list[Utterance]) -> tuple[list[Utterance], list[Utterance]]:
    """Deal the readers out in turn, so that no voice is in both halves."""
    readers = sorted({utterance.key.partition("-")[0] for utterance in utterances})
    if len(readers) < 2:
        raise BoostkitError("the dev part has one reader, so it cannot be split. Add --test-parts.")
    log.info("There is no test part, so every second dev reader is used for testing.")
    first, second = (
        [utterance for utterance in utterances if utterance.key.partition("-")[0] in half]
        for half in (readers[::2], readers[1::2])
    )
    return first, second


def main(corpus: Path, data_root: Path, *, source: LibriSpeechOptions) -> Path:
    folders = [corpus, corpus / "LibriSpeech"]
    chosen = choose_parts(folders, source)
    if source.download:
        download(folders, [part for parts in chosen.values() for part in parts], source)
    sets = {
        use: [utterance for part in parts for utterance in read_part(folders, part)]
        for use, parts in chosen.items()
    }
    if not sets["test"]:
        sets["dev"], sets["test"] = split_readers(sets["dev"])
    if corpus.absolute().name == "LibriSpeech":
        folders.append(corpus.absolute().parent)
    remedy = "Name one with --{}, or pass --download true."
    lexicon = source.lexicon or first_file(folders, _LEXICONS, remedy.format("lexicon"))
    lm = source.lm or first_file(folders, _MODELS, remedy.format("lm"))
    with Stage(data_root, "prepare_librispeech", [lexicon, lm], sets, in_place=True) as stage:
        if not stage.done:
            write_corpus(stage.output, sets, read_lexicon(lexicon))
            copy_language_model(lm, stage.output)
    return data_root


if __name__ == "__main__":
    run(main)
