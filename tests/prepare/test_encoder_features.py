"""make-encoder-feats, on tiny models of each family with random weights."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import call

from boostkit.features import encoder_network
from boostkit.features.encoder import EncoderOptions
from boostkit.features.encoder_network import EncoderNetwork
from boostkit.formats.corpus.audio import write_wav
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.text import read_keyed, write_keyed

torch = pytest.importorskip("torch", reason="needs the extra 'encoder'")
transformers = pytest.importorskip("transformers", reason="needs the extra 'encoder'")


def save_model(folder, family, seed=0, **settings):
    torch.manual_seed(seed)
    if family == "Whisper":
        sizes = {"layers": 2, "attention_heads": 2, "ffn_dim": 16}
        sizes = {f"{side}_{k}": v for side in ("encoder", "decoder") for k, v in sizes.items()}
        config = transformers.WhisperConfig(d_model=16, **sizes)
    else:
        config = getattr(transformers, f"{family}Config")(
            hidden_size=16,
            num_hidden_layers=2,
            num_attention_heads=2,
            intermediate_size=16,
            conv_dim=[8] * 7,
            num_conv_pos_embedding_groups=2,
            **settings,
        )
    model = getattr(transformers, f"{family}Model")(config).eval()
    model.save_pretrained(folder)
    return model


def noise(count, seed=0):
    return np.rint(np.random.default_rng(seed).normal(0, 2000, count)).astype(np.float32)


def features(data):
    return dict(read_table(data / "feats.scp"))


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n, rate in enumerate([16000, 8000, 44100]):
        write_wav(Path(f"u{n}.wav"), noise(rate // 2 + 77 * n, n), rate)
    write_keyed(Path("data/wav.scp"), {f"u{n}": f"u{n}.wav" for n in range(3)})
    write_keyed(Path("data/utt2spk"), {f"u{n}": f"s{n // 2}" for n in range(3)})
    shutil.copytree("data", "other")
    save_model("model", "Whisper")
    return Path("data")


@pytest.mark.parametrize("family", ["Whisper", "Wav2Vec2", "Hubert", "WavLM", "Wav2Vec2Bert"])
def test_every_family_gives_the_frames_of_mfcc_at_any_rate(data, family):
    save_model("family", family)
    call("make_encoder_feats", "--model=family", "--dim=12", "--nj=2", data)
    call("make_mfcc", "other")
    shapes = {key: (len(rows), 12) for key, rows in features(Path("other")).items()}
    assert {key: rows.shape for key, rows in features(data).items()} == shapes
    assert all(rows.std(axis=0).min() > 0 for rows in features(data).values())


@pytest.mark.parametrize("as_graph", [False, True])
def test_whisper_gives_the_states_of_its_own_forward_method(tmp_path, monkeypatch, as_graph):
    monkeypatch.setattr(encoder_network, "has_bfloat16", lambda: not as_graph)
    monkeypatch.setattr(encoder_network, "_loaded", {})
    model, samples = save_model(tmp_path, "Whisper"), noise(29 * 16000) / 32768
    mels = transformers.WhisperFeatureExtractor()(samples, sampling_rate=16000, return_tensors="pt")
    with torch.inference_mode():
        wanted = model.encoder(mels.input_features).last_hidden_state[0]
        (found,) = (network := EncoderOptions(model=str(tmp_path)).network)._window(samples, [2])
    assert bool(network._graph) == as_graph
    np.testing.assert_allclose(found.float(), wanted, atol=1e-4 if as_graph else 0.02)


def test_w2v_bert_gives_the_states_of_its_own_extractor_and_forward_method(tmp_path):
    model, samples = save_model(tmp_path, "Wav2Vec2Bert"), noise(8240) / 32768
    mels = transformers.SeamlessM4TFeatureExtractor()(samples, sampling_rate=16000)
    network = EncoderOptions(model=str(tmp_path)).network
    with torch.inference_mode():
        wanted = model(torch.tensor(mels.input_features)).last_hidden_state[0]
        np.testing.assert_allclose(network._window(samples, [2])[0], wanted, atol=0.05)
    assert len(wanted) == 25 and np.isfinite(next(network.states(noise(1), [1]))).all()


def save_as_xls_r(folder):
    """Save a model in PyTorch's format too, as a pretraining model with the old names."""
    model = save_model(folder, "Wav2Vec2", do_stable_layer_norm=True, feat_extract_norm="layer")
    state = {"project_q.bias": torch.zeros(2)}
    for name, tensor in model.state_dict().items():
        name = name.replace("parametrizations.weight.original0", "weight_g")
        state[f"wav2vec2.{name.replace('parametrizations.weight.original1', 'weight_v')}"] = tensor
    torch.save(state, Path(folder, "pytorch_model.bin"))
    return model


def test_weights_in_pytorch_s_format_give_the_same_features(data):
    save_as_xls_r("xls")
    call("make_encoder_feats", "--model=xls", data)
    Path("xls/model.safetensors").unlink()
    call("make_encoder_feats", "--model=xls", "other")
    assert np.array_equal(features(data)["u1"], features(Path("other"))["u1"])


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_weights_that_hold_code_are_refused(data, cli):
    WEIGHTS.unlink()
    torch.save({"weight": MakesAFolder()}, "model/pytorch_model.bin")
    status, _, err = cli("make_encoder_feats", "--model=model", data)
    assert status == 1 and "more than tensors" in err and not Path("ran").exists()


