"""Telling what a stream holds. Kaldi's files name their type only in part."""

import re

from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi import openfst
from boostkit.formats.kaldi.values import nested_lists
from boostkit.formats.kaldi.values.other_types import next_type
from boostkit.formats.kaldi.wire import BINARY_MARK, Reader, quoted

_TEXT_TAGS = {
    b"<TransitionModel>": "model",
    b"<Topology>": "topology",
    b"ContextDependency": "tree",
}
_TAGS = {
    **dict.fromkeys((b"FM", b"DM", b"CM", b"CM2", b"CM3"), "matrix"),
    **dict.fromkeys((b"FV", b"DV"), "vector"),
    **_TEXT_TAGS,
}
_HEAD = 1 << 16  # a guess rests on no more bytes and lines than these
_LINES = 200
_NUMBER = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan)"
_IS_NUMBER = re.compile(_NUMBER, re.I).fullmatch
_IS_INTEGER = re.compile(rb"-?\d{1,10}").fullmatch
_IS_FST_LINE = re.compile(rb"\s*\d+(?:(?:\s+\d+){3})?(?:\s+%s)?\s*" % _NUMBER, re.I).fullmatch
_IS_ARC_LINE = re.compile(rb"\s*\d+\s[-+.,_\d\seInfity]*").fullmatch
_OPENS_LIST = re.compile(rb"\s*\[(?:\s|\]|%s(?:[\s\];]|$)|$)" % _NUMBER, re.I).match
_IS_ONE_FRAME = re.compile(rb"\[ (?:\d+ \S+ )*\] \r?\n").match
_OPENS_ROWS = re.compile(rb"\s*\[[ \t\r]*\n").match
_ZEROS_THEN_NUMBER = re.compile(
    rb"(?:\0B\x04\0{4}[^\0 ]+ )+\0B\x04(?!\0{4}).{4}[^\x04]", re.S
).match
_UNREAD = {
    "Gaussian-level posteriors": re.compile(rb"\0B(?:\x04.{4}){3,}FV ", re.S).match,
    "WAV audio": re.compile(rb"RIFF.{4}WAVE", re.S).match,
}
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]").search


def declared_kind(reader: Reader) -> str | None:
    """Return the kind of the next object if its first bytes name it."""
    head = reader.peek(24)
    if head.startswith(BINARY_MARK):
        return _TAGS.get(head[2:].partition(b" ")[0]) or (next_type(reader) and "other")
    if head.startswith(openfst.MAGIC):
        return "lattice" if b"lattice" in reader.peek(40) else "fst"
    return "matrix" if _OPENS_ROWS(head) else None


def _guess_sized(reader: Reader, look_ahead: bool) -> str | None:
    """Numbers, integer vectors, posteriors and nested lists all start with a 32-bit value."""
    head = reader.peek(8)
    count = int.from_bytes(head[3:7], "little", signed=True)
    if count == 0:
        return "number" if _ZEROS_THEN_NUMBER(reader.peek(_HEAD) if look_ahead else b"") else None
    end = 7 + 5 * max(count, 0)
    # At the end of the data, a small value is taken for the length of a vector that was cut.
    if head[7:] != b"\4" and (head[7:] or not 7 < end <= limits.OBJECT_BYTES):
        return "number"
    reader.require(end)
    data = reader.peek(end + 1)
    if data[end:] == b"\4":
        return nested_lists.binary_kind(reader, count)
    return "int-vector" if data.count(0, 7, end) < 4 * count else None  # or frames with no items


def _guess_bracketed(head: bytes, look_ahead: bool) -> str | None:
    line, newline, _ = head.lstrip().partition(b"\n")
    # Only its spacing tells a posterior of one frame from a vector.
    if line.count(b"[") > 1 or (look_ahead and _IS_ONE_FRAME(head)):
        return "posterior"
    if line.replace(b"[", b" ").split() == [b"]"]:
        return None
    return "matrix" if b";" in line or (newline and b"]" not in line) else "vector"


