"""The real whisper-tiny, from audio to an ensemble that transcribes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import spoken_corpus
import tiny_corpus
from conftest import call
from tiny_corpus import write

import boostkit
from boostkit.features.encoder import USUAL_MODEL, EncoderOptions
from boostkit.pipeline.store.model_dir import ModelDir


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Triphones on MFCC, and a copy of their data with the encoder's features."""
    try:
        EncoderOptions().settled()
    except boostkit.BoostkitError as error:
        pytest.skip(f"{USUAL_MODEL} cannot be had: {error}")
    root = tmp_path_factory.mktemp("encoder")
    said = spoken_corpus.write_folder(root)
    keys = {f"{path.parent.name}-{path.stem[-1]}": path for path in said}
    data, lang = root / "mfcc", root / "lang"
    write(data / "wav.scp", [f"{key} {path}" for key, path in keys.items()])
    write(data / "text", [f"{key} {' '.join(said[path])}" for key, path in keys.items()])
    write(data / "utt2spk", [f"{key} {key[:3]}" for key in keys])
    shutil.copytree(data, root / "train")
    tiny_corpus.write_dict(root / "dict")
    call("prepare_lang", root / "dict", "<UNK>", root / "tmp", lang)
    call("format_lm", lang, root / "dict/lm.arpa", root / "dict/lexicon.txt", root / "lang_test")
    call("make_mfcc", data)
    call("compute_cmvn_stats", data)
    call("train_mono", "--num-iters=10", "--totgauss=40", data, lang, root / "mono")
    sat = *tiny_corpus.SHORT, "--fmllr-iters=2", 30, 40
    call("train_sat", *sat, data, lang, root / "mono", root / "ali")
    (root / "ali/splice_opts").write_text("--left-context=3 --right-context=3\n")
    call("make_encoder_feats", "--ali", root / "ali", "--dim=12", root / "train")
    call("compute_cmvn_stats", root / "train")
    return root


@pytest.fixture
def speech(root, tmp_path, monkeypatch):
    """Work beside the corpus. Return a new recording's path, its words and their starts."""
    monkeypatch.chdir(root)
    samples, starts = spoken_corpus.speak(words := ["KID", "OAK", "BAD"], np.random.default_rng(9))
    soundfile.write(tmp_path / "new.wav", samples, spoken_corpus.RATE)
    return tmp_path / "new.wav", words, starts


def test_an_ensemble_on_the_encoder_alone_transcribes_wherever_it_is_moved(speech, tmp_path, cli):
    (audio, words, starts), exp = speech, tmp_path / "exp"
    call("train_boost", "--rounds=2", *tiny_corpus.SHORT, 30, 40, "train", "lang", "ali", exp)
    for learner in (exp / "1", exp / "2"):  # neither takes over what suits the MFCC of ALI
        assert (learner / "splice_opts").read_text() == "--left-context=1 --right-context=1\n"
        assert not ModelDir(learner).is_adapted and (learner / "likelihood_scale").exists()
    moved = Path(shutil.move(exp, tmp_path / "moved"))
    found = boostkit.transcribe(moved, audio, lang="lang_test")
    assert found.text.split() == words
    np.testing.assert_allclose([word.start for word in found.words], starts, atol=0.08)

    conf, recorded = moved / "conf/encoder.conf", EncoderOptions.read(moved / "conf")
    assert recorded.model == USUAL_MODEL and recorded.revision
    conf.write_text(conf.read_text().replace(recorded.weights_sha256, "f" * 64))
    status, out, err = cli("transcribe", "--lang=lang_test", moved, audio)
    assert status == 1 and not out and "holds other weights" in err


def test_rounds_mix_layers_with_mfcc(speech, tmp_path):
    (audio, words, _), exp = speech, tmp_path / "exp"
    data = shutil.copytree("mfcc", tmp_path / "data")
    sets = "--layer=usual,lower", "--feature-set=top,lower", "--ali=ali", "--dim=12"
    call("make_encoder_feats", *sets, data)
    learners = "--learners=lda-mllt@top; sat; lda-mllt@lower"
    call("train_boost", learners, *tiny_corpus.SHORT, 30, 40, data, "lang", "ali", exp)
    assert [(exp / n / "likelihood_scale").exists() for n in "123"] == [True, False, True]
    assert EncoderOptions.read(exp / "features/lower/conf").layers == (3,)
    assert boostkit.transcribe(exp, audio, lang="lang_test").text.split() == words
