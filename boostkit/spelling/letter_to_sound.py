"""Pronouncing words that a lexicon lacks, by a joint n-gram model of letters and their phones.

Each letter is paired with the phones that it stands for, and an n-gram model of those pairs is
estimated, as in Bisani and Ney, "Joint-sequence models for grapheme-to-phoneme conversion", Speech
Communication, 2008. A beam search then finds the likeliest pairs for a new word's letters.
"""

import itertools
import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from boostkit.arrays import Array, offsets_of, ranges
from boostkit.graphs.kneser_ney import estimate
from boostkit.graphs.ngram_index import NgramIndex
from boostkit.spelling.letter_alignment import align_letters
from boostkit.spelling.scripts import is_symbol

Phones = tuple[str, ...]

_ORDER = 7
_BEAM, _MARGIN = 12, 4.0  # hypotheses per word, and how far their log10 scores may fall behind
_BATCH = 500  # words searched at once
_LONGEST = 50  # letters
_BOS, _EOS = 0, 1


def _discounts(counts: Array) -> Array:
    """Take more off frequent n-grams, as modified Kneser-Ney smoothing does."""
    return np.array([0.0, 0.85, 1.3, 1.7])[np.minimum(counts, 3)]


def _letters(word: str) -> str:
    """Take accents and Hangul syllables apart, so that a new combination has known parts."""
    return unicodedata.normalize("NFKD", word)


class LetterToSound:
    """A model of one lexicon's spelling. It tells upper from lower case, so fold words first.

    >>> lexicon = {"cat": "k a t", "cot": "k o t", "tax": "t a k s", "oat": "o t"}
    >>> model = LetterToSound((word, phones.split()) for word, phones in lexicon.items())
    >>> model.pronounce(["cox", "42"])
    [('k', 'o', 'k', 's'), ()]
    """

    def __init__(self, lexicon: Iterable[tuple[str, Sequence[str]]]) -> None:
        entries = [(_letters(w), tuple(phones)) for w, phones in lexicon if 0 < len(w) <= _LONGEST]
        ids = defaultdict[str, int](itertools.count().__next__)
        words = [list(map(ord, word)) for word, _ in entries]
        sounds = [[ids[phone] for phone in phones] for _, phones in entries]
        ratios = [len(phones) / len(word) for word, phones in entries] or [1.0]
        most = min(max(math.ceil(np.quantile(ratios, 0.95)), 2), 6)  # more for syllabaries

        pairs = defaultdict[tuple[str, Phones], int](itertools.count(_EOS + 1).__next__)
        sentences = []
        for entry, sizes in align_letters(words, sounds, most).items():
            (word, phones), ends = entries[entry], itertools.accumulate(sizes)
            spans = zip(word, sizes, ends, strict=True)
            # From the end, because in many languages a suffix decides the vowels before it.
            sentences.append([pairs[c, phones[end - size : end]] for c, size, end in spans][::-1])
        self._phones: list[Phones] = [(), (), *(phones for _, phones in pairs)]
        self._choices = defaultdict[str, list[int]](list)
        for (letter, _), pair in pairs.items():
            self._choices[letter].append(pair)
        self._index = NgramIndex(
            estimate(sentences or [[]], _ORDER, bos=_BOS, eos=_EOS, discounts=_discounts)
        )

    def _usable(self, word: str) -> str:
        """Return the letters that the model knows, or none if it misses too much of the word."""
        spelt = _letters(word)
        kinds = [unicodedata.category(c)[0] for c in spelt if c not in self._choices]
        known = "".join(c for c in spelt if c in self._choices)
        is_spoken_otherwise = any(c not in self._choices and is_symbol(c) for c in spelt)
        if is_spoken_otherwise or 2 * kinds.count("L") > len(known) or len(known) > _LONGEST:
            return ""
        return known

    def _search(self, words: list[str]) -> list[Phones]:
        """Pronounce words of one length together. Each row of the arrays is a hypothesis."""
        owner, scores = np.arange(len(words)), np.zeros(len(words))
        paths = np.full((len(words), 1), _BOS)
        states = self._index.step(self._index.no_history(len(words)), paths[:, 0])[1]
        for letters in [*zip(*words, strict=True)][::-1]:
            choices = [self._choices[letter] for letter in letters]
            offsets = offsets_of(list(map(len, choices)))
            counts = np.diff(offsets)[owner]
            pairs = np.concatenate(choices)[ranges(offsets[owner], counts)]
            parents = np.repeat(np.arange(len(owner)), counts)
            gains, states = self._index.step(states[parents], pairs)
            owner, scores = owner[parents], scores[parents] + gains
            order = np.lexsort((-scores, owner))
            best = np.searchsorted(owner[order], owner[order])
            is_near = scores[order] > scores[order[best]] - _MARGIN
            kept = order[is_near & (np.arange(len(order)) - best < _BEAM)]
            owner, scores, states = owner[kept], scores[kept], states[kept]
            paths = np.column_stack([pairs[kept], paths[parents[kept]]])
        scores += self._index.step(states, np.full(len(owner), _EOS))[0]
        totals = [defaultdict[Phones, float](float) for _ in words]
        for word, path, score in zip(owner.tolist(), paths.tolist(), scores.tolist(), strict=True):
            if phones := tuple(phone for pair in path for phone in self._phones[pair]):
                totals[word][phones] += 10**score
        return [max(total, key=total.__getitem__, default=()) for total in totals]

    def pronounce(self, words: Sequence[str]) -> list[Phones]:
        """Return the likeliest phones of each word, or none if its letters are not known."""
        usable, found = list(map(self._usable, words)), dict[str, Phones]()
        for _, group in itertools.groupby(sorted(set(usable) - {""}, key=len), len):
            alike = list(group)
            for start in range(0, len(alike), _BATCH):
                batch = alike[start : start + _BATCH]
                found.update(zip(batch, self._search(batch), strict=True))
        return [found.get(word, ()) for word in usable]
