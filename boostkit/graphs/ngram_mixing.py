"""Adding text or words to a back-off n-gram model, also to one that is left only as a grammar."""

import math
from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Array, owners
from boostkit.errors import FormatError
from boostkit.formats.corpus.arpa import Ngrams
from boostkit.formats.kaldi.fst import ILABEL, TARGET, Fst
from boostkit.graphs.ngram_index import NgramIndex

_NEVER = -99.0  # ARPA's logarithm of zero
_MOST_ORDERS = 12
_MOST_FOR_NEW_WORDS = 0.2
_MOST_FOR_RARE_WORDS = 0.01
_WEIGHTS = np.arange(1, 50) / 50  # neither model is dropped, as each has words of its own


def _ngrams(words: Array, log_probs: Array, backoffs: Array | float = 0.0) -> Ngrams:
    scores = np.maximum(log_probs, _NEVER).astype(np.float32)
    return Ngrams(words.astype(np.int32), scores, np.zeros_like(scores) + np.float32(backoffs))


def ngrams_of(grammar: Fst, *, bos: int, eos: int, backoff: int) -> list[Ngrams]:
    """Undo ``backoff_grammar``, or Kaldi's ``arpa2fst``.

    A word arc lengthens the history by one word at most, so a state's history is the shortest
    sequence of words that leads to it from the state of the unigrams.
    """
    states, source, arcs = len(grammar.final), owners(grammar.offsets), grammar.arcs
    scores, is_back = grammar.weights / -math.log(10), arcs[:, ILABEL] == backoff
    backs = np.bincount(source[is_back], minlength=states)
    roots = np.flatnonzero(backs == 0)
    if len(roots) != 1 or backs.max() > 1 or not arcs[~is_back, ILABEL].all():
        raise FormatError("is not a back-off n-gram model, so nothing can be added to it.")
    root, weights = int(roots[0]), np.zeros(states, np.float32)
    weights[source[is_back]] = scores[is_back]

    # The ends and the start of a sentence become arcs like the others. ``states`` is nowhere.
    ends = np.flatnonzero(np.isfinite(grammar.final))
    source = np.concatenate([source[~is_back], ends, [root]])
    word = np.concatenate([arcs[~is_back, ILABEL], np.full(len(ends), eos), [bos]])
    target = np.concatenate([arcs[~is_back, TARGET], np.full(len(ends), states), [grammar.start]])
    scores = np.concatenate([scores[~is_back], grammar.final[ends] / -math.log(10), [_NEVER]])

    orders, histories = list[Ngrams](), np.zeros((1, 0), np.int32)
    row, seen = np.full(states + 1, -1), np.zeros(states + 1, bool)
    row[root], seen[[root, states]] = 0, True
    while len(own := np.flatnonzero(row[source] >= 0)) and len(orders) < _MOST_ORDERS:
        words = np.column_stack([histories[row[source[own]]], word[own]])
        is_new = ~seen[target[own]]
        reached = target[own[is_new]]
        orders.append(_ngrams(words, scores[own]))
        orders[-1].backoffs[is_new] = weights[reached]
        histories, row = words[is_new], np.full(states + 1, -1)
        row[reached], seen[reached] = np.arange(len(reached)), True
    if len(own) or len(np.unique(orders[0].words)) < len(orders[0].words):
        raise FormatError("is not a back-off n-gram model, so nothing can be added to it.")
    return orders


def _distinct(rows: Array) -> Array:
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(rows)]]


def interpolate(first: list[Ngrams], second: list[Ngrams], weight: float) -> list[Ngrams]:
    """Mix two models, with ``weight`` on the second.

    Each n-gram of either gets the mean of their probabilities, and the back-off weights then make
    each history's probabilities sum to one.
    """
    indexes, mixed = (NgramIndex(first), NgramIndex(second)), list[Ngrams]()
    for n in range(max(len(first), len(second))):
        words = _distinct(np.vstack([model[n].words for model in (first, second) if model[n:]]))
        ours, theirs = (10 ** index.log_probs(words) for index in indexes)
        probabilities = (1 - weight) * ours + weight * theirs
        if mixed:
            shorter, size = NgramIndex(mixed), len(mixed[-1].words)
            histories = shorter.find(words[:, :-1])
            words, probabilities = words[histories >= 0], probabilities[histories >= 0]
            left, lower_left = (
                np.maximum(1 - np.bincount(histories[histories >= 0], part, size), 1e-7)
                for part in (probabilities, 10 ** shorter.log_probs(words[:, 1:]))
            )
            mixed[-1].backoffs[:] = np.log10(left / lower_left)
        mixed.append(_ngrams(words, np.log10(probabilities + 1e-99)))
    return mixed


def with_words(model: list[Ngrams], words: Array, *, bos: int, eos: int) -> list[Ngrams]:
    """Add words, each about as likely as the typical word of running text, if there are few."""
    unigrams = model[0]
    spoken = 10.0 ** unigrams.log_probs[~np.isin(unigrams.words[:, 0], [bos, eos])].astype(float)
    spoken /= spoken.sum()
    odds = len(words) * math.exp(spoken @ np.log(spoken))  # one over the perplexity, for each
    share = np.full(len(words), -math.log10(len(words)))
    added = [
        _ngrams(np.append(words, bos)[:, None], np.append(share, _NEVER)),
        # A model of one-word sentences hardly ever backs off at the start.
        _ngrams(np.column_stack([np.full(len(words), bos), words]), share),
    ]
    return interpolate(model, added, min(odds / (1 + odds), _MOST_FOR_NEW_WORDS))


def with_rare_words(model: list[Ngrams], words: Sequence[int]) -> list[Ngrams]:
    """Add those words that a model lacks, each with a tenth of the probability of its rarest."""
    unigrams, new = model[0], np.setdiff1d(words, model[0].words)
    if not len(new):
        return model
    each = 10 ** (float(unigrams.log_probs[unigrams.log_probs > _NEVER].min()) - 1)
    added = _ngrams(new[:, None], np.full(len(new), -math.log10(len(new))))
    return interpolate(model, [added], min(each * len(new), _MOST_FOR_RARE_WORDS))


def word_probabilities(
    model: list[Ngrams], sentences: Sequence[Sequence[int]], *, bos: int, eos: int
) -> Array:
    """Return the probability of each word of some sentences, and of each end."""
    padded = (np.array([*[eos] * len(model), bos, *words, eos]) for words in sentences)
    rows = [np.lib.stride_tricks.sliding_window_view(one, len(model))[2:] for one in padded]
    return 10 ** NgramIndex(model).log_probs(np.vstack(rows))


def best_weight(
    first: list[Ngrams],
    second: list[Ngrams],
    sentences: Sequence[Sequence[int]],
    *,
    bos: int,
    eos: int,
) -> float:
    """Return the weight on the second model under which some sentences are likeliest."""
    if not sentences:
        return 0.5
    ours, theirs = (
        word_probabilities(model, sentences, bos=bos, eos=eos) for model in (first, second)
    )
    fits = [np.log((1 - weight) * ours + weight * theirs + 1e-30).sum() for weight in _WEIGHTS]
    return float(_WEIGHTS[np.argmax(fits)])
