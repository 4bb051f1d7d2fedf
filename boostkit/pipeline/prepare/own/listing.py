"""Listing a user's utterances: from a folder of recordings, a manifest or a data directory."""

import dataclasses
import logging
import math
import os
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import SUFFIXES
from boostkit.formats.corpus.data_checks import KeyedFile
from boostkit.formats.corpus.data_dir import parse_segment
from boostkit.formats.corpus.file_names import FileFinder
from boostkit.formats.corpus.json_manifest import is_json, read_json_manifest
from boostkit.formats.corpus.manifest import Row, has_headings, read_manifest, seconds
from boostkit.formats.streams import is_pipe
from boostkit.formats.text import canonical, encode
from boostkit.options import Options, option
from boostkit.pipeline.prepare.own import annotations
from boostkit.pipeline.prepare.own.folder import Folder
from boostkit.pipeline.prepare.own.items import (
    NO_TEXT,
    Item,
    Problems,
    RoughItem,
    UncheckedItem,
    scp_entry,
)
from boostkit.pipeline.prepare.own.speakers import RULES, guess_speakers, key_part, speaker_keys

log = logging.getLogger(__name__)

__all__ = ["Item", "ListingOptions", "Problems", "RoughItem", "check_encoding", "list_corpus"]

_FROM_ALIGN = "unaligned.tsv"  # it has columns of recordings and words too
_MALFORMED = "Malformed lines. Correct or remove them"
_NO_AUDIO = "Recordings that cannot be found"


def check_encoding(name: str) -> None:
    """Refuse a value of ``--encoding`` that Python does not know."""
    try:
        b"a".decode(name or "ascii", "ignore")
    except (LookupError, UnicodeError):
        raise BoostkitError(f"--encoding {name} is not known. Try cp1252.") from None


@dataclasses.dataclass(frozen=True)
class ListingOptions(Options):
    """How a corpus is read."""

    speakers: str = option(
        "auto",
        "what tells speakers apart where no column, tier or utt2spk does; a prefix ends at the "
        "first - or _, and auto takes folders, but not those with names such as train or audio",
        choices=RULES,
    )
    encoding: str = option("", "of transcripts and manifests that are not Unicode, such as cp1252")
    tiers: str = option("", "regular expression for the TextGrid or ELAN tiers that hold speech")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_encoding(self.encoding)
        try:
            re.compile(self.tiers)
        except re.error as error:
            raise BoostkitError(
                f"--tiers {self.tiers} is no regular expression: {error}."
            ) from None


class Listing(NamedTuple):
    """The speech of a corpus."""

    transcribed: list[Item]
    untranscribed: list[Item]
    """The segments of a first pass that nobody has checked, without their text."""


def _find_audio(name: str, folder: Path, finder: FileFinder) -> Path | None:
    """Look beside a manifest, also for a name that is typed as on Windows or has no suffix.

    NeMo and lhotse mean their paths from the working directory, so that is tried last.
    """
    spellings = dict.fromkeys([name, os.path.expanduser(name.replace("\\", "/"))])
    paths = (
        root / below / f"{spelling}{suffix}"
        for root in (folder, Path())
        for suffix in ("", *SUFFIXES)
        for below in (("", "clips", "wavs") if root is folder else ("",))
        for spelling in spellings
    )
    return next(filter(None, map(finder.find, paths)), None) if name else None


def _span(row: Row) -> tuple[float, float] | None:
    start = seconds(row.start or "0")
    if not (row.end or row.duration):
        return (start, -1.0) if start >= 0 else None
    end = seconds(row.end) if row.end else round(start + seconds(row.duration), 6)
    return (start, end) if start < end < math.inf else None


