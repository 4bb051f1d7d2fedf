"""Kaldi's compact (word-level) and state-level lattices."""

import dataclasses

import numpy as np

from boostkit.arrays import Floats, Ints, Longs, offsets_of, ranges
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi import checks, openfst
from boostkit.formats.kaldi.fst import count_states, text_rows
from boostkit.formats.kaldi.wire import Reader, Writer, parse_numbers, quoted
from boostkit.jit import kernel

FINAL = -1
"""The ``target`` of an entry that is a state's final weight."""

ARC_TYPES = (b"lattice4", b"compactlattice44")
_INFINITY = int(np.float32(np.inf).view(np.int32))
_SOURCE, _TARGET, _WORD, _GRAPH, _ACOUSTIC, _LENGTH, _STRING = range(7)


@dataclasses.dataclass(frozen=True, eq=False)
class Lattice:
    """One array element per arc, in order of source state.

    A state's final weight is an arc with target -1, before its other arcs. Costs are negative
    natural logarithms, and acoustic costs are unscaled.
    """

    start: int
    num_states: int
    source: Ints
    target: Ints
    word: Ints
    graph_cost: Floats
    acoustic_cost: Floats
    offsets: Longs
    """Arc ``a`` covers ``transition_ids[offsets[a]:offsets[a + 1]]``, one per frame."""
    transition_ids: Ints
    compact: bool = True
    """False for a state-level lattice, whose arcs cover at most one frame."""
    properties: int = openfst.EXPANDED | openfst.MUTABLE
    """OpenFst's property bits."""


@kernel
def _scan(words: Ints, states: int, compact: bool, rows: Longs) -> tuple[int, int]:
    """Fill a row per arc. Return the words needed (-1 for a bad count) and the rows."""
    at = count = 0
    for state in range(states):
        arcs, arc = 0, -1  # arc -1 is the final weight
        while arc < arcs:
            weight = at if arc < 0 else at + 2
            if weight + 3 > len(words):
                return weight + 3 + 4 * (states - state - 1), count
            if compact:
                string, length = weight + 3, int(words[weight + 2])
                end = string + length
            else:
                string, length, end = at, int(arc >= 0 and words[at] != 0), weight + 2
            after = end + (2 if arc < 0 else 1)
            if length < 0:
                return -1, count
            if after > len(words):
                return after, count
            if words[end] < 0 or (arc < 0 and words[end + 1] != 0):
                return -1, count
            if arc < 0:
                arcs = words[end]
            if arc >= 0 or words[weight] != _INFINITY:
                rows[count, _SOURCE] = state
                rows[count, _TARGET] = FINAL if arc < 0 else words[end]
                rows[count, _WORD] = 0 if arc < 0 else words[at + 1]
                rows[count, _GRAPH], rows[count, _ACOUSTIC] = words[weight], words[weight + 1]
                rows[count, _LENGTH], rows[count, _STRING] = length, string
                count += 1
            at = after
            arc += 1
    return at, count


