"""Entries of script files: ``file``, ``file:offset``, ``command |``, each maybe with a range."""

import contextlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from boostkit.arrays import Array
from boostkit.errors import BoostkitError, FormatError
from boostkit.formats.kaldi import objects
from boostkit.formats.kaldi.detect import declared_kind, guess_kind, starts_with_key
from boostkit.formats.kaldi.values import matrix
from boostkit.formats.kaldi.wire import Reader
from boostkit.formats.streams import check_listed_command, is_pipe, open_file, open_input

log = logging.getLogger(__name__)

_ENTRY = re.compile(r"(?P<name>.*?)(?::(?P<offset>\d{1,18}))?(?:\[(?P<range>[\d:, ]*)\])?", re.S)
_ROW_SLACK = 3  # Kaldi's allowance for segment times that were rounded up


def archive_of(entry: str) -> str | None:
    """Return the file that an entry points into, or None for a command."""
    name = _parts(entry)[0]
    return None if is_pipe(name) else name


def _parts(entry: str) -> tuple[str, str | None, str | None]:
    name, _, offset = entry.rpartition(":")
    if name and offset.isascii() and offset.isdigit() and len(offset) <= 18:
        return name, offset, None
    match = _ENTRY.fullmatch(entry)
    assert match
    return match["name"], match["offset"], match["range"]


def _span(text: str, size: int, what: str, slack: int, where: str) -> slice:
    if text.strip() == ":":
        return slice(None)
    match = re.fullmatch(r" *(\d{1,10}):(\d{1,10}) *", text)
    if not match:
        raise FormatError(f"the range '{text}' should be FIRST:LAST or ':'.")
    first, last = int(match[1]), int(match[2])
    if first > last or first >= size or last >= size + slack:
        raise FormatError(f"the range {text} does not fit {size} {what}; both ends count.")
    if last >= size:
        log.warning("%s: the range %s is clipped to %d %s.", where, text, size, what)
    return slice(first, last + 1)


def _cut(value: Any, text: str, where: str) -> Array:
    parts = text.split(",")
    if objects.kind_of(value) not in ("matrix", "vector") or len(parts) > value.ndim:
        raise FormatError(f"the range [{text}] does not apply to this object.")
    axes = zip(parts, value.shape, ("rows", "columns"), (_ROW_SLACK, 0), strict=False)
    cut: Array = value[tuple(_span(*axis, where) for axis in axes)].copy()
    return cut


def _whole_file(stream: IO[bytes], name: str) -> Reader:
    reader = Reader(stream).recoded()
    if not reader.peek(1):
        raise FormatError("it is empty.")
    if starts_with_key(reader):
        raise FormatError(
            "this is a whole archive, so the byte offset is missing. "
            f"Write {name}:OFFSET, as 'ark,scp:' does."
        )
    return reader


class EntryReader(contextlib.ExitStack):
    """Reads entries in any order, keeping the last archive open."""

    def __init__(self) -> None:
        super().__init__()
        self._name = ""
        self._kind: str | None = None  # a table has one kind, which not every entry shows
        self._reader: Reader | None = None

    def _seek(self, name: str, offset: str) -> Reader:
        if self._reader is None or name != self._name:
            self.close()
            self._reader = None
            file = self.enter_context(open_file(name))
            gzipped = file.peek(2)[:2] == b"\x1f\x8b"
            self._reader = Reader(self.enter_context(open_input(Path(name))) if gzipped else file)
            self._name = name
        self._reader.seek(int(offset))
        return self._reader

    def _read(self, entry: str, where: str, parse: Callable[[Reader, bool], Any]) -> Any:
        name, offset, part = _parts(entry)
        check_listed_command(name, where)
        try:
            if offset is not None:
                value = parse(self._seek(name, offset), True)
            else:
                with open_input(name) as stream:
                    value = parse(_whole_file(stream, name), False)
            return value if part is None else _cut(value, part, where)
        except BoostkitError as error:
            source = f"{entry}: " if isinstance(error, FormatError) else ""
            raise BoostkitError(f"{where}: {source}{error}") from None

    def value(self, entry: str, kind: str | None, where: str) -> Any:
        """Read an entry's object. ``where`` names the script file and key in errors."""

        def parse(reader: Reader, in_table: bool) -> Any:
            if in_table and not (kind or self._kind):
                self._kind = guess_kind(reader, look_ahead=True)
            return objects.read_value(reader, kind or self._kind, in_table=in_table)

        return self._read(entry, where, parse)

    def shape(self, entry: str, where: str) -> tuple[int, int]:
        """Return the size of an entry's matrix, from its header alone where that is possible."""

        def parse(reader: Reader, in_table: bool) -> tuple[int, int]:
            if declared_kind(reader) != "matrix":
                rows, columns = objects.read_value(reader, "matrix", in_table=in_table).shape
                return rows, columns
            reader.begin_object()
            return matrix.read_shape(reader)

        whole = _parts(entry)[2] is None
        shape = (
            self._read(entry, where, parse) if whole else self.value(entry, "matrix", where).shape
        )
        return shape[0], shape[1]
