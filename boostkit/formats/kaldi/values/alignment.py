"""Integer vectors, such as alignments, and posteriors."""

import re
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Floats, Ints, Longs, offsets_of, ranges
from boostkit.errors import FormatError
from boostkit.formats.kaldi import checks
from boostkit.formats.kaldi.wire import SIZED_INT, Reader, Writer, parse_numbers
from boostkit.jit import kernel


class Posterior(NamedTuple):
    """Frame ``t`` has the ids and weights from ``offsets[t]`` to ``offsets[t + 1]``."""

    offsets: Longs
    ids: Ints
    weights: Floats


def read_int_vector(reader: Reader) -> Ints:
    """Read a table's list of integers."""
    if reader.binary:
        return reader.integers(reader.integer())
    return parse_numbers(reader.whole_line(), np.int32)


def write_int_vector(writer: Writer, values: Ints) -> None:
    """Write a table's list of integers."""
    values = checks.ints("the integer vector", values, -1)
    if writer.binary:
        writer.integer(len(values))
    writer.integers(values)
    writer.newline()


@kernel
def _frame_starts(items: Ints, starts: Longs) -> int:
    """Fill in where each frame's count is. Return the items needed, or -1 for a bad count."""
    at = 0
    for frame in range(len(starts)):
        if at >= len(items):
            return at + len(starts) - frame
        if items[at] < 0:
            return -1
        starts[frame] = at
        at += 1 + 2 * int(items[at])
    return at


def read_posterior(reader: Reader) -> Posterior:
    """Read per-frame lists of (id, weight)."""
    if not reader.binary:
        return _parse_posterior(reader.whole_line())
    needed = frames = reader.integer()
    starts = None
    while True:
        reader.require(5 * needed)
        data = reader.view(10 * needed)
        if len(data) < 5 * needed:
            reader.take(5 * needed)  # reports the cut
        items = np.array(np.frombuffer(data, SIZED_INT, min(len(data) // 5, 4 * needed))["value"])
        starts = np.empty(frames, np.int64) if starts is None else starts
        needed = _frame_starts(items, starts)
        if needed <= len(items):
            break
    items = reader.integers(needed)
    counts = items[starts]
    pairs = items[ranges(starts + 1, 2 * counts)]
    return Posterior(offsets_of(counts), pairs[0::2].copy(), pairs[1::2].copy().view(np.float32))


def _parse_posterior(line: bytes) -> Posterior:
    frame = rb"\[([^\[\]]*)\]"
    frames = [inside.split() for inside in re.findall(frame, line)]
    if re.sub(frame, b"", line).strip() or any(len(fields) % 2 for fields in frames):
        raise FormatError("a posterior should be '[ id weight ... ]' for each frame.")
    flat = [field for fields in frames for field in fields]
    return Posterior(
        offsets_of([len(fields) // 2 for fields in frames]),
        parse_numbers(b" ".join(flat[0::2]), np.int32),
        parse_numbers(b" ".join(flat[1::2]), np.float32),
    )


def write_posterior(writer: Writer, posterior: Posterior) -> None:
    """Write per-frame lists of (id, weight)."""
    ids = checks.ints("Posterior.ids", posterior.ids, -1)
    weights = checks.floats("Posterior.weights", posterior.weights, len(ids))
    offsets = checks.offsets("Posterior.offsets", posterior.offsets, -1, len(ids))
    if writer.binary:
        pairs = np.stack([ids, weights.view(np.int32)], 1)
        writer.integer(len(offsets) - 1)
        writer.integers(np.insert(pairs.ravel(), 2 * offsets[:-1], np.diff(offsets)))
        return
    entries = [b"%d %.7g " % pair for pair in zip(ids.tolist(), weights.tolist(), strict=True)]
    for start, end in zip(offsets[:-1].tolist(), offsets[1:].tolist(), strict=True):
        writer.raw(b"[ " + b"".join(entries[start:end]) + b"] ")
    writer.newline()
