"""The aligner and the decoder against exhaustive search."""

import numpy as np
import pytest
from toy_models import (
    HMMS,
    fst_of,
    keep_least,
    language,
    random_mixtures,
    random_system,
    slow_alignments,
    slow_scores,
)
from word_graphs import all_paths, words_of

from boostkit.acoustic.scorer import Scorer
from boostkit.errors import FormatError
from boostkit.formats.kaldi.model import Mixtures
from boostkit.graphs.context import Graphs
from boostkit.graphs.training import training_graphs
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.search.aligner import AlignmentModel, align, align_equally
from boostkit.search.committee import Committee
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import search_graph
from boostkit.search.joint import JointDecoder

PDF_OF = np.append(0, np.arange(16) % 8).astype(np.int32)
SCALE = 0.7


def random_graph(rng, states=5):
    """Epsilon arcs form chains but no cycle, in an order that is not that of the states."""
    order, arcs = rng.permutation(states), []
    for rank, state in enumerate(order):
        for label in rng.choice(np.arange(1, 17), 2, replace=False):
            arcs.append((state, rng.integers(states), label, rng.integers(3), rng.random()))
        if rank < states - 1 and rng.random() < 0.5:
            arcs.append((state, rng.choice(order[rank + 1 :]), 0, rng.integers(3), rng.normal(1)))
    return fst_of(arcs, np.where(np.arange(states) % 2, np.inf, rng.random(states)))


def random_scores(rng, frames):
    return rng.normal(-3, 2, (frames, 8)).astype(np.float32)


def slow_paths(fst, scores):
    frames = np.arange(len(scores))
    return {
        (ids, words): cost - SCALE * scores[frames, PDF_OF[list(ids)]].sum()
        for (ids, words), cost in language(fst, len(scores)).items()
        if len(ids) == len(scores)
    }


def slow_best_cost(fst, scores):
    source = np.repeat(np.arange(len(fst.final)), np.diff(fst.offsets))
    label, target, best = fst.arcs[:, 0], fst.arcs[:, 3], np.full(len(fst.final), np.inf)
    best[fst.start] = 0
    for frame in [None, *scores]:
        if frame is not None:
            costs, best = best[source] + fst.weights - SCALE * frame[PDF_OF[label]], best + np.inf
            np.minimum.at(best, target[label > 0], costs[label > 0])
        for _ in range(20):
            np.minimum.at(best, target[label == 0], (best[source] + fst.weights)[label == 0])
    return (best + fst.final).min()


def best_cost(trellis):
    costs = trellis.costs(SCALE)
    return costs[best_path(trellis, costs)].sum()


@pytest.mark.parametrize("seed", range(8))
def test_the_aligner_finds_the_best_path(seed):
    rng = np.random.default_rng(seed)
    fst, mixtures, features = random_graph(rng), random_mixtures(rng), rng.normal(size=(5, 3))
    costs = np.append(0, rng.random(16)).astype(np.float32)
    paths = slow_paths(fst, slow_scores(mixtures, features))
    wanted = min(paths, key=lambda path: paths[path] + costs[list(path[0])].sum())[0]
    model = AlignmentModel(Scorer.of(mixtures), PDF_OF, costs, SCALE)
    found = align(Graphs.of(fst), model, features.astype(np.float32), np.array([0, 5]), [100.0])
    assert tuple(found) == wanted


def test_the_backward_search_finds_a_path_that_the_beam_lost():
    """Both ways through the graph have the same pdf. The better one starts badly."""
    arcs = [(0, 1, 1, 0, 0.0), (1, 1, 1, 0, 16.0), (1, 3, 1, 0, 0.0)]
    arcs += [(0, 2, 9, 0, 20.0), (2, 2, 9, 0, 0.0), (2, 3, 9, 0, 0.0)]
    graphs, features = Graphs.of(fst_of(arcs, [np.inf] * 3 + [0])), np.zeros((5, 3), np.float32)
    scorer = Scorer.of(random_mixtures(np.random.default_rng(0)))
    given = graphs, AlignmentModel(scorer, PDF_OF, np.zeros(17, "f4"), SCALE), features
    assert align(*given, np.array([0, 5]), [17.0]).tolist() == [1] * 5
    assert align(*given, np.array([0, 5]), [17.0], verify_beam=100.0).tolist() == [9] * 5


def test_the_aligner_retries_with_a_wider_beam_and_gives_zeros_when_lost():
    rng = np.random.default_rng(0)
    arcs = [(0, 1, 1, 0, 0.0), (1, 1, 1, 0, 0.0), (0, 2, 9, 0, 20.0), (2, 2, 9, 0, 0.0)]
    graphs, features = Graphs.of(fst_of(arcs, [np.inf, np.inf, 0])), np.zeros((3, 3), np.float32)
    model = AlignmentModel(Scorer.of(random_mixtures(rng)), PDF_OF, np.zeros(17, "f4"), SCALE)
    assert align(graphs, model, features, np.array([0, 3]), [5.0]).tolist() == [0, 0, 0]
    assert align(graphs, model, features, np.array([0, 3]), [5.0, 40.0]).tolist() == [9, 9, 9]


@pytest.mark.parametrize("shape", HMMS)
def test_an_equal_alignment_is_a_path_of_the_graph(shape):
    tree, transitions = random_system(np.random.default_rng(0), shape)
    phones = fst_of([(0, 1, 2, 0, 0.0), (1, 2, 1, 0, 0.0)], [np.inf, np.inf, 0])
    graphs = training_graphs(Graphs.of(phones), [], tree, transitions)
    found = align_equally(graphs, transitions.ids, np.array([0, 9]), [3])
    assert tuple(found) in slow_alignments([2, 1], tree, transitions, 9)


