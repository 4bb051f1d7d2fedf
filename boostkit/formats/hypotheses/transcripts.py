"""The one reader of hypotheses and references, whatever their format."""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from boostkit.arrays import offsets_of
from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses import sctk, subtitles
from boostkit.formats.hypotheses.ctm import Key, TimedWords, Transcription, parse_ctm, spread
from boostkit.formats.hypotheses.detection import (
    LINES_TO_GUESS_FROM,
    detect_format,
    listed_file,
    suffix_of,
)
from boostkit.formats.hypotheses.recogniser_json import parse_json
from boostkit.formats.hypotheses.recording_names import (
    distinct_names,
    path_names,
    recording_of,
    without_last_suffix,
)
from boostkit.formats.kaldi.tables import parse_specifier, read_table
from boostkit.formats.streams import Name
from boostkit.formats.text import read_lines, split_fields

FORMATS = ("auto", "text", "ctm", "trn", "stm", "srt", "vtt", "tsv", "json", "plain")
"""``text`` is Kaldi's. ``plain`` is the words of one recording, and nothing else."""

CHECK_LIST = "to-check.tsv"
"""Lies among the transcripts that ``transcribe`` writes, and is not one of them."""
_FOLDER_SUFFIXES = ("ctm", "json", "stm", "vtt", "srt", "tsv", "trn", "txt", "lab")
"""What a folder's transcripts are called. Of several for one recording, the earliest is read."""


def _keyed(records: Iterable[tuple[int, list[str]]], name: Name, form: str) -> Transcription:
    lengths: dict[str, int] = {}
    words: list[str] = []
    for number, (key, *own) in records:
        if key in lengths:
            raise BoostkitError(
                f"{name}: line {number} repeats the utterance {key}. Keep one line for each. If "
                f"the file is not {'TRN' if form == 'trn' else 'Kaldi text'}, state its format "
                "with --hyp-format or --ref-format; plain is for the bare words of one recording."
            )
        lengths[sys.intern(key)] = len(own)
        words += map(sys.intern, own)  # one string per distinct word saves memory
    offsets = offsets_of(list(lengths.values()))
    return Transcription([(key, "") for key in lengths], offsets, TimedWords.untimed(words), form)


def _keys_and_words(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    """Split lines of Kaldi text, or of ``transcribe``, whose keys are paths and may hold spaces."""
    for is_listing, run in itertools.groupby(lines, lambda line: bool(listed_file(line[1]))):
        if not is_listing:
            yield from ((number, split_fields(line)) for number, line in run)
            continue
        rows = [(number, *line.partition("\t")) for number, line in run]
        for (number, path, _, text), key in zip(
            rows, path_names([r[1] for r in rows]), strict=True
        ):
            yield number, [key if split_fields(path)[1:] else path, *split_fields(text)]


def _read_file(name: Name, form: str, is_reference: bool) -> Transcription:
    rest = read_lines(name)
    head = list(itertools.islice(rest, LINES_TO_GUESS_FROM))
    lines, stem = itertools.chain(head, rest), recording_of(name) or "recording"
    form = detect_format(name, [line for _, line in head]) if form == "auto" else form
    fields = ((number, split_fields(line)) for number, line in lines)
    if form == "text":
        return _keyed(_keys_and_words(lines), name, form)
    if form == "ctm":
        return parse_ctm(fields, name)
    if form == "trn":
        return _keyed(sctk.trn_records(lines, name), name, form)
    if form == "stm":
        return sctk.parse_stm(lines, name)
    if form == "json":
        return parse_json(lines, name, stem, is_reference)
    if form == "plain":
        rows = spread([word for _, words in fields for word in words], np.nan, np.nan)
    else:
        cues = (subtitles.parse_tsv if form == "tsv" else subtitles.parse_cues)(lines, name)
        rows = [row for cue in cues for row in spread(split_fields(cue.text), cue.start, cue.end)]
    return Transcription.of_rows({(stem, ""): rows}, form)._replace(is_named_by_file=True)


def transcript_files(folder: Path, *, is_reference: bool = False) -> list[Path]:
    """List a directory's own ``ctm`` or ``text``, or else a file per recording in and below it."""
    for name in ("text", "stm", "ctm") if is_reference else ("ctm", "text"):
        if (folder / name).is_file():
            return [folder / name]
    found: dict[str, Path] = {}
    paths = (path for path in folder.rglob("*") if suffix_of(path) in _FOLDER_SUFFIXES)
    paths = (path for path in paths if path.name != CHECK_LIST)
    ranked = sorted(paths, key=lambda path: (_FOLDER_SUFFIXES.index(suffix_of(path)), path))
    keys = dict(zip(ranked, path_names(ranked), strict=True))
    for path in ranked:
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts):
            found.setdefault(without_last_suffix(keys[path]), path)
    # a.wav.json and a.txt are of one recording, but a.wav.txt and a.mp3.txt are of two.
    best: dict[tuple[Path, str], list[Path]] = {}
    for path in found.values():
        own = best.setdefault((path.parent, recording_of(keys[path])), [])
        own += [path] * (not own or suffix_of(own[0]) == suffix_of(path))
    return sorted(path for own in best.values() for path in own)


