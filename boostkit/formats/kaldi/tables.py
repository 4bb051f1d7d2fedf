"""Tables of keyed objects, named by Kaldi's specifiers (``ark:``, ``scp:``, ``ark,scp:``)."""

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import IO, Any

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats.kaldi import objects
from boostkit.formats.kaldi.detect import guess_kind, is_single_object
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.values import compressed
from boostkit.formats.kaldi.wire import Reader, quoted
from boostkit.formats.streams import Name, open_output
from boostkit.formats.text import check_key, decode, is_valid_key, read_lines, split_key

log = logging.getLogger(__name__)

_READ_FLAGS = {"ark", "scp", "b", "t", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg"}
_WRITE_FLAGS = {"ark", "scp", "b", "t", "f", "nf", "p"}


def parse_specifier(specifier: Name, *, writing: bool = False) -> tuple[list[str], Name]:
    """Split a specifier into flags and a name. A plain path is an scp if it ends in .scp.

    >>> parse_specifier("ark,s,cs:gunzip -c a.gz |"), parse_specifier("feats.scp")
    ((['ark', 's', 'cs'], 'gunzip -c a.gz |'), (['scp'], 'feats.scp'))
    """
    if isinstance(specifier, str):
        head, colon, name = specifier.partition(":")
        flags = [flag.strip() for flag in head.split(",")]
        if colon and ("ark" in flags or "scp" in flags):
            unknown = set(flags) - (_WRITE_FLAGS if writing else _READ_FLAGS)
            if unknown or not name.strip() or (not writing and {"ark", "scp"} <= set(flags)):
                raise BoostkitError(
                    f"'{specifier}' is not a valid specifier. Examples: ark:FILE, ark,t:-, "
                    + ("ark,scp:A.ark,A.scp." if writing else "scp:FILE, 'ark:COMMAND |'.")
                )
            return flags, name.strip()
    return ["scp" if str(specifier).endswith((".scp", ".scp.gz")) else "ark"], specifier


def _read_key(reader: Reader) -> str:
    key = reader.token(keep_space=True)
    if not is_valid_key(key) or key in (b"[", b"]"):
        raise FormatError(f"expected a key, but found {quoted(key)}. The archive is damaged.")
    if not (separator := reader.peek(1)):
        raise FormatError(f"nothing follows the key {decode(key)}. The file is cut short.")
    reader.skip(separator in b" \t")
    return decode(key).lstrip("\ufeff")  # joined files can have a byte-order mark on any line


def read_entries(
    reader: Reader, name: object, kind: str | None = None
) -> Iterator[tuple[str, int, Any]]:
    """Yield each key of an archive, the offset of its object, and the object."""
    key, offset, reading = None, 0, False
    try:
        if is_single_object(reader):
            raise FormatError("this is a single object with no key, not a table.")
        while not reader.at_end():
            offset = reader.offset
            key, offset, reading = _read_key(reader), reader.offset, True
            kind = kind or guess_kind(reader, look_ahead=True)
            value = objects.read_value(reader, kind, in_table=True)
            reading = False
            yield key, offset, value
    except FormatError as error:
        place = f"key {key} at byte {offset}" if reading else f"after key {key}, at byte {offset}"
        raise BoostkitError(f"{name}: {place + ': ' if key else ''}{error}") from None


def scan_archive(
    stream: IO[bytes], name: object, kind: str | None = None
) -> Iterator[tuple[str, int, Any]]:
    """Like ``read_entries``, for an open stream whose offsets are to go into a script file."""
    return read_entries(Reader(stream), name, kind)


def read_script(name: Name) -> Iterator[tuple[str, str, str]]:
    """Yield each key of a script file, its entry, and words that locate the line in errors."""
    for number, line in read_lines(name):
        key, entry = split_key(line)
        if not entry:
            raise BoostkitError(f"{name}: line {number} has the key {key[:80]} and no file.")
        yield key, entry, f"{name}: line {number}, key {key}"


def read_table(rspecifier: Name, kind: str | None = None) -> Iterator[tuple[str, Any]]:
    """Yield the keys and objects of a table, one at a time.

    Without ``kind`` (one of ``objects.KINDS``), the stored type is found from the data. Any
    damage is an error, unless the specifier has Kaldi's ``p`` flag, which makes it a warning.
    """
    objects.check_kind(kind)
    flags, name = parse_specifier(rspecifier)

    def pass_over(error: BoostkitError) -> None:
        if "p" not in flags:
            raise error
        log.warning("%s (passed over, as the 'p' flag asks)", error)

    if "ark" in flags:
        try:
            with objects.open_reader(name) as reader:
                for key, _, value in read_entries(reader, name, kind):
                    yield key, value
        except BoostkitError as error:
            pass_over(error)
        return
    with EntryReader() as entries:
        for key, entry, where in read_script(name):
            try:
                yield key, entries.value(entry, kind, where)
            except BoostkitError as error:
                pass_over(error)


class TableWriter:
    """Writes a table inside a ``with`` block. Files appear only if the block succeeds."""

    def __init__(self, wspecifier: Name, *, compress: str = "") -> None:
        flags, name = parse_specifier(wspecifier, writing=True)
        self._binary, self._compress = "t" not in flags, compress
        self._archive_name, self._script_name = name, ""
        compressed.check_method(compress or "auto")
        if "ark" not in flags:
            raise BoostkitError(
                f"'{wspecifier}': a script file needs an archive. Write ark,scp:A.ark,A.scp."
            )
        if "scp" in flags:
            archive, _, self._script_name = str(name).partition(",")
            self._archive_name = archive
            if self._script_name in ("", archive) or archive in ("", "-") or archive[0] == "|":
                raise BoostkitError(f"'{wspecifier}' needs two files: ark,scp:A.ark,A.scp.")
            if flags.index("scp") < flags.index("ark"):
                raise BoostkitError(
                    f"'{wspecifier}': the archive comes first: ark,scp:A.ark,A.scp."
                )
        self._stack = contextlib.ExitStack()
        self._written = 0

    def __enter__(self) -> "TableWriter":
        with self._stack as stack:
            # The script is renamed last, so it never points into a missing archive.
            self._script = (
                stack.enter_context(open_output(self._script_name)) if self._script_name else None
            )
            self._archive = stack.enter_context(open_output(self._archive_name))
            stack.push(self._flush_script)  # a full disk must show before the archive is renamed
            self._stack = stack.pop_all()
        return self

    def _flush_script(self, failure: object, *_: object) -> None:
        if self._script and not failure:
            self._script.flush()

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, traceback)

    def write(self, key: str, value: Any) -> int:
        """Append an object, and return its byte offset in the archive."""
        return self.append(key, self.encoded(key, value))

    def encoded(self, key: str, value: Any) -> bytes:
        """Return an object as this archive stores it."""
        try:
            data = objects.value_bytes(value, binary=self._binary, compress=self._compress)
        except BoostkitError as error:
            raise BoostkitError(f"{self._archive_name}: key {key}: {error}") from None
        if not self._binary and objects.kind_of(value) == "fst":
            data = b"\n" + data + b"\n"
        return data

    def append(self, key: str, data: bytes) -> int:
        """Like ``write``, for an object that is ``encoded``."""
        name = check_key(key, self._archive_name)
        offset = self._written + len(name) + 1
        self._archive.write(name + b" " + data)
        self._written = offset + len(data)
        if self._script:
            self._script.write(b"%s %s:%d\n" % (name, os.fsencode(self._archive_name), offset))
        return offset


def write_table(
    wspecifier: Name, items: Iterable[tuple[str, Any]] | Mapping[str, Any], *, compress: str = ""
) -> dict[str, int]:
    """Write pairs of key and object, or a mapping, and return each key's byte offset.

    ``compress`` is ``auto``, ``cm``, ``cm2`` or ``cm3``, and applies to binary matrices.
    """
    pairs = items.items() if isinstance(items, Mapping) else items
    with TableWriter(wspecifier, compress=compress) as writer:
        return {key: writer.write(key, value) for key, value in pairs}


def script_entries(archive: Path, offsets: dict[str, int]) -> dict[str, str]:
    """Return scp entries, with an absolute path as Kaldi's scripts write them."""
    path = os.path.abspath(archive)
    return {key: f"{path}:{offset}" for key, offset in offsets.items()}
