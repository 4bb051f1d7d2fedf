"""The shell recipes, stage by stage, on recordings of a few words laid out as their corpora are.

``make wheel`` runs the demo. The drop-in and combination recipes are run beside their steps' tests.
"""

import gzip
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from conftest import ROOT
from spoken_corpus import RATE, sentence, speak
from tiny_corpus import LEXICON, write, write_dict

import boostkit
from boostkit.features.encoder import USUAL_MODEL, EncoderOptions
from boostkit.formats.annotations.elan_writing import elan_text
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.plan import read_plan

SIZES = "--leaves", 40, "--gaussians", 80
ENTRIES = [f"{word} {ways[0].upper()}" for word, ways in LEXICON.items()]


def run(script, workdir, *options):
    line = ["bash", ROOT / "egs" / script, "--workdir", workdir, "--nj", 1, *options]
    environment = os.environ | {"BOOSTKIT_PYTHON": sys.executable}
    done = subprocess.run(list(map(str, line)), env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def record(path, rng):
    """Write a recording, and return its words."""
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, speak(words := sentence(rng), rng)[0], RATE)
    return " ".join(words)


def errors(out):
    return boostkit.compute_wer(out / "reference.txt", out / "text").wer


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("LibriSpeech"), np.random.default_rng(0)
    for part, readers, count in (("train-clean-5", (1, 2, 3, 4), 8), ("dev-clean-2", (5, 6), 5)):
        for reader in readers:
            folder, keys = root / f"{part}/{reader}/7", [f"{reader}-7-{n:04}" for n in range(count)]
            lines = [f"{key} {record(folder / f'{key}.flac', rng)}" for key in keys]
            write(folder / f"{reader}-7.trans.txt", lines)
    write(root / "lexicon.txt", ENTRIES)
    write_dict(root / "dict")
    for name in ("3gram", "4gram"):
        (root / f"{name}.arpa.gz").write_bytes(gzip.compress((root / "dict/lm.arpa").read_bytes()))
    return root


@pytest.fixture(scope="module")
def librispeech(corpus, tmp_path_factory):
    work = tmp_path_factory.mktemp("work")
    run("librispeech/run.sh", work, "--corpus", corpus, *SIZES, "--preset", "mixed")
    return work


def without_ensembles(work, tmp_path):
    others = shutil.ignore_patterns("frame-anyboost", "uniform")
    return shutil.copytree(work, tmp_path / "work", symlinks=True, ignore=others)


def test_librispeech_has_deep_networks_on_a_filterbank_and_on_adapted_features(
    librispeech, corpus, tmp_path
):
    work = without_ensembles(librispeech, tmp_path)
    run("librispeech/run.sh", work, "--corpus", corpus, *SIZES, "--stage", 4)
    learners = read_ensemble(exp := work / "exp/frame-anyboost").learners
    inputs = [(one.feature_set, one.adapted) for one in learners]
    assert inputs == [("", True), ("filterbank", False), ("", True)]
    assert errors(exp / "decode_test") < 20


def test_an_ensemble_that_has_been_begun_keeps_its_learners(librispeech, corpus):
    before = (model := librispeech / "exp/frame-anyboost/1/final.mdl").stat().st_mtime_ns
    run("librispeech/run.sh", librispeech, "--corpus", corpus, *SIZES, "--stage", 4)
    assert read_plan(model.parents[1]).preset.name == "mixed" and model.stat().st_mtime_ns == before


def test_its_quickest_preset_has_a_small_network_and_a_wide_rescored_search(librispeech):
    exp = librispeech / "exp/frame-anyboost"
    assert read_plan(exp).search == {"acwt": "0.0625", "lattice_beam": "7"}
    assert [path.parent.name for path in exp.glob("*/network.safetensors")] == ["3"]
    assert (exp / "decode_test/1/rescored").is_dir() and (librispeech / "report.html").is_file()
    assert errors(exp / "decode_test") < 20


def test_its_control_has_the_same_learners_without_weights(librispeech):
    run("librispeech/control.sh", librispeech, *SIZES)
    boosted, control = (
        read_ensemble(librispeech / "exp" / n) for n in ("frame-anyboost", "uniform")
    )
    assert control.method == "uniform" and len(control.learners) == 3
    assert all(control.settings[n] == boosted.settings[n] for n in ("learners", "dev_opts"))
    assert {"uniform", "frame-anyboost"} <= set((librispeech / "control.txt").read_text().split())


