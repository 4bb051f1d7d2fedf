"""``boostkit.train`` and ``run custom`` are one recipe."""

import subprocess
import sys
from pathlib import Path

import pytest
from spoken_corpus import run_recipe, write_folder

import boostkit
from boostkit.formats.own.ensemble import read_ensemble

EXP = "exp/frame-anyboost"


def made(workdir):
    names = "*/final.mdl", "*/tree", "ensemble.json", "plan.json", "language/*/G.fst"
    files = (path for name in names for path in (workdir / EXP).glob(name))
    return {str(path.relative_to(workdir)): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A corpus, and in "my work" what the command made of it."""
    write_folder(root := tmp_path_factory.mktemp("train"), each=8)
    run_recipe(root, "--lexicon", "lexicon.txt", "--rounds", "1", "--lm-order", "2")
    return root


def test_the_function_gives_the_commands_ensemble_and_shows_progress(root, monkeypatch, capsys):
    monkeypatch.chdir(root)
    options = {"lexicon": Path("lexicon.txt"), "rounds": 1, "lm_order": 2, "nj": 1}
    trained = boostkit.train("corpus", "python", **options)
    assert made(root / "python") == made(root / "my work") != {}
    assert trained.directory == Path("python", EXP) and 0 <= trained.dev_wer < 20
    assert Path.cwd() == root and "Estimated a 2-gram" in (shown := capsys.readouterr()).err
    assert "== Stage 4" in shown.out and shown.err.count("Estimated a 2-gram") == 1

    said = (root / "corpus/ann/take 0.txt").read_text().strip(".\n")
    assert boostkit.transcribe(trained, "corpus/ann/take 0.wav").text.upper() == said.upper()

    before = made(root / "python")
    boostkit.train("corpus", "python", rounds=2)  # with none of the other options
    after = made(root / "python")
    assert "Redoing python/exp" not in capsys.readouterr().err
    assert all(after[name] == before[name] for name in before if not name.endswith(".json"))
    assert read_ensemble(trained.directory).settings["rounds"] == 2


def test_the_listed_commands_make_the_same_ensemble(root, monkeypatch):
    script = (root / "my work/commands.sh").read_text().replace("my work", "by hand")
    (root / "by hand.sh").write_text(f'boostkit() {{ "$0" -m boostkit "$@"; }}\n{script}')
    subprocess.run(["bash", "-c", ". './by hand.sh'", sys.executable], cwd=root, check=True)
    ours, theirs = made(root / "by hand"), made(root / "my work")
    assert ours.pop(f"{EXP}/plan.json") != theirs.pop(f"{EXP}/plan.json")  # in their reasons
    assert ours == theirs


def test_the_script_passes_its_options_on(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = boostkit.init("custom", tmp_path / "mine")
    options = "--corpus", root / "corpus", "--stop-stage", "0", "--speakers", "recording"
    subprocess.run([script, *options], check=True)
    speakers = (tmp_path / "data/train/spk2utt").read_text().splitlines()
    assert len(speakers) > 30 and not (tmp_path / "exp").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adapt": "maybe"}, "--adapt must be true or false"),
        ({"rescore": "none.arpa"}, "none.arpa: no such file"),
        ({"front_end": ""}, "--front-end must be"),
        ({"stage": 2}, "Run stage 0 first"),
        ({"lexion": "x"}, "Did you mean lexicon"),
    ],
)
def test_a_slip_is_explained_before_any_work(tmp_path, options, words):
    with pytest.raises(boostkit.BoostkitError, match=words):
        boostkit.train(tmp_path, tmp_path / "work", **options)
    assert not (tmp_path / "work").exists()


def test_an_option_that_was_refused_is_not_remembered(root, tmp_path):
    (bad := tmp_path / "bad.txt").write_text("BAD\n")
    with pytest.raises(boostkit.BoostkitError, match=r"bad\.txt"):
        boostkit.train(root / "corpus", tmp_path / "work", lexicon=bad, stop_stage=0)
    assert boostkit.train(root / "corpus", tmp_path / "work", stop_stage=0).dev_wer is None
