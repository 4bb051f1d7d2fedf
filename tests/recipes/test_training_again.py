"""Training again as the corpus grows: ``--start-from``."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from conftest import call, release_work
from spoken_corpus import RATE, speak, write_folder
from tiny_corpus import write

import boostkit
from boostkit.features.encoder_network import EncoderNetwork
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.kaldi.job_tables import read_job_table
from boostkit.formats.own.network import NAME, read_network
from boostkit.pipeline.prepare import extraction
from boostkit.pipeline.prepare.feature_sets import feature_set
from boostkit.pipeline.prepare.own.known_speech import LEARNT, LearntSpeech, items_of
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_options import DeepOptions
from boostkit.recipe import stages
from boostkit.recipe.timing import Speed

FINAL, HELD = Path("work/exp/frame-anyboost"), Path("work/exp/held-out")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A corpus, and in "work" what the recipe made of it, with small networks."""
    settled = DeepOptions.settled

    def small(options, frames):
        sizes = {"units": 32, "layers": 2, "batch_size": 4, "distortion": 0.05}
        epochs = 1 if options.start_from else 12
        return settled(dataclasses.replace(options, epochs=epochs, **sizes), frames)

    write_folder(root := tmp_path_factory.mktemp("again"), each=6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DeepOptions, "settled", small)
        patch.setattr(stages, "measure_speed", lambda _: Speed(100, 1))
        boostkit.train(root / "corpus", root / "work", adapt=True, nj=1)
        yield root


@pytest.fixture
def here(first, tmp_path, monkeypatch):
    """Work in a copy."""
    monkeypatch.chdir(shutil.copytree(first, tmp_path / "copy", symlinks=True))


def add(speaker, count, written="Bad kid oak."):
    rng = np.random.default_rng(count)
    for number in range(count):
        write(path := Path(f"corpus/{speaker}/new {count} {number}.txt"), [written])
        soundfile.write(path.with_suffix(".wav"), speak(["BAD", "KID", "OAK"], rng)[0], RATE)


def again(workdir="work", **options):
    return boostkit.train("corpus", workdir, **{"stop_stage": 4, "nj": 1} | options)


def models():
    files = (path for name in ("final.mdl", NAME) for path in Path("work/exp").rglob(name))
    return {path: path.stat().st_mtime_ns for path in files if "dev" not in path.parts}


def count_analysed(monkeypatch):
    keys, features = set(), extraction._features
    monkeypatch.setattr(extraction, "_features", lambda *a: keys.add(a[1].key) or features(*a))
    return keys


def interrupt(*given, **_):
    raise KeyboardInterrupt(*given)


def unlearnt(ensemble, data):
    return not any(map(LearntSpeech.read(ensemble).has, items_of(data)))


def test_a_work_directory_goes_on_from_its_own_ensemble(here, monkeypatch, capsys):
    add("fay", 3, "Bad cid oak.")  # a new speaker, word and letter, which renumbers the phones
    before, analysed = read_network(HELD / "2"), count_analysed(monkeypatch)
    shutil.rmtree("work/exp/mono")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stages, "_train_again_on_all", interrupt)
        again(start_from=FINAL)
    said = Path("corpus/ann/take 0.txt").read_text().strip(".\n").lower()
    assert boostkit.transcribe(FINAL, "corpus/ann/take 0.wav").text == said
    assert len(analysed) == 3 and not Path("work/exp/mono").exists()
    tuned = (HELD / "2" / NAME).stat().st_mtime_ns

    again(start_from=FINAL, stop_stage=5)
    searched = ((HELD / name / "lat.1.gz").stat().st_mtime for name in ("2/dev/0", "decode_dev/2"))
    assert len(set(searched)) == 1  # tuning's search serves for the figures too
    assert (HELD / "2" / NAME).stat().st_mtime_ns == tuned
    assert "networks go on learning" in capsys.readouterr().out
    assert "c_B" in (FINAL / "2/phones.txt").read_text() and unlearnt(HELD, Path("work/data/dev"))
    weights = (one.layers["input.weight"].ravel() for one in (before, read_network(HELD / "2")))
    assert np.corrcoef(*weights)[0, 1] > 0.95
    assert boostkit.transcribe(FINAL, "corpus/ann/take 0.wav").text == said

    finished, latest = models(), (HELD / "2" / NAME).read_bytes()
    again(start_from=FINAL)
    assert models() == finished
    add("ann", 1)
    again(stop_stage=0)  # the option is kept, and now means the ensemble of the last run
    assert Path("work/exp/start/networks/filterbank/0001", NAME).read_bytes() == latest