@pytest.mark.parametrize(
    ("script", "method", "rounds", "rows"),
    [
        ("results", "utterance-adaboost", 3, ("plain-anyboost", "one model: large")),
        ("state_level", "phone-bagging", 2, ("one large model", "single-stream")),
    ],
)
def test_the_papers_tables_are_made(librispeech, script, method, rounds, rows):
    """Re-ranking is left out: these lattices have one path each."""
    options = "--rounds", rounds, "--methods", method, "--stop-stage", 4
    run(f"librispeech/{script}.sh", librispeech, *SIZES, *options)
    table = (librispeech / f"{script}.txt").read_text()
    assert all(row in table for row in (method, *rows))


def test_it_takes_the_papers_front_end(corpus, tmp_path):
    options = "--front-end", "paper", "--adapt", "false", "--rescore", "none", "--rounds", 1
    run("librispeech/run.sh", tmp_path, "--corpus", corpus, *SIZES, *options)
    exp = tmp_path / "exp/frame-anyboost"
    assert boostkit.read_object(exp / "1/tree").context_width == 5
    assert not (tmp_path / "exp/tri3b").exists() and errors(exp / "decode_test") < 20


def test_it_takes_an_encoder(librispeech, corpus, tmp_path):
    try:
        EncoderOptions().settled()
    except boostkit.BoostkitError as error:
        pytest.skip(f"{USUAL_MODEL} cannot be had: {error}")
    work = without_ensembles(librispeech, tmp_path)
    options = "--corpus", corpus, *SIZES, "--front-end", USUAL_MODEL, "--stage", 4
    run("librispeech/run.sh", work, *options)
    exp = work / "exp/frame-anyboost"
    assert read_plan(exp).preset.name == "encoder-mixed"
    assert [one.feature_set for one in read_ensemble(exp).learners] == ["", "states", "states"]
    assert errors(exp / "decode_test") < 20


def test_an4(tmp_path):
    root, rng = tmp_path / "an4", np.random.default_rng(1)
    for part, speakers, count in (("train", ("fash", "mdab", "mkem"), 10), ("test", ("fcaw",), 5)):
        names = [f"an{n}-{speaker}-b" for speaker in speakers for n in range(count)]
        said = [f"{record(root / f'wav/{part}/{name}.wav', rng)} ({name})" for name in names]
        write(root / f"etc/an4_{part}.fileids", [f"{part}/{name}" for name in names])
        write(root / f"etc/an4_{part}.transcription", said)
    write(root / "etc/an4.dic", ENTRIES)
    write_dict(tmp_path / "dict")
    shutil.copy(tmp_path / "dict/lm.arpa", root / "etc/an4.ug.lm")
    run("an4/run.sh", work := tmp_path / "work", "--corpus", root, "--rounds", 2)
    assert errors(work / "exp/frame-anyboost/decode_test") < 20 and (work / "report.html").is_file()


def test_mboshi(tmp_path):
    root, rng = tmp_path / "clone/full_corpus_newsplit", np.random.default_rng(2)
    for part, count in (("train", 18), ("dev", 2)):
        for name in (
            f"{speaker}_{part}_{n}" for speaker in ("ab", "ko", "ma") for n in range(count)
        ):
            said = record(root / f"{part}/{name}.wav", rng)
            write(root / f"{part}/{name}.mb.cleaned", [said.lower()])
    work, options = tmp_path / "work", ("--corpus", root.parent, "--rounds", 1)
    run("mboshi/run.sh", work, *options, "--stop-stage", 0)
    assert len(list(work.glob("speech/train/*/*.wav"))) == 54
    assert "Test set: WER" in run("mboshi/run.sh", work, *options, "--minutes", 1).stdout
    durations = DataDir(work / "data/train").table("utt2dur") | DataDir(work / "data/dev").table(
        "utt2dur"
    )
    assert 58 < sum(map(float, durations.values())) <= 60
    assert set(DataDir(work / "data/test").utt2spk.values()) == {"ab", "ko", "ma"}
    assert errors(work / "exp/frame-anyboost/decode_test") < 20


def test_kichwa(tmp_path):
    root, rng = tmp_path / "clone/data", np.random.default_rng(3)
    folders = [f"Chapter{chapter}/{n}" for chapter in range(1, 21) for n in (1, 2)]
    for folder in (root / name for name in [*folders, "Chapter1/Chapter1/1"]):
        said = record(audio := folder / f"{folder.name}.wav", rng)
        tier = Tier("default", [Interval(0.0, soundfile.info(audio).duration, said.capitalize())])
        audio.with_suffix(".eaf").write_text(elan_text([tier], audio, folder))
    run("kichwa/run.sh", work := tmp_path / "work", "--corpus", root.parent, "--rounds", 1)
    assert [len(DataDir(work / "data" / part).text) for part in ("all", "test")] == [36, 4]
    assert errors(work / "exp/frame-anyboost/decode_test") < 20
