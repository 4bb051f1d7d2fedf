"""decode-pretrained, and the recipe that combines its output."""

import json
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, call

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import read_audio, write_wav
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.pretrained import find_model
from boostkit.formats.text import read_transcripts, write_keyed
from boostkit.search.pretrained.loading import MODEL_TYPES, load_recogniser

torch = pytest.importorskip("torch", reason="needs the extra 'encoder'")
transformers = pytest.importorskip("transformers", reason="needs the extra 'encoder'")
safetensors = pytest.importorskip("safetensors.torch")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_ctc_model(folder, seed=0, family="Wav2Vec2", extractor="Wav2Vec2", **sizes):
    """Random weights, which spell words of two letters."""
    torch.manual_seed(seed)
    sizes |= {"hidden_size": 16, "intermediate_size": 16, "num_conv_pos_embedding_groups": 2}
    config = getattr(transformers, f"{family}Config")(
        vocab_size=4, num_hidden_layers=1, num_attention_heads=2, conv_dim=[8] * 7, **sizes
    )
    (model := getattr(transformers, f"{family}ForCTC")(config).eval()).save_pretrained(folder)
    getattr(transformers, f"{extractor}FeatureExtractor")().save_pretrained(folder)
    Path(folder, "vocab.json").write_text(json.dumps({"<pad>": 0, "|": 1, "A": 2, "B": 3}))
    return model


def write_segmented(name, seed=0):
    write_wav(Path(f"{name}.wav"), np.random.default_rng(seed).normal(0, 2000, 24000), 8000)
    write_keyed(Path(name, "wav.scp"), {"talk": f"{name}.wav"})
    write_keyed(Path(name, "segments"), {"u1": "talk 0.0 1.0", "u2": "talk 2.0 3.0"})
    write_keyed(Path(name, "text"), {"u1": "A B", "u2": "AB"})


def both_decodings(model, tokenizer, *options):
    write_wav(Path("u.wav"), np.random.default_rng(0).normal(0, 2000, 16000), 16000)
    write_keyed(Path("data/wav.scp"), {"u": "u.wav"})
    call("decode_pretrained", "--bfloat16=false", "--nj=1", *options, "model", "data", "out")
    extractor = transformers.AutoFeatureExtractor.from_pretrained("model")
    samples = read_audio("u.wav", 16000).samples / 32768
    logits = model(**extractor(samples, sampling_rate=16000, return_tensors="pt")).logits
    return read_transcripts("out/text")["u"], tokenizer.decode(logits[0].argmax(-1)).split()


@pytest.mark.parametrize("kinds", [("Wav2Vec2", "Wav2Vec2"), ("Wav2Vec2Bert", "SeamlessM4T")])
def test_a_ctc_model_gives_the_words_of_transformers_own_decoding(kinds):
    model = save_ctc_model("model", 0, *kinds)
    ours, theirs = both_decodings(model, transformers.Wav2Vec2CTCTokenizer("model/vocab.json"))
    assert ours == theirs != []


