"""The kinds of stored object, and reading or writing one of any kind."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats import limits, resident
from boostkit.formats.kaldi import fst, lattice, model, topology, tree
from boostkit.formats.kaldi import transitions as transition_model
from boostkit.formats.kaldi.detect import declared_kind, guess_kind, is_text_fst, starts_with_key
from boostkit.formats.kaldi.values import alignment, matrix, scalars
from boostkit.formats.kaldi.values.compressed import write_compressed
from boostkit.formats.kaldi.values.nested_lists import read_lists, read_pairs
from boostkit.formats.kaldi.values.other_types import Other, next_type, read_other
from boostkit.formats.kaldi.wire import BINARY_MARK, Reader, Writer
from boostkit.formats.streams import Name, open_input, write_bytes


class _Codec(NamedTuple):
    read: Callable[[Reader], Any]
    write: Callable[[Writer, Any], None]


_CODECS = {
    "matrix": _Codec(matrix.read_matrix, matrix.write_array),
    "vector": _Codec(matrix.read_vector, matrix.write_array),
    "int-vector": _Codec(alignment.read_int_vector, alignment.write_int_vector),
    "posterior": _Codec(alignment.read_posterior, alignment.write_posterior),
    "number": _Codec(scalars.read_number, scalars.write_number),
    "words": _Codec(scalars.read_words, scalars.write_words),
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
_NESTED = {"pairs": read_pairs, "int-lists": read_lists}

_CLASSES = (
    (alignment.Posterior, "posterior"),
    (list, "words"),
    (lattice.Lattice, "lattice"),
    (fst.Fst, "fst"),
    (model.Model, "model"),
    (transition_model.TransitionModel, "transition-model"),
    (tree.Tree, "tree"),
    (topology.Topology, "topology"),
    ((int, float, np.integer, np.floating), "number"),
)
_UNMARKED = ("lattice", "fst", "words")  # kinds that never start with the binary mark
# Binary integers and text have no tag, so only these guesses count as a mismatch.
_RULED_OUT = {
    "matrix": ("int-vector", "posterior", "lattice", "vector", "number", "model", "tree"),
    "vector": ("int-vector", "posterior", "lattice", "matrix", "number", "model", "tree"),
    "int-vector": ("posterior", "matrix", "vector", "number", "lattice"),
    "posterior": ("int-vector", "matrix", "number", "lattice"),
    "lattice": ("int-vector", "posterior", "matrix", "vector", "number"),
}


def kind_of(value: object) -> str:
    """Name the kind under which a value is stored."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "fiu" or value.ndim not in (1, 2):
            raise BoostkitError(
                f"an array of {value.dtype} with the shape {value.shape} has no Kaldi format. "
                "Give floats or integers in one or two dimensions."
            )
        return (
            "matrix" if value.ndim == 2 else "vector" if value.dtype.kind == "f" else "int-vector"
        )
    if isinstance(value, Other):
        raise BoostkitError(
            f"boostkit can summarise the type '{value.type}' (with inspect_ark), but cannot "
            "copy or use it. Use Kaldi's own program for it."
        )
    for classes, kind in _CLASSES:
        if isinstance(value, classes):
            return kind
    raise BoostkitError(
        f"a {type(value).__name__} has no Kaldi format. Give a numpy array or a list of words."
    )


def check_kind(kind: str | None) -> None:
    """Refuse a name that is not one of ``KINDS``."""
    if kind is not None and kind not in KINDS:
        raise BoostkitError(f"'{kind}' is not a kind of object: {', '.join(KINDS)}.")


def _a(kind: str) -> str:
    names = {"int-vector": "an integer vector", "fst": "an FST", "words": "a line of words"}
    names |= {"pairs": "a list of pairs", "int-lists": "a list of integer lists"}
    return names.get(kind, f"a {kind}")


