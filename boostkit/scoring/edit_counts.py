"""Counting insertions, deletions and substitutions as Kaldi does, for one pair or for many."""

import functools
import itertools
from collections.abc import Sequence

import kaldialign
import numpy as np

from boostkit.arrays import Ints, Longs, offsets_of
from boostkit.formats.text import canonical
from boostkit.jit import kernel
from boostkit.scoring.splitting import LONG, pieces

_MANY = 20_000  # pairs, from which loading a kernel pays


@functools.lru_cache(maxsize=1 << 14)  # sweeps score the same pairs again and again
def count_errors(reference: tuple[str, ...], hypothesis: tuple[str, ...]) -> tuple[int, int, int]:
    """Return the insertions, deletions and substitutions. Unicode's normal forms are all equal.

    >>> count_errors(("a", "b", "c"), ("a", "x"))
    (0, 1, 1)
    """
    if reference == hypothesis:
        return 0, 0, 0
    ref, hyp = list(map(canonical, reference)), list(map(canonical, hypothesis))
    insertions = deletions = substitutions = 0
    for left, right in pieces(ref, hyp):
        if left.start == left.stop:
            insertions += right.stop - right.start
            continue
        found = kaldialign.edit_distance(ref[left], hyp[right])
        insertions, deletions = insertions + found["ins"], deletions + found["del"]
        substitutions += found["sub"]
    return insertions, deletions, substitutions


@kernel
def _count_pairs(words: Ints, offsets: Longs, counts: Longs) -> None:
    """Count for each reference and the hypothesis after it. Ties go to gaps, insertions first."""
    for pair in range(len(counts)):
        ref = words[offsets[2 * pair] : offsets[2 * pair + 1]]
        hyp = words[offsets[2 * pair + 1] : offsets[2 * pair + 2]]
        errors, inserted = np.arange(len(ref) + 1), np.zeros(len(ref) + 1, np.int64)
        for word in hyp:
            diagonal, diagonal_inserted = errors[0], inserted[0]
            errors[0], inserted[0] = diagonal + 1, diagonal_inserted + 1
            for j in range(1, len(ref) + 1):
                best, best_inserted = errors[j] + 1, inserted[j] + 1
                if errors[j - 1] + 1 < best:
                    best, best_inserted = errors[j - 1] + 1, inserted[j - 1]
                if diagonal + (ref[j - 1] != word) < best:
                    best, best_inserted = diagonal + (ref[j - 1] != word), diagonal_inserted
                diagonal, diagonal_inserted = errors[j], inserted[j]
                errors[j], inserted[j] = best, best_inserted
        deleted = inserted[-1] + len(ref) - len(hyp)
        counts[pair, 0], counts[pair, 1] = inserted[-1], deleted
        counts[pair, 2] = errors[-1] - inserted[-1] - deleted


class _WordIds(dict[str, int]):
    def __missing__(self, word: str) -> int:
        self[word] = self.setdefault(canonical(word), len(self))
        return self[word]


def count_all(references: Sequence[Sequence[str]], hypotheses: Sequence[Sequence[str]]) -> Longs:
    """Return ``count_errors`` of each pair, as rows."""
    counts = np.zeros((len(references), 3), np.int64)
    pairs, ids = zip(references, hypotheses, strict=True), _WordIds()
    for first in range(0, len(counts), _MANY):
        block, own = list(itertools.islice(pairs, _MANY)), counts[first : first + _MANY]
        texts = list(itertools.chain.from_iterable(block))
        lengths = list(map(len, texts))
        if len(counts) < _MANY or max(lengths) > LONG:
            own[:] = [count_errors(tuple(ref), tuple(hyp)) for ref, hyp in block]
        else:
            words = map(ids.__getitem__, itertools.chain.from_iterable(texts))
            _count_pairs(np.fromiter(words, np.int32), offsets_of(lengths), own)
    return counts