def test_mms_uses_the_adapter_and_the_letters_of_the_language(cli):
    model = save_ctc_model("model", adapter_attn_dim=4, do_stable_layer_norm=True)
    vocabularies = {"eng": ["<pad>", "|", "a", "b"], "kat": ["<pad>", "ა", "ბ", "|", "გ"]}
    nested = {name: {t: n for n, t in enumerate(tokens)} for name, tokens in vocabularies.items()}
    Path("model/vocab.json").write_text(json.dumps(nested | {"fra": nested["eng"]}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer("model/vocab.json", target_lang="eng")
    tokenizer.save_pretrained("model")
    ours, theirs = both_decodings(model, tokenizer)
    assert ours == theirs != []

    model.lm_head = torch.nn.Linear(16, 5)
    adapter = {name: torch.nn.init.normal_(one) for name, one in model._get_adapters().items()}
    Path("kat.json").write_text(json.dumps(nested["kat"]))
    for suffix, save in (("bin", torch.save), ("safetensors", safetensors.save_file)):
        save(adapter, f"model/adapter.kat.{suffix}")
        tokenizer = transformers.Wav2Vec2CTCTokenizer("kat.json")
        ours, theirs = both_decodings(model, tokenizer, "--language=kat")
        assert ours == theirs != [] and set("".join(ours)) <= set("აბგ")
    for language, message in (("ka", "eng, fra, kat"), ("fra", "no adapter.fra.safetensors")):
        status, _, err = cli("decode_pretrained", "--language", language, "model", "data", "out")
        assert status == 1 and message in err


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    """whisper-tiny for Georgian, from a folder that has no generation config."""
    try:
        files = find_model("openai/whisper-tiny", "", MODEL_TYPES)
        names = ["tokenizer.json", "tokenizer_config.json", "preprocessor_config.json"]
        paths = [files.get(name) for name in [*names, "config.json"]] + files.weights
    except BoostkitError:
        pytest.skip("openai/whisper-tiny cannot be downloaded")
    folder = tmp_path_factory.mktemp("whisper")
    for path in paths:
        shutil.copyfile(path, folder / path.name)
    return load_recogniser(find_model(str(folder), "", MODEL_TYPES), "ka", None, bfloat16=False)


def test_whisper_is_told_the_language_without_a_generation_config(whisper):
    assert whisper._text(whisper._prompt[1:3]) == "<|ka|><|transcribe|>"


@pytest.mark.parametrize("halves", [("今天天气很好。", "我们去爬山"), ("ฉันกินข้าว", "ພາສາລາວ")])
def test_unspaced_text_is_shared_among_packed_utterances(whisper, halves):
    parts = [whisper._tokenizer.encode(text, add_special_tokens=False) for text in halves]
    places = [*np.linspace(0, 90, len(parts[0])), *np.linspace(120, 210, len(parts[1])), 229]
    steps = [
        (token, 0.9, np.exp(-np.square(np.arange(230) - place) / 20)[None])
        for token, place in zip([*parts[0], *parts[1], whisper._end], places, strict=True)
    ]
    found = whisper._words(steps, np.array([0, 2.3, 4.6]))
    assert [one.words for one in found] == [[text] for text in halves]


class Dictation:
    """Stands in for the model, and says a word for each second of sound in a window."""

    def __init__(self, whisper, word):
        self.tokens, self.end = (
            whisper._tokenizer.encode(word, add_special_tokens=False),
            whisper._end,
        )

    def set_attn_implementation(self, name):
        pass

    def forward(self, encoder_outputs, past_key_values, **_):
        step, seconds = getattr(past_key_values, "step", 0), encoder_outputs[0][:, 0]
        going = step < seconds * len(self.tokens)
        best = torch.where(going, self.tokens[step % len(self.tokens)], self.end)
        place = torch.arange(1500.0) - 50 * step / len(self.tokens)
        attention = torch.exp(-place.square()).expand(len(best), 6, 1, 1500)
        return transformers.modeling_outputs.Seq2SeqLMOutput(
            logits=torch.nn.functional.one_hot(best, self.end + 1)[:, None].float(),
            past_key_values=types.SimpleNamespace(step=step + 1, reorder_cache=lambda _: None),
            cross_attentions=[attention] * 4,
        )

    __call__ = forward


@pytest.mark.parametrize("lengths", [[2], [7, 7], [14]])
def test_a_script_of_many_tokens_a_letter_is_not_cut_short(whisper, monkeypatch, lengths):
    word = "ვლაპარაკობდით"  # 38 tokens, so 12 seconds overflow the decoder
    second = np.r_[np.resize([0.1, -0.1], 11200), np.zeros(4800)].astype(np.float32)

    def encode(pieces):
        return torch.tensor([[round(np.count_nonzero(piece) / 11200)] for piece in pieces])

    monkeypatch.setattr(whisper, "_model", Dictation(whisper, f" {word}"))
    monkeypatch.setattr(whisper, "_encode", encode)
    found = whisper.recognise([[np.tile(second, length) for length in lengths]])
    assert [one.words for one in found] == [[word] * length for length in lengths]
    assert (np.diff(found[0].start) > 0).all()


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