def _from_manifest(manifest: Path, options: ListingOptions, problems: Problems) -> Iterator[Item]:
    read, finder = read_json_manifest if is_json(manifest) else read_manifest, FileFinder()
    for row in read(manifest, options.encoding):
        place = f"{manifest}: line {row.line}"
        if row.fault:
            problems.add(_MALFORMED, f"{place}: {row.fault}")
        elif not (span := _span(row)):
            what = "a later end" if row.end else "a duration"
            wanted = f"should be a start and {what}, in seconds or as h:mm:ss"
            given = f"'{row.start}' and '{row.end or row.duration}'"
            problems.add(_MALFORMED, f"{place}: {given} {wanted}")
        elif row.channel not in (None, getattr(options, "channel", None) or 0):
            heading = "Utterances on another channel than --channel. Give each channel a file"
            problems.add(heading, f"{place}: channel {row.channel}")
        elif not (audio := _find_audio(row.audio, manifest.parent, finder)):
            problems.add(f"{_NO_AUDIO} from the manifest's folder", f"{place}: '{row.audio}'")
        elif entry := scp_entry(audio, problems):
            yield Item(place, entry, row.text, row.speaker, *span)


def _anchored(entry: str, data: Path, finder: FileFinder) -> str:
    """Make an entry of wav.scp mean the same from any directory."""
    if is_pipe(entry):
        return f"cd {shlex.quote(os.getcwd())} && {entry}"
    roots = [Path(), data, *data.absolute().parents[:2]]  # data/train lies two below its recipe
    found = filter(None, (finder.find(root / entry) for root in roots))
    return os.path.abspath(next(found, entry))


def _from_data_dir(data: Path, problems: Problems) -> Iterator[Item]:
    names = ["wav.scp", "text", *(n for n in ("utt2spk", "segments") if (data / n).exists())]
    files = {name: KeyedFile.read(data / name) for name in names}
    for file in files.values():
        for fault in file.faults():
            problems.add(_MALFORMED, fault)
    tables = {
        name: {canonical(k): v for k, v in file.table.items()} for name, file in files.items()
    }
    for name, file in files.items():
        if len(tables[name]) < len(file.table):
            problems.add(_MALFORMED, f"{file.path} repeats a key in another Unicode normal form")
    wav, text, finder = tables["wav.scp"], tables["text"], FileFinder()
    listing = "segments" if "segments" in files else "wav.scp"
    for key in sorted(text.keys() - tables[listing].keys() - files[listing].malformed.keys()):
        problems.add(_NO_AUDIO, f"{data / listing} lacks {key}")
    for key, value in tables[listing].items():
        segment = "segments" in files and parse_segment(canonical(value))
        recording, start, end = segment or (key, 0.0, -1.0)
        speaker = tables["utt2spk"].get(key) if "utt2spk" in files else ""
        if recording not in wav:
            problems.add(_NO_AUDIO, f"{data / 'wav.scp'} lacks {recording}")
        elif key not in text:
            problems.add(NO_TEXT, f"{data / 'text'} lacks {key}")
        elif speaker is None:
            problems.add("Utterances with no speaker", f"{data / 'utt2spk'} lacks {key}")
        else:
            audio = _anchored(wav[recording], data, finder)
            yield Item(f"{data}: {key}", audio, text[key], canonical(speaker), start, end, key)


def _manifests_in(corpus: Path) -> list[Path]:
    """List a folder's tables, or else its JSON files, or else Hugging Face's one folder down."""
    files = sorted(corpus.glob("[!.]*"))
    tables = [path for path in files if path.suffix.lower() in (".csv", ".tsv")]
    lines = [path for path in files if re.search(r"\.jsonl?(\.gz)?$", path.name, re.I)]
    cuts = [path for path in lines if "cuts" in path.name]
    with_text = [path for path in lines if "recordings" not in path.name]
    return tables or cuts or with_text or lines or sorted(corpus.glob("*/metadata.*"))


