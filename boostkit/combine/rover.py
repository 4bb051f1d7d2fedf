"""ROVER (Fiscus): one-best transcripts are aligned one after another, and vote in each slot."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Doubles, Ints, Longs, offsets_of, owners
from boostkit.combine import network
from boostkit.combine.calibration import log_odds
from boostkit.combine.tokens import in_sequence
from boostkit.formats.hypotheses.ctm import TimedWords, Transcription
from boostkit.formats.text import canonical, encode
from boostkit.options import Options, option
from boostkit.scoring.splitting import LONG, cut_points

_PAUSE_MS = 1000  # SCTK aligns the speech between longer pauses separately
_ROUGH = 1e-6  # the weight, in a mean of times, of those that are only spread over a segment


@dataclasses.dataclass(frozen=True)
class VoteOptions(Options):
    """A word scores ``alpha * share of the votes + (1 - alpha) * confidence``."""

    method: str = option(
        "meth1",
        "a word's confidence is its mean, its share of the slot's sum, its largest, or the sum of "
        "its log odds",
        choices=("meth1", "avgconf", "maxconf", "logodds"),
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


def _shortened(piece: Longs, system: Ints, word: Ints, count: int) -> Longs:
    """Cut very long pieces where the systems agree, and number all pieces anew."""
    part = np.zeros(len(piece), np.int64)
    long = np.flatnonzero(np.bincount(piece * count + system) > LONG) // count
    for number in np.unique(long).tolist():
        members = [np.flatnonzero((piece == number) & (system == n)) for n in range(count)]
        cuts = cut_points([word[own].tolist() for own in members])
        for own, column in zip(members, cuts.T, strict=True):
            part[own] = owners(column)
    return np.unique(piece * (part.max(initial=0) + 1) + part, return_inverse=True)[1]


def _scores(
    net: network.ConfusionNetwork, weight: Doubles, confidence: Doubles, options: VoteOptions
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
    elif options.method == "logodds":
        sure, empty = net.sums(weight * log_odds(confidence)), abstained * log_odds(empty)
    else:
        total = np.maximum(np.bincount(net.slot, sure) + abstained * empty, 1e-300)
        sure, empty = sure / total[net.slot], abstained * empty / total
    alpha = options.alpha
    empty = np.where(abstained > 1e-12, alpha * abstained + (1 - alpha) * empty, -np.inf)
    return alpha * votes + (1 - alpha) * sure, empty


def _keep_order(key: Longs, offsets: Longs, start: Doubles, end: Doubles) -> None:
    """Mend the times that would make a reader, which sorts a CTM, change the order of words."""
    is_faulty = (key[1:] == key[:-1]) & ~(start[1:] >= start[:-1])
    for number in np.unique(key[1:][is_faulty]).tolist():
        span = slice(offsets[number], offsets[number + 1])
        if np.isnan(start[span]).any():
            start[span], end[span] = in_sequence(start[span], end[span])
        start[span] = np.maximum.accumulate(start[span])
        end[span] = np.maximum(start[span], end[span])


def _word_ids(words: list[str], case_sensitive: bool) -> Ints:
    """Number words, and those alike that differ only in Unicode's normal form, or in case."""
    ids: dict[str, int] = {}
    numbers = {
        word: ids.setdefault(canonical(word if case_sensitive else word.lower()), len(ids))
        for word in dict.fromkeys(words)
    }
    return np.fromiter(map(numbers.__getitem__, words), np.int32, len(words))


class Slots:
    """Systems that are aligned once, in their order, and can then vote under any settings."""

    def __init__(self, systems: Sequence[Transcription], options: VoteOptions) -> None:
        self._systems, count = systems, len(systems)
        self._keys = sorted({k for s in systems for k in s.keys}, key=lambda k: (*map(encode, k),))
        place = {key: number for number, key in enumerate(self._keys)}
        key = np.concatenate(
            [np.array([place[k] for k in s.keys], np.int64)[owners(s.offsets)] for s in systems]
        )
        system = owners(offsets_of([s.offsets[-1] for s in systems]))
        start, end = (np.concatenate([s.timed[n] for s in systems]) for n in (1, 2))
        words = [word for s in systems for word in s.timed.words]
        word = _word_ids(words, options.case_sensitive)

        self._are_timed = np.array([s.has_word_times or not s.timed.words for s in systems])
        piece = _pieces(key, system, start, end) if self._are_timed.all() else key
        piece = _shortened(piece, system, word, count)
        hypothesis = piece * count + system
        order = self._order = np.argsort(hypothesis, kind="stable")
        lengths = np.bincount(hypothesis, minlength=(piece.max(initial=0) + 1) * count)
        self._tokens = network.TokenLists(
            offsets_of(lengths), word[order], start[order], end[order]
        )
        mode = network.BY_TIME if options.align == "time" else network.BY_WORDS
        self._net, self._system = network.align_groups(self._tokens, mode, count), system[order]
        first = order[np.unique(self._net.entry, return_index=True)[1]]  # the token of each entry
        self._key, self._words = key[first], np.array(words, object)[first]

    def vote(
        self, weights: Doubles, confidences: Sequence[Doubles], options: VoteOptions
    ) -> Transcription:
        """Return the winners, in byte order of their keys. The weights are positive and sum to 1.

        A word keeps the spelling of the first system that votes for it. Its confidence is the mean
        of those that its voters state, or else their share of the votes.
        """
        net, weight = self._net, weights[self._system]
        stated = np.concatenate(confidences)[self._order]
        scores, empty = _scores(net, weight, np.where(np.isnan(stated), 1, stated), options)
        chosen = network.winners(net.slot, scores, empty, np.arange(len(scores)))
        sure = net.means(stated, weight)
        sure = np.where(np.isnan(sure), net.sums(weight), sure)
        for_times = weight * np.where(self._are_timed, 1, _ROUGH)[self._system]
        start, end = (net.means(times, for_times)[chosen] for times in self._tokens[2:])
        offsets = np.searchsorted(self._key[chosen], np.arange(len(self._keys) + 1))
        _keep_order(self._key[chosen], offsets, start, end)
        return Transcription(
            self._keys,
            offsets,
            TimedWords(self._words[chosen].tolist(), start, end, sure[chosen]),
            "ctm",
            any(system.has_word_times for system in self._systems),
            all(system.is_named_by_file for system in self._systems),
        )