def _form_in_folder(path: Path) -> str:
    """Take a text file for bare words, unless its lines start with its name, as LibriSpeech's."""
    if suffix_of(path) not in ("txt", "lab"):
        return "auto"
    firsts = [split_fields(line)[0] for _, line in read_lines(path)]
    stem = path.name.partition(".")[0]
    is_keyed = all(first.startswith(stem) and not first.isalpha() for first in firsts)
    return "text" if firsts and is_keyed else "plain"


def joined(parts: Sequence[Transcription]) -> Transcription:
    """Put transcriptions with different keys in one row."""
    words = [word for part in parts for word in part.timed.words]
    timed = TimedWords(words, *(np.concatenate([p.timed[n] for p in parts]) for n in (1, 2, 3)))
    forms = {part.form for part in parts}
    return Transcription(
        [key for part in parts for key in part.keys],
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        timed,
        parts[0].form if len(forms) == 1 else "mixed",
        all(part.has_word_times for part in parts),
        any(part.is_named_by_file for part in parts),
        [segment for part in parts for segment in part.segments] if forms == {"stm"} else (),
    )


def _read_folder(folder: Path, form: str, is_reference: bool) -> Transcription:
    if not (paths := transcript_files(folder, is_reference=is_reference)):
        raise BoostkitError(
            f"{folder} holds no transcripts: neither text nor ctm, nor files that end in "
            f"{', '.join('.' + suffix for suffix in _FOLDER_SUFFIXES)}."
        )
    parts, source = [], dict[Key, Path]()
    keys = path_names([path.relative_to(folder) for path in paths])
    names = distinct_names(list(map(without_last_suffix, keys)), list(map(recording_of, keys)))
    for path, name in zip(paths, names, strict=True):
        part = _read_file(path, _form_in_folder(path) if form == "auto" else form, is_reference)
        if part.is_named_by_file and part.keys == [(recording_of(path), "")]:
            part = part._replace(keys=[(name, "")])
        for key in part.keys:
            if source.setdefault(key, path) != path:
                raise BoostkitError(f"{source[key]} and {path} both hold {key[0]}. Keep one.")
        parts.append(part)
    return joined(parts)


def read_transcription(
    specifier: Name, form: str = "auto", *, is_reference: bool = False, alternatives: bool = False
) -> Transcription:
    """Read a file, a folder or an rspecifier. Unless asked, only first alternatives are kept."""
    flags, name = parse_specifier(specifier)
    if "scp" in flags:
        records = ([key, *words] for key, words in read_table(specifier, "words"))
        return _keyed(enumerate(records, 1), name, "text")
    if name != "-" and os.path.isdir(name):
        found = _read_folder(Path(name), form, is_reference)
    else:
        found = _read_file(name, form, is_reference)
    return found if alternatives else found.without_alternatives()


def on_common_channels(systems: Sequence[list[Key]]) -> list[list[Key]]:
    """Spell the channels of all systems alike.

    Text has no channels, and tools call a lone one 1, A or 0, and a pair 1 and 2, or A and B.
    """
    spelt = [{channel for _, channel in keys} for keys in systems]
    if max(map(len, spelt)) <= 1 and "b" not in map(_side, set().union(*spelt)):
        lone = next((channel for own in spelt for channel in own if channel), "")
        pairs = zip(systems, spelt, strict=True)
        return [keys if own == {lone} else [(n, lone) for n, _ in keys] for keys, own in pairs]
    sides: dict[str, dict[str, str]] = {}  # per recording, the first spelling of each side
    split, clashing = set[str](), set[str]()
    for keys in systems:
        seen: dict[str, set[str]] = {}
        for recording, channel in (key for key in keys if key[1]):
            sides.setdefault(recording, {}).setdefault(_side(channel), channel)
            if recording in seen:
                (clashing if _side(channel) in seen[recording] else split).add(recording)
            seen.setdefault(recording, set()).add(_side(channel))
    split |= {recording for recording, own in sides.items() if {"a", "b"} <= own.keys()}
    joined = {f"{r}-{channel}": (r, channel) for r in split for channel in sides[r].values()}

    def common(recording: str, channel: str) -> Key:
        if not channel and recording in joined:
            return joined[recording]
        if recording in clashing or recording not in sides:
            return recording, channel
        if recording in split:
            return recording, sides[recording].get(_side(channel), channel)
        return recording, next(iter(sides[recording].values()))

    return [[common(*key) for key in keys] for keys in systems]


def _side(channel: str) -> str:
    return {"1": "a", "2": "b"}.get(channel, channel.lower())
