"""Lattice algorithms against sums over paths listed one by one."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from toy_models import random_mixtures, random_system, slow_scores
from word_graphs import all_paths, lattice_of, words_of

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_pairs
from boostkit.errors import FormatError
from boostkit.formats.kaldi.lattice import FINAL
from boostkit.lattices.determinize import determinize
from boostkit.lattices.paths import alignment_of, arc_posteriors, best_path, best_paths
from boostkit.lattices.rescoring import (
    AcousticRescorer,
    frame_scores,
    linear_trellis,
    mmi_posteriors,
)
from boostkit.lattices.trellis import to_trellis

SCALE = 0.4
TIMES = [0, 1, 1, 3, 4, 4, 5, 7, 8]
FRAMES = 9


@pytest.fixture(params=range(8))
def rng(request):
    return np.random.default_rng(request.param)


def timed_trellis(rng, ids=9):
    """Has empty arcs, arcs without words, and frames on its final weight."""
    arcs = [(len(TIMES) - 1, FINAL, 0, 0.5, 1.0, [1])]
    for source in range(len(TIMES) - 1):
        for _ in range(rng.integers(2, 4)):
            target = min(len(TIMES) - 1, source + rng.integers(1, 4))
            frames = rng.integers(1, ids, TIMES[target] - TIMES[source])
            arcs.append((source, target, rng.integers(3), *rng.uniform(-1, 3, 2), frames))
    return to_trellis(lattice_of(arcs))


def listed(trellis):
    """Each path's words, transition-ids, graph cost and acoustic cost."""
    return [
        (
            words_of(trellis, path),
            alignment_of(trellis, np.array(path)),
            trellis.graph_cost[path].sum(),
            trellis.acoustic_cost[path].sum(),
        )
        for path in all_paths(trellis)
    ]


def random_learner(rng):
    ids, mixtures = random_system(rng)[1].ids, random_mixtures(rng)
    features = rng.normal(size=(FRAMES, 3)).astype(np.float32)
    return (
        AcousticRescorer(Scorer.of(mixtures), ids, SCALE),
        features,
        slow_scores(mixtures, features),
    )


def test_forward_backward_and_the_best_path(rng):
    trellis = timed_trellis(rng)
    costs, paths = trellis.costs(SCALE), all_paths(trellis)
    totals, wanted = np.array([costs[path].sum() for path in paths]), np.zeros(len(costs))
    for path, posterior in zip(paths, softmax(-totals), strict=True):
        wanted[path] += posterior
    posteriors, total = arc_posteriors(trellis, costs)
    assert_allclose(posteriors, wanted, atol=1e-9)
    assert total == pytest.approx(-logsumexp(-totals))
    assert best_path(trellis, costs).tolist() == paths[totals.argmin()]


@pytest.mark.parametrize("beam", [1.5, 100.0])
def test_determinising_keeps_the_best_path_of_each_word_sequence(rng, beam):
    trellis = timed_trellis(rng)
    worst_first = sorted(listed(trellis), key=lambda path: -path[2] - SCALE * path[3])
    wanted = {words: rest for words, *rest in worst_first}
    costs = {words: graph + SCALE * acoustic for words, (_, graph, acoustic) in wanted.items()}
    inside = {words for words, cost in costs.items() if cost <= min(costs.values()) + beam}
    lattice = determinize(trellis, SCALE, beam)
    assert len(set(zip(lattice.source, lattice.word, strict=True))) == len(lattice.word)
    found = {words: rest for words, *rest in listed(to_trellis(lattice))}
    assert inside <= set(found) <= set(wanted)
    for words in inside:
        assert found[words][0].tolist() == wanted[words][0].tolist()
        assert found[words][1:] == pytest.approx(wanted[words][1:], abs=1e-2)


