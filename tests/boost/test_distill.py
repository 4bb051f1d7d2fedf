"""One network that learns from an ensemble."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from spoken_corpus import write_folder
from tiny_corpus import SHORT, write

import boostkit
from boostkit.formats.kaldi.job_tables import read_job_table
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.network import NAME
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_examples import Examples

SMALL = "--units 32 --layers 2 --batch-size 4 --distortion 0.05 --epochs 20"
OPTIONS = {"student_opts": SMALL, "nj": 1}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """In "teachers", adapted mixtures and two networks of different trees all vote."""
    write_folder(root := tmp_path_factory.mktemp("distill"), each=6)
    write_folder(root / "more", each=3, seed=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        boostkit.train("corpus", "work", adapt=True, rounds=1, train_on_dev=False, nj=1)
        learners = f"sat; deep-tdnn {SMALL}; deep-tdnn@filterbank {SMALL}"
        options = "--learners", learners, "--method", "uniform", "--score-learners", "needed"
        given = 30, 80, "work/data/train", "work/data/lang", "work/exp/tri3b_ali", "teachers"
        call("train_boost", "--nj", 1, "--mmi-iters", 0, *SHORT, *options, *given)
    return root


@pytest.fixture
def here(root, monkeypatch):
    monkeypatch.chdir(root)


def test_the_student_stands_alone_and_serves_every_command(here, tmp_path, monkeypatch, cli):
    monkeypatch.setitem(sys.modules, "torch", None)
    made = boostkit.distill("teachers", ["more/corpus", "work/data/train"], "student", **OPTIONS)
    assert made.system_weights == [1.0] and not read_ensemble(made.directory).learners[0].adapted
    before = Path("student/1", NAME).stat().st_mtime_ns
    boostkit.distill("teachers", ["more/corpus", "work/data/train"], "student", **OPTIONS)
    assert Path("student/1", NAME).stat().st_mtime_ns == before

    moved = shutil.move("student", tmp_path / "moved")
    shutil.rmtree(moved / "speech")
    said = Path("more/corpus/ann/take 0.txt").read_text().strip(".\n").lower()
    assert boostkit.transcribe(moved, "more/corpus/ann/take 0.wav").text == said
    given = moved, "work/data/lang_test", "work/data/dev", tmp_path / "decoded"
    assert boostkit.decode_boost(*given, nj=1).wer < 15
    assert cli("align", "--nj", 1, moved, "corpus/ann", tmp_path / "aligned").status == 0
    assert len(list(tmp_path.glob("aligned/*.TextGrid"))) == 6
    write(tmp_path / "text", ["boak kid"])
    assert cli("update_language", "--text", tmp_path / "text", moved).status == 0
    assert boostkit.transcribe(moved, "more/corpus/ann/take 0.wav").text == said


def test_each_network_s_scores_reach_the_student_in_its_own_states(here, tmp_path, monkeypatch):
    written, real = [], Examples.write
    monkeypatch.setattr(Examples, "write", lambda *a: written.append(real(*a)) or written[-1])
    made = boostkit.distill(
        "teachers", ["work/data/train"], tmp_path, dev="work/data/dev", **OPTIONS
    )
    assert made.dev_wer < 15 and not ModelDir(Path("teachers/2")).has_tree_of(tmp_path / "1")
    ali = tmp_path / "speech/1/ali"
    pdf_of, labels = ModelDir(ali).transitions.ids.pdf, dict(read_job_table(ali, "ali"))
    for teacher in "23":
        tables = read_job_table(ali / "soft" / teacher, "scores")
        rows = np.vstack([np.column_stack([pdf_of[labels[key]], own]) for key, own in tables])
        np.testing.assert_allclose(rows[:, 9:].sum(axis=1), 0.5, atol=1e-4)
        assert (rows[:, :1] == rows[:, 1:4]).any(axis=1).mean() > 0.7
    states, weights = written[0]._targets(np.arange(100).reshape(10, 10))
    assert states.shape == (10, 10, 17) and 0.2 < weights[..., 0].mean() < 0.4
    np.testing.assert_allclose(weights.sum(axis=2), 1, atol=1e-3)


def test_audio_alone_is_enough_and_mixtures_can_teach(own_ensemble, here, tmp_path):
    boostkit.distill(own_ensemble, ["corpus"], tmp_path, **OPTIONS)
    said = Path("more/corpus/bob/take 1.txt").read_text().strip(".\n").lower()
    assert boostkit.transcribe(tmp_path, "more/corpus/bob/take 1.wav").text.lower() == said


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("teachers work/data/train teachers", "the ensemble itself"),
        ("teachers corpus corpus new", "named twice"),
        ("teachers corpus nowhere new", "nowhere: no such"),
        ("--features states teachers corpus new", "must be one of filterbank"),
        ("--student-opts=--units=x teachers corpus new", "--units"),
        ("corpus corpus new", "ensemble.json"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(here, cli, line, words):
    outcome = cli("distill", *line.split())
    assert outcome.status == 1 and words in outcome.err and not Path("new").exists()
