"""Whole sentences in a lattice: the cost of a given one, and the reference against its rivals."""

import numpy as np

from boostkit.arrays import Doubles, Ints
from boostkit.jit import kernel
from boostkit.lattices.nbest import nbest_paths
from boostkit.lattices.paths import costs_to_end
from boostkit.lattices.trellis import Trellis


@kernel
def _match(trellis: Trellis, costs: Doubles, words: Ints, summed: bool, table: Doubles) -> None:
    """``table[state, n]`` is the cost of reaching a state with the first ``n`` words."""
    for arc in range(len(costs)):
        source, target, word = trellis.source[arc], trellis.target[arc], trellis.word[arc]
        step = 1 if word else 0
        for said in range(len(words) + 1 - step):
            if table[source, said] < np.inf and (word == 0 or word == words[said]):
                new, old = table[source, said] + costs[arc], table[target, said + step]
                gain = np.log1p(np.exp(-abs(new - old))) if summed else 0.0
                table[target, said + step] = min(new, old) - gain


def sentence_cost(trellis: Trellis, costs: Doubles, words: Ints, *, summed: bool = False) -> float:
    """Return the cost of the best path with these words, or of all; infinite if there is none."""
    table = np.full((len(trellis.time), len(words) + 1), np.inf)
    table[0, 0] = 0.0
    _match(trellis, costs, words, summed, table)
    return float(table[-1, -1])


def log_posterior(trellis: Trellis, costs: Doubles, words: Ints, forced_cost: float) -> float:
    """Return a sentence's share of all paths. If it has none, it joins them at ``forced_cost``."""
    own = sentence_cost(trellis, costs, words, summed=True)
    total = costs_to_end(trellis, costs, summed=True)[0]
    return float(min(total - own, 0) if own < np.inf else -np.logaddexp(0, forced_cost - total))


def rivals(trellis: Trellis, costs: Doubles, words: Ints, count: int) -> tuple[list[Ints], Doubles]:
    """Return the ``count`` best sentences other than ``words``, and their costs."""
    paths = nbest_paths(trellis, costs, count + 1)
    sentences = [row[row != 0] for row in np.split(trellis.word[paths.arcs], paths.offsets[1:-1])]
    kept = [n for n, other in enumerate(sentences) if not np.array_equal(other, words)][:count]
    return [sentences[n] for n in kept], paths.sums(costs)[kept]
