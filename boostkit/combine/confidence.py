"""Zhang and Rudnicky's four measures of how far to trust each hypothesis of a list."""

import dataclasses
import functools

import numpy as np

from boostkit.arrays import Array, Doubles, Ints, Longs, owners, ranges
from boostkit.combine.consensus import list_posteriors, pool
from boostkit.combine.network import align_by_posterior
from boostkit.combine.tokens import in_sequence
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.hypotheses.nbest import NBest

_LEAST_POSTERIOR = 1e-13


def _means(values: Array, offsets: Longs, empty: Array | float) -> Doubles:
    """Average a value per word over each hypothesis. One without words gets ``empty``."""
    counts = np.diff(offsets)
    sums = np.bincount(owners(offsets), values, len(counts))
    return np.where(counts > 0, sums / np.maximum(counts, 1), empty)


def frame_posteriors(nbest: NBest, posteriors: Doubles) -> Doubles | None:
    """Average over time the posterior of what each hypothesis has there: a word, or a pause.

    Time runs from the list's first word to its last. Without times, return None.
    """
    edges = np.unique(np.append(nbest.start, nbest.end)).astype(np.float64)
    if len(edges) < 2 or np.isnan(edges[-1]):
        return None
    # No hypothesis changes between two edges, so those frames are handled as one.
    first = np.searchsorted(edges, nbest.start)
    lengths = np.maximum(np.searchsorted(edges, nbest.end) - first, 0)
    labels = np.zeros((len(posteriors), len(edges) - 1), np.int64)
    spelling = np.unique(nbest.vocabulary, return_inverse=True)[1]
    places = owners(nbest.offsets).repeat(lengths), ranges(first, lengths)
    labels[places] = 1 + spelling[nbest.words].repeat(lengths)
    cells = labels * labels.shape[1] + np.arange(labels.shape[1])
    cell = np.unique(cells.ravel(), return_inverse=True)[1]
    mass = np.bincount(cell, posteriors.repeat(labels.shape[1]))[cell].reshape(labels.shape)
    return np.asarray(mass @ np.diff(edges) / (edges[-1] - edges[0]))


@dataclasses.dataclass(frozen=True, eq=False)
class RatedList:
    """A list with its posteriors."""

    nbest: NBest
    posteriors: Doubles

    @staticmethod
    def of(nbest: NBest, scales: Doubles) -> "RatedList":
        """Rate a list that is not empty. ``scales`` weighs the three columns of its costs."""
        return RatedList(nbest, list_posteriors(nbest.costs @ scales, np.zeros(1, np.int64)))

    @functools.cached_property
    def sentences(self) -> list[tuple[str, ...]]:
        """The words of each hypothesis."""
        words = tuple(np.array(self.nbest.vocabulary, object)[self.nbest.words])
        cuts = self.nbest.offsets.tolist()
        return [words[span] for span in map(slice, cuts, cuts[1:])]

    @functools.cached_property
    def word_posteriors(self) -> Doubles:
        """Per word of each hypothesis: its mass in the list's confusion network."""
        net = align_by_posterior(pool([self.nbest]).tokens, self.posteriors)
        mass = net.sums(self.posteriors.repeat(np.diff(self.nbest.offsets)))
        return np.minimum(mass[net.entry], 1)

    def features(self, orders: Ints) -> Doubles:
        """Return a row per hypothesis, as ``formats.reranker.FEATURES``, from n-gram orders."""
        by_word = _means(self.word_posteriors, self.nbest.offsets, self.posteriors)
        by_frame = frame_posteriors(self.nbest, self.posteriors)
        return np.column_stack(
            [
                _means(orders, self.nbest.offsets, 1.0),
                np.log(np.maximum(self.posteriors, _LEAST_POSTERIOR)),
                by_word,
                by_word if by_frame is None else by_frame,
            ]
        )

    def timed(self, hypothesis: int) -> TimedWords:
        """Return one hypothesis with its times, and its words' posteriors as confidences."""
        nbest, span = self.nbest, slice(*self.nbest.offsets[hypothesis : hypothesis + 2])
        times = in_sequence(nbest.start[span].astype(float), nbest.end[span].astype(float))
        return TimedWords(list(self.sentences[hypothesis]), *times, self.word_posteriors[span])