def _read_binary(reader: Reader) -> Lattice:
    header = openfst.read_header(reader)
    if header.container != b"vector" or header.arc_type not in ARC_TYPES:
        raise FormatError(f"expected a lattice, but this FST has {quoted(header.arc_type)} arcs.")
    compact = header.arc_type == ARC_TYPES[True]
    words = openfst.peek_words(reader, 4 * header.states, limits.OBJECT_BYTES)
    while True:
        rows = np.empty((len(words) // 4 + 1, 7), np.int64)
        needed, count = _scan(words, header.states, compact, rows)
        if 0 <= needed <= len(words):
            break
        words = openfst.peek_words(reader, needed, limits.OBJECT_BYTES)
    reader.skip(4 * needed)
    rows = rows[:count]
    source, target, word, graph, acoustic = rows[:, :_LENGTH].T.astype(np.int32, order="C")
    return Lattice(
        *(header.start, header.states, source, target, word),
        graph_cost=graph.view(np.float32),
        acoustic_cost=acoustic.view(np.float32),
        offsets=offsets_of(rows[:, _LENGTH]),
        transition_ids=words[ranges(rows[:, _STRING], rows[:, _LENGTH])],
        compact=compact,
        properties=header.properties,
    )


def _read_text(reader: Reader) -> Lattice:
    rows = list(text_rows(reader, in_table=True))
    compact = not any(
        len(row) == 5 or (len(row) == 4 and b"," not in row[3]) or row[-1].count(b",") == 1
        for row in rows
    )
    labels, costs, strings = [], [], []
    for row in rows:
        fields = 1 if len(row) <= 2 else 3 if compact else 4
        weight = row[fields].split(b",") if len(row) > fields else [b"0", b"0", b""][: 2 + compact]
        if (
            not fields <= len(row) <= fields + 1
            or len(weight) != 2 + compact
            or not all(weight[:2])
        ):
            raise FormatError(f"{quoted(b' '.join(row))} is neither an arc nor a final state.")
        if fields > 1 and row[1].startswith(b"-"):
            raise FormatError(f"{quoted(b' '.join(row))} leads to a negative state.")
        labels += [row[0], b"-1", b"0"] if fields == 1 else [row[0], row[1], row[fields - 1]]
        costs += weight[:2]
        string = weight[2].replace(b"_", b" ") if compact else row[2] if fields > 1 else b""
        ids = parse_numbers(string, np.int32)
        strings.append(ids if compact else ids[ids != 0])
    numbers = parse_numbers(b" ".join(labels), np.int32).reshape(-1, 3)
    weights = parse_numbers(b" ".join(costs), np.float32).reshape(-1, 2)
    is_arc = numbers[:, 1] != FINAL
    states = count_states(np.concatenate([numbers[:, 0], numbers[is_arc, 1]]))
    order = np.lexsort((is_arc, numbers[:, 0]))
    order = order[(is_arc | (weights[:, 0] != np.inf))[order]]
    if len(np.unique(numbers[~is_arc, 0])) < (~is_arc).sum():
        raise FormatError("a state has two final weights.")
    source, target, word = numbers[order].T.copy()
    graph, acoustic = weights[order].T.copy()
    return Lattice(
        *(int(numbers[0, 0]) if rows else -1, states, source, target, word, graph, acoustic),
        offsets=offsets_of([len(strings[i]) for i in order]),
        transition_ids=np.concatenate([np.zeros(0, np.int32), *(strings[i] for i in order)]),
        compact=compact,
    )


def read_lattice(reader: Reader) -> Lattice:
    """Read a table's lattice of either kind."""
    lattice = _read_binary(reader) if reader.peek(4) == openfst.MAGIC else _read_text(reader)
    _check_values(lattice)
    return lattice


def _check_values(lattice: Lattice) -> None:
    openfst.check_states(lattice.target[lattice.target != FINAL], lattice.word, lattice.num_states)
    if lattice.transition_ids.min(initial=1) < 1:
        raise FormatError("the lattice has a transition-id below 1.")
    checks.costs("lattice", lattice.graph_cost, lattice.acoustic_cost)


def _checked(given: Lattice) -> Lattice:
    """Return the lattice with arrays of the stored types, if they fit together."""
    states = checks.whole("Lattice.num_states", given.num_states, 0, limits.OBJECT_BYTES // 20)
    source = checks.ints("Lattice.source", given.source, -1)
    ids, arcs = checks.ints("Lattice.transition_ids", given.transition_ids, -1), len(source)
    lattice = Lattice(
        checks.whole("Lattice.start", given.start, -1, states - 1),
        states,
        source,
        checks.ints("Lattice.target", given.target, arcs),
        checks.ints("Lattice.word", given.word, arcs),
        checks.floats("Lattice.graph_cost", given.graph_cost, arcs),
        checks.floats("Lattice.acoustic_cost", given.acoustic_cost, arcs),
        checks.offsets("Lattice.offsets", given.offsets, arcs, len(ids)),
        ids,
        bool(given.compact),
        given.properties,
    )
    openfst.check_states(source, source, states)
    _check_values(lattice)
    is_final = lattice.target == FINAL
    if (np.diff(source) < is_final[1:]).any() or lattice.word[is_final].any():
        raise FormatError(
            "a lattice's arcs must be in order of source. A state may have one final weight, "
            "which comes first and has word 0."
        )
    if not lattice.compact and (np.diff(lattice.offsets) > ~is_final).any():
        raise FormatError("a state-level lattice has at most one frame per arc, and none at ends.")
    return lattice


@kernel
def _pack(columns: tuple[Ints, ...], offsets: Longs, compact: bool, words: Ints) -> None:
    """Undo ``_scan``. ``words`` holds zeros, and exactly as many as are needed."""
    source, target, word, graph, acoustic, ids = columns
    at = arc = state = 0
    while at < len(words):
        count_at, is_head = 0, True
        while is_head or (arc < len(source) and source[arc] == state):
            is_given = arc < len(source) and source[arc] == state
            is_given = is_given and (not is_head or target[arc] == FINAL)
            begin, end = (offsets[arc], offsets[arc + 1]) if is_given else (0, 0)
            if not is_head:
                words[at] = word[arc] if compact else ids[begin] if begin < end else 0
                words[at + 1] = word[arc]
                at += 2
            words[at] = graph[arc] if is_given else _INFINITY
            words[at + 1] = acoustic[arc] if is_given else _INFINITY
            at += 2
            if compact:
                words[at] = end - begin
                for i in range(end - begin):
                    words[at + 1 + i] = ids[begin + i]
                at += 1 + end - begin
            if is_head:  # the number of arcs takes two words
                count_at, is_head = at, False
                at += 2
            else:
                words[at] = target[arc]
                words[count_at] += 1
                at += 1
            arc += is_given
        state += 1


def _binary_words(lattice: Lattice) -> Ints:
    """Every state has a head (final weight, arc count), which a final entry fills in."""
    compact, ids = lattice.compact, lattice.transition_ids
    arcs = int(np.count_nonzero(lattice.target != FINAL))
    size = (4 + compact) * lattice.num_states + (5 + compact) * arcs + compact * len(ids)
    costs = lattice.graph_cost.view(np.int32), lattice.acoustic_cost.view(np.int32)
    columns = lattice.source, lattice.target, lattice.word, *costs, ids
    _pack(columns, lattice.offsets, compact, words := np.zeros(size, "<i4"))
    return words


def _write_text(writer: Writer, lattice: Lattice) -> None:
    writer.newline()
    is_final = lattice.target == FINAL
    if lattice.start >= 0 and lattice.start not in lattice.source:  # the first line names the start
        writer.raw(b"%d\tInfinity,Infinity%s\n" % (lattice.start, b"," * lattice.compact))
    order = np.lexsort((is_final, lattice.source, lattice.source != lattice.start))
    for arc in order.tolist() if lattice.start >= 0 else ():
        ids = lattice.transition_ids[lattice.offsets[arc] : lattice.offsets[arc + 1]].tolist()
        costs = lattice.graph_cost[arc], lattice.acoustic_cost[arc]
        fields = [str(lattice.source[arc])]
        if not is_final[arc]:
            frame = [] if lattice.compact else ids or [0]
            fields += map(str, [lattice.target[arc], *frame, lattice.word[arc]])
        if any(costs) or (lattice.compact and ids):
            string = "," + "_".join(map(str, ids)) if lattice.compact else ""
            fields.append(f"{costs[0]:.6g},{costs[1]:.6g}{string}".replace("inf", "Infinity"))
        writer.raw("\t".join(fields).encode() + b"\n")
    writer.newline()


def write_lattice(writer: Writer, lattice: Lattice) -> None:
    """Write a table's lattice."""
    lattice = _checked(lattice)
    if not writer.binary:
        _write_text(writer, lattice)
        return
    sizes = lattice.properties, lattice.start, lattice.num_states, 0
    header = openfst.Header(b"vector", ARC_TYPES[lattice.compact], 2, 0, *sizes)
    writer.raw(openfst.header_bytes(header) + _binary_words(lattice).tobytes())
