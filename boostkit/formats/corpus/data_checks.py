"""The faults of a data directory. Reading goes on past a fault, so that all are found at once."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from boostkit.errors import some
from boostkit.formats.corpus import data_files
from boostkit.formats.corpus.data_dir import SEGMENT_FORM, group_by_speaker, parse_segment
from boostkit.formats.text import encode, is_valid_key, read_lines, split_fields, split_key

CHECKED_FILES = (
    *data_files.NAMED_FILES,
    *("utt2spk", "spk2utt", "utt2dur", "utt2num_frames", "utt2lang", "utt2uniq", "utt2warp"),
    *("spk2gender", "spk2warp", "reco2dur", "reco2file_and_channel"),
)
"""Those that Kaldi knows. A user's own files may hold anything."""

_REMARKS = ("spk2gender", "reco2file_and_channel", "reco2dur", "utt2warp", "spk2warp")
"""Files in which an odd value is reported, but is no reason to lose the line."""
_RESERVED_WORDS = {"<s>", "</s>", "#0"}
_UNPRINTABLE = re.compile("[\0-\x08\x0e-\x1f\x7f-\x9f]")
_ODD_SPACE = re.compile("[\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_EDITED = re.compile(rb"\r|\0|^\xef\xbb\xbf|^\x1f\x8b|^[ \t\n]", re.M)


def _between(low: float, high: float) -> Callable[[str], bool]:
    def check(text: str) -> bool:
        try:
            return low < float(text) < high
        except ValueError:
            return False

    return check


_WARP = (_between(0.5, 1.5), "a factor between 0.5 and 1.5")
_SECONDS = (_between(0, float("inf")), "a positive number of seconds")
_FORMS: dict[str, tuple[Callable[[str], object], str]] = {
    "utt2spk": (lambda text: len(split_fields(text)) == 1, "one speaker, with no white space"),
    "segments": (parse_segment, SEGMENT_FORM),
    "utt2dur": _SECONDS,
    "reco2dur": _SECONDS,
    "utt2num_frames": (re.compile(r"0*[1-9][0-9]*").fullmatch, "a positive whole number"),
    "spk2gender": (re.compile(r"[mf]").fullmatch, "m or f"),
    "reco2file_and_channel": (re.compile(r"\S+\s+[AB12]").fullmatch, "a name, then A or B"),
    "utt2warp": _WARP,
    "spk2warp": _WARP,
}


@dataclasses.dataclass
class KeyedFile:
    """A file's sound lines, of which the first counts for each key, and the others."""

    path: Path
    table: dict[str, str] = dataclasses.field(default_factory=dict)
    malformed: dict[str, str] = dataclasses.field(default_factory=dict)
    """Words that locate the line, by key."""
    repeats: list[str] = dataclasses.field(default_factory=list)

    @staticmethod
    def read(path: Path) -> "KeyedFile":
        """Read a file, whatever its lines hold."""
        file = KeyedFile(path)
        needs_value = path.name != "text" and path.name in CHECKED_FILES
        is_valid = _FORMS.get(path.name, (lambda value: value or not needs_value,))[0]
        for number, line in read_lines(path):
            key, value = split_key(line)
            if key in file.table:
                differs = " with another value" * (file.table[key] != value)
                file.repeats.append(f"{key} (line {number}{differs})")
                continue
            is_key = is_valid_key(encode(key))
            if not (sound := is_key and is_valid(value)):
                file.malformed[key] = f"line {number} ({line[:60]!r})"
            if sound or (is_key and path.name in _REMARKS):
                file.table[key] = value
        return file

    def faults(self) -> Iterator[str]:
        """Word the lines that are not sound."""
        if self.malformed:
            form = _FORMS.get(self.path.name, (bool, "a value"))[1]
            lines = some(list(self.malformed.values()), 3)
            yield f"{self.path}: expected a key and then {form}, on {lines}."
        if self.repeats:
            yield f"{self.path}: repeats {some(self.repeats, 3)}. Only a key's first line counts."

    def kaldi_faults(self) -> Iterator[str]:
        """Word what boostkit reads as it is meant, and Kaldi does not."""
        pairs = itertools.pairwise(self.table)
        if pair := next(((a, b) for a, b in pairs if encode(a) > encode(b)), None):
            yield f"{self.path}: not sorted as by LC_ALL=C: {pair[1]} must come before {pair[0]}."
        data = self.path.read_bytes()
        if _EDITED.search(data) or data[-1:] not in b"\n":
            yield (
                f"{self.path}: has Windows line ends, a byte-order mark, a blank or indented "
                "line, or no last newline."
            )


def _listed(keys: Collection[str]) -> str:
    return some(sorted(keys, key=encode))


def mismatches(files: dict[str, KeyedFile]) -> Iterator[str]:
    """Word each difference between a file's keys and those that utt2spk and segments call for."""
    tables = {name: file.table for name, file in files.items() if name != "spk2utt"}
    keys = data_files.keys_by_level(tables, tables["utt2spk"])
    for name in tables:
        file, level = files[name], data_files.level_of(name, tables)
        origin = "segments" if level == data_files.RECORDING and "segments" in files else "utt2spk"
        what = (
            data_files.UTTERANCE if (level, origin) == (data_files.RECORDING, "utt2spk") else level
        )
        wanted = set(keys[level].values())
        if missing := wanted - file.table.keys() - file.malformed.keys():
            yield f"{file.path}: lacks {len(missing)} {what}s of {origin}: {_listed(missing)}."
        if extra := file.table.keys() - wanted - files[origin].malformed.keys():
            yield f"{file.path}: has {len(extra)} {what}s that {origin} lacks: {_listed(extra)}."
    if "spk2utt" in files:
        ours = {s: sorted(group) for s, group in group_by_speaker(tables["utt2spk"]).items()}
        theirs = {s: sorted(split_fields(text)) for s, text in files["spk2utt"].table.items()}
        if differ := [s for s in ours | theirs if ours.get(s) != theirs.get(s)]:
            yield f"{files['spk2utt'].path}: disagrees with utt2spk on speakers {_listed(differ)}."


def order_clash(path: Path, utt2spk: dict[str, str]) -> str | None:
    """Name two utterances that sort one way while their speakers sort the other."""
    for first, second in itertools.pairwise(sorted(utt2spk, key=encode)):
        early, late = utt2spk[second], utt2spk[first]
        if encode(early) < encode(late):
            return (
                f"{path}: utterance {first} sorts before {second}, but its speaker {late} sorts "
                f"after {early}, and Kaldi needs both orders to agree. Rename the utterances to "
                "start with their speaker and a '-', or give all speaker ids the same length."
            )
    return None


def _with(path: Path, keys: Iterable[str], fault: str) -> Iterator[str]:
    if found := list(keys):
        yield f"{path}: {_listed(found)}: {fault}"


def transcript_faults(text: KeyedFile, *, printable: bool) -> Iterator[str]:
    """Word the transcripts that no lexicon can match."""
    lines = text.table.items()
    reserved = (key for key, line in lines if not _RESERVED_WORDS.isdisjoint(split_fields(line)))
    yield from _with(text.path, reserved, "<s>, </s> and #0 are reserved. Remove them.")
    if printable:
        odd = (key for key, line in lines if _UNPRINTABLE.search(line) or _ODD_SPACE.search(line))
        fault = "a control character or a non-ASCII space. Replace it, or pass --non-print."
        yield from _with(text.path, odd, fault)


def audio_faults(wav: KeyedFile) -> Iterator[str]:
    """Word the entries of wav.scp that only a shell could open."""
    tildes = (key for key, entry in wav.table.items() if entry.startswith("~"))
    yield from _with(wav.path, tildes, "a path starts with ~, which is not expanded. Spell it out.")
