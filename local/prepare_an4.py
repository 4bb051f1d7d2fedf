#!/usr/bin/env python3
"""Prepare CMU's AN4 corpus of spelled names, numbers and commands.

CORPUS holds etc/ and wav/, with audio as .flac, .wav, .sph or .raw files. Writes
DATA_ROOT/{train,test}, DATA_ROOT/local/dict and DATA_ROOT/local/lm.arpa.gz.

Example:
  boostkit prepare-an4 --download true corpus/an4 data
"""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import write_wav
from boostkit.formats.corpus.lexicon import read_lexicon
from boostkit.formats.text import read_lines, split_fields
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option
from boostkit.pipeline.prepare.corpus import (
    Utterance,
    copy_language_model,
    first_file,
    write_corpus,
)
from boostkit.pipeline.prepare.download import fetch_archive

TASK = "Prepare"

_AUDIO = (".flac", ".wav", ".sph", ".raw")
_RATE = 16000
_REMEDY = "Give the folder that holds AN4's etc/ and wav/, or pass --download true."


@dataclasses.dataclass(frozen=True)
class An4Options(Options):
    """Where the corpus comes from."""

    download: bool = option(False, "first fetch the corpus into CORPUS, unless it is there")
    url: str = option(
        "https://github.com/cmusphinx/an4/archive/b567d132f43304e70a2b2eca6077f22255311812.tar.gz",
        "the .tar.gz file to fetch",
    )


def read_part(corpus: Path, part: str) -> Iterator[Utterance]:
    listing = first_file([corpus / "etc"], [f"an4_{part}.fileids"], _REMEDY)
    files = {Path(name).name.lower(): corpus / "wav" / name for _, name in read_lines(listing)}
    transcripts = listing.with_suffix(".transcription")
    for number, line in read_lines(transcripts):
        match = re.fullmatch(r"(.*)\(((\w+)-(\w+)-(\w+))\)", line)
        if not match or match[2].lower() not in files:
            raise BoostkitError(
                f"{transcripts}: line {number} should end in the name of a recording of "
                f"{listing.name}, such as (an251-fash-b)."
            )
        name, sentence, speaker, microphone = (group.lower() for group in match.groups()[1:])
        names = [files[name].name + extension for extension in _AUDIO]
        audio = first_file([files[name].parent], names, "Fetch the corpus again.")
        words = [word for word in split_fields(match[1]) if word not in ("<s>", "</s>")]
        yield Utterance(f"{speaker}-{sentence}-{microphone}", speaker, audio, words)


def with_header(utterance: Utterance, stage: Stage) -> Utterance:
    """Turn headerless audio, which CMU offers in both byte orders, into a WAV file."""
    if utterance.audio.suffix != ".raw":
        return utterance
    data, name = utterance.audio.read_bytes(), Path("local/wav") / f"{utterance.key}.wav"
    readings = [np.frombuffer(data, order, len(data) // 2) for order in ("<i2", ">i2")]
    # With its bytes swapped, speech looks like loud noise.
    samples = min(readings, key=lambda values: np.abs(np.diff(values.astype(int))).sum())
    write_wav(stage.output / name, samples, _RATE)
    return utterance._replace(audio=stage.directory / name)


def main(corpus: Path, data_root: Path, *, source: An4Options) -> Path:
    if source.download and not (corpus / "an4" / "etc").is_dir():
        fetch_archive(source.url, corpus, "etc")
    lexicon = first_file([corpus / "etc", corpus / "an4" / "etc"], ["an4.dic"], _REMEDY)
    corpus = lexicon.absolute().parents[1]
    lm = first_file([corpus / "etc"], ["an4.lm", "an4.ug.lm"], _REMEDY)
    parts = {part: list(read_part(corpus, part)) for part in ("train", "test")}
    with Stage(data_root, "prepare_an4", [lexicon, lm], (parts, data_root.absolute())) as stage:
        if not stage.done:
            parts = {name: [with_header(u, stage) for u in part] for name, part in parts.items()}
            write_corpus(stage.output, parts, read_lexicon(lexicon))
            copy_language_model(lm, stage.output)
    return data_root


if __name__ == "__main__":
    run(main)
