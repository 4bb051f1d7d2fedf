"""N-best ROVER (Stolcke): all systems' hypotheses vote, by posterior, in one confusion network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Ints, Longs, offsets_of, owners
from boostkit.combine import network
from boostkit.combine.tokens import in_sequence
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.hypotheses.nbest import NBest, pack

_SILENCE = NBest([], np.zeros(2, np.int64), *pack([])[2:5], np.zeros((1, 3)))
"""What a system without a list says: no word, for certain."""
_LEAST_FOR_NO_WORD = 0.6
"""With an open vocabulary. Many spellings share a doubtful word's vote, and would all lose."""


class Pool(NamedTuple):
    """All systems' hypotheses of one utterance, over one vocabulary."""

    vocabulary: list[str]
    tokens: network.TokenLists
    system: Ints
    """Per hypothesis, as are the rows of ``costs``."""
    costs: Doubles
    is_open: bool = False
    """Whether a system spells its words from pieces or letters."""


def merge_vocabularies(vocabularies: Sequence[list[str]]) -> tuple[list[str], list[Ints]]:
    """Return all distinct words in order, and for each vocabulary the new ids of its words."""
    ids = {word: number for number, word in enumerate(sorted(set().union(*vocabularies)))}
    return list(ids), [np.array([ids[word] for word in words], np.int32) for words in vocabularies]


def pool(lists: Sequence[NBest | None], is_open: bool = False) -> Pool:
    """Put one list per system together. A system with none votes for no word."""
    full = [nbest if nbest and len(nbest.costs) else _SILENCE for nbest in lists]
    vocabulary, maps = merge_vocabularies([nbest.vocabulary for nbest in full])
    tokens = network.TokenLists(
        offsets_of(np.concatenate([nbest.offsets[1:] - nbest.offsets[:-1] for nbest in full])),
        np.concatenate([ids[nbest.words] for ids, nbest in zip(maps, full, strict=True)]),
        np.concatenate([nbest.start for nbest in full], dtype=np.float64),
        np.concatenate([nbest.end for nbest in full], dtype=np.float64),
    )
    system = owners(offsets_of([len(nbest.costs) for nbest in full]))
    costs = np.concatenate([nbest.costs for nbest in full])
    return Pool(vocabulary, tokens, system, costs, is_open)


def among_present(
    lists: Sequence[NBest | None], weights: Doubles, abstains: Sequence[bool] | bool = True
) -> Doubles:
    """Pass the weight of systems without a list on to the others, if they abstain.

    >>> among_present([None, _SILENCE], np.array([0.75, 0.25])).tolist()
    [0.0, 1.0]
    """
    is_out = np.logical_and([not (nbest and len(nbest.costs)) for nbest in lists], abstains)
    kept = weights * ~is_out
    return kept / kept.sum() if kept.any() and is_out.any() else weights


def list_posteriors(costs: Doubles, starts: Longs) -> Doubles:
    """Normalise ``exp(-cost)`` within each list, given where the lists start.

    >>> list_posteriors(-np.log([1.0, 3.0, 7.0]), np.array([0, 2])).round(2).tolist()
    [0.25, 0.75, 1.0]
    """
    owner = owners(np.append(starts, len(costs)))
    mass = np.exp(np.minimum.reduceat(costs, starts)[owner] - costs)
    return np.asarray(mass / np.add.reduceat(mass, starts)[owner])


def posteriors(
    costs: Doubles, system: Ints, starts: Longs, weights: Doubles, scales: Doubles
) -> Doubles:
    """Return each hypothesis's share of the vote. ``scales`` is (systems, 3), as are its costs."""
    totals = np.einsum("hc,hc->h", costs, scales[system])
    return np.asarray(weights[system] * list_posteriors(totals, starts))


def confusion_network(
    pooled: Pool, weights: Doubles, scales: Doubles
) -> tuple[network.ConfusionNetwork, Doubles]:
    """Return the network, and each hypothesis's posterior. The weights must sum to 1."""
    starts = np.searchsorted(pooled.system, np.arange(len(weights)))
    posterior = posteriors(pooled.costs, pooled.system, starts, weights, scales)
    return network.align_by_posterior(pooled.tokens, posterior), posterior


def likeliest(slot: Longs, word: Ints, mass: Doubles, is_open: bool) -> Longs:
    """Return the entries that are likelier than their rivals and than no word.

    Of tied words, such as homophones, the first in the vocabulary wins.
    """
    empty = 1 - np.bincount(slot, mass).astype(np.float64)
    return network.winners(
        slot, mass, empty * (empty > _LEAST_FOR_NO_WORD) if is_open else empty, word
    )


def consensus(pooled: Pool, weights: Doubles, scales: Doubles) -> TimedWords:
    """Return the best word of each slot, with its posterior and its mean times."""
    net, posterior = confusion_network(pooled, weights, scales)
    offsets, _, start, end = pooled.tokens
    vote = np.repeat(posterior, offsets[1:] - offsets[:-1])
    mass = net.sums(vote)
    chosen = likeliest(net.slot, net.word, mass, pooled.is_open)
    times = net.means(start, vote)[chosen], net.means(end, vote)[chosen]
    if pooled.is_open and scales[:, 1].max() > 1:
        # Sharp posteriors spell better, but would make nearly every word look certain.
        starts = np.searchsorted(pooled.system, np.arange(len(weights)))
        flat = scales / np.maximum(scales[:, 1:2], 1)
        posterior = posteriors(pooled.costs, pooled.system, starts, weights, flat)
        mass = net.sums(np.repeat(posterior, offsets[1:] - offsets[:-1]))
    words = [pooled.vocabulary[word] for word in net.word[chosen].tolist()]
    return TimedWords(words, *in_sequence(*times), np.minimum(mass[chosen], 1))
