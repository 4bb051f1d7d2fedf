"""Kaldi's serialisation of tokens, numbers and integer lists, in binary and text form."""

import codecs
import re
import struct
from collections.abc import Iterable
from typing import IO, Any, cast

import numpy as np
from numpy.typing import DTypeLike

from boostkit.arrays import Array, Ints
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.streams import GZIP_ERRORS, damaged_gzip, file_size
from boostkit.formats.text import Recoded, encoding_of

BINARY_MARK = b"\0B"
SIZED_INT = np.dtype([("size", "u1"), ("value", "<i4")])
"""A binary integer: its size in bytes, then its value."""

_CHUNK = 1 << 13
_STEP = 1 << 24
_TOKEN = re.compile(rb"\s*(\S+)\s")
_SIZED = struct.Struct("<Bi")
_CUT = "the data ends too early. The file is cut short: copy or make it again."


class Reader:
    """A buffered byte source that never allocates more than the stream can fill."""

    def __init__(self, stream: IO[bytes], *, size: int | None = None) -> None:
        self.binary = True
        self._stream = stream
        self._size = file_size(stream) if size is None else size
        self._buffer = b""
        self._at = 0
        self._loose_lines = False
        self._end = 0 if self._size is None else stream.tell()  # stream offset after the buffer

    @property
    def offset(self) -> int:
        """Bytes from the start of the stream to the next one to be read."""
        return self._end - len(self._buffer) + self._at

    def recoded(self) -> "Reader":
        """At the start of a stream, return a reader that undoes what text editors do to it."""
        head = self.peek(_CHUNK)
        encoding = encoding_of(head[:4])
        if encoding == "utf-8" and (b"\r" not in head or b"\n" in head or b"\0" in head):
            self._at += 3 * head.startswith(codecs.BOM_UTF8)
            return self
        pieces = Recoded(lambda: self.take(len(self.peek(_CHUNK))), encoding)
        return Reader(cast("IO[bytes]", pieces))

    def seek(self, offset: int) -> None:
        """Jump within a plain or gzipped file."""
        if self._size is not None and offset >= self._size:
            raise FormatError(f"the file has only {self._size} bytes. It is cut short or replaced.")
        if self._end - len(self._buffer) <= offset <= self._end:
            self._at = offset - self._end + len(self._buffer)
        else:
            try:
                self._buffer, self._at, self._end = b"", 0, self._stream.seek(offset)
            except GZIP_ERRORS as error:
                raise FormatError(damaged_gzip(error)) from None
            except OSError:
                raise FormatError("byte offsets need a file, not a pipe or a device.") from None
        if self._size is None and not self._fill(1):
            raise FormatError(_CUT)

    def _fill(self, count: int) -> bool:
        """Buffer ``count`` unread bytes, if there are as many."""
        have = len(self._buffer) - self._at
        if have >= count:
            return True
        parts = [self._buffer[self._at :]]
        while have < count:
            try:
                part = cast(Any, self._stream).read1(min(max(count - have, _CHUNK), _STEP))
            except GZIP_ERRORS as error:
                raise FormatError(damaged_gzip(error)) from None
            if not part:
                break
            parts.append(part)
            have += len(part)
            self._end += len(part)
        self._buffer, self._at = b"".join(parts), 0
        return have >= count

    def peek(self, count: int) -> bytes:
        """Return up to ``count`` bytes without consuming them."""
        if len(self._buffer) - self._at < count:
            self._fill(count)
        return self._buffer[self._at : self._at + count]

    def view(self, count: int) -> memoryview:
        """Return all buffered bytes without consuming them: at least ``count`` unless it ends."""
        self._fill(count)
        return memoryview(self._buffer)[self._at :]

    def require(self, count: int, limit: int = limits.OBJECT_BYTES) -> None:
        """Refuse a header that claims more bytes than the file or the limit has room for."""
        if count < 0:
            raise FormatError("a header gives a negative size. The file is damaged.")
        if self._size is not None and count > self._size - self.offset:
            raise FormatError(
                f"{count} more bytes are needed, but {self._size - self.offset} are left. "
                "The file is cut short or damaged: copy or make it again."
            )
        if count > limit:
            raise FormatError(f"a header claims {count} bytes; the limit is {limit >> 30} GB.")

    def skip(self, count: int) -> None:
        """Consume bytes that ``peek`` or ``view`` returned."""
        self._at += count

    def take(self, count: int) -> bytes:
        """Consume exactly ``count`` bytes."""
        if not self._fill(count):
            raise FormatError(_CUT)
        self._at += count
        return self._buffer[self._at - count : self._at]

    def array(self, dtype: DTypeLike, count: int, limit: int = limits.OBJECT_BYTES) -> Array:
        """Consume raw values into a new, writable array."""
        size = count * np.dtype(dtype).itemsize
        have = len(self._buffer) - self._at
        if not 0 <= size <= have:
            self.require(size, limit)
            if self._size is not None:
                values = np.empty(count, dtype)
                space = values.data.cast("B") if values.dtype.isbuiltin else values.view("B").data
                space[:have] = memoryview(self._buffer)[self._at :]
                if cast(Any, self._stream).readinto(space[have:]) != size - have:
                    raise FormatError(_CUT)
                self._buffer, self._at, self._end = b"", 0, self._end + size - have
                return values
            if not self._fill(size):
                raise FormatError(_CUT)
        self._at += size
        return np.frombuffer(self._buffer, dtype, count, self._at - size).copy()

    def until(self, mark: bytes, limit: int = limits.LINE_BYTES, *, or_end: bool = False) -> bytes:
        """Consume through the one-byte ``mark``, and return what came before it."""
        searched = 0
        while (found := self._buffer.find(mark, self._at + searched)) < 0:
            searched = len(self._buffer) - self._at
            if searched > limit:
                raise FormatError(f"no {mark.decode()!r} within the limit of {limit >> 20} MB.")
            self._fill(min(2 * searched, limit) + 1)
            if len(self._buffer) - self._at == searched:
                if or_end:
                    return self.take(searched)
                raise FormatError(_CUT)
        return self.take(found - self._at + 1)[:-1]

    def line(self) -> bytes:
        """Consume the rest of the line. The last one needs no newline."""
        return self.until(b"\n", or_end=True)

    def whole_line(self) -> bytes:
        """Consume the rest of a line of numbers, whose newline is the only proof that it is whole.

        Kaldi ends such lines with a space. If the one before had none, an editor may have saved
        the file, and the last line needs no newline.
        """
        start = self.offset
        line = self.line()
        if self.offset - start > len(line):
            self._loose_lines = not line.rstrip(b"\r").endswith(b" ") and bool(line.strip())
        elif not self._loose_lines:
            raise FormatError(
                "the last line has no end. The file is cut short; if it is whole, add a newline."
            )
        return line

    def at_end(self) -> bool:
        """Skip white space, and tell whether the stream has ended."""
        while head := self.peek(64):
            rest = head.lstrip()
            self._at += len(head) - len(rest)
            if rest:
                return False
        return True

    def token(self, *, keep_space: bool = False) -> bytes:
        """Consume a word and the one white-space byte after it."""
        match = _TOKEN.match(self._buffer, self._at, self._at + 256)
        if match:
            self._at = match.end() - keep_space
            return match.group(1)
        if self.at_end():
            raise FormatError(_CUT)
        word = self.peek(limits.KEY_BYTES + 1).split(None, 1)[0]
        if len(word) > limits.KEY_BYTES:
            raise FormatError(f"a key or token is longer than {limits.KEY_BYTES} bytes.")
        self._at += len(word)
        if not keep_space:
            self._at += len(self.peek(1))
        return word

    def expect(self, *wanted: bytes) -> bytes:
        """Consume a token, which must be one of those given."""
        found = self.token()
        if found not in wanted:
            names = " or ".join(name.decode() for name in wanted)
            raise FormatError(f"expected {names}, but found {quoted(found)}.")
        return found

    def begin_object(self) -> None:
        """Consume the mark that starts a binary object, and note which form follows."""
        self.binary = self.peek(2) == BINARY_MARK
        self._at += 2 * self.binary

    def integer(self) -> int:
        """Consume a 32-bit integer, signed or not."""
        if not self.binary:
            return int(parse_numbers(self.token(), np.int32)[0])
        size, value = _SIZED.unpack(self.take(5))
        if size not in (4, 256 - 4):  # a negative size marks an unsigned integer
            raise FormatError("expected a 32-bit integer. The data is damaged or of another type.")
        return int(value)

    def count(self, what: str, most: int) -> int:
        """Consume an integer that must lie between 0 and ``most``."""
        value = self.integer()
        if not 0 <= value <= most:
            raise FormatError(f"{value} {what} are claimed; the limit is {most}.")
        return value

    def real(self) -> float:
        """Consume a float or a double."""
        if not self.binary:
            return float(parse_numbers(self.token(), np.float32)[0])
        size = self.take(1)[0]
        if size not in (4, 8):
            raise FormatError("expected a number. The data is damaged or of another type.")
        return float(struct.unpack("<f" if size == 4 else "<d", self.take(size))[0])

    def integers(self, count: int) -> Ints:
        """Consume ``count`` separately written integers."""
        if not self.binary:
            return parse_numbers(b" ".join(self.token() for _ in range(count)), np.int32)
        items = self.array(SIZED_INT, count)
        if (items["size"] != 4).any():
            raise FormatError("expected 32-bit integers. The data is damaged or of another type.")
        return np.array(items["value"])

    def bracketed(self) -> bytes:
        """Consume ``[ ... ]`` in text form, and return what is inside."""
        if self.at_end() or self.peek(1) != b"[":
            raise FormatError(f"expected '[', but found {quoted(self.peek(20))}.")
        self._at += 1
        return self.until(b"]", limits.OBJECT_BYTES)

    def integer_list(self) -> Ints:
        """Consume a list of integers that is stored in one piece, as inside trees."""
        if self.binary:
            return self.array("<i4", self.integer())
        return parse_numbers(self.bracketed(), np.int32)


