"""Looking up the probabilities of a back-off n-gram model, for many histories at once."""

import numpy as np

from boostkit.arrays import Array, Doubles, Longs
from boostkit.formats.corpus.arpa import Ngrams


class NgramIndex:
    """A trie of the n-grams. Scores are logarithms to base 10.

    A state has a column per length of history, from one word up, with the place of that history
    among the n-grams of its order, or -1.
    """

    def __init__(self, orders: list[Ngrams]) -> None:
        self._keys: list[Longs] = []
        self._log_probs: list[Array] = []
        self._backoffs: list[Array] = []
        for ngrams in orders:
            histories = self.find(ngrams.words[:, :-1])
            keys, first = np.unique(histories << 32 | ngrams.words[:, -1], return_index=True)
            self._keys.append(np.append(keys[keys >= 0], np.iinfo(np.int64).max))
            self._log_probs.append(ngrams.log_probs[first[keys >= 0]])
            self._backoffs.append(ngrams.backoffs[first[keys >= 0]])

    def _extend(self, length: int, histories: Array, words: Array) -> Longs:
        keys = histories << 32 | words
        places = np.searchsorted(self._keys[length], keys)
        return np.where(self._keys[length][places] == keys, places, -1)

    def find(self, ngrams: Array) -> Longs:
        """Return the place of each row among the n-grams of its order, or -1."""
        places = np.zeros(len(ngrams), np.int64)
        for length, words in enumerate(ngrams.T):
            places = self._extend(length, places, words)
        return places

    def no_history(self, count: int) -> Longs:
        """Return so many states in which no word has been seen."""
        return np.full((count, len(self._keys) - 1), -1)

    def step(self, states: Array, words: Array) -> tuple[Doubles, Longs]:
        """Return the score of each word after its state, and the state that it leads to."""
        scores, after = np.full(len(words), -np.inf), self.no_history(len(words))
        for length in range(len(self._keys)):
            histories = states[:, length - 1] if length else np.zeros(len(words), np.int64)
            rows = np.flatnonzero(histories >= 0)
            if length:
                scores[rows] += self._backoffs[length - 1][histories[rows]]
            places = self._extend(length, histories[rows], words[rows])
            scores[rows[places >= 0]] = self._log_probs[length][places[places >= 0]]
            if length < after.shape[1]:
                after[rows, length] = places
        return scores, after

    def log_probs(self, ngrams: Array) -> Doubles:
        """Return the score of each row's last word after the words before it."""
        scores, states = np.zeros(len(ngrams)), self.no_history(len(ngrams))
        for words in ngrams.T:
            scores, states = self.step(states, words)
        return scores
