"""Float and double matrices and vectors."""

import struct

import numpy as np

from boostkit.arrays import Array
from boostkit.errors import FormatError
from boostkit.formats import compressed
from boostkit.formats.wire import Reader, Writer, format_numbers, parse_numbers

_SHAPE = struct.Struct("<BiBi")


def _binary_shape(reader: Reader) -> tuple[int, int]:
    row_size, rows, column_size, columns = _SHAPE.unpack(reader.take(_SHAPE.size))
    if row_size != 4 or column_size != 4 or rows < 0 or columns < 0 or (rows and not columns):
        raise FormatError(f"the matrix header is damaged: it gives {rows} x {columns}.")
    return rows, columns


def read_matrix(reader: Reader) -> Array:
    """Read a matrix in any form. Only a stored double matrix comes back as float64."""
    if not reader.binary:
        lines = reader.bracketed().replace(b";", b"\n").split(b"\n")
        values = [parse_numbers(line, np.float32) for line in lines if line.strip()]
        if len({len(row) for row in values}) > 1:
            raise FormatError("the rows of the matrix differ in length.")
        return np.stack(values) if values else np.zeros((0, 0), np.float32)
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
    double = values.dtype == np.float64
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