@pytest.mark.parametrize("capacity", [4, 1 << 12])
@pytest.mark.parametrize("seed", range(8))
def test_the_lattice_holds_every_path_within_its_beam_and_no_other_arc(seed, capacity):
    rng = np.random.default_rng(seed)
    fst = random_graph(rng)
    decoder = Decoder(search_graph(fst, PDF_OF), Beams(SCALE, 100.0, 3.0, 1000), capacity)
    for scores in (random_scores(rng, 5), random_scores(rng, 2)):
        trellis, complete = decoder.decode(fst.start, scores)
        assert complete
        assert trellis.is_timed
        wanted, found, costs, used = slow_paths(fst, scores), {}, trellis.costs(SCALE), set()
        limit = min(wanted.values()) + 3
        for path in all_paths(trellis):
            key = tuple(alignment_of(trellis, np.array(path))), words_of(trellis, path)
            assert key in wanted
            if costs[path].sum() <= limit:
                keep_least(found, key, costs[path].sum())
                used.update(path)
        assert found == pytest.approx({k: c for k, c in wanted.items() if c <= limit}, abs=1e-4)
        assert used >= set(np.flatnonzero(trellis.target < len(trellis.time) - 1))


@pytest.mark.parametrize("seed", range(3))
def test_pruning_full_buffers_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    fst, scores = random_graph(rng, 400), random_scores(rng, 150)
    graph, beams = search_graph(fst, PDF_OF), Beams(SCALE, 16.0, 4.0, 1000)
    roomy, tight = (Decoder(graph, beams, room).decode(0, scores)[0] for room in (1 << 19, 16))
    assert best_cost(roomy) == pytest.approx(slow_best_cost(fst, scores), abs=1e-2)
    for ours, theirs in zip(tight, roomy, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_max_active_limits_the_states_that_go_on():
    rng = np.random.default_rng(0)
    fst, scores = random_graph(rng, 3000), random_scores(rng, 40)

    def widest(most):
        decoder = Decoder(search_graph(fst, PDF_OF), Beams(SCALE, 12.0, 100.0, most))
        trellis = decoder.decode(0, scores)[0]
        assert best_cost(trellis) >= slow_best_cost(fst, scores) - 1e-3
        return np.bincount(
            trellis.time[np.unique(trellis.source[np.diff(trellis.offsets) > 0])]
        ).max()

    assert widest(50) <= 65  # the cutoff comes from a histogram
    assert widest(5000) > 300


@pytest.mark.parametrize("on_demand", [False, True])
@pytest.mark.parametrize(
    ("look_ahead", "fewest", "words"),
    [(None, 1, {1, 2, 3}), (0.5, 1, {1, 2, 3}), (2, 1, {1, 3}), (2, 5, {1, 2, 3})],
)
def test_looking_ahead_drops_a_path_whose_latest_frame_fits_badly(
    on_demand, look_ahead, fewest, words
):
    """On frame 2, word 2 falls 4 behind by its sound, and word 3 by its graph cost."""
    arcs = [(0, n, 1, n, 0.0) for n in (1, 2, 3)]
    arcs += [(1, 4, 1, 0, 0.0), (2, 5, 2, 0, 0.0), (3, 6, 1, 0, 4.0)]
    graph = search_graph(fst_of(arcs, [np.inf] * 4 + [0.0] * 3), PDF_OF)
    means, ones = np.array([[0.0], [8**0.5]]), np.ones((2, 1))
    mixtures = Mixtures.from_moments(np.arange(3), ones[:, 0], means, ones)
    beams, frames = Beams(1.0, 10.0, 9.0, 100, fewest, look_ahead), np.zeros((2, 1), "f4")
    if on_demand:
        alone = Committee.of(
            [Scorer.of(mixtures)], [1], np.array([[0], [1]]), ones[0], False, False
        )
        found, _ = JointDecoder(graph, beams, alone).decode(0, frames[None])
    else:
        found, _ = Decoder(graph, beams).decode(0, slow_scores(mixtures, frames).astype("f4"))
    assert set(found.word.tolist()) - {0} == words


def test_a_search_that_cannot_finish_says_how_far_it_came():
    fst = fst_of([(0, 1, 1, 7, 0.5), (1, 2, 2, 0, 0.0)], [np.inf, np.inf, 0])
    decoder = Decoder(search_graph(fst, PDF_OF), Beams(1.0, 10.0, 5.0, 100), 64)
    assert decoder.decode(0, np.zeros((3, 8), np.float32)) == (None, False)
    partial, complete = decoder.decode(0, np.zeros((1, 8), np.float32))
    assert (complete, [words_of(partial, path) for path in all_paths(partial)]) == (False, [(7,)])
    assert decoder.decode(0, np.zeros((2, 8), np.float32))[1]


@pytest.mark.parametrize(("label", "words"), [(0, "cycle of epsilon"), (17, "transition-ids")])
def test_a_graph_that_would_derail_the_search_is_refused(label, words):
    with pytest.raises(FormatError, match=words):
        search_graph(fst_of([(0, 1, 0, 0, 0.0), (1, 0, label, 0, 0.0)], [0, 0]), PDF_OF)
