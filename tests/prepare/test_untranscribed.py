"""The data directory that the recipe makes of ``--untranscribed``."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from elan_files import write_textgrid
from spoken_corpus import RATE, hiss, long_recording, speak, write_folder

import boostkit
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.pipeline.prepare.feature_sets import feature_set
from boostkit.pipeline.prepare.own.known_speech import items_of
from boostkit.pipeline.prepare.recordings import AudioSpan, write_pieces
from boostkit.pipeline.store.feature_settings import recorded_extractor
from boostkit.recipe import stages
from boostkit.recipe.timing import Speed

DATA = Path("work/data/untranscribed")


@pytest.fixture
def audio(tmp_path, monkeypatch):
    """Beside a corpus, a folder with two recordings of speech and five that are of no use."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(stages, "measure_speed", lambda _: Speed(100, 1))
    write_folder(Path(), each=3), write_folder(Path("test"), each=1, seed=1)
    rng, folder = np.random.default_rng(0), Path("more audio")
    (folder / "deep").mkdir(parents=True)
    soundfile.write(folder / "talk.flac", long_recording(20, rng)[0], RATE)
    soundfile.write(folder / "deep/talk.wav", speak(["BAD", "OAK"], rng)[0], RATE)
    soundfile.write(folder / "hiss.wav", hiss(3, rng), RATE)
    soundfile.write(folder / "zeros.wav", np.zeros(RATE), RATE)
    (folder / "broken.mp3").write_text("not audio")
    shutil.copy("corpus/ann/take 0.wav", folder / "learnt.wav")
    shutil.copy("test/corpus/bob/take 0.wav", folder / "tested.wav")
    return folder


def prepare(**options):
    boostkit.train("corpus", "work", **{"stop_stage": 0, "nj": 2} | options)


def spans(name):
    return [item.span for item in items_of(DATA) if item.audio.endswith(name)]


def test_audio_is_cut_as_transcribe_cuts_and_gets_the_training_features(audio, capsys):
    prepare(untranscribed=audio, test="test/corpus", stop_stage=1)
    (notice,) = [line for line in capsys.readouterr().err.splitlines() if "left out of" in line]
    for words in ("1 unreadable", "broken.mp3", "2 without speech", "2 also transcribed", "tested"):
        assert words in notice
    data, sets = DataDir(DATA), {"": recorded_extractor(DATA)}
    assert not data.has("text") and len(data.table("wav.scp")) == 2
    assert data.utt2spk == {key: one.recording for key, one in data.segments.items()}
    pieces = write_pieces([AudioSpan(audio / "talk.flac", "a")], sets, None, Path("pieces"))
    starts = [piece.start for piece in pieces.by_key.values()]
    assert len(starts) > 10 and [start for start, _ in spans(".flac")] == pytest.approx(starts)
    for name in ("", "filterbank"):
        ours, theirs = (feature_set(one, name) for one in (DATA, Path("work/data/train")))
        assert recorded_extractor(ours) == recorded_extractor(theirs)
        assert DataDir(ours).table("feats.scp").keys() == data.utt2spk.keys()

    soundfile.write(audio / "a.wav", speak(["KID"], np.random.default_rng(1))[0], RATE)
    prepare(stop_stage=1)
    assert capsys.readouterr().err.count("features of 1 utterance, and copying") == 2


def test_the_unchecked_phrases_of_the_corpus_join_it_but_not_their_whole_recording(audio):
    shutil.copy(audio / "talk.flac", "corpus/ann/story.flac")
    phrases = [Interval(0, 2, "bad oak"), Interval(2, 4, "kid do")]
    tiers = [Tier("ann", phrases), Tier("ann - unchecked", phrases[1:])]
    write_textgrid("corpus/ann/story.TextGrid", tiers, 9)
    prepare(untranscribed=audio / "deep/talk.wav")
    assert spans("story.flac") == [(2, 4)] and len(items_of(DATA)) == 2
    prepare(untranscribed="corpus")
    assert [item.span for item in items_of(DATA)] == [(2, 4)]


@pytest.mark.parametrize(
    ("name", "words"), [("none", "no such file or folder"), ("hiss.wav", "holds no speech")]
)
def test_audio_of_no_use_is_refused_and_not_remembered(audio, name, words):
    with pytest.raises(boostkit.BoostkitError, match=words):
        prepare(untranscribed=audio / name)
    prepare()
    assert not DATA.exists()
    with pytest.raises(boostkit.BoostkitError, match="Run stage 0 too"):
        prepare(untranscribed=audio, stage=1, stop_stage=1)
