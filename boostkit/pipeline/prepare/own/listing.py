"""Listing a user's utterances: from a folder of recordings, a manifest or a data directory."""

import dataclasses
import logging
import math
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import SUFFIXES, audio_files, without_repeated_video
from boostkit.formats.corpus.data_checks import KeyedFile
from boostkit.formats.corpus.data_dir import parse_segment
from boostkit.formats.corpus.file_names import FileFinder
from boostkit.formats.corpus.json_manifest import is_json, read_json_manifest
from boostkit.formats.corpus.manifest import Row, has_headings, read_manifest, seconds
from boostkit.formats.streams import is_pipe
from boostkit.formats.text import canonical, encode, read_text
from boostkit.options import Options, option
from boostkit.pipeline.prepare.own import annotations
from boostkit.pipeline.prepare.own.speakers import RULES, guess_speakers, key_part, speaker_keys

log = logging.getLogger(__name__)

_TRANSCRIPTS = (".txt", ".lab", *annotations.SUFFIXES)
"""What may lie beside a recording, in any case. An earlier kind wins."""
_TIMED_LINE = re.compile(r"^\d+[ \t]+\d+[ \t]+(?=\S)", re.M)  # as HTK and TIMIT write labels
_MALFORMED = "Malformed lines. Correct or remove them"
_NO_AUDIO = "Recordings that cannot be found"
_NO_TEXT = "Recordings with no transcript"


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
        "first - or _, and auto takes folders unless one has over two thirds of the recordings",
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


class RoughItem(Item):
    """An utterance whose times may be seconds off, as those of subtitles are."""

    __slots__ = ()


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


def _transcripts(recordings: list[Path]) -> dict[Path, Path]:
    """Find the file beside each recording: ``a.txt``, ``a.wav.txt``, or subtitles ``a.en.srt``."""
    finder, beside = FileFinder(), dict[tuple[Path, str, str], list[Path]]()
    for folder in {audio.parent for audio in recordings}:
        for name, stored in sorted(finder.names(folder).items(), reverse=True):
            stem, suffix = os.path.splitext(name)
            if suffix.lower() in _TRANSCRIPTS and os.path.isfile(folder / stored):
                beside.setdefault((folder, stem, suffix.lower()), [folder / stored])
                if match := re.fullmatch(r"(.+)\.[a-z]{2}(-\w+)?\.(srt|vtt)", name):
                    beside.setdefault((folder, match[1], "language"), []).append(folder / stored)
    found = {}
    for audio in recordings:
        stems = canonical(audio.stem), canonical(audio.name)
        kinds = (
            beside.get((audio.parent, s, k), []) for k in (*_TRANSCRIPTS, "language") for s in stems
        )
        if len(paths := next(filter(None, kinds), [])) == 1:
            found[audio] = paths[0]
    return found


def _plain_text(transcript: Path, encoding: str) -> str:
    text = read_text(transcript, encoding).strip()
    bare, count = _TIMED_LINE.subn("", text)
    return bare if count == text.count("\n") + 1 and text[:2] in ("0 ", "0\t") else text


def _from_tiers(
    transcript: Path, entry: str, options: ListingOptions, problems: Problems, ignored: list[str]
) -> Iterator[Item]:
    tiers, others = annotations.speech_tiers(transcript, options.tiers, options.encoding)
    ignored += others
    kind = RoughItem if transcript.suffix.lower() in (".srt", ".vtt") else Item
    if not any(tier.intervals for tier in tiers):
        advice = f": choose among the tiers {some(others)} with --tiers" if others else ""
        problems.add("Empty transcripts", f"{transcript}{advice}")
    for tier in tiers:
        for start, end, text in tier.intervals:
            place = f"{transcript}: {tier.name or 'text'} at {start:.2f} s"
            if max(start, 0) < end:
                yield kind(place, entry, text, tier.speaker, max(start, 0.0), end)
            else:
                problems.add("Annotations that take no time. Align or remove them", place)


