"""Line-based text files as users save them. All such files are read through here.

Bytes that are not UTF-8 become lone surrogates and are written back unchanged, and only ASCII
white space separates fields, so any ASCII-compatible encoding passes through, as in Kaldi.
"""

import codecs
import csv
import io
import itertools
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, cast

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats import limits
from boostkit.formats.streams import Name, open_input, write_bytes

_NOT_IN_KEYS = bytes([*range(33), 127])
_SPACE = " \t\r\n\f\v"
_PIECE = 1 << 16  # characters that are read at once
_UNDECODED = re.compile("[\udc80-\udcff]")
_FIELD = re.compile(f"[^{_SPACE}]+")


def decode(data: bytes) -> str:
    """Turn bytes into text that ``encode`` restores exactly."""
    return data.decode("utf-8", "surrogateescape")


def encode(text: str) -> bytes:
    """Return the bytes of a text. As a sort key, this gives Kaldi's order (``LC_ALL=C``)."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        raise BoostkitError(f"{text[:80]!a} holds half of a UTF-16 pair.") from None


def is_undecoded(text: str) -> bool:
    """Tell whether a text holds bytes that are not UTF-8."""
    return bool(_UNDECODED.search(text))


def canonical(text: str) -> str:
    r"""Return the one form (NFC) of all the ways in which Unicode can write the same text.

    >>> canonical("e\u0301") == "\u00e9"
    True
    """
    return unicodedata.normalize("NFC", text)


def split_fields(line: str) -> list[str]:
    r"""Split at ASCII white space.

    >>> split_fields("a\tb\u00a0c ")
    ['a', 'b\xa0c']
    """
    return line.split() if line.isprintable() else _FIELD.findall(line)


def split_key(line: str) -> tuple[str, str]:
    """Split a stripped, non-empty line into its first field and the rest."""
    key = cast("re.Match[str]", _FIELD.match(line)).group()
    return key, line[len(key) :].lstrip(_SPACE)


def encoding_of(head: bytes) -> str:
    """Name the encoding of a text, given its first four bytes."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) == 4 and head.count(0) == 2:
        if head[1] == head[3] == 0:
            return "utf-16-le"
        if head[0] == head[2] == 0:
            return "utf-16-be"
    return "utf-8"


class Recoded(io.RawIOBase):
    """A text in any encoding and with any line ends, read as UTF-8 with newlines."""

    def __init__(self, read: Callable[[], bytes], encoding: str) -> None:
        self._read, self._encoding = read, encoding
        decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)

    def read1(self, _size: int) -> bytes:
        """Return the next piece, of any size, or nothing at the end."""
        try:
            while not (text := self._decoder.decode(data := self._read(), final=not data)) and data:
                pass
        except UnicodeError as error:
            raise FormatError(f"not valid {self._encoding} ({error}).") from None
        return encode(text)


def _whole_lines(stream: io.TextIOWrapper, name: Name) -> Iterator[tuple[int, str]]:
    """Yield pieces of a text that end where a line does, each with the number of its first line."""
    number = 1
    while text := stream.read(_PIECE):
        rest = stream.readline(limits.LINE_BYTES)
        text, last = text + rest, number + text.count("\n")
        if len(text) - text.rfind("\n", 0, -1) > limits.LINE_BYTES:
            raise BoostkitError(f"{name}: line {last} is longer than {limits.LINE_BYTES >> 20} MB.")
        if (place := text.find("\0")) >= 0:
            bad = number + text.count("\n", 0, place)
            raise BoostkitError(
                f"{name}: line {bad} holds a NUL byte, but a text file is expected."
            )
        yield number, text
        number = last + 1


def read_lines(name: Name) -> Iterator[tuple[int, str]]:
    """Yield the number and stripped text of each line that is not blank."""
    with open_input(name) as stream:
        encoding = encoding_of(cast(Any, stream).peek(4)[:4])
        decoded = io.TextIOWrapper(stream, encoding, "surrogateescape")
        try:
            for first, text in _whole_lines(decoded, name):
                lines: Iterable[str] = text.split("\n")
                if "\ufeff" in text:  # concatenated files can have a byte-order mark on any line
                    lines = (line.lstrip("\ufeff") for line in lines)
                stripped = map(str.strip, lines, itertools.repeat(_SPACE + "\x1a"))
                yield from filter(operator.itemgetter(1), enumerate(stripped, first))
        except UnicodeError as error:
            raise BoostkitError(f"{name}: not valid {encoding} ({error}).") from None
        finally:
            if not decoded.closed:
                decoded.detach()


