"""Lossy matrices.

``CM2`` and ``CM3`` spread the matrix's range evenly over two bytes or one. ``CM`` stores each
column's minimum, quartiles and maximum, and one byte per value that is linear between them.
"""

import struct

import numpy as np

from boostkit.arrays import Array, Floats
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi.wire import Reader, Writer

TOKENS = (b"CM", b"CM2", b"CM3")
METHODS = ("auto", "cm", "cm2", "cm3")

_HEADER = struct.Struct("<ffii")
_KNOT_CODES = np.array([0, 64, 192, 255])
_CODES = np.arange(256)
_PIECE = (_CODES > 64).astype(np.intp) + (_CODES > 192)
_STEPS = (_CODES - _KNOT_CODES[_PIECE]).astype(np.float32)
_STEP_SIZE = 1.0 / np.diff(_KNOT_CODES)[_PIECE]


def check_shape(rows: int, columns: int) -> None:
    """Refuse a size that no matrix has, compressed or not."""
    if rows < 0 or not (columns > 0 if rows else 0 <= columns <= limits.EMPTY_COLUMNS):
        raise FormatError(f"the matrix header is damaged: it gives {rows} x {columns}.")


def read_header(reader: Reader, token: bytes) -> tuple[float, float, int, int]:
    """Return the minimum, range, rows and columns."""
    low, span, rows, columns = _HEADER.unpack(reader.take(_HEADER.size))
    check_shape(rows, columns)
    if not columns and reader.peek(4) == bytes(4):
        reader.skip(4)  # Kaldi writes one field too many for an empty matrix
    reader.require(columns * {b"CM": rows + 8, b"CM2": 2 * rows, b"CM3": rows}[token])
    return low, span, rows, columns


def _knots(low: float, span: float, codes: Array) -> Floats:
    step = np.float32(span) * np.float32(1 / 65535)
    return np.asarray(np.float32(low) + step * codes.astype(np.float32))


@np.errstate(all="ignore")
def read_compressed(reader: Reader, token: bytes) -> Floats:
    """Read and expand the matrix that follows ``token``."""
    low, span, rows, columns = read_header(reader, token)
    if token != b"CM":
        dtype, top = ("<u2", 65535) if token == b"CM2" else ("u1", 255)
        codes = reader.array(dtype, rows * columns).reshape(rows, columns)
        return np.asarray(np.float32(low) + codes * np.float32(span / top), np.float32)
    knots = _knots(low, span, reader.array("<u2", 4 * columns).reshape(columns, 4))
    codes = reader.array("u1", rows * columns).reshape(columns, rows).T
    if rows < 128:  # cheaper than a table of all 256 values per column
        index = _PIECE[codes] + 4 * np.arange(columns)
        base, top_knots = knots.take(index), knots.take(index + 1)
        values = base + (top_knots - base) * _STEPS[codes] * _STEP_SIZE[codes]
        return np.ascontiguousarray(values, np.float32)
    table = knots[:, _PIECE] + np.diff(knots)[:, _PIECE] * _STEPS * _STEP_SIZE
    index = np.add(codes, 256 * np.arange(columns), order="C")
    return np.asarray(np.ascontiguousarray(table, np.float32).take(index))


def _quantise(values: Array, low: np.float32, span: np.float32, top: int) -> Array:
    scaled = np.clip((values - low) / span, 0, 1) * np.float32(top)
    return np.asarray((scaled.astype(np.float64) + 0.499).astype(np.int64))


def _column_headers(matrix: Floats, low: np.float32, span: np.float32) -> Array:
    rows = len(matrix)
    picks = [0, rows // 4, 3 * (rows // 4), rows - 1] if rows >= 5 else list(range(rows))
    codes = np.zeros((matrix.shape[1], 4), np.int64)
    codes[:, : len(picks)] = _quantise(np.sort(matrix.T)[:, picks], low, span, 65535)
    for k in range(4):  # the knots must rise strictly
        floor = codes[:, k - 1] + 1 if k else 0
        codes[:, k] = np.minimum(np.maximum(codes[:, k], floor), 65532 + k)
    return codes


def check_method(method: str) -> None:
    """Refuse a name that is not one of ``METHODS``."""
    if method not in METHODS:
        raise FormatError(f"compress must be one of {', '.join(METHODS)}, not {method!r}.")


@np.errstate(all="ignore")
def write_compressed(writer: Writer, values: Array, method: str = "auto") -> None:
    """Write a matrix by one of ``METHODS``. ``auto`` is CM above eight rows, else CM2."""
    check_method(method)
    matrix = np.asarray(values, np.float32)
    if not matrix.size:
        writer.raw(b"CM " + _HEADER.pack(0, 0, 0, 0))
        return
    low, high = matrix.min(), matrix.max()
    span = (high if high > low else np.float32(float(low) + 1 + abs(float(low)))) - low
    if not np.isfinite(span):
        raise FormatError("a matrix with NaN, infinite or huge values cannot be compressed.")
    if method == "auto":
        method = "cm" if len(matrix) > 8 else "cm2"
    writer.token(method.upper().encode())
    writer.raw(_HEADER.pack(low, span, *matrix.shape))
    if method != "cm":
        dtype, top = ("<u2", 65535) if method == "cm2" else ("u1", 255)
        writer.raw(_quantise(matrix, low, span, top).astype(dtype).tobytes())
        return
    headers = _column_headers(matrix, low, span)
    knots, columns = _knots(float(low), float(span), headers), matrix.T
    piece = (columns >= knots[:, 1:2]).astype(np.intp) + (columns >= knots[:, 2:3])
    index = piece + 4 * np.arange(len(knots))[:, None]
    base, steps = knots.take(index), np.diff(_KNOT_CODES).astype(np.float32)[piece]
    # Knots can coincide in float32.
    scaled = np.nan_to_num((columns - base) / (knots.take(index + 1) - base)) * steps
    codes = np.clip(scaled.astype(np.float64) + 0.5, 0, steps).astype(np.int64)
    writer.raw(headers.astype("<u2").tobytes())
    writer.raw((_KNOT_CODES[piece] + codes).astype("u1").tobytes())
