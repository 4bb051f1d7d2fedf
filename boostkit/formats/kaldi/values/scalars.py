"""Table entries that are one number, as in ``utt2dur``, or a line of words, as in ``text``."""

import struct

import numpy as np

from boostkit.errors import FormatError
from boostkit.formats.kaldi import checks
from boostkit.formats.kaldi.wire import Reader, Writer, parse_numbers, quoted
from boostkit.formats.text import decode, encode

# Binary integers and floats look alike. As floats, these bits would be NaN or under 2e-34.
_INTEGERS = range(-(1 << 22) + 1, 1 << 27)


def read_number(reader: Reader) -> int | float:
    """Read an integer, a float, or a double, which comes back as ``numpy.float64``."""
    if not reader.binary:
        if len(fields := reader.whole_line().split()) != 1:
            raise FormatError(f"expected one number, but found {quoted(b' '.join(fields))}.")
        integral = fields[0].removeprefix(b"-").isdigit() and len(fields[0]) < 10
        number: int | float = parse_numbers(fields[0], np.int32 if integral else float).item()
        return number
    head = reader.peek(5)
    if head[:1] == b"\x08":
        return np.float64(reader.real())
    is_integer = int.from_bytes(head[1:], "little", signed=True) in _INTEGERS
    return reader.integer() if is_integer else reader.real()


def write_number(writer: Writer, value: int | float) -> None:
    """Write an integer or a float. Only ``numpy.float64`` is stored as a double."""
    if isinstance(value, int | np.integer):
        writer.integer(checks.whole("the number", value, -(2**31), 2**31 - 1))
    elif writer.binary and isinstance(value, np.float64):
        writer.raw(struct.pack("<Bd", 8, value))
    else:
        writer.real(float(checks.floats("the number", [value], 1)[0]))
    writer.newline()


def read_words(reader: Reader) -> list[str]:
    """Read the rest of the line."""
    if b"\0" in (line := reader.line()) or reader.binary:
        raise FormatError(f"expected words, but found the binary data {quoted(line)}.")
    return list(map(decode, line.split()))


def write_words(writer: Writer, words: list[str]) -> None:
    """Write a line of words, which is the same in both forms."""
    if not all(isinstance(word, str) for word in words):
        raise FormatError("a list is stored as words. Give numbers as a numpy array.")
    line = encode(" ".join(words))
    if b"\0" in line or line.split() != list(map(encode, words)):
        raise FormatError("a word is empty, or holds white space or a NUL byte.")
    writer.raw(line + b"\n")
