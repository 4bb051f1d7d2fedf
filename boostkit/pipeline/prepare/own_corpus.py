"""Listing a user's utterances: from a folder of recordings, a manifest or a data directory."""

import dataclasses
import logging
import math
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import SUFFIXES, audio_files
from boostkit.formats.corpus.data_checks import KeyedFile
from boostkit.formats.corpus.data_dir import parse_segment
from boostkit.formats.corpus.manifest import Row, read_manifest, seconds
from boostkit.formats.streams import is_pipe
from boostkit.formats.text import encode, read_text
from boostkit.options import Options, option

log = logging.getLogger(__name__)

_TRANSCRIPTS = (".txt", ".lab", ".TXT", ".LAB")
_TIMED_LINE = re.compile(r"^\d+[ \t]+\d+[ \t]+(?=\S)", re.M)  # as HTK and TIMIT write labels
_MALFORMED = "Malformed lines. Correct or remove them"
_NO_AUDIO = "Recordings that cannot be found"
_NO_TEXT = "Recordings with no transcript"


@dataclasses.dataclass(frozen=True)
class ListingOptions(Options):
    """How a corpus is read."""

    speakers: str = option(
        "folder",
        "what tells speakers apart where no column or utt2spk does: a recording's folder, or its "
        "name up to the first - or _",
        choices=("folder", "prefix"),
    )
    encoding: str = option("", "of transcripts and manifests that are not Unicode, such as cp1252")

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            b"a".decode(self.encoding or "ascii", "ignore")
        except (LookupError, UnicodeError):
            raise BoostkitError(f"--encoding {self.encoding} is not known. Try cp1252.") from None


class Item(NamedTuple):
    """One utterance."""

    place: str
    """Where the user finds it, for messages."""
    audio: str
    """An entry for ``wav.scp``."""
    text: str
    speaker: str = ""
    start: float = 0.0
    end: float = -1.0
    key: str = ""


class Problems(dict[str, list[str]]):
    """All that is wrong: the cases under each heading."""

    def add(self, heading: str, case: object) -> None:
        """Note one case."""
        self.setdefault(heading, []).append(str(case))

    def lines(self, limit: int | None = None) -> Iterator[str]:
        """Word the problems, with at most ``limit`` cases of each kind."""
        for heading, cases in self.items():
            yield f"{heading} ({len(cases)}):"
            yield from (f"  {case}" for case in cases[:limit])
            if limit and len(cases) > limit:
                yield f"  and {len(cases) - limit} more"


def _entry(audio: Path, problems: Problems) -> str:
    """Return the absolute path, or nothing if wav.scp would take it for something else."""
    entry = os.path.abspath(audio)
    if is_pipe(entry) or entry != entry.strip() or re.search("[\r\n]", entry):
        problems.add("File names with a line break, or a last space or |. Rename them", repr(entry))
        return ""
    return entry


def _from_folder(recordings: list[Path], encoding: str, problems: Problems) -> Iterator[Item]:
    used = set()
    for audio in recordings:
        names = [audio.with_suffix(suffix) for suffix in _TRANSCRIPTS]
        names += [audio.with_name(audio.name + suffix) for suffix in _TRANSCRIPTS]
        if not (transcript := next(filter(os.path.isfile, names), None)):
            problems.add(_NO_TEXT, f"{audio}: write its words in {names[0].name}")
        elif transcript in used:
            problems.add("Recordings that share a transcript with another. Keep one", audio)
        elif entry := _entry(audio, problems):
            used.add(transcript)
            try:
                text = read_text(transcript, encoding).strip()
            except BoostkitError as error:
                problems.add("Transcripts that cannot be read", error)
                continue
            bare, count = _TIMED_LINE.subn("", text)
            is_timed = count == text.count("\n") + 1 and text[:2] in ("0 ", "0\t")
            yield Item(str(audio), entry, bare if is_timed else text)


def _find_audio(name: str, folder: Path) -> Path | None:
    """Look beside a manifest, also for a name that is typed as on Windows or has no suffix."""
    spellings = dict.fromkeys([name, os.path.expanduser(name.replace("\\", "/"))])
    paths = (
        folder / below / f"{spelling}{suffix}"
        for suffix in ("", *SUFFIXES)
        for below in ("", "clips", "wavs")
        for spelling in spellings
    )
    return next(filter(os.path.isfile, paths), None) if name else None


def _span(row: Row) -> tuple[float, float] | None:
    start, end = seconds(row.start or "0"), seconds(row.end) if row.end else math.inf
    return (start, end if row.end else -1.0) if start < end else None


def _from_manifest(manifest: Path, encoding: str, problems: Problems) -> Iterator[Item]:
    for row in read_manifest(manifest, encoding):
        place = f"{manifest}: line {row.line}"
        if row.fault:
            problems.add(_MALFORMED, f"{place}: {row.fault}")
        elif not (span := _span(row)):
            wanted = "should be a start and a later end, in seconds or as h:mm:ss"
            problems.add(_MALFORMED, f"{place}: '{row.start}' and '{row.end}' {wanted}")
        elif not (audio := _find_audio(row.audio, manifest.parent)):
            problems.add(f"{_NO_AUDIO} from the manifest's folder", f"{place}: '{row.audio}'")
        elif entry := _entry(audio, problems):
            yield Item(place, entry, row.text, row.speaker, *span)


