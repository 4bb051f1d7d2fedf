"""Writing aligned recordings, and the lists of what deserves a second look."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.formats.streams import write_bytes
from boostkit.formats.text import encode, write_lines
from boostkit.pipeline.align.tier_files import as_elan, as_textgrid
from boostkit.pipeline.align.word_times import Aligned, AlignedWord
from boostkit.pipeline.ensemble.output_names import ctm_name
from boostkit.spelling.scripts import joined

SUFFIXES = {
    "textgrid": (".TextGrid",),
    "eaf": (".eaf",),
    "ctm": (".ctm", ".phones"),
    "json": (".json",),
}
SCORES, UNALIGNED = Path("scores.tsv"), Path("unaligned.tsv")


class Gap(NamedTuple):
    """Something that could not be aligned, and the seconds between which it lies."""

    start: float
    end: float
    what: str
    words: str = ""


def gaps(result: Aligned) -> Iterator[Gap]:
    """Yield a passage's words that were not found, and its sound that no word accounts for."""
    source, words, place = result.passage.source, result.words, 0
    for is_missing, run in itertools.groupby(word is None for word in words):
        first, place = place, place + len(list(run))
        if is_missing:
            before, after = (
                words[first - 1] if first else None,
                (*words[place : place + 1], None)[0],
            )
            start, end = source.start, result.seconds if source.end < 0 else source.end
            times = before.end if before else start, after.start if after else end
            what = result.failure or "words that were not found in the speech"
            yield Gap(*times, what, joined(result.passage.words[first:place]))
    merged: list[Gap] = []
    for start, end in result.unexplained:
        if merged and not any(word and merged[-1].end <= word.end <= end for word in words):
            start = merged.pop().start
        merged.append(Gap(round(start, 3), round(end, 3), "sound that the transcript lacks"))
    yield from merged


def spoken_words(results: Sequence[Aligned]) -> list[tuple[AlignedWord, str]]:
    """Return the words of one recording in order of time, each with its speaker."""
    found = [
        (word, result.passage.items[item].speaker)
        for result in results
        for word, item in zip(result.words, result.passage.item_of, strict=True)
        if word
    ]
    return sorted(found, key=lambda pair: pair[0].start)


def files_of(names: Iterable[Path], form: str) -> list[Path]:
    """Name all that is written for some recordings."""
    own = [Path(f"{name}{suffix}") for name in names for suffix in SUFFIXES[form]]
    return [*own, SCORES, UNALIGNED]


def write_recording(
    folder: Path, name: Path, key: str, form: str, results: Sequence[Aligned], home: Path
) -> Path:
    """Write the passages of one recording, and return the file's name below ``folder``.

    ``key`` is the recording's name inside a CTM file. The folder's files will move to ``home``.
    """
    words = spoken_words(results)
    if form in ("textgrid", "eaf"):
        file = Path(f"{name}{SUFFIXES[form][0]}")
        if form == "eaf":
            text = as_elan(words, results, (home / file).parent)
        else:
            text = as_textgrid(words, results[0].seconds)
        write_bytes(folder / file, encode(text))
        return file
    if form == "json":
        listed = [
            word._asdict()
            | {"phones": [{"phone": p.text, "start": p.start, "end": p.end} for p in word.phones]}
            | {"speaker": speaker}
            for word, speaker in words
        ]
        unaligned = [gap._asdict() for result in results for gap in gaps(result)]
        record = {"audio": results[0].passage.source.audio, "words": listed, "unaligned": unaligned}
        write_lines(folder / f"{name}.json", [json.dumps(record, indent=1)])
        return Path(f"{name}.json")

    def line(start: float, end: float, text: str) -> str:
        return f"{key} 1 {start:.3f} {end - start:.3f} {ctm_name(text)}"

    lines = (f"{line(word.start, word.end, word.word)} {word.score:.3f}" for word, _ in words)
    write_lines(folder / f"{name}.ctm", lines)
    write_lines(folder / f"{name}.phones", (line(*p) for word, _ in words for p in word.phones))
    return Path(f"{name}.ctm")
