"""Guiding a search by the phones of an earlier one."""

from types import SimpleNamespace

import numpy as np
import pytest
from toy_models import fst_of, slow_scores

from boostkit.acoustic.scorer import Scorer
from boostkit.formats.kaldi.model import Mixtures
from boostkit.pipeline.decode.learner_search import LearnerSearch
from boostkit.pipeline.store.learners.mixtures import MixtureScores
from boostkit.search.committee import Committee
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import search_graph
from boostkit.search.guide import NO_GUIDE, Guide, likely_phones, phone_bits
from boostkit.search.joint import JointDecoder

PDF_OF = np.array([0, 0, 1], np.int32)
BEAMS = Beams(1.0, 10.0, 9.0, 100, 1)
ALIKE = Mixtures.from_moments(np.arange(3), np.ones(2), np.zeros((2, 1)), np.ones((2, 1)))


def guide(likely, beam):
    return Guide(np.array(likely, np.uint64), np.array([0, 63], np.uint8), beam)


def ids_of(pairs):
    phone, pdf = np.array([(0, 0), *pairs]).T
    return SimpleNamespace(phone=phone, pdf=pdf)


@pytest.mark.parametrize("on_demand", [False, True])
@pytest.mark.parametrize(
    ("given", "words"),
    [
        (NO_GUIDE, {1, 2, 3, 4}),
        (guide([1, 1], 5.0), {1, 2, 4}),
        (guide([1, 1], 2.0), {1, 4}),
        (guide([1, 1 + 2**63], 2.0), {1, 2, 3, 4}),
        (guide([1 + 2**63, 1], 2.0), {1, 4}),
    ],
)
def test_a_path_in_a_phone_that_the_guide_lacks_has_the_narrower_beam(on_demand, given, words):
    """On frame 2, words 2 and 3 enter pdf 1 and fall 3 and 6 behind. Word 4 falls 6 in pdf 0."""
    arcs = [(0, n, 1, n, 0.0) for n in (1, 2, 3, 4)]
    arcs += [(1, 5, 1, 0, 0.0), (2, 6, 2, 0, 3.0), (3, 7, 2, 0, 6.0), (4, 8, 1, 0, 6.0)]
    graph = search_graph(fst_of(arcs, [np.inf] * 5 + [0.0] * 4), PDF_OF)
    frames = np.zeros((2, 1), "f4")
    if on_demand:
        leaves = np.array([[0], [1]])
        alone = Committee.of([Scorer.of(ALIKE)], [1], leaves, np.ones(1), False, False)
        found, _ = JointDecoder(graph, BEAMS, alone).decode(0, frames[None], given)
    else:
        found, _ = Decoder(graph, BEAMS).decode(0, slow_scores(ALIKE, frames).astype("f4"), given)
    assert set(found.word.tolist()) - {0} == words


@pytest.mark.parametrize("dead_end", [[], [(1, 3, 1, 0, 0.0)]])
def test_a_guide_that_bars_the_only_way_to_the_end_is_dropped(dead_end):
    arcs = [(0, 1, 1, 7, 0.0), (1, 2, 2, 0, 3.0), *dead_end]
    graph = search_graph(fst_of(arcs, [np.inf, np.inf, 0.0, np.inf]), PDF_OF)
    scores = MixtureScores(Scorer.of(ALIKE), np.zeros((2, 1), "f4"), 1.0)
    assert not Decoder(graph, BEAMS).decode(0, scores.table(), guide([1, 1], 2.0))[1]
    found, complete = LearnerSearch(graph, 0, BEAMS).decode(scores, guide([1, 1], 2.0))
    assert complete and found.transition_ids.tolist() == [1, 2]


def test_phones_that_are_tied_even_through_others_share_a_bit():
    pairs = [(5, 0), (4, 0), (4, 1), (2, 1), (1, 2), (3, 3), (3, 4)]
    of_phone, of_pdf = phone_bits(ids_of(pairs))
    assert of_phone[2] == of_phone[4] == of_phone[5]
    assert len({*of_phone[[1, 2, 3]].tolist()}) == 3
    assert all(of_phone[phone] == of_pdf[pdf] for phone, pdf in pairs)


def test_more_phones_than_bits_share_them_evenly():
    of_phone, of_pdf = phone_bits(ids_of([(n + 1, n) for n in range(128)]))
    assert np.bincount(of_pdf).tolist() == [2] * 64
    np.testing.assert_array_equal(of_phone[1:], of_pdf)


def test_a_phone_is_likely_on_its_frames_and_two_to_each_side():
    arcs = [(n, n + 1, 1, 0, 0.0) for n in range(8)] + [(4, 5, 2, 9, 1.0)]
    graph = search_graph(fst_of(arcs, [np.inf] * 8 + [0.0]), PDF_OF)
    lattice, _ = Decoder(graph, BEAMS).decode(0, np.zeros((8, 2), "f4"))
    likely = likely_phones(lattice, np.array([5, 0, 63], np.uint8))
    assert likely.tolist() == [1, 1, *[1 + 2**63] * 5, 1]