def quoted(found: bytes) -> str:
    """Show the start of unexpected bytes safely."""
    return repr(found[:30])[1:]


def parse_numbers(text: bytes, dtype: DTypeLike) -> Array:
    """Parse numbers separated by white space."""
    fields = text.split()
    integral = np.dtype(dtype).kind == "i"
    try:
        if b"_" in text:  # Python alone reads 1_000
            raise ValueError
        with np.errstate(over="ignore"):
            values = np.fromiter(map(int if integral else float, fields), dtype, len(fields))
    except (ValueError, OverflowError):
        bad = next((f for f in fields if not _is_number(f, integral)), text)
        wanted = "a 32-bit integer" if integral else "a number"
        raise FormatError(f"expected {wanted}, but found {quoted(bad)}.") from None
    return values


def _is_number(field: bytes, integral: bool) -> bool:
    try:
        field = field.replace(b"_", b"?")
        return abs(int(field)) < 2**31 if integral else float(field) is not None
    except ValueError:
        return False


def format_numbers(values: Array) -> bytes:
    """Spell each value, with a space after it. Floats get Kaldi's seven digits."""
    pattern = "%d " if values.dtype.kind in "iu" else "%.7g "
    return (pattern * values.size % tuple(values.ravel().tolist())).encode()


class Writer:
    """Collects an object's bytes in one of the two forms."""

    def __init__(self, binary: bool) -> None:
        self.binary = binary
        self._parts: list[bytes] = []
        self.raw = self._parts.append

    def value(self) -> bytes:
        """Return all that was written."""
        return b"".join(self._parts)

    def token(self, word: bytes, *, newline: bool = False) -> None:
        """Write a word. ``newline`` ends the line in text form."""
        self.raw(word + (b" \n" if newline and not self.binary else b" "))

    def newline(self) -> None:
        """End the line in text form."""
        if not self.binary:
            self.raw(b"\n")

    def integer(self, value: int, *, unsigned: bool = False) -> None:
        """Write a 32-bit integer."""
        self.raw(_SIZED.pack(256 - 4 if unsigned else 4, value) if self.binary else b"%d " % value)

    def real(self, value: float) -> None:
        """Write a float."""
        self.raw(struct.pack("<Bf", 4, value) if self.binary else b"%.7g " % value)

    def integers(self, values: Array) -> None:
        """Write integers one by one."""
        if self.binary:
            items = np.empty(values.size, SIZED_INT)
            items["size"], items["value"] = 4, values.ravel()
            self.raw(items.tobytes())
        else:
            self.raw(format_numbers(values))

    def integer_list(self, values: Iterable[int] | Array) -> None:
        """Write a list of integers in one piece."""
        items = np.asarray(values, "<i4")
        if self.binary:
            self.integer(len(items))
            self.raw(items.tobytes())
        else:
            self.raw(b"[ " + format_numbers(items) + b"]\n")