def test_each_row_of_costs_has_its_own_best_path(rng):
    trellis = timed_trellis(rng)
    rows = rng.normal(size=(4, len(trellis.source)))
    wanted = [min(all_paths(trellis), key=lambda path: row[path].sum()) for row in rows]
    assert [path.tolist() for path in best_paths(trellis, rows)] == list(map(list, wanted))


def test_units_keep_apart_paths_with_the_same_words():
    arcs = [(0, 1, 5, 1.0, 0.0, [1]), (0, 1, 5, 2.0, 0.0, [2]), (0, 1, 5, 3.0, 0.0, [3])]
    trellis = to_trellis(lattice_of([*arcs, (1, FINAL, 0, 0.0, 0.0, [])]))
    lattice = determinize(trellis, 1.0, 9.0, np.array([1, 2, 1, 0], np.int32))
    assert sorted(path[1].tolist() for path in listed(to_trellis(lattice))) == [[1], [2]]


def test_dead_ends_are_trimmed_and_cycles_refused():
    arcs = [(0, 2, 1, 0, 0, [1]), (0, 1, 2, 0, 0, [2]), (2, FINAL, 0, 0, 0, [])]
    assert [path[0] for path in listed(to_trellis(lattice_of(arcs)))] == [(1,)]
    assert to_trellis(lattice_of(arcs[1:])) is None
    with pytest.raises(FormatError, match="cycle"):
        to_trellis(lattice_of([*arcs, (2, 0, 1, 0, 0, [])]))


def test_mmi_posteriors_rescore_and_boost_each_path(rng):
    model, features, scores = random_learner(rng)
    ids, frames, boosts = model.ids, np.arange(FRAMES), np.array([0, 0, 0.3, 0.3])
    lattice = timed_trellis(rng, len(ids.pdf))
    reference, paths = rng.integers(1, len(ids.pdf), FRAMES, dtype=np.int32), listed(lattice)
    gains = [
        SCALE * scores[frames, ids.pdf[path]].sum()
        + boosts[ids.phone[path]] @ (ids.phone[path] != ids.phone[reference])
        - graph
        for _, path, graph, _ in paths
    ]
    wanted, found = np.zeros((2, FRAMES, len(ids.pdf)))
    for path, posterior in zip(paths, softmax(gains), strict=True):
        wanted[frames, path[1]] += posterior
    cells, posteriors, objective = mmi_posteriors(model, features, reference, lattice, boosts)
    found[cells.frame, cells.label] = posteriors
    assert_allclose(found, wanted, atol=1e-4)
    assert cells.label[:FRAMES].tolist() == reference.tolist()
    numerator = SCALE * scores[frames, ids.pdf[reference]].sum()
    assert objective == pytest.approx(numerator - logsumexp(gains), abs=1e-3)


@pytest.mark.parametrize("linear", [True, False])
def test_frame_scores_are_the_numerator_states_share(rng, linear):
    model, features, scores = random_learner(rng)
    ids, frames = model.ids, np.arange(FRAMES)
    numerator, denominator = (timed_trellis(rng, len(ids.pdf)) for _ in range(2))
    if linear:
        numerator = linear_trellis(listed(numerator)[0][1])
    covered, best = np.zeros((2, *scores.shape), bool), []
    for cells, paths in zip(covered, map(listed, (numerator, denominator)), strict=True):
        for path in paths:
            cells[frames, ids.pdf[path[1]]] = True
        best.append(min(paths, key=lambda p: p[2] - SCALE * scores[frames, ids.pdf[p[1]]].sum())[1])
    wanted = logsumexp(scores, 1, covered[0]) - logsumexp(scores, 1, covered.any(axis=0))
    found = frame_scores(
        functools.partial(score_pairs, model.scorer, features),
        model.ids,
        (numerator, denominator),
        model.acoustic_scale,
    )
    assert_allclose(found.log_f, wanted, atol=1e-4)
    assert found.reference.tolist() == best[0].tolist()
    assert found.wrong.tolist() == (ids.phone[best[0]] != ids.phone[best[1]]).tolist()
