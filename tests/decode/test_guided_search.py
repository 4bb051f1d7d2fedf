"""A search that only tries the phones of an earlier search's lattice."""

from pathlib import Path

import numpy as np
import pytest
from tiny_corpus import blur
from word_graphs import words_of

from boostkit import read_object
from boostkit.jobs.executors import Jobs
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.rescoring import linear_trellis
from boostkit.pipeline.decode.learner_search import LearnerSearch
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import search_graph
from boostkit.search.guide import PhoneGroups

BEAMS = Beams(0.1, 1000.0, 3.0, 10**6)


@pytest.fixture
def setting(tiny, tmp_path):
    system, fst = ModelDir(Path("lda")), read_object("graph/HCLG.fst")
    dataset = Dataset(blur(tiny / "test", tmp_path / "data", 2.0), Jobs(nj=1))
    ids, scores = system.transitions.ids, list(system.learner(dataset).score(dataset.shards[0]))
    return ids, search_graph(fst, ids.pdf), fst.start, scores


def best(trellis):
    costs = trellis.costs(BEAMS.acoustic_scale)
    path = best_path(trellis, costs)
    return costs[path].sum(), words_of(trellis, path), alignment_of(trellis, path)


def test_a_guide_allows_each_phone_of_a_lattice_within_the_margin(setting):
    ids, graph, start, scores = setting
    lattice, groups = (
        Decoder(graph, BEAMS).decode(start, scores[0].table())[0],
        PhoneGroups.of(ids, ids),
    )
    assert groups.of_pdf.max() + 1 < ids.phone.max()  # word positions do not count
    assert groups.of_pdf[ids.pdf[1:]].tolist() == groups.of_transition[1:].tolist()
    found = groups.guide(lattice, margin=2).allowed
    wanted = np.zeros_like(found)
    for arc, time in enumerate(lattice.time[lattice.source]):
        for tid in lattice.transition_ids[lattice.offsets[arc] : lattice.offsets[arc + 1]]:
            wanted[max(time - 2, 0) : time + 3, groups.of_transition[tid]] = 1
    assert 0 < wanted.mean() < 0.6 and found.tolist() == wanted.tolist()


def test_a_guided_search_equals_a_free_one_in_which_other_pdfs_are_hopeless(setting):
    """The guide is the utterance's own path, late by some frames, so that it really binds."""
    ids, graph, start, scores = setting
    search, free, changed = LearnerSearch(graph, start, BEAMS), Decoder(graph, BEAMS), 0
    for one in scores[:8]:
        cost, _, alignment = best(free.decode(start, one.table())[0])
        late = linear_trellis(np.append(alignment[:3], alignment[:-3]))
        guide = PhoneGroups.of(ids, ids).guide(late, margin=1)
        masked = np.where(guide.allowed[:, guide.group_of], one.table(), np.float32(-1e5))
        wanted = best(free.decode(start, np.ascontiguousarray(masked))[0])
        found = best(search.decode(one, guide)[0])
        assert found[:2] == (pytest.approx(wanted[0], abs=0.01), wanted[1])
        changed += found[0] > cost + 0.1
    assert changed > 4


def test_a_guide_that_leaves_no_path_is_ignored(setting):
    ids, graph, start, scores = setting
    search = LearnerSearch(graph, start, BEAMS)
    lattice = search.decode(scores[0])[0]
    guide = PhoneGroups.of(ids, ids).guide(lattice)
    guide.allowed[20] = 0
    found, complete = search.decode(scores[0], guide)
    assert complete and best(found)[:2] == best(lattice)[:2]
