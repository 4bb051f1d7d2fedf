"""Back-off n-gram language models in ARPA form."""

import itertools
import operator
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats, Ints, offsets_of
from boostkit.errors import BoostkitError
from boostkit.formats.streams import Name
from boostkit.formats.text import canonical, decode, encode, read_lines

_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,18})")
_BLOCK = 20_000  # lines parsed at once
_NEVER = -99.0  # ARPA's logarithm of zero

Line = tuple[int, str]


class Ngrams(NamedTuple):
    """The n-grams of one order. Scores are logarithms to base 10."""

    words: Ints
    """(n-grams, order)."""
    log_probs: Floats
    backoffs: Floats


class Arpa(NamedTuple):
    """A model over the ids of a symbol table."""

    orders: list[Ngrams]
    unknown: list[str]
    """Words of the file that the table lacks. Their n-grams are left out."""


class _Vocabulary:
    """The ids of a file's words: those of a table or, without one, new ones for its unigrams."""

    def __init__(self, symbols: Mapping[str, int] | None) -> None:
        self.ids = {encode(word): number for word, number in (symbols or {}).items()}
        self.unknown: list[str] = []
        self._normal = symbols and {canonical(word): number for word, number in symbols.items()}

    def add_unigram(self, token: bytes) -> None:
        """Give a word that has no id a new one, or that of the table's word in another form."""
        if self._normal is None:
            self.ids[token] = len(self.ids) + 1
        elif (number := self._normal.get(canonical(decode(token)))) is not None:
            self.ids[token] = number
        else:
            self.unknown.append(decode(token))


def _scores(tokens: Array) -> Floats:
    """Convert tokens to numbers, with NaN for each one that is not a usable score."""

    def number(token: bytes) -> float:
        try:
            return float(token)
        except ValueError:
            return np.nan

    try:
        values = tokens.astype(np.float64)
    except ValueError:
        values = np.array([number(token) for token in tokens])
    return np.where(values < 1e30, np.maximum(values, _NEVER), np.nan).astype(np.float32)


def _parse(block: list[Line], order: int, vocabulary: _Vocabulary, name: Name) -> Ngrams:
    def require(good: Array) -> None:
        if not good.all():
            number, text = block[int(good.argmin())]
            raise BoostkitError(
                f"{name}: line {number} is '{text[:80]}', but a {order}-gram is a log probability, "
                f"{order} word{'s' * (order > 1)} and maybe a back-off weight. Correct or drop it."
            )

    data = encode("\n".join(map(operator.itemgetter(1), block)) + "\n")
    tokens = np.array(data.split(), object)
    codes = np.frombuffer(data, np.uint8)
    space = (codes == 32) | ((codes >= 9) & (codes <= 13))
    last_bytes = codes[1:][space[1:] & ~space[:-1]]  # the one that follows each token
    counts = np.diff(np.flatnonzero(last_bytes == 10), prepend=-1)
    require((counts == order + 1) | (counts == order + 2))
    starts, has_backoff = offsets_of(counts)[:-1], counts == order + 2
    log_probs, backoffs = _scores(tokens[starts]), np.zeros(len(block), np.float32)
    backoffs[has_backoff] = _scores(tokens[starts[has_backoff] + order + 1])
    require(np.isfinite(log_probs + backoffs))
    names = tokens[starts[:, None] + np.arange(1, order + 1)].ravel()
    for token in names if order == 1 else ():
        if token not in vocabulary.ids:
            vocabulary.add_unigram(token)
    found = map(vocabulary.ids.get, names.tolist(), itertools.repeat(-1))
    words = np.fromiter(found, np.int32, len(names)).reshape(-1, order)
    known = (words >= 0).all(axis=1)
    return Ngrams(words[known], log_probs[known], backoffs[known])


def _blocks(lines: Iterator[Line], headings: list[Line]) -> Iterator[list[Line]]:
    """Yield runs of lines up to the next heading, which is appended to ``headings``."""
    block: list[Line] = []
    for line in lines:
        if line[1][0] == "\\":
            headings.append(line)
            break
        block.append(line)
        if len(block) == _BLOCK:
            yield block
            block = []
    if block:
        yield block


def _read_counts(lines: Iterator[Line], headings: list[Line], name: Name) -> list[int]:
    if not any(text == "\\data\\" for _, text in lines):
        raise BoostkitError(
            f"{name}: no line is '\\data\\', so this is not an ARPA language model. "
            "Convert a binary model to ARPA text first."
        )
    counts: list[int] = []
    for number, text in itertools.chain.from_iterable(_blocks(lines, headings)):
        match = _COUNT.fullmatch(text)
        if not match or int(match[1]) != len(counts) + 1:
            raise BoostkitError(
                f"{name}: line {number} should be 'ngram {len(counts) + 1}=COUNT', "
                f"but is '{text[:80]}'."
            )
        counts.append(int(match[2]))
    if not counts or not counts[0]:
        raise BoostkitError(f"{name}: the header after '\\data\\' announces no unigrams.")
    return counts


def _read_orders(name: Name, vocabulary: _Vocabulary) -> list[Ngrams]:
    lines = read_lines(name)
    headings: list[Line] = []

    def expect(heading: str) -> None:
        if not headings:
            raise BoostkitError(f"{name}: ends before '{heading}'. The file is cut short.")
        number, text = headings.pop()
        if text != heading:
            raise BoostkitError(f"{name}: line {number} should be '{heading}', not '{text[:80]}'.")

    orders = []
    for order, count in enumerate(_read_counts(lines, headings, name), 1):
        heading, found = f"\\{order}-grams:", 0
        parts = [Ngrams(np.zeros((0, order), np.int32), *np.zeros((2, 0), np.float32))]
        if count or (headings and headings[0][1] == heading):
            expect(heading)
            for block in _blocks(lines, headings):
                parts.append(_parse(block, order, vocabulary, name))
                found += len(block)
        # Kaldi takes fewer than announced, which is what filtering a model with grep leaves.
        if found > count:
            raise BoostkitError(
                f"{name}: has {found} {order}-grams, but its header announces {count}. "
                f"Correct the line 'ngram {order}={count}'."
            )
        orders.append(Ngrams(*map(np.concatenate, zip(*parts, strict=True))))
    expect("\\end\\")
    for _ in lines:  # gzip checks its data only at the end
        pass
    return orders


def read_arpa(name: Name, symbols: Mapping[str, int]) -> Arpa:
    """Read a model, plain or gzipped. Text before the header and after the end is passed over."""
    vocabulary = _Vocabulary(symbols)
    return Arpa(_read_orders(name, vocabulary), vocabulary.unknown)


def read_whole_arpa(name: Name) -> tuple[list[Ngrams], dict[str, int]]:
    """Like ``read_arpa``, but keep every word. Return the n-grams and the words' ids, from 1."""
    vocabulary = _Vocabulary(None)
    orders = _read_orders(name, vocabulary)
    return orders, {decode(token): number for token, number in vocabulary.ids.items()}
