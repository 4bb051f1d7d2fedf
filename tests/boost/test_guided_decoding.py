"""Which learners of an ensemble are guided by the first, and what that changes."""

import dataclasses
import shutil
from pathlib import Path

import pytest
from conftest import call
from test_time_delay import SMALL
from tiny_corpus import table, wer

from boostkit.formats.own.ensemble import read_ensemble, write_ensemble
from boostkit.pipeline.boost import learner_decoding
from boostkit.pipeline.decode.guides import EarlierSearch

WIDE = "--acwt", 0.05, "--beam", 20, "--lattice-beam", 6


@pytest.fixture(scope="module")
def exp(tiny_root, sat, tmp_path_factory):
    out, learners = tmp_path_factory.mktemp("guided") / "exp", f"sat; sat; {SMALL}; deltas"
    given = "--nj", 1, "--rounds", 4, "--learners", learners, "--num-iters", 6, "--mmi-iters", 0
    call("train_boost", *given, 30, 80, tiny_root / "train", tiny_root / "lang", sat / "ali", out)
    return out


@pytest.fixture
def guided(tiny, monkeypatch):
    """The learners that are given a guide, each with its beam. Any graph counts as large."""
    seen, guides = [], EarlierSearch.guides

    def watched(self, system, *rest):
        seen.append((system.path.name, self.beam))
        return guides(self, system, *rest)

    monkeypatch.setattr(EarlierSearch, "guides", watched)
    monkeypatch.setattr(learner_decoding, "LEAST_GUIDED_BYTES", 0)
    return seen


def test_only_mixtures_like_the_first_are_guided_and_only_once(exp, guided, tmp_path):
    for weights in ("1:1:1:1", "0:1:1:1"):
        call("decode_boost", "--weights", weights, exp, "lang_test", "test", tmp_path)
        assert guided == [("2", 7.0)]
        assert wer(tmp_path) < 20


def test_a_narrower_guide_beam_thins_the_later_lattices(exp, guided, tmp_path):
    arcs = {}
    for beam in (20, 0):
        given = "--rounds", 2, "--nj", 2, *WIDE, "--guide-beam", beam
        call("decode_boost", *given, exp, "lang_test", "test", tmp_path)
        arcs[beam] = [sum(len(x.word) for x in table(tmp_path / n, "lat").values()) for n in "12"]
    assert guided == [("2", 0)]
    assert arcs[0][0] == arcs[20][0] and arcs[0][1] < arcs[20][1]


def test_jobs_of_a_launcher_get_the_same_guides(exp, guided, tmp_path):
    launchers = {"here": "", "there": Path(__file__).parents[1] / "mocks/launcher"}
    for name, cmd in launchers.items():
        given = "--rounds", 2, "--nj", 1, "--cmd", cmd, "--skip-scoring", *WIDE, "--guide-beam", 0
        call("decode_boost", *given, exp, "lang_test", "test", tmp_path / name)
    here, there = (table(tmp_path / name / "2", "lat").values() for name in launchers)
    assert len(guided) == 2
    assert [x.word.tolist() for x in here] == [x.word.tolist() for x in there]


def test_thin_lattices_are_no_guide(exp, guided, tmp_path):
    call("decode_boost", "--rounds", 2, "--lattice-beam", 4, exp, "lang_test", "test", tmp_path)
    assert not guided


def test_a_small_graph_has_a_guide_only_if_one_is_asked_for(exp, guided, tmp_path, monkeypatch):
    monkeypatch.setattr(learner_decoding, "LEAST_GUIDED_BYTES", 1 << 20)
    call("decode_boost", "--rounds", 2, exp, "lang_test", "test", tmp_path)
    assert not guided
    words = (tmp_path / "text").read_text()
    call("decode_boost", "--rounds", 2, "--guide-beam", 7, exp, "lang_test", "test", tmp_path)
    assert guided == [("2", 7.0)] and (tmp_path / "text").read_text() == words


def test_a_learner_without_a_vote_is_no_guide(exp, guided, tmp_path):
    ensemble, copy = read_ensemble(exp), shutil.copytree(exp, tmp_path / "exp")
    first = dataclasses.replace(ensemble.learners[0], system_weight=0.0)
    write_ensemble(copy, dataclasses.replace(ensemble, learners=[first, ensemble.learners[1]]))
    call("decode_boost", copy, "lang_test", "test", tmp_path / "out")
    assert not guided