def test_do_normalize_is_read_from_either_file_and_kept(data):
    def computed(name="", settings=None):
        if name:
            Path("xls", name).write_text(json.dumps(settings))
        call("make_encoder_feats", "--model=xls", data)
        return features(data)["u0"]

    save_as_xls_r("xls")
    normalised, raw = computed(), {"do_normalize": False}
    shutil.copytree(data, "released")
    nested = computed("processor_config.json", {"feature_extractor": raw})
    assert np.abs(nested - normalised).max() > 0.01
    for like, wanted in ((data, nested), ("released", normalised)):
        call("make_encoder_feats", "--like", like, "other")
        assert np.array_equal(features(Path("other"))["u0"], wanted)
    assert np.array_equal(computed("preprocessor_config.json", raw), nested)


def test_a_cached_model_in_shards_loads_offline(tmp_path, monkeypatch):
    repository, commit = tmp_path / "models--some--model", "a" * 40
    model = save_model(tmp_path / "whole", "Wav2Vec2")
    model.save_pretrained(repository / "snapshots" / commit, max_shard_size="10KB")
    (repository / "refs").mkdir()
    (repository / "refs/main").write_text(commit)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    found = EncoderOptions(model="some/model").settled()
    assert found.revision == commit and len(found.model_files.weights) > 1
    assert found.compute(noise(800)).shape == (3, 16)


class Biased(EncoderNetwork):
    """Gives each state its first sample, and a value that jumps by 1 from window to window."""

    hop, centre, span, windows = 4, 0.0, 280, 0

    def _window(self, samples, layers):
        self.windows += 1
        own = torch.from_numpy(samples[:: self.hop] * 32768)
        return [torch.stack([own, torch.full_like(own, self.windows)], dim=1)]


def test_windows_keep_their_places_and_leave_no_seam():
    network = Biased(None, "cpu")
    states = np.concatenate(list(network.states(np.arange(4001, dtype=np.float32), [1])))[:, 0]
    np.testing.assert_allclose(states[:, 0], np.arange(0, 4001, 4))
    assert network.windows == states[-1, 1] == 5 and np.abs(np.diff(states[:, 1])).max() < 0.06


def test_the_encoder_runs_once_for_all_feature_sets_and_not_again(data, monkeypatch):
    passes, states = [], EncoderNetwork.states
    monkeypatch.setattr(EncoderNetwork, "states", lambda *args: passes.append(1) or states(*args))
    call("make_mfcc", data)
    for _ in range(2):
        call("make_encoder_feats", "--model=model", "--layer=2,1+2", "--feature-set=a,b", data)
    assert len(passes) == 3
    call("make_encoder_feats", "--like", data, "other")
    for name, dim in (("", 13), ("features/a", 16), ("features/b", 32)):
        ours, theirs = features(data / name), features(Path("other", name))
        assert ours["u1"].shape[1] == dim and np.array_equal(ours["u1"], theirs["u1"])


def test_a_moved_model_is_found_and_other_weights_are_refused(data, cli):
    call("make_encoder_feats", "--model=model", data)
    Path("moved").mkdir()
    for name in ("data", "model"):
        shutil.move(name, "moved")
    call("make_encoder_feats", "--like=moved/data", "other")
    before = read_keyed(Path("other/feats.scp"))
    save_model("moved/model", "Whisper", seed=1)
    write_wav(Path("u0.wav"), noise(9000), 16000)
    status, _, err = cli("make_encoder_feats", "--like=moved/data", "other")
    assert status == 1 and "now holds other weights" in err
    assert read_keyed(Path("other/feats.scp")) == before


def edit_config(**changes):
    path = Path("model/config.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


WEIGHTS = Path("model/model.safetensors")


@pytest.mark.parametrize(
    ("damage", "option", "message"),
    [
        (lambda: edit_config(model_type="bert"), "", "'bert', which is not a speech encoder"),
        (lambda: edit_config(encoder_layers=3), "", "the weights lack"),
        (WEIGHTS.unlink, "", "found no weights"),
        (lambda: WEIGHTS.write_bytes(WEIGHTS.read_bytes()[:999]), "", "cannot be loaded"),
        (lambda: Path("model/config.json").write_text("{"), "", "is not JSON"),
        (lambda: None, "--model=./absent", "no such folder"),
        (lambda: None, "--layer=3", "Its layers are 1 to 2"),
        (lambda: None, "--layer=1,2", "give --feature-set a name"),
    ],
)
def test_a_model_that_cannot_serve_gets_a_clear_error(data, cli, damage, option, message):
    encoder_network._loaded.clear()
    damage()
    status, _, err = cli("make_encoder_feats", "--model=model", *option.split(), data)
    assert status == 1 and message in err and not (data / "feats.scp").exists()


def test_a_model_s_own_code_is_not_run(data):
    encoder_network._loaded.clear()
    Path("model/own.py").write_text("open('ran', 'w').close()\n")
    edit_config(auto_map={"AutoConfig": "own.Config", "AutoModel": "own.Model"})
    call("make_encoder_feats", "--model=model", data)
    assert not Path("ran").exists()


def test_an_old_transformers_is_refused(data, cli, monkeypatch):
    monkeypatch.setattr("boostkit.formats.pretrained._version", lambda _: (5, 3))
    status, _, err = cli("make_encoder_feats", "--model=model", data)
    assert status == 1 and "transformers 5.4 or later" in err


def test_a_missing_extra_names_the_command_that_installs_it(data, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    status, _, err = cli("make_encoder_feats", "--model=model", data)
    assert status == 1 and "pip install 'boostkit[encoder]'" in err
