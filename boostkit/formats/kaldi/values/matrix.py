"""Float and double matrices and vectors."""

import contextlib
import struct

import numpy as np

from boostkit.arrays import Array
from boostkit.errors import FormatError
from boostkit.formats.kaldi.values import compressed
from boostkit.formats.kaldi.wire import Reader, Writer, format_numbers, parse_numbers

_SHAPE = struct.Struct("<BiBi")
_PLAIN = struct.Struct("<5sBiBi")


def _binary_shape(reader: Reader) -> tuple[int, int]:
    row_size, rows, column_size, columns = _SHAPE.unpack(reader.take(_SHAPE.size))
    if row_size != 4 or column_size != 4:
        raise FormatError("the matrix header is damaged.")
    compressed.check_shape(rows, columns)
    return rows, columns


def read_plain(reader: Reader) -> Array | None:
    """Read a binary float matrix with its mark, if one is next: the common case, in few steps."""
    if len(head := reader.peek(_PLAIN.size)) == _PLAIN.size:
        tag, row_size, rows, column_size, columns = _PLAIN.unpack(head)
        if tag == b"\0BFM " and row_size == column_size == 4 and rows > 0 and columns > 0:
            reader.skip(_PLAIN.size)
            return reader.array(np.float32, rows * columns).reshape(rows, columns)
    return None


def _read_text(reader: Reader) -> Array:
    text = reader.bracketed().replace(b";", b"\n").strip()
    if not text:
        return np.zeros((0, 0), np.float32)
    lines = text.split(b"\n")
    if not text.translate(None, b"0123456789.e+- \n"):
        with contextlib.suppress(ValueError):  # the slower way below words the error
            return np.loadtxt(lines, np.float32, comments=None, ndmin=2)
    rows = [parse_numbers(line, np.float32) for line in lines if line.strip()]
    if len(lengths := {len(row) for row in rows}) > 1:
        raise FormatError(f"the matrix has rows of {min(lengths)} and of {max(lengths)} values.")
    return np.stack(rows)


def read_matrix(reader: Reader) -> Array:
    """Read a matrix in any form. Only a stored double matrix comes back as float64."""
    if not reader.binary:
        return _read_text(reader)
    token = reader.expect(b"FM", b"DM", *compressed.TOKENS)
    if token in compressed.TOKENS:
        return compressed.read_compressed(reader, token)
    rows, columns = _binary_shape(reader)
    return reader.array("<f4" if token == b"FM" else "<f8", rows * columns).reshape(rows, columns)


def read_shape(reader: Reader) -> tuple[int, int]:
    """Read no more of a matrix than its size, checking that the file can hold the rest."""
    if not reader.binary:
        rows, columns = read_matrix(reader).shape
        return rows, columns
    token = reader.expect(b"FM", b"DM", *compressed.TOKENS)
    if token in compressed.TOKENS:
        return compressed.read_header(reader, token)[2:]
    rows, columns = _binary_shape(reader)
    reader.require(rows * columns * (4 if token == b"FM" else 8))
    return rows, columns


def read_vector(reader: Reader) -> Array:
    """Read a float or double vector."""
    if not reader.binary:
        return parse_numbers(reader.bracketed(), np.float32)
    dtype = "<f4" if reader.expect(b"FV", b"DV") == b"FV" else "<f8"
    return reader.array(dtype, reader.integer())


def write_array(writer: Writer, values: Array) -> None:
    """Write a matrix or vector. float64 is stored as double, all else as float."""
    double = values.dtype.kind == "f" and values.itemsize >= 8
    if values.ndim == 2 and not values.size:
        values = values.reshape(0, 0)
    if writer.binary:
        writer.token((b"D" if double else b"F") + (b"M" if values.ndim == 2 else b"V"))
        for size in values.shape:
            writer.integer(size)
        writer.raw(values.astype("<f8" if double else "<f4", copy=False).tobytes())
    elif values.ndim == 1 or not values.size:
        writer.raw(b" [ " + format_numbers(values) + b"]\n")
    else:
        writer.raw(b" [" + b"".join(b"\n  " + format_numbers(row) for row in values) + b"]\n")
