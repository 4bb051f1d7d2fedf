"""The search without a beam."""

import numpy as np
import pytest

from boostkit.formats.kaldi.fst import Fst
from boostkit.search.exact import exact_path
from boostkit.search.graph import COST, NEXT, PDF, search_graph


@pytest.mark.parametrize("seed", range(25))
def test_the_path_is_the_cheapest_of_all(seed):
    rng = np.random.default_rng(seed)
    source, target = rng.integers(5, size=14), rng.integers(1, 5, size=14)
    labels, weights = rng.integers(source >= target, 3), rng.random(14)
    final, costs = np.array([np.inf] * 4 + [0.5]), rng.random((4, 3), np.float32)

    def cheapest(state, frame):
        totals = [
            weight + (costs[frame, label] if label else 0) + cheapest(to, frame + (label > 0))
            for at, to, label, weight in zip(source, target, labels, weights, strict=True)
            if at == state and frame + (label > 0) <= len(costs)
        ]
        return min([*totals, final[state] if frame == len(costs) else np.inf])

    arcs = {"source": source, "target": target, "ilabel": labels, "olabel": 0, "weight": weights}
    graph = search_graph(Fst.from_arcs(0, final, **arcs), np.arange(3, dtype=np.int32))
    if (path := exact_path(graph, 0, costs)) is None:
        assert cheapest(0, 0) == np.inf
        return
    pdfs = graph.arcs[path, PDF][graph.labels[path, 0] > 0]
    total = graph.arcs.view(np.float32)[path, COST].sum() + costs[range(4), pdfs].sum()
    assert total + final[graph.arcs[path[-1], NEXT]] == pytest.approx(cheapest(0, 0), rel=1e-5)
