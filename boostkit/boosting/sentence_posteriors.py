"""The posterior of an utterance's reference, for the methods that weight whole sentences."""

import numpy as np

from boostkit.arrays import Doubles, Ints
from boostkit.boosting.pairs import SentencePosteriors, name_of
from boostkit.combine.consensus import list_posteriors
from boostkit.lattices import sentences
from boostkit.lattices.trellis import Trellis


def reference_posterior(
    lattice: Trellis,
    costs: Doubles,
    words: Ints,
    forced: float,
    smoothing: float,
    nbest: int | None,
) -> tuple[float, SentencePosteriors | None]:
    """Return the reference's log posterior in the lattice, or else beside ``nbest`` rivals.

    ``forced`` is its cost if the lattice lacks it, and ``smoothing`` a power on all scores.
    """
    costs, forced = smoothing * costs, smoothing * forced
    if nbest is None:
        return sentences.log_posterior(lattice, costs, words, forced), None
    own = sentences.sentence_cost(lattice, costs, words)
    wrong, wrong_costs = sentences.rivals(lattice, costs, words, nbest)
    listed = np.append(own if own < np.inf else forced, wrong_costs)
    posteriors = list_posteriors(listed, np.zeros(1, np.int64))
    found = SentencePosteriors(posteriors[0], np.array(list(map(name_of, wrong))), posteriors[1:])
    return -float(np.logaddexp.reduce(listed[0] - listed)), found