def _from_folder(
    recordings: list[Path], beside: dict[Path, Path], options: ListingOptions, problems: Problems
) -> list[Item]:
    used, items, ignored = set(), list[Item](), list[str]()
    for audio in recordings:
        if not (transcript := beside.get(audio)):
            problems.add(_NO_TEXT, f"{audio}: write its words in {audio.stem}.txt")
        elif transcript in used:
            problems.add("Recordings that share a transcript with another. Keep one", audio)
        elif entry := _entry(audio, problems):
            used.add(transcript)
            try:
                if transcript.suffix.lower() in annotations.SUFFIXES:
                    items += _from_tiers(transcript, entry, options, problems, ignored)
                else:
                    items.append(Item(str(audio), entry, _plain_text(transcript, options.encoding)))
            except BoostkitError as error:
                problems.add("Transcripts that cannot be read", error)
    others = (
        path for folder in {audio.parent for audio in recordings} for path in folder.glob("[!.]*")
    )
    if unused := sorted(
        str(p) for p in others if p.suffix.lower() in _TRANSCRIPTS and p not in used
    ):
        log.warning(
            "these files are not used as the transcript of any recording: %s.", some(unused)
        )
    if ignored:
        log.warning("these tiers are ignored: %s. See --tiers.", some(sorted(set(ignored)), 30))
    names, folders = {item.speaker for item in items}, {audio.parent for audio in used}
    if len(names) == 1 and (len(folders) > 1 or options.speakers != "auto"):
        # One name for the tier of every file says what the tier holds, not who speaks.
        items = [item._replace(speaker="") for item in items]
    return _with_speakers(items, options.speakers)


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
        elif entry := _entry(audio, problems):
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
            problems.add(_NO_TEXT, f"{data / 'text'} lacks {key}")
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


def _listed(corpus: Path, options: ListingOptions, problems: Problems) -> Iterable[Item]:
    if not corpus.exists():
        raise BoostkitError(f"{corpus}: no such file or folder.")
    if corpus.is_file() and corpus.suffix.lower() in SUFFIXES:
        return _from_folder([corpus], _transcripts([corpus]), options, problems)
    if not corpus.is_dir():
        return _from_manifest(corpus, options, problems)
    if (corpus / "wav.scp").exists():
        return _from_data_dir(corpus, problems)
    recordings = without_repeated_video(audio_files(corpus))
    beside = _transcripts(recordings)
    if all(path.suffix.lower() in annotations.SUFFIXES for path in beside.values()):
        manifests = _manifests_in(corpus)
        if beside:  # then a table may be about something else, such as the speakers
            manifests = list(filter(has_headings, manifests))
        if manifests[1:]:
            names = some([str(path.relative_to(corpus)) for path in manifests])
            raise BoostkitError(f"{corpus} has several manifests: {names}. Name one as the corpus.")
        if manifests:
            return _from_manifest(manifests[0], options, problems)
    if not recordings:
        raise BoostkitError(f"{corpus} holds no recordings, no manifest and no wav.scp.")
    return _from_folder(recordings, beside, options, problems)


def _with_speakers(items: list[Item], rule: str) -> list[Item]:
    """Guess the speaker of each utterance that has none."""
    paths = [Path(i.key if is_pipe(i.audio) else i.audio) for i in items if not i.speaker]
    guesses = iter(guess_speakers(paths, rule) if paths else [])
    return [item._replace(speaker=item.speaker or next(guesses) or "_") for item in items]


def list_corpus(corpus: Path, options: ListingOptions, problems: Problems) -> list[Item]:
    """Return the utterances that are listed soundly, each with a speaker and a key of its own."""
    found: dict[tuple[str, float, float], Item] = {}
    for item in _listed(corpus, options, problems):
        first = found.setdefault((item.audio, item.start, item.end), item)
        if first is not item:
            problems.add("Audio that is listed twice. Keep one", f"{first.place} and {item.place}")
    items = list(found.values())
    is_guessed = not any(item.speaker for item in items)
    if is_guessed:
        items = _with_speakers(items, options.speakers)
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
    return named
