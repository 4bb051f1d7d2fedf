"""``G.carpa``, Kaldi's packed form of a back-off n-gram model.

One array of 32-bit words holds a record for each unigram and for each n-gram that longer ones
extend: its log probability, its back-off weight, the number of its extensions, and for each of
those a word and a code. An even code is the bits of a log probability. An odd one, halved, is the
distance to the extension's own record or, if it is negative, a place in a table of far records.
Logarithms are natural, and tables count places from 1.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Ints, Longs, ranges
from boostkit.errors import FormatError, about
from boostkit.formats import limits
from boostkit.formats.corpus.arpa import Ngrams
from boostkit.formats.kaldi.wire import Reader
from boostkit.formats.streams import open_input

_HEAD = 3  # words of a record before its extensions
_DAMAGED = "an n-gram points outside the model. The file is damaged."


class ConstArpa(NamedTuple):
    """The n-grams, and the ids of the words that begin and end a sentence."""

    orders: list[Ngrams]
    bos: int
    eos: int


def _section(reader: Reader, name: bytes, dtype: str) -> Array:
    reader.expect(b"<%s>" % name)
    width = reader.take(1)[0]
    count = int.from_bytes(reader.take(width), "little", signed=True)
    if width not in (4, 8) or count < 0:
        raise FormatError(f"the size of <{name.decode()}> is damaged.")
    values = reader.array(dtype, count, limits.GRAPH_BYTES)
    reader.expect(b"</%s>" % name)
    return values


def _taken(values: Array, places: Array) -> Array:
    if len(places) and not 0 <= places.min() <= places.max() < len(values):
        raise FormatError(_DAMAGED)
    return np.asarray(values[places])


def _ngrams(words: Ints, log_probs: Ints, backoffs: Ints) -> Ngrams:
    scores = np.stack([log_probs, backoffs]).view(np.float32)
    if not (scores < 1e30).all() or words.min(initial=1) < 1:
        raise FormatError("an n-gram has a bad word or score. The file is damaged.")
    return Ngrams(words, *np.maximum(scores / np.float32(math.log(10)), -99))


def _unpack(records: Ints, unigrams: Longs, far: Longs, order: int) -> list[Ngrams]:
    words = np.flatnonzero(unigrams).astype(np.int32)[:, None]
    places = unigrams[unigrams != 0] - 1
    orders = [_ngrams(words, _taken(records, places), _taken(records, places + 1))]
    for _ in range(order - 1):
        counts = _taken(records, places + 2).astype(np.int64)
        if counts.min(initial=0) < 0 or 2 * counts.sum() > len(records):
            raise FormatError(_DAMAGED)
        pairs = ranges(places + _HEAD, 2 * counts)
        last, codes = _taken(records, pairs[::2]), _taken(records, pairs[1::2])
        words = np.column_stack([np.repeat(words, counts, axis=0), last])
        extended = codes % 2 == 1
        links = codes[extended].astype(np.int64)
        places = np.repeat(places, counts)[extended] + links // 2
        places[links <= 1] = _taken(far, abs(links[links <= 1]) // 2) - 1
        backoffs = np.zeros_like(codes)
        codes[extended], backoffs[extended] = _taken(records, places), _taken(records, places + 1)
        orders.append(_ngrams(words, codes, backoffs))
        words = words[extended]
    return orders


def read_const_arpa(path: Path) -> ConstArpa:
    """Read the output of Kaldi's ``arpa-to-const-arpa``."""
    with open_input(path) as stream, about(path, "Give the ARPA file that it was made from."):
        reader = Reader(stream)
        reader.begin_object()
        reader.expect(b"<ConstArpaLm>")
        reader.expect(b"<LmInfo>")
        bos, eos, _unknown = reader.integer(), reader.integer(), reader.integer()
        order = reader.count("orders", 999)
        reader.expect(b"</LmInfo>")
        records = _section(reader, b"LmStates", "<i4")
        tables = [_section(reader, name, "<i8") for name in (b"LmUnigram", b"LmOverflow")]
        return ConstArpa(_unpack(records, tables[0], tables[1], order), bos, eos)
