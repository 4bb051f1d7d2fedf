"""What corpus preparation writes: data directories, a dict directory and a language model."""

import logging
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import group_by_speaker
from boostkit.formats.corpus.dict_dir import write_dict_dir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.streams import open_file, open_output
from boostkit.formats.text import encode, write_keyed

log = logging.getLogger(__name__)

LANGUAGE_MODEL = Path("local/lm.arpa.gz")
"""Its place under the data root."""


class Utterance(NamedTuple):
    """One recording with its transcript."""

    key: str
    speaker: str
    audio: Path
    words: list[str]


def first_file(folders: Sequence[Path], names: Sequence[str], remedy: str) -> Path:
    """Return the first of these names that is a file in one of the folders."""
    for path in (folder / name for name in names for folder in folders):
        if path.is_file():
            return path
    raise BoostkitError(f"{folders[0]}: found no {' or '.join(names)}. {remedy}")


def write_data_dir(directory: Path, utterances: Iterable[Utterance]) -> None:
    """Write ``wav.scp`` with absolute paths, ``text``, ``utt2spk`` and ``spk2utt``."""
    table: dict[str, Utterance] = {}
    for utterance in sorted(utterances, key=lambda utterance: encode(utterance.key)):
        if utterance.key in table:
            raise BoostkitError(
                f"the utterance {utterance.key} is listed twice, for {table[utterance.key].audio} "
                f"and {utterance.audio}. Keep one of them."
            )
        table[utterance.key] = utterance
    utt2spk = {key: utterance.speaker for key, utterance in table.items()}
    speakers = group_by_speaker(utt2spk)
    write_keyed(directory / "wav.scp", {key: os.path.abspath(u.audio) for key, u in table.items()})
    write_keyed(directory / "text", {key: utterance.words for key, utterance in table.items()})
    write_keyed(directory / "utt2spk", utt2spk)
    write_keyed(directory / "spk2utt", speakers)
    log.info("%s: %d utterances of %d speakers.", directory.name, len(table), len(speakers))


def write_corpus(
    root: Path, parts: Mapping[str, Iterable[Utterance]], lexicon: Iterable[Entry]
) -> None:
    """Write a data directory per part, and ``local/dict``."""
    for name, utterances in parts.items():
        write_data_dir(root / name, utterances)
    write_dict_dir(root / "local" / "dict", lexicon)


def copy_language_model(source: Path, root: Path) -> None:
    """Put a gzipped copy of an ARPA file under the data root."""
    target = root / LANGUAGE_MODEL
    with open_file(source) as stream:
        if stream.peek(2)[:2] == b"\x1f\x8b":
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
            return
        with open_output(target) as packed:
            shutil.copyfileobj(stream, packed)
