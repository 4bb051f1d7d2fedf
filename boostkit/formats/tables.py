"""Tables of keyed objects, named by Kaldi's specifiers (``ark:``, ``scp:``, ``ark,scp:``)."""

import codecs
import contextlib
import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import TracebackType
from typing import IO, Any

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats import limits, objects
from boostkit.formats.scp import EntryReader
from boostkit.formats.streams import Name, open_input, open_output
from boostkit.formats.text import decode, encode, read_lines, split_key
from boostkit.formats.wire import BINARY_MARK, Reader, quoted

log = logging.getLogger(__name__)

_READ_FLAGS = {"ark", "scp", "b", "t", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg"}
_WRITE_FLAGS = {"ark", "scp", "b", "t", "f", "nf", "p"}
_CONTROL = bytes([*range(33), 127])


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
    return ["scp" if str(specifier).endswith(".scp") else "ark"], specifier


def _read_key(reader: Reader) -> str:
    if reader.offset == 0 and (
        reader.peek(2) == BINARY_MARK or objects.declared_kind(reader) or reader.peek(2) == b"[\n"
    ):
        raise FormatError("this is a single object with no key, not a table.")
    key = reader.token(keep_space=True)
    if key in (b"[", b"<TransitionModel>", b"<Topology>", b"ContextDependency"):
        raise FormatError("this is a single object with no key, not a table.")
    if len(key.translate(None, _CONTROL)) < len(key):
        raise FormatError(f"expected a key, but found {quoted(key)}. The archive is damaged.")
    if not (separator := reader.peek(1)):
        raise FormatError(f"nothing follows the key {decode(key)}. The file is cut short.")
    reader.skip(separator in b" \t")
    return decode(key)


def scan_archive(
    stream: IO[bytes], name: object, kind: str | None = None
) -> Iterator[tuple[str, int, Any]]:
    """Yield each key of an open archive, the offset of its object, and the object."""
    reader = Reader(stream)
    key, offset, reading = None, 0, False
    try:
        if reader.peek(3) == codecs.BOM_UTF8:
            reader.skip(3)
        while not reader.at_end():
            offset = reader.offset
            key, offset, reading = _read_key(reader), reader.offset, True
            kind = kind or objects.guess_kind(reader)
            value = objects.read_value(reader, kind, in_table=True)
            reading = False
            yield key, offset, value
    except FormatError as error:
        place = f"key {key} at byte {offset}" if reading else f"after key {key}, at byte {offset}"
        raise BoostkitError(f"{name}: {place + ': ' if key else ''}{error}") from None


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
    if kind is not None and kind not in objects.KINDS:
        raise BoostkitError(f"'{kind}' is not a kind of object: {', '.join(objects.KINDS)}.")
    flags, name = parse_specifier(rspecifier)

    @contextlib.contextmanager
    def permissive() -> Iterator[None]:
        try:
            yield
        except BoostkitError as error:
            if "p" not in flags:
                raise
            log.warning("%s (passed over, as the 'p' flag asks)", error)

    if "ark" in flags:
        with permissive(), open_input(name) as stream:
            for key, _, value in scan_archive(stream, name, kind):
                yield key, value
        return
    with EntryReader() as entries:
        for key, entry, where in read_script(name):
            with permissive():
                yield key, entries.value(entry, kind, where)


class TableWriter:
    """Writes a table inside a ``with`` block. Files appear only if the block succeeds."""

    def __init__(self, wspecifier: Name, *, compress: str = "") -> None:
        flags, name = parse_specifier(wspecifier, writing=True)
        self._binary, self._compress = "t" not in flags, compress
        self._archive_name, self._script_name = name, ""
        if "ark" not in flags:
            raise BoostkitError(
                f"'{wspecifier}': a script file needs an archive. Write ark,scp:A.ark,A.scp."
            )
        if "scp" in flags:
            archive, _, self._script_name = str(name).partition(",")
            self._archive_name = archive
            if not self._script_name or archive == "-" or archive.startswith("|"):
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
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, traceback)

    def write(self, key: str, value: Any) -> int:
        """Append an object, and return its byte offset in the archive."""
        name = encode(key)
        if not 0 < len(name) == len(name.translate(None, _CONTROL)) <= limits.KEY_BYTES:
            raise BoostkitError(
                f"{self._archive_name}: the key {key[:80]!r} is empty, too long, or holds white "
                "space or a control character. Rename it."
            )
        try:
            data = objects.value_bytes(value, binary=self._binary, compress=self._compress)
        except BoostkitError as error:
            raise BoostkitError(f"{self._archive_name}: key {key}: {error}") from None
        if not self._binary and objects.kind_of(value) == "fst":
            data = b"\n" + data + b"\n"
        offset = self._written + len(name) + 1
        self._archive.write(name + b" " + data)
        self._written = offset + len(data)
        if self._script:
            self._script.write(b"%s %s:%d\n" % (name, os.fsencode(self._archive_name), offset))
        return offset


def write_table(
    wspecifier: Name, items: Iterable[tuple[str, Any]], *, compress: str = ""
) -> dict[str, int]:
    """Write keys and objects, and return each key's byte offset."""
    with TableWriter(wspecifier, compress=compress) as writer:
        return {key: writer.write(key, value) for key, value in items}


def script_entries(archive: Path, offsets: dict[str, int]) -> dict[str, str]:
    """Return scp entries, with an absolute path as Kaldi's scripts write them."""
    path = os.path.abspath(archive)
    return {key: f"{path}:{offset}" for key, offset in offsets.items()}