def _anchored(entry: str, data: Path) -> str:
    """Make an entry of wav.scp mean the same from any directory."""
    if is_pipe(entry):
        return f"cd {shlex.quote(os.getcwd())} && {entry}"
    roots = [Path(), data, *data.absolute().parents[:2]]  # data/train lies two below its recipe
    root = next((root for root in roots if os.path.isfile(root / entry)), Path())
    return os.path.abspath(root / entry)


def _from_data_dir(data: Path, problems: Problems) -> Iterator[Item]:
    names = ["wav.scp", "text", *(n for n in ("utt2spk", "segments") if (data / n).exists())]
    files = {name: KeyedFile.read(data / name) for name in names}
    for file in files.values():
        for fault in file.faults():
            problems.add(_MALFORMED, fault)
    wav, text = files["wav.scp"].table, files["text"].table
    listing = files.get("segments", files["wav.scp"])
    for key in sorted(text.keys() - listing.table.keys() - listing.malformed.keys()):
        problems.add(_NO_AUDIO, f"{listing.path} lacks {key}")
    for key, value in listing.table.items():
        recording, start, end = ("segments" in files and parse_segment(value)) or (key, 0.0, -1.0)
        speaker = files["utt2spk"].table.get(key) if "utt2spk" in files else ""
        if recording not in wav:
            problems.add(_NO_AUDIO, f"{data / 'wav.scp'} lacks {recording}")
        elif key not in text:
            problems.add(_NO_TEXT, f"{data / 'text'} lacks {key}")
        elif speaker is None:
            problems.add("Utterances with no speaker", f"{data / 'utt2spk'} lacks {key}")
        else:
            audio = _anchored(wav[recording], data)
            yield Item(f"{data}: {key}", audio, text[key], speaker, start, end, key)


def _listed(corpus: Path, encoding: str, problems: Problems) -> Iterator[Item]:
    if not corpus.exists():
        raise BoostkitError(f"{corpus}: no such file or folder.")
    if not corpus.is_dir():
        return _from_manifest(corpus, encoding, problems)
    if (corpus / "wav.scp").exists():
        return _from_data_dir(corpus, problems)
    recordings = audio_files(corpus)
    tables = sorted(p for p in corpus.glob("[!.]*") if p.suffix.lower() in (".csv", ".tsv"))
    if tables and not any(a.with_suffix(s).exists() for a in recordings for s in _TRANSCRIPTS):
        if len(tables) > 1:
            names = some([table.name for table in tables])
            raise BoostkitError(f"{corpus} has several manifests: {names}. Name one as the corpus.")
        return _from_manifest(tables[0], encoding, problems)
    if not recordings:
        raise BoostkitError(f"{corpus} holds no recordings, no CSV or TSV manifest and no wav.scp.")
    return _from_folder(recordings, encoding, problems)


def _name(text: str) -> str:
    """Make part of a key. It has no hyphen, so keys that start with it sort as it does."""
    return re.sub(r"[\W_]+", "_", text).strip("_")[-80:] or "_"


def _guess_speakers(items: list[Item], rule: str) -> list[str]:
    paths = [Path(item.key if is_pipe(item.audio) else item.audio) for item in items]
    if rule == "prefix":
        return [re.split("[-_]", path.stem)[0] for path in paths]
    if len(folders := {path.parent for path in paths}) > 1 and all(map(Path.is_absolute, folders)):
        root = Path(os.path.commonpath(list(folders)))
        return [str(path.parent.relative_to(root)) for path in paths]
    log.warning(
        "nothing tells the speakers apart, so each recording counts as one. Results are better "
        "with a folder per speaker, a speaker column, or --speakers prefix."
    )
    return [path.stem for path in paths]


def list_corpus(corpus: Path, options: ListingOptions, problems: Problems) -> list[Item]:
    """Return the utterances that are listed soundly, each with a speaker and a key of its own."""
    found: dict[tuple[str, float, float], Item] = {}
    for item in _listed(corpus, options.encoding, problems):
        first = found.setdefault((item.audio, item.start, item.end), item)
        if first is not item:
            problems.add("Audio that is listed twice. Keep one", f"{first.place} and {item.place}")
    items = list(found.values())
    if items and not any(item.speaker for item in items):
        guesses = _guess_speakers(items, options.speakers)
        items = [i._replace(speaker=_name(s)) for i, s in zip(items, guesses, strict=True)]
    named, taken = [], Counter[str]()
    for item in sorted(items, key=lambda item: (encode(item.audio), item.start, item.end)):
        if not item.speaker:
            problems.add("Utterances with no speaker", item.place)
        elif item.key:
            named.append(item)
        else:
            speaker = _name(item.speaker)
            taken[key := f"{speaker}-{_name(Path(item.audio).stem)}"] += 1
            key += f"-{taken[key]:04}" * (taken[key] > 1)
            named.append(item._replace(speaker=speaker, key=key))
    return named
