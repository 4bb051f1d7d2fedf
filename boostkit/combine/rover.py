"""ROVER (Fiscus): one-best transcripts are aligned one after another, and vote in each slot."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Doubles, Ints, Longs, offsets_of, owners
from boostkit.combine import network
from boostkit.combine.tokens import in_sequence
from boostkit.formats.hypotheses.ctm import TimedWords, Transcription
from boostkit.formats.text import encode
from boostkit.options import Options, option

_PAUSE_MS = 1000  # SCTK aligns the speech between longer pauses separately


@dataclasses.dataclass(frozen=True)
class VoteOptions(Options):
    """A word scores ``alpha * share of the votes + (1 - alpha) * confidence``."""

    method: str = option(
        "meth1",
        "a word's confidence is its mean, its share of the slot's sum, or its largest",
        choices=("meth1", "avgconf", "maxconf"),
    )
    alpha: float = option(1.0, "weight of the votes against the confidence", least=0, most=1)
    null_confidence: float = option(0.0, "confidence of a vote for no word", least=0)
    align: str = option("words", "what the alignment compares", choices=("words", "time"))
    case_sensitive: bool = option(False, "tell words apart that differ only in case")


def _pieces(key: Longs, system: Ints, start: Doubles, end: Doubles) -> Longs:
    """Number the stretches that are aligned separately, and return each word's.

    A recording is cut where all systems are silent during a long pause of the first system.
    """
    if np.isnan(start).any() or not len(start):
        return key
    # Lay the recordings end to end, in whole milliseconds.
    shift = key * np.ceil(end.max() - start.min() + 1) - np.floor(start.min())
    start, end = np.rint(1000 * (start + shift)), np.rint(1000 * (end + shift))
    order = np.argsort(start)
    busy_until, resumed = np.maximum.accumulate(end[order])[:-1], start[order][1:]
    moments = np.append(resumed[resumed > busy_until], np.inf)
    first = order[system[order] == 0]
    before, after = first[:-1], first[1:]
    is_long = (start[after] > end[before] + _PAUSE_MS) & (key[before] == key[after])
    cuts = moments[np.searchsorted(moments, end[before[is_long]], side="right")]
    return key + np.searchsorted(cuts[cuts <= start[after[is_long]]], start, side="right")


def _scores(
    net: network.Network, weight: Doubles, confidence: Doubles, options: VoteOptions
) -> tuple[Doubles, Doubles]:
    """Score each entry, and no word in each slot, from the tokens' weights and confidences."""
    votes, sure = net.sums(weight), net.sums(weight * confidence)
    abstained = 1 - np.bincount(net.slot, votes)
    empty = np.full(len(abstained), options.null_confidence)
    if options.method == "meth1":
        sure = sure / votes
    elif options.method == "maxconf":
        sure = np.full(len(votes), -np.inf)
        np.maximum.at(sure, net.entry, confidence)
    else:
        total = np.maximum(np.bincount(net.slot, sure) + abstained * empty, 1e-300)
        sure, empty = sure / total[net.slot], abstained * empty / total
    alpha = options.alpha
    empty = np.where(abstained > 1e-12, alpha * abstained + (1 - alpha) * empty, -np.inf)
    return alpha * votes + (1 - alpha) * sure, empty


def _vote(
    tokens: network.Tokens, confidence: Doubles, weights: Doubles, options: VoteOptions
) -> tuple[Longs, Doubles, Doubles, Doubles]:
    """Return the first token of each winning entry, and its start, end and confidence."""
    mode = network.BY_TIME if options.align == "time" else network.BY_WORDS
    net = network.align_groups(tokens, mode, len(weights))
    weight = weights[owners(tokens.offsets) % len(weights)]
    scores, empty = _scores(net, weight, np.where(np.isnan(confidence), 1, confidence), options)
    chosen = network.winners(net.slot, scores, empty, np.arange(len(scores)))
    first = np.unique(net.entry, return_index=True)[1]
    start, end, sure = (net.means(v, weight) for v in (tokens.start, tokens.end, confidence))
    sure = np.where(np.isnan(sure), net.sums(weight), sure)
    return first[chosen], start[chosen], end[chosen], sure[chosen]


def _keep_order(key: Longs, offsets: Longs, start: Doubles, end: Doubles) -> None:
    """Mend the times that would make a reader, which sorts a CTM, change the order of words."""
    is_faulty = (key[1:] == key[:-1]) & ~(start[1:] >= start[:-1])
    for number in np.unique(key[1:][is_faulty]).tolist():
        span = slice(offsets[number], offsets[number + 1])
        if np.isnan(start[span]).any():
            start[span], end[span] = in_sequence(start[span], end[span])
        start[span] = np.maximum.accumulate(start[span])
        end[span] = np.maximum(start[span], end[span])


def rover(
    systems: Sequence[Transcription], weights: Doubles, options: VoteOptions
) -> Transcription:
    """Combine all recordings at once, in byte order. The weights are positive and sum to 1.

    A word keeps the spelling of the first system that votes for it. Its confidence is the mean of
    those that its voters state, or else their share of the votes.
    """
    keys = sorted({key for s in systems for key in s.keys}, key=lambda k: tuple(map(encode, k)))
    place = {key: number for number, key in enumerate(keys)}
    key = np.concatenate(
        [np.array([place[k] for k in s.keys], np.int64)[owners(s.offsets)] for s in systems]
    )
    system = owners(offsets_of([s.offsets[-1] for s in systems]))
    start, end, confidence = (np.concatenate([s.timed[n] for s in systems]) for n in (1, 2, 3))
    words = [word for s in systems for word in s.timed.words]
    ids: dict[str, int] = {}
    compared = words if options.case_sensitive else map(str.lower, words)
    word = np.array([ids.setdefault(text, len(ids)) for text in compared], np.int32)

    piece = _pieces(key, system, start, end)
    hypothesis = piece * len(systems) + system
    order = np.argsort(hypothesis, kind="stable")
    counts = np.bincount(hypothesis, minlength=(piece.max(initial=0) + 1) * len(systems))
    tokens = network.Tokens(offsets_of(counts), word[order], start[order], end[order])
    first, start, end, confidence = _vote(tokens, confidence[order], weights, options)

    chosen = order[first]
    offsets = np.searchsorted(key[chosen], np.arange(len(keys) + 1))
    _keep_order(key[chosen], offsets, start, end)
    timed = TimedWords([words[n] for n in chosen.tolist()], start, end, confidence)
    return Transcription(keys, offsets, timed, any(s.is_ctm for s in systems))
