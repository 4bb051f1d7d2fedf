"""decode-pretrained, and the recipe that combines its output."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, call

from boostkit.formats.corpus.audio import read_audio, write_wav
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.text import read_transcripts, write_keyed

torch = pytest.importorskip("torch", reason="needs the extra 'encoder'")
transformers = pytest.importorskip("transformers", reason="needs the extra 'encoder'")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_ctc_model(folder, seed=0):
    """Random weights, which spell words of two letters."""
    torch.manual_seed(seed)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_conv_pos_embedding_groups": 2}
    config = transformers.Wav2Vec2Config(
        vocab_size=4, num_hidden_layers=1, num_attention_heads=2, conv_dim=[8] * 7, **sizes
    )
    transformers.Wav2Vec2ForCTC(config).save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    Path(folder, "vocab.json").write_text(json.dumps({"<pad>": 0, "|": 1, "A": 2, "B": 3}))


def write_segmented(name, seed=0):
    write_wav(Path(f"{name}.wav"), np.random.default_rng(seed).normal(0, 2000, 24000), 8000)
    write_keyed(Path(name, "wav.scp"), {"talk": f"{name}.wav"})
    write_keyed(Path(name, "segments"), {"u1": "talk 0.0 1.0", "u2": "talk 2.0 3.0"})
    write_keyed(Path(name, "text"), {"u1": "A B", "u2": "AB"})


def test_a_ctc_model_gives_the_words_of_transformers_own_decoding():
    save_ctc_model("model")
    write_wav(Path("u.wav"), np.random.default_rng(0).normal(0, 2000, 16000), 16000)
    write_keyed(Path("data/wav.scp"), {"u": "u.wav"})
    call("decode_pretrained", "--bfloat16=false", "--nj=1", "model", "data", "out")
    samples = read_audio("u.wav", 16000).samples / 32768
    inputs = transformers.Wav2Vec2FeatureExtractor()(samples, sampling_rate=16000).input_values
    logits = transformers.Wav2Vec2ForCTC.from_pretrained("model")(torch.tensor(inputs[0][None]))[0]
    theirs = transformers.Wav2Vec2CTCTokenizer("model/vocab.json").decode(logits[0].argmax(-1))
    assert read_transcripts("out/text")["u"] == theirs.split() != []


def test_a_model_that_cannot_write_words_is_refused(cli):
    save_ctc_model("model"), write_segmented("data")
    Path("model/vocab.json").unlink()
    outcome = cli("decode_pretrained", "model", "data", "out")
    assert outcome.status == 1 and "trained to write words" in outcome.err


def test_whisper_gives_packed_utterances_their_own_words_and_times(cli, shared):
    folder = shared / "corpora/librispeech/dev-clean/1272/128104"
    keys = ["1272-128104-0000", "1272-128104-0010"]
    write_keyed(Path("data/wav.scp"), {key: folder / f"{key}.opus" for key in keys})
    write_keyed(Path("data/utt2spk"), dict.fromkeys(keys, "1272"))
    outcome = cli("decode_pretrained", "--nj=1", "openai/whisper-tiny", "data", "out")
    if "cannot be had from the Hugging Face Hub" in outcome.err:
        pytest.skip("openai/whisper-tiny cannot be downloaded")
    first, second = read_transcription("out/ctm").by_utterance().values()
    assert first.words[-1] == "gospel." and second.words[:3] == ["Near", "the", "fire,"]
    assert 4.5 < first.start[-1] < first.end[-1] < 5.9 and second.start[2] < 1.5
    assert first.confidence[first.words.index("the")] > 0.9 > second.confidence.min()


def test_the_recipe_tunes_combines_and_reports():
    for seed, (model, part) in enumerate((("a", "dev"), ("b", "test"))):
        save_ctc_model(model, seed), write_segmented(part, seed)
    # Decoding here spares the recipe from importing PyTorch four times.
    for model in "ab":
        for part in ("dev", "test"):
            out = f"work/exp/{model}/{part}"
            call("decode_pretrained", "--nj=1", "--language=fr", model, part, out)
    options = "--dev", "dev", "--test", "test", "--models", "a b", "--workdir", "work"
    line = ["bash", ROOT / "egs/combine/run.sh", *options, "--language", "fr"]
    environment = os.environ | {"BOOSTKIT_PYTHON": sys.executable}
    printed = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert printed.returncode == 0 and printed.stderr.count("is up to date (decode") == 4
    assert "--normalize=lower:punctuation" in Path("work/exp/combined/rover.conf").read_text()
    whole = read_transcription("work/exp/combined/test/recordings.ctm")
    assert whole.names() == ["talk"] and 2 < whole.timed.start.max() < 3
    assert "<caption>u1</caption>" in Path("work/report.html").read_text()
