"""What graphs and lattices share of OpenFst's binary format: the header and the state records."""

import struct
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Ints
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi.wire import Reader, quoted

MAGIC = struct.pack("<i", 2125659606)
EXPANDED, MUTABLE = 0x1, 0x2
ALIGNED = 0x4

_FIELDS = struct.Struct("<iiQqqq")


class Header(NamedTuple):
    """The start of every binary FST. Vector FSTs leave ``arcs`` at 0."""

    container: bytes
    arc_type: bytes
    version: int
    flags: int
    properties: int
    start: int
    states: int
    arcs: int


def _string(reader: Reader) -> bytes:
    (size,) = struct.unpack("<i", reader.take(4))
    if not 0 <= size <= limits.KEY_BYTES:
        raise FormatError("the FST header is damaged.")
    return reader.take(size)


def read_header(reader: Reader) -> Header:
    """Read the header, and pass over any symbol tables stored with it."""
    if (magic := reader.take(4)) != MAGIC:
        raise FormatError(f"expected a binary FST, but found {quoted(magic)}.")
    header = Header(_string(reader), _string(reader), *_FIELDS.unpack(reader.take(_FIELDS.size)))
    if not (-1 <= header.start < header.states < 2**31 and 0 <= header.arcs < 2**31):
        raise FormatError(
            f"the FST header is damaged: start state {header.start} of {header.states}."
        )
    for _ in range((header.flags & 3).bit_count()):
        reader.take(4)
        _string(reader)
        for _ in range(struct.unpack("<qq", reader.take(16))[1]):
            _string(reader)
            reader.take(8)
    return header


def header_bytes(header: Header) -> bytes:
    """Serialise a header."""
    names = b"".join(struct.pack("<i", len(name)) + name for name in header[:2])
    return MAGIC + names + _FIELDS.pack(*header[2:])


def peek_words(reader: Reader, needed: int, limit: int) -> Ints:
    """Return at least ``needed`` upcoming 32-bit words, and more if the stream has them.

    State records vary in length, so a parser scans these and asks again if they run out.
    """
    reader.require(4 * needed, limit)
    data = reader.view(8 * needed)
    if len(data) < 4 * needed:
        reader.take(4 * needed)  # reports the cut
    return np.frombuffer(data, "<i4", min(len(data) // 4, 8 * needed + 4096)).copy()


def check_states(targets: Ints, labels: Ints, states: int) -> None:
    """Refuse arcs that lead nowhere or have negative labels."""
    if len(targets) and not 0 <= targets.min() <= targets.max() < states:
        raise FormatError(f"an arc has a state outside the {states} that exist.")
    if len(labels) and labels.min() < 0:
        raise FormatError("an arc has a negative label.")