def _guess_plain(lines: list[bytes]) -> str | None:
    """Judge by the rest of this line, and by the entries on the lines after it."""
    rows = [row for row in [lines[0].split(), *(line.split()[1:] for line in lines[1:])] if row]
    if not rows:
        return None
    if all(_IS_INTEGER(field) for row in rows for field in row):
        return "int-vector"
    nested = [nested_lists.text_kind(b" ".join(row)) for row in rows]
    if any(nested) and all(_IS_NUMBER(field) or field == b";" for row in rows for field in row):
        return next(filter(None, nested))
    return "number" if all(len(row) == 1 and _IS_NUMBER(row[0]) for row in rows) else "words"


def _guess_text(head: bytes, *, look_ahead: bool) -> str | None:
    if _OPENS_LIST(head):
        return _guess_bracketed(head, look_ahead)
    if tagged := _TEXT_TAGS.get(b"".join(head[:256].split(None, 1)[:1])):
        return tagged
    most = _LINES if look_ahead else 8
    lines = head.split(b"\n", most)
    if len(lines) > most or (len(lines) > 1 and len(head) == _HEAD):
        lines.pop()  # it is not one whole line
    if _CONTROL(lines[0]):
        raise FormatError(f"{quoted(head)} is not the start of any object that boostkit reads.")
    if not lines[0].strip():
        arc = next((line for line in lines if len(line.split()) > 1), b"")
        if _IS_ARC_LINE(arc) and re.search(rb"[\t,]|\n\r?\n" if look_ahead else rb"[\t,]", head):
            return "lattice" if b"," in head or len(arc.split()) == 3 else "fst"
    return _guess_plain(lines if look_ahead else lines[:1])


def guess_kind(reader: Reader, *, look_ahead: bool = False) -> str | None:
    """Return the kind of the next object, or None for an empty one, which could be any.

    With ``look_ahead``, later entries of a text archive count too: a transcript may be a numeral.
    """
    if kind := declared_kind(reader):
        return kind
    head = reader.peek(32)
    for name, opens in _UNREAD.items():
        if opens(head):
            raise FormatError(f"it holds {name}, a type that boostkit does not read here.")
    if head.startswith(BINARY_MARK + b"\4"):
        return _guess_sized(reader, look_ahead)
    if head.startswith(BINARY_MARK + b"\x08"):
        return "number"
    if tag := re.match(rb"\0B(<\w+>) ", head):
        raise FormatError(f"it is of the type {tag[1].decode()}, which boostkit does not read.")
    if head.startswith(BINARY_MARK):
        raise FormatError(
            f"the binary object that starts with {quoted(head[2:])} is cut short, or of a type "
            "that boostkit does not read."
        )
    if next_type(reader):
        return "other"
    return _guess_text(reader.peek(_HEAD), look_ahead=look_ahead)


def is_text_fst(reader: Reader) -> bool:
    """Tell an FST as ``fstprint`` writes it from a table whose keys are numerals."""
    head = reader.peek(_HEAD)
    lines = [
        line for line in head.split(b"\n")[: -1 if len(head) == _HEAD else None] if line.strip()
    ]
    if not lines or not all(map(_IS_FST_LINE, lines)):
        return False
    rows = [line.split() for line in lines]
    has_arc, has_final = any(len(row) > 2 for row in rows), any(len(row) <= 2 for row in rows)
    repeats = len({row[0] for row in rows}) < len(rows)
    return has_arc and (repeats or (b"\t" in head and has_final) or len(rows[-1]) == 1)


def is_single_object(reader: Reader) -> bool:
    """Tell whether a stream starts with an object that cannot be taken for a key."""
    head = reader.peek(256)
    return bool(
        head.startswith((BINARY_MARK, openfst.MAGIC))
        or _OPENS_LIST(head)
        or b"".join(head.split(None, 1)[:1]) in _TEXT_TAGS
        or next_type(reader)
    )


def starts_with_key(reader: Reader) -> bool:
    """Tell whether a stream is clearly an archive: a key, then the start of an object."""
    entry = rb"[^\s\0]+ (\0B|\s*\[|\xd6\xfd)|[^\s\0]*[A-Za-z_][^\s\0]*\s+-?\d"
    return not is_single_object(reader) and bool(re.match(entry, reader.peek(256)))