def read_text(path: Name, encoding: str = "") -> str:
    """Read a whole file. ``encoding`` is for one that is neither marked nor valid as Unicode."""
    with open_input(path) as stream:
        data = stream.read()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise BoostkitError(f"{path} is a workbook or a document. Save it as CSV or plain text.")
    found = encoding_of(data[:4])
    try:
        try:
            text = data.decode(found)
        except UnicodeError:
            found = encoding if encoding and found == "utf-8" else found
            text = data.decode(found, "surrogateescape" if found == "utf-8" else "strict")
    except UnicodeError as error:
        raise BoostkitError(f"{path}: not valid {found} ({error}).") from None
    if "\0" in text:
        raise BoostkitError(f"{path} holds a NUL byte, but a text file is expected.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_fields(name: Name) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and fields of each line that is not blank."""
    for number, line in read_lines(name):
        yield number, split_fields(line)


def read_keyed(name: Name, *, allow_empty: bool = False) -> dict[str, str]:
    """Read ``KEY VALUE...`` lines, in file order. A repeated key is an error."""
    table: dict[str, str] = {}
    for number, line in read_lines(name):
        key, value = split_key(line)
        if key in table:
            raise BoostkitError(f"{name}: line {number} repeats the key {key}. Keep one of them.")
        if not value and not allow_empty:
            raise BoostkitError(f"{name}: line {number} has the key {key[:80]} and no value.")
        table[key] = value
    return table


def read_transcripts(name: Name) -> dict[str, list[str]]:
    """Read Kaldi's ``text`` format: an utterance, then its words, which may be none."""
    return {key: split_fields(rest) for key, rest in read_keyed(name, allow_empty=True).items()}


def read_joined(name: Name) -> str:
    """Read a short file, such as ``cmvn_opts``, as one line."""
    return " ".join(line for _, line in read_lines(name))


def read_int_rows(name: Name) -> list[list[int]]:
    """Read lines of integers, separated by spaces or colons."""
    rows = []
    for number, line in read_lines(name):
        try:
            rows.append([int(field) for field in line.replace(":", " ").split()])
        except ValueError:
            raise BoostkitError(
                f"{name}: line {number} should hold integers, but is '{line[:60]}'."
            ) from None
    return rows


def read_int(name: Name) -> int:
    """Read a file that holds one integer, such as ``num_jobs``."""
    rows = read_int_rows(name)
    if len(rows) != 1 or len(rows[0]) != 1:
        raise BoostkitError(f"{name}: should hold exactly one integer.")
    return rows[0][0]


def is_valid_key(key: bytes) -> bool:
    """Tell whether a key is short enough, and has no white space or control character."""
    return 0 < len(key) == len(key.translate(None, _NOT_IN_KEYS)) <= limits.KEY_BYTES


def check_key(key: object, where: object) -> bytes:
    """Return the bytes of a key, which must read back as one field."""
    name = encode(key) if isinstance(key, str) else b""
    if not is_valid_key(name):
        raise BoostkitError(
            f"{where}: the key {key!r:.80} is empty, too long or not a string, or holds white "
            "space or a control character. Rename it."
        )
    return name


def write_lines(name: Name, lines: Iterable[str]) -> None:
    """Write lines atomically."""
    write_bytes(name, encode("".join(f"{line}\n" for line in lines)))


def write_tsv(name: Name, rows: Iterable[Iterable[object]]) -> None:
    """Quote fields as spreadsheets expect, and give numbers three decimals."""
    text = io.StringIO()
    fields = ([f"{x:.3f}" if isinstance(x, float) else x for x in row] for row in rows)
    csv.writer(text, "excel-tab", lineterminator="\n").writerows(fields)
    write_bytes(name, encode(text.getvalue()))


def write_keyed(name: Name, table: Mapping[str, object]) -> None:
    """Write ``KEY VALUE`` lines in byte order. A list is written as its items."""

    def line(key: str) -> str:
        check_key(key, name)
        value = table[key]
        items = value if isinstance(value, list | tuple) else [value] if value != "" else []
        return " ".join([key, *map(str, items)])

    write_lines(name, map(line, sorted(table, key=encode)))
