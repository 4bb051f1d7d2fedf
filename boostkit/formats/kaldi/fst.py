"""Graphs with tropical weights: OpenFst's vector, const and text forms."""

import dataclasses
import sys
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from boostkit.arrays import Floats, Ints, Longs, offsets_of, owners
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi import checks, openfst
from boostkit.formats.kaldi.wire import Reader, Writer, parse_numbers, quoted
from boostkit.jit import kernel

ILABEL, OLABEL, WEIGHT, TARGET = range(4)
"""Columns of ``Fst.arcs``."""

_ILABEL_SORTED, _OLABEL_SORTED = 0x10000000, 0x40000000
_SMALL = 100_000  # states that Python scans in less time than numba takes to start


@dataclasses.dataclass(frozen=True, eq=False)
class Fst:
    """State ``s`` owns ``arcs[offsets[s]:offsets[s + 1]]``. Weights are costs."""

    start: int
    offsets: Longs
    arcs: Ints
    """(arcs, 4), as on disk: the weight column holds the bits of a float."""
    final: Floats
    """Per state; infinite if it is not final."""
    const: bool = False
    """Whether it is stored as a const FST, not a vector FST."""
    properties: int | None = None
    """OpenFst's property bits, if it was read from a file."""

    @property
    def weights(self) -> Floats:
        """The arcs' costs, as a view."""
        return self.arcs.view(np.float32)[:, WEIGHT]

    @staticmethod
    def from_arcs(
        start: int,
        final: ArrayLike,
        *,
        source: ArrayLike,
        target: ArrayLike,
        ilabel: ArrayLike,
        olabel: ArrayLike,
        weight: ArrayLike,
    ) -> "Fst":
        """Build from one array per arc field, keeping the order of each state's arcs."""
        costs, sources = checks.floats("final", final, -1), checks.ints("source", source, -1)
        openfst.check_states(sources, sources, len(costs))
        arcs = np.empty((len(sources), 4), np.int32)
        try:
            arcs[:, ILABEL], arcs[:, OLABEL], arcs[:, TARGET] = ilabel, olabel, target
            arcs.view(np.float32)[:, WEIGHT] = weight
        except (ValueError, OverflowError) as error:
            raise FormatError(f"each field needs one 32-bit value per arc: {error}.") from None
        offsets = offsets_of(np.bincount(sources, minlength=len(costs)))
        return Fst(start, offsets, arcs[np.argsort(sources, kind="stable")], costs)

    def sorted_by(self, column: int) -> "Fst":
        """Return a copy with each state's arcs in order of ``ILABEL`` or ``OLABEL``."""
        keys = (owners(self.offsets).astype(np.int64) << 32) | self.arcs[:, column]
        arcs = self.arcs[np.argsort(keys, kind="stable")]
        return dataclasses.replace(self, arcs=arcs, properties=None)


def _scan_states(words: Ints, starts: Longs) -> int:
    """Fill in where each state begins. Return the words needed, or -1 for a bad count."""
    at = 0
    for state in range(len(starts)):
        if at + 3 > len(words):
            return at + 3 * (len(starts) - state)
        if words[at + 1] < 0 or words[at + 2] != 0:
            return -1
        starts[state] = at
        at += 3 + 4 * int(words[at + 1])
    return at


_scan_many_states = kernel(_scan_states)


def _read_vector(reader: Reader, states: int) -> tuple[Longs, Ints, Floats]:
    scan = _scan_states if states < _SMALL and "numba" not in sys.modules else _scan_many_states
    words = openfst.peek_words(reader, 3 * states, limits.GRAPH_BYTES)
    starts = np.empty(states, np.int64)
    while not 0 <= (needed := scan(words, starts)) <= len(words):
        words = openfst.peek_words(reader, needed, limits.GRAPH_BYTES)
    reader.skip(4 * needed)
    is_arc = np.ones(needed, bool)
    is_arc[starts] = is_arc[starts + 1] = is_arc[starts + 2] = False
    arcs = words[:needed][is_arc].reshape(-1, 4)
    return offsets_of(words[starts + 1]), arcs, words[starts].view(np.float32)


def _read_const(reader: Reader, header: openfst.Header) -> tuple[Longs, Ints, Floats]:
    def table(rows: int, columns: int) -> Ints:
        if header.version == 1 or header.flags & openfst.ALIGNED:
            reader.take(-reader.offset % 16)
        return reader.array("<i4", rows * columns, limits.GRAPH_BYTES).reshape(rows, columns)

    states = table(header.states, 5)  # final cost, first arc, arcs, input and output epsilons
    arcs, offsets = table(header.arcs, 4), offsets_of(states[:, 2])
    if offsets[-1] != len(arcs) or (states[:, 2] < 0).any() or (states[:, 1] != offsets[:-1]).any():
        raise FormatError("the states and arcs of the FST do not match. It is damaged.")
    return offsets, arcs, states[:, 0].copy().view(np.float32)


def text_rows(reader: Reader, *, in_table: bool) -> Iterator[list[bytes]]:
    """Yield the fields of a text FST's lines. In a table, it ends at a blank line."""
    if in_table and (rest := reader.line().strip()):
        raise FormatError(f"expected a new line after the key, but found {quoted(rest)}.")
    while reader.peek(1):
        if fields := reader.line().split():
            yield fields
        elif in_table:
            return
    if in_table:
        raise FormatError("no blank line ends the last entry. The file is cut short.")


