"""Large FSTs whose arcs stay on disk: OpenFst's aligned const form, mapped into memory."""

from pathlib import Path

import numpy as np

from boostkit.arrays import offsets_of
from boostkit.errors import FormatError, about
from boostkit.formats.kaldi import openfst
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, Fst
from boostkit.formats.kaldi.wire import Reader
from boostkit.formats.streams import open_file, open_output

_ALIGNMENT = 16
_OLABEL_SORTED = 0x40000000
_FINAL, _FIRST, _COUNT, _EPSILONS = range(4)  # a state's fields; two count its epsilon arcs


def write_mappable(path: Path, fst: Fst) -> None:
    """Write an FST whose arcs are sorted by output label."""
    table = np.empty((len(fst.final), 5), "<i4")
    table[:, _FINAL], table[:, _FIRST] = fst.final.view(np.int32), fst.offsets[:-1]
    table[:, _COUNT] = np.diff(fst.offsets)
    for column in (ILABEL, OLABEL):
        epsilons = np.flatnonzero(fst.arcs[:, column] == 0)
        table[:, _EPSILONS + column] = np.diff(np.searchsorted(epsilons, fst.offsets))
    sizes = fst.start, len(table), len(fst.arcs)
    properties = openfst.EXPANDED | _OLABEL_SORTED
    header = openfst.Header(b"const", b"standard", 1, openfst.ALIGNED, properties, *sizes)
    with open_output(path) as stream:
        for part in (openfst.header_bytes(header), table):
            size = stream.write(part)  # type: ignore[arg-type]
            stream.write(bytes(-size % _ALIGNMENT))
        stream.write(np.ascontiguousarray(fst.arcs, "<i4").data)


def _mappable_header(path: Path) -> tuple[openfst.Header, int] | None:
    with open_file(path) as stream, about(path):
        reader = Reader(stream)
        if reader.peek(4) != openfst.MAGIC:
            return None
        header = openfst.read_header(reader)
        fits = header[:2] == (b"const", b"standard") and header.flags & openfst.ALIGNED
        fits = fits and header.properties & _OLABEL_SORTED and header.start >= 0 and header.arcs
        return (header, reader.offset) if fits else None


def is_mappable(path: Path) -> bool:
    """Tell whether a file is of the form that ``write_mappable`` writes."""
    return path.is_file() and _mappable_header(path) is not None


def map_fst(path: Path) -> Fst:
    """Read the states, and map the arcs. These are unread, so whoever follows one must check it."""
    found = _mappable_header(path)
    with about(path, "Delete it, and make it again."):
        if found is None:
            raise FormatError("this is not an aligned const FST that is sorted by word.")
        header, begin = found
        begin += -begin % _ALIGNMENT
        middle = begin + 20 * header.states
        middle += -middle % _ALIGNMENT
        if path.stat().st_size < middle + 16 * header.arcs:
            raise FormatError("the FST is cut short.")
        table = np.memmap(path, "<i4", "r", begin, (header.states, 5))
        offsets = offsets_of(table[:, _COUNT])
        if offsets[-1] != header.arcs or table[:, _COUNT].min() < 0:
            raise FormatError("the states and arcs of the FST do not match. It is damaged.")
        # Kernels are compiled for writable arrays. Mode "c" is one, and never changes the file.
        arcs = np.asarray(np.memmap(path, "<i4", "c", middle, (header.arcs, 4)))
        return Fst(header.start, offsets, arcs, np.array(table[:, _FINAL]).view(np.float32), True)
