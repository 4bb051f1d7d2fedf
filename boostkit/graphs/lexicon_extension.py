"""Adding pronunciations to a lexicon transducer, whatever it does about silence."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from boostkit.arrays import owners
from boostkit.errors import FormatError
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, Fst

_Ends = list[tuple[int, float]]
"""States, each with the cost of the arc that joins a word to it."""


def _ends(fst: Fst, lengths: Sequence[tuple[int, int]]) -> tuple[_Ends, _Ends]:
    """Return where a typical word starts from, and where its last phone leads."""
    ways, labels = Counter(word for word, _ in lengths), fst.arcs[:, OLABEL]
    plain = {word: length for word, length in lengths if ways[word] == 1 and length > 1}
    plain = plain or {word: length for word, length in lengths if ways[word] == 1}
    if not plain:
        raise FormatError("has no word with just one pronunciation to pattern new words on.")
    # With probabilities of silence, the words that were never seen have the neutral costs.
    oddness = np.bincount(labels, np.abs(fst.weights), max(plain) + 1)
    word = min(plain, key=oddness.__getitem__)
    arcs = np.flatnonzero(labels == word)
    if not len(arcs):
        raise FormatError("does not match phones/align_lexicon.txt.")
    sources, targets = owners(fst.offsets)[arcs], fst.arcs[arcs, TARGET]
    costs, state = fst.weights[arcs], targets[0]
    starts = list(
        zip(sources[targets == state].tolist(), costs[targets == state].tolist(), strict=True)
    )
    if plain[word] == 1:  # one arc both starts and ends it, as with characters for words
        own = sources == sources[0]
        return starts, list(
            zip(targets[own].tolist(), (costs[own] - costs[0]).tolist(), strict=True)
        )
    for _ in range(plain[word] - 2):
        if fst.offsets[state + 1] - fst.offsets[state] != 1:
            raise FormatError("does not match phones/align_lexicon.txt.")
        state = fst.arcs[fst.offsets[state], TARGET]
    last = slice(fst.offsets[state], fst.offsets[state + 1])
    if labels[last].any() or len(set(fst.arcs[last, ILABEL].tolist())) != 1:
        raise FormatError("does not match phones/align_lexicon.txt.")
    finishes = zip(fst.arcs[last, TARGET].tolist(), fst.weights[last].tolist(), strict=True)
    return starts, list(finishes)


def with_pronunciations(
    fst: Fst,
    lengths: Sequence[tuple[int, int]],
    words: Sequence[int],
    pronunciations: Sequence[Sequence[int]],
) -> Fst:
    """Add a chain of states for each pronunciation, joined to the rest as an old word's is.

    ``lengths`` has the word and the number of phones of each old pronunciation.
    """
    starts, finishes = _ends(fst, lengths)
    arcs, free = list[tuple[int, int, int, int, float]](), len(fst.final)
    for word, phones in zip(words, pronunciations, strict=True):
        inner = [[(free + n, 0.0)] for n in range(len(phones) - 1)]
        free += len(inner)
        for at, phone in enumerate(phones):
            arcs += [
                (source, target, phone, 0 if at else word, before + after)
                for source, before in (inner[at - 1] if at else starts)
                for target, after in (inner[at] if at < len(inner) else finishes)
            ]
    old = owners(fst.offsets), *fst.arcs[:, [TARGET, ILABEL, OLABEL]].T, fst.weights
    source, target, phone_ids, word_ids, costs = map(np.append, old, zip(*arcs, strict=True))
    final = np.append(fst.final, np.full(free - len(fst.final), np.inf))
    return Fst.from_arcs(
        fst.start,
        final,
        source=source,
        target=target,
        ilabel=phone_ids,
        olabel=word_ids,
        weight=costs,
    ).sorted_by(OLABEL)