def test_other_phone_numbers_change_neither_alignments_nor_a_networks_words(here, monkeypatch):
    write(Path("corpus/bob/take 0.txt"), [Path("corpus/bob/take 0.txt").read_text() + " À"])
    analysed = count_analysed(monkeypatch)
    monkeypatch.setattr(stages.Work, "boost", interrupt)
    with pytest.raises(KeyboardInterrupt):
        again("new", start_from=FINAL, adapt=True)
    assert not analysed  # the earlier work directory has them all

    def phones(ali):
        names = (ali / "phones.txt").read_text().split()[::2]
        ids = ModelDir(ali).transitions.ids
        return {k: np.take(names, ids.phone[path]) for k, path in read_job_table(ali, "ali")}

    def agreement(ours, theirs):
        keys = ours.keys() & theirs.keys() - {"bob-take_0"}
        assert len(keys) > 20
        return np.mean(np.concatenate([ours[key] == theirs[key] for key in keys]))

    old, new = HELD / "1/ali", Path("new/exp/start_ali")
    assert (old / "phones.txt").read_text() != (new / "phones.txt").read_text()
    assert agreement(phones(old), phones(new)) > 0.97
    shutil.copy(HELD / "2/cmvn_opts", network := Path("new/exp/start_networks/2"))
    shutil.copy(HELD / "2/delta_opts", network)
    given = "new/data/train/features/filterbank", "new/data/lang", network, "by_network"
    call("align_si", "--nj", 1, *given)
    assert agreement(phones(old), phones(Path("by_network"))) > 0.8


def test_a_moved_ensemble_is_never_tuned_on_speech_that_it_has_learnt(here, monkeypatch, capsys):
    shutil.move(FINAL, moved := Path("moved"))
    shutil.rmtree("work")
    Path("corpus/ann").rename("corpus/anne")
    monkeypatch.setattr(stages.Work, "boost", lambda *_, start_from, **__: interrupt(start_from))

    def networks():
        with pytest.raises(KeyboardInterrupt) as stop:
            again(start_from=moved, adapt=True)
        return stop.value.args[0]

    assert networks() is None
    assert "afresh, because the earlier ensemble has learnt" in capsys.readouterr().out
    add("bob", 4)
    assert networks() and unlearnt(moved, Path("work/data/dev"))
    shutil.rmtree(moved)
    assert networks()  # its copy serves


def test_an_ensemble_without_a_record_is_known_by_its_data_or_only_aligns(here):
    (FINAL / LEARNT).unlink(), (HELD / LEARNT).unlink()
    again("beside", start_from=FINAL, stop_stage=0)
    start = Path("beside/exp/start")
    assert unlearnt(start, Path("work/data/dev")) and not unlearnt(start, Path("work/data/train"))
    again("beside", start_from=shutil.copytree(FINAL, "moved"), stop_stage=0)
    assert not (start / LEARNT).exists()


@pytest.mark.parametrize("source", ["front end", "one model", "release", "other phones"])
def test_any_ensemble_gives_the_first_alignments_if_it_has_the_phones(here, source):
    options = {"start_from": FINAL, "stop_stage": 2}
    if source == "front end":
        options["front_end"] = "paper"
    elif source == "one model":
        options["start_from"] = HELD / "1"
    elif source == "release":
        spoken = release_work(Path("release")) / "exp/spoken"
        options |= {"start_from": spoken, "lexicon": "lexicon.txt"}
    else:
        write(Path("x"), [f"{w} {' '.join(w.upper())}" for w in ["bad", "bid", "do", "kid", "oak"]])
        options["lexicon"] = "x"
    again("new", **options)
    ali = Path("new/exp", "mono_ali" if source == "other phones" else "start_ali")
    assert len(dict(read_job_table(ali, "ali"))) == len(DataDir(Path("new/data/train")).text)
    assert Path("new/exp/mono").exists() == (source == "other phones")


@pytest.mark.parametrize(
    ("path", "words"),
    [("work", "such as work/exp/frame-anyboost"), ("corpus", "no finished"), ("x", "not exist")],
)
def test_a_path_that_is_no_ensemble_is_refused_before_any_work(first, monkeypatch, path, words):
    monkeypatch.chdir(first)
    with pytest.raises(boostkit.BoostkitError, match=words):
        again("new", start_from=path)
    assert not Path("new").exists()


def test_an_encoder_runs_only_on_new_recordings(here, monkeypatch):
    from prepare.test_encoder_features import save_model

    save_model("model", "Wav2Vec2")
    heard, states = [], EncoderNetwork.states
    monkeypatch.setattr(EncoderNetwork, "states", lambda *a: heard.append(1) or states(*a))
    monkeypatch.setattr(stages, "choose_units", interrupt)

    def recordings_heard(**options):
        heard.clear()
        with pytest.raises(KeyboardInterrupt):
            again(**options)
        return len(heard)

    soundfile.write("more.wav", speak(["DO"], np.random.default_rng(0))[0], RATE)
    assert recordings_heard(front_end="model", start_from=FINAL, untranscribed="more.wav") == 31
    script = Path("work/data/train/features/states/feats.scp")
    before = script.stat().st_mtime_ns
    assert recordings_heard() == 0 and script.stat().st_mtime_ns == before
    add("bob", 2)
    assert recordings_heard() == 2
    for part in ("train", "dev", "dev_files", "untranscribed"):
        assert feature_set(Path("work/data", part), "states").is_dir()