def _listed(
    corpus: Path, options: ListingOptions, problems: Problems, known: Collection[str]
) -> Iterable[Item]:
    if not corpus.exists():
        raise BoostkitError(f"{corpus}: no such file or folder.")
    if corpus.is_file() and corpus.suffix.lower() not in (*SUFFIXES, *annotations.TIERED):
        return _from_manifest(corpus, options, problems)
    if (corpus / "wav.scp").exists():
        return _from_data_dir(corpus, problems)
    folder = Folder(corpus)
    if corpus.is_dir() and not folder.has_plain_text:
        manifests = _manifests_in(corpus)
        if folder.pairs:  # then a table may be about something else, such as the speakers
            manifests = [p for p in manifests if has_headings(p) and p.name != _FROM_ALIGN]
        if manifests[1:]:
            names = some([str(path.relative_to(corpus)) for path in manifests])
            raise BoostkitError(f"{corpus} has several manifests: {names}. Name one as the corpus.")
        if manifests:
            return _from_manifest(manifests[0], options, problems)
    items = folder.items(options.tiers, options.encoding, problems, known)
    voices, folders = {item.speaker for item in items}, {Path(item.audio).parent for item in items}
    if len(voices) == 1 and (len(folders) > 1 or options.speakers != "auto"):
        # One name for the tier of every file says what the tier holds, not who speaks.
        items = [item._replace(speaker="") for item in items]
    return _with_speakers(items, options.speakers, known)


def _with_speakers(items: list[Item], rule: str, known: Collection[str]) -> list[Item]:
    """Guess the speaker of each utterance that has none."""
    paths = [Path(i.key if is_pipe(i.audio) else i.audio) for i in items if not i.speaker]
    guesses = iter(guess_speakers(paths, rule, known) if paths else [])
    return [item._replace(speaker=item.speaker or next(guesses) or "_") for item in items]


def list_speech(
    corpus: Path, options: ListingOptions, problems: Problems, known: Collection[str] = ()
) -> Listing:
    """Return the utterances that are listed soundly, each with a speaker and a key of its own.

    ``known`` has the speakers of an earlier listing. They are kept where an earlier release named
    them otherwise, so that nothing is trained again.
    """
    found: dict[tuple[str, float, float], Item] = {}
    for item in _listed(corpus, options, problems, known):
        first = found.setdefault((item.audio, item.start, item.end), item)
        if first is not item:
            problems.add("Audio that is listed twice. Keep one", f"{first.place} and {item.place}")
    items = list(found.values())
    is_guessed = not any(item.speaker for item in items)
    if is_guessed:
        items = _with_speakers(items, options.speakers, known)
    named, taken, keys = [], Counter[str](), speaker_keys(item.speaker for item in items)
    for item in sorted(items, key=lambda item: (encode(item.audio), item.start, item.end)):
        speaker = keys[item.speaker]
        if not item.speaker:
            problems.add("Utterances with no speaker", item.place)
        elif item.key:
            named.append(item._replace(speaker=speaker) if is_guessed else item)
        else:
            taken[key := f"{speaker}-{key_part(Path(item.audio).stem)}"] += 1
            key += f"-{taken[key]:04}" * (taken[key] > 1)
            named.append(item._replace(speaker=speaker, key=key))
    unchecked = [Item(*i)._replace(text="") for i in named if isinstance(i, UncheckedItem)]
    return Listing([item for item in named if not isinstance(item, UncheckedItem)], unchecked)


def list_corpus(
    corpus: Path, options: ListingOptions, problems: Problems, known: Collection[str] = ()
) -> list[Item]:
    """Return the transcribed part of ``list_speech``, and say how much is not."""
    transcribed, unchecked = list_speech(corpus, options, problems, known)
    if unchecked:
        log.warning(
            "%d segments (%.0f seconds) of a first pass are unchecked, so they count as "
            "untranscribed and are left out. To accept one as it is, delete its copy on the tier "
            "'unchecked'. The first is %s.",
            *(len(unchecked), sum(i.end - i.start for i in unchecked), unchecked[0].place),
        )
    return transcribed