def _check_stored(reader: Reader, kind: str, in_table: bool) -> None:
    found = declared_kind(reader)
    if kind == "words" and b"\0" not in reader.peek(8):
        return  # any text is words
    if found in (None, "other") and kind != "other" and (other := next_type(reader)):
        raise FormatError(f"it is of the type '{other}', but {_a(kind)} is needed here.")
    if found is None and kind in _RULED_OUT:
        guess = guess_kind(reader)
        one_row = not in_table and (kind, guess) == ("matrix", "vector")
        found = guess if guess in (*_RULED_OUT[kind], *_NESTED) and not one_row else None
    if found not in (None, kind, "model" if kind == "transition-model" else kind):
        raise FormatError(f"it holds {_a(found or '')}, but {_a(kind)} is needed here.")


def read_value(reader: Reader, kind: str | None, *, in_table: bool) -> Any:
    """Read the next object, which must be of this kind if one is given."""
    if kind in (None, "matrix") and (values := matrix.read_plain(reader)) is not None:
        return values
    if kind is not None:
        _check_stored(reader, kind, in_table)
    found = kind or ("fst" if not in_table and is_text_fst(reader) else guess_kind(reader))
    if found is None:
        found = "vector" if reader.peek(64).lstrip(b" \t").startswith(b"[") else "int-vector"
    reader.begin_object()
    if found == "fst":
        return fst.read_fst(reader, in_table=in_table)
    if found == "model" and kind is None:
        return _read_any_model(reader)
    if found == "other":
        return read_other(reader, in_table=in_table)
    return (_NESTED.get(found) or _CODECS[found].read)(reader)


def _read_any_model(reader: Reader) -> Any:
    """Read a transition model, and whatever follows it."""
    transitions = transition_model.read_transitions(reader)
    if reader.at_end():
        return transitions
    if not next_type(reader):
        return model.read_mixtures(reader, transitions)
    rest = read_other(reader, in_table=False)
    name = rest.type.removeprefix("nnet1 or ").removesuffix(" network") + " model"
    return rest._replace(type=name, transitions=transitions)


def value_bytes(value: Any, *, binary: bool = True, compress: str = "") -> bytes:
    """Check and serialise an object. ``compress`` is a method for binary matrices."""
    kind = kind_of(value)
    if isinstance(value, np.ndarray) and value.size * max(4, value.itemsize) > limits.OBJECT_BYTES:
        raise FormatError(f"the {kind} is larger than {limits.OBJECT_BYTES >> 30} GB. Split it.")
    writer = Writer(binary)
    if binary and kind not in _UNMARKED:
        writer.raw(BINARY_MARK)
    if compress and binary and kind == "matrix":
        write_compressed(writer, value, compress)
    else:
        _CODECS[kind].write(writer, value)
    return writer.value()


@contextlib.contextmanager
def open_reader(name: Name) -> Iterator[Reader]:
    """Open an archive or an object. Errors of the parser get the name and the position."""
    with open_input(name) as stream:
        reader = Reader(stream)
        try:
            reader = reader.recoded()
            yield reader
        except FormatError as error:
            raise BoostkitError(f"{name}: at byte {reader.offset}: {error}") from None


def read_whole(reader: Reader, kind: str | None) -> Any:
    """Read a stream that holds one object and nothing else."""
    if not reader.peek(1):
        raise FormatError("the file is empty.")
    if kind != "words" and starts_with_key(reader):
        raise FormatError("this is a table of keys and objects, but a single object is needed.")
    value = read_value(reader, kind, in_table=False)
    if kind != "transition-model" and not reader.at_end():
        if other := next_type(reader):  # accumulators open with a vector
            if kind is None:
                return read_other(reader, in_table=False)
            raise FormatError(f"it is of the type '{other}', but {_a(kind)} is needed here.")
        raise FormatError("more data follows the object. Is the file an archive?")
    return value


def read_object(name: Name, kind: str | None = None) -> Any:
    """Read a file that holds one object with no key, such as ``final.mdl`` or ``tree``.

    Without ``kind``, the stored type is found from the data.
    """
    check_kind(kind)

    def read() -> Any:
        with open_reader(name) as reader:
            return read_whole(reader, kind)

    return resident.loaded(name, kind, read)


def write_object(name: Name, value: Any, *, binary: bool = True, compress: str = "") -> None:
    """Write one object with no key. The file appears whole or not at all."""
    try:
        data = value_bytes(value, binary=binary, compress=compress)
    except BoostkitError as error:
        raise BoostkitError(f"{name}: {error}") from None
    write_bytes(name, data)