def count_states(numbers: Ints) -> int:
    """Return how many states a text FST has, given every state number in it."""
    most = min(limits.TEXT_STATES, 100_000 + 100 * len(numbers))
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < most:
        raise FormatError(f"state numbers must lie between 0 and {most} in a file of this size.")
    return int(numbers.max(initial=-1)) + 1


def _read_text(reader: Reader, in_table: bool) -> Fst:
    rows = list(text_rows(reader, in_table=in_table))
    if bad := next((row for row in rows if len(row) not in (1, 2, 4, 5)), None):
        raise FormatError(f"{quoted(b' '.join(bad))} is neither an arc nor a final state.")
    arcs, finals = [row for row in rows if len(row) > 2], [row for row in rows if len(row) <= 2]
    fields = parse_numbers(b" ".join(b" ".join(row[:4]) for row in arcs), np.int32).reshape(-1, 4)
    ends = parse_numbers(b" ".join(row[0] for row in finals), np.int32)
    final = np.full(count_states(np.concatenate([fields[:, :2].ravel(), ends])), np.inf)
    final[ends] = parse_numbers(b" ".join([*row, b"0"][1] for row in finals), np.float32)
    return Fst.from_arcs(
        int(rows[0][0]) if rows else -1,
        final,
        source=fields[:, 0],
        target=fields[:, 1],
        ilabel=fields[:, 2],
        olabel=fields[:, 3],
        weight=parse_numbers(b" ".join([*row, b"0"][4] for row in arcs), np.float32),
    )


def read_fst(reader: Reader, *, in_table: bool = False) -> Fst:
    """Read an FST in any of the three forms, with integer labels."""
    if reader.peek(4) != openfst.MAGIC:
        fst = _read_text(reader, in_table)
    else:
        header = openfst.read_header(reader)
        if header.arc_type != b"standard" or header.container not in (b"vector", b"const"):
            raise FormatError(
                f"this is a {quoted(header.container)} FST with {quoted(header.arc_type)} arcs, "
                "but a vector or const FST with standard arcs is needed."
            )
        const = header.container == b"const"
        parts = _read_const(reader, header) if const else _read_vector(reader, header.states)
        fst = Fst(header.start, *parts, const, header.properties)
    return _checked(fst)


def _checked(fst: Fst) -> Fst:
    arcs, final = (
        checks.ints("Fst.arcs", fst.arcs, -1, 4),
        checks.floats("Fst.final", fst.final, -1),
    )
    offsets = checks.offsets("Fst.offsets", fst.offsets, len(final), len(arcs))
    start = checks.whole("Fst.start", fst.start, -1, len(final) - 1)
    fst = dataclasses.replace(fst, start=start, offsets=offsets, arcs=arcs, final=final)
    openfst.check_states(arcs[:, TARGET], arcs[:, :WEIGHT], len(final))
    checks.costs("FST", fst.weights, final)
    return fst


def _known_properties(fst: Fst) -> int:
    properties = openfst.EXPANDED | (0 if fst.const else openfst.MUTABLE)
    first = np.zeros(len(fst.arcs) + 1, bool)
    first[fst.offsets] = True
    for column, bit in ((ILABEL, _ILABEL_SORTED), (OLABEL, _OLABEL_SORTED)):
        if ((np.diff(fst.arcs[:, column]) >= 0) | first[1:-1]).all():
            properties |= bit
    return properties


def _write_text(writer: Writer, fst: Fst) -> None:
    def cost(value: float) -> bytes:
        return (b"\t%.7g\n" % value).replace(b"inf", b"Infinity") if value else b"\n"

    others = (state for state in range(len(fst.final)) if state != fst.start)
    for state in (fst.start, *others) if fst.start >= 0 else ():
        span = slice(*fst.offsets[state : state + 2])
        for arc, weight in zip(fst.arcs[span].tolist(), fst.weights[span].tolist(), strict=True):
            fields = (state, arc[TARGET], arc[ILABEL], arc[OLABEL])
            writer.raw(b"%d\t%d\t%d\t%d" % fields + cost(weight))
        if fst.final[state] < np.inf or span.start == span.stop:
            writer.raw(b"%d" % state + cost(fst.final[state]))


def write_fst(writer: Writer, fst: Fst) -> None:
    """Write an FST in text form, or in the binary form that ``fst.const`` names."""
    fst = _checked(fst)
    if not writer.binary:
        _write_text(writer, fst)
        return
    states, counts = len(fst.final), np.diff(fst.offsets)
    properties = _known_properties(fst) if fst.properties is None else fst.properties
    container, arcs = (b"const", len(fst.arcs)) if fst.const else (b"vector", 0)
    header = openfst.Header(container, b"standard", 2, 0, properties, fst.start, states, arcs)
    writer.raw(openfst.header_bytes(header))
    if fst.const:
        table = np.empty((states, 5), "<i4")
        table[:, 0], table[:, 1], table[:, 2] = fst.final.view(np.int32), fst.offsets[:-1], counts
        for column in (ILABEL, OLABEL):
            table[:, 3 + column] = np.diff(offsets_of(fst.arcs[:, column] == 0)[fst.offsets])
        writer.raw(table.tobytes())
        writer.raw(fst.arcs.tobytes())
        return
    starts = 4 * fst.offsets[:-1] + 3 * np.arange(states)
    words = np.zeros(3 * states + fst.arcs.size, "<i4")
    is_arc = np.ones(len(words), bool)
    is_arc[starts] = is_arc[starts + 1] = is_arc[starts + 2] = False
    words[starts], words[starts + 1] = fst.final.view(np.int32), counts
    words[is_arc] = fst.arcs.ravel()
    writer.raw(words.tobytes())
