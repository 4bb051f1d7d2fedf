"""The kinds of stored object: telling them apart, and reading or writing one of any kind."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats import alignment, fst, lattice, matrix, model, openfst, topology, tree
from boostkit.formats import transitions as transition_model
from boostkit.formats.compressed import write_compressed
from boostkit.formats.streams import Name, open_input, write_bytes
from boostkit.formats.text import decode, encode
from boostkit.formats.wire import BINARY_MARK, Reader, Writer, quoted


class _Codec(NamedTuple):
    read: Callable[[Reader], Any]
    write: Callable[[Writer, Any], None]


def _write_words(writer: Writer, words: list[str]) -> None:
    writer.raw(encode(" ".join(words)) + b"\n")


_CODECS = {
    "matrix": _Codec(matrix.read_matrix, matrix.write_array),
    "vector": _Codec(matrix.read_vector, matrix.write_array),
    "int-vector": _Codec(alignment.read_int_vector, alignment.write_int_vector),
    "posterior": _Codec(alignment.read_posterior, alignment.write_posterior),
    "words": _Codec(lambda reader: list(map(decode, reader.line().split())), _write_words),
    "lattice": _Codec(lattice.read_lattice, lattice.write_lattice),
    "fst": _Codec(fst.read_fst, fst.write_fst),
    "model": _Codec(model.read_model, model.write_model),
    "transition-model": _Codec(
        transition_model.read_transitions, transition_model.write_transitions
    ),
    "tree": _Codec(tree.read_tree, tree.write_tree),
    "topology": _Codec(topology.read_topology, topology.write_topology),
}
KINDS = tuple(_CODECS)

_CLASSES = {
    alignment.Posterior: "posterior",
    list: "words",
    lattice.Lattice: "lattice",
    fst.Fst: "fst",
    model.Model: "model",
    transition_model.TransitionModel: "transition-model",
    tree.Tree: "tree",
    topology.Topology: "topology",
}
_TAGS = {
    **dict.fromkeys((b"FM", b"DM", b"CM", b"CM2", b"CM3"), "matrix"),
    **dict.fromkeys((b"FV", b"DV"), "vector"),
    b"<TransitionModel>": "model",
    b"<Topology>": "topology",
    b"ContextDependency": "tree",
}
_UNMARKED = ("lattice", "fst", "words")  # kinds that never start with the binary mark


def kind_of(value: object) -> str:
    """Name the kind under which a value is stored."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim in (1, 2):
        return (
            "matrix" if value.ndim == 2 else "vector" if value.dtype.kind == "f" else "int-vector"
        )
    if type(value) not in _CLASSES:
        raise BoostkitError(f"a {type(value).__name__} of this shape has no Kaldi format.")
    return _CLASSES[type(value)]


def declared_kind(reader: Reader) -> str | None:
    """Return the kind of the next object if its first bytes name it."""
    head = reader.peek(24)
    if head.startswith(BINARY_MARK):
        return _TAGS.get(head[2:].partition(b" ")[0])
    if head.startswith(openfst.MAGIC):
        return "lattice" if b"lattice" in reader.peek(40) else "fst"
    return None


def _guess_sized(reader: Reader) -> str:
    """Tell an integer vector from a posterior, which goes on where the vector would end."""
    count = int.from_bytes(reader.peek(7)[3:], "little", signed=True)
    end = 7 + 5 * max(count, 0)
    reader.require(end)
    return "posterior" if bytes(reader.view(end + 1)[end : end + 1]) == b"\4" else "int-vector"


def _guess_text(head: bytes) -> str | None:
    line, _, following = head.partition(b"\n")
    fields = line.split()
    if not fields:
        first = following.partition(b"\n")[0].split()
        if first and first[0].isdigit() and b"\t" in following:
            return "lattice" if b"," in following or len(first) == 3 else "fst"
        return None
    if fields[0] in _TAGS and len(fields[0]) > 3:
        return _TAGS[fields[0]]
    if fields[0] == b"[" or re.match(rb"\[[-\d]", fields[0]):
        if line.count(b"[") > 1:
            return "posterior"
        if fields == [b"[", b"]"]:
            return None
        return "matrix" if b"]" not in line and head != line else "vector"
    return "int-vector" if all(re.fullmatch(rb"-?\d{0,9}", f) for f in fields) else "words"


def guess_kind(reader: Reader) -> str | None:
    """Return the kind of the next object, or None for an empty one, which could be any."""
    if kind := declared_kind(reader):
        return kind
    head = reader.peek(1 << 12)
    if head.startswith(BINARY_MARK + b"\4"):
        return None if head[3:7] == bytes(4) else _guess_sized(reader)
    if head.startswith(BINARY_MARK):
        raise FormatError(f"the binary object that starts with {quoted(head[2:])} is unknown.")
    return _guess_text(head)


def read_value(reader: Reader, kind: str | None, *, in_table: bool) -> Any:
    """Read the next object, which must be of this kind if one is given."""
    if kind is None:
        empty = "vector" if reader.peek(16).lstrip(b" ").startswith(b"[") else "int-vector"
        kind = guess_kind(reader) or empty
    else:
        found = declared_kind(reader)
        if found is None and kind in ("matrix", "vector", "int-vector", "lattice"):
            # Binary integers and text have no tag, so only clear mismatches count.
            guess = guess_kind(reader)
            found = guess if guess in _RULED_OUT[kind] else None
        if found not in (None, kind, "model" if kind == "transition-model" else kind):
            raise FormatError(f"it holds {_a(found or '')}, but {_a(kind)} is needed here.")
    reader.begin_object()
    read = functools.partial(fst.read_fst, in_table=in_table) if kind == "fst" else None
    return (read or _CODECS[kind].read)(reader)


_RULED_OUT = {
    "matrix": ("int-vector", "posterior", "lattice", "vector"),
    "vector": ("int-vector", "posterior", "lattice", "matrix"),
    "int-vector": ("posterior", "matrix", "vector"),
    "lattice": ("int-vector", "posterior", "matrix", "vector"),
}


def _a(kind: str) -> str:
    return {"int-vector": "an integer vector", "fst": "an FST"}.get(kind, f"a {kind}")


def value_bytes(value: Any, *, binary: bool = True, compress: str = "") -> bytes:
    """Serialise an object. ``compress`` is a method for binary matrices."""
    kind = kind_of(value)
    writer = Writer(binary)
    if binary and kind not in _UNMARKED:
        writer.raw(BINARY_MARK)
    if compress and binary and kind == "matrix":
        write_compressed(writer, value, compress)
    else:
        _CODECS[kind].write(writer, value)
    return writer.value()


def read_object(name: Name, kind: str | None = None) -> Any:
    """Read a file that holds one object with no key, such as ``final.mdl`` or ``tree``."""
    with open_input(name) as stream:
        reader = Reader(stream)
        try:
            if not reader.peek(1):
                raise FormatError("the file is empty.")
            value = read_value(reader, kind, in_table=False)
            if kind != "transition-model" and not reader.at_end():
                raise FormatError("more data follows the object. Is the file an archive?")
        except FormatError as error:
            raise BoostkitError(f"{name}: at byte {reader.offset}: {error}") from None
    return value


def write_object(name: Name, value: Any, *, binary: bool = True) -> None:
    """Write one object with no key."""
    write_bytes(name, value_bytes(value, binary=binary))
