"""Recurrent networks as acoustic models, and the ways to boost them."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from conftest import call
from numpy.testing import assert_allclose
from tiny_corpus import blur, ones, wer

from boostkit import read_table, write_table
from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.network import NAME, Network, layer_shapes, read_network, write_network
from boostkit.formats.text import read_keyed
from boostkit.networks.basics import Batch, in_input_order, inputs, random_layers
from boostkit.networks.recurrent import RecurrentLearning, RecurrentRunning
from boostkit.pipeline.train.network_examples import Examples

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="the extra nnet is not installed")
SMALL = ("--nj", 1, "--units", 32, "--layers", 1, "--batch-size", 4, "--learning-rate", 0.02)
BRIEF = (*SMALL, "--epochs", 3)


def random_network(backward=False, delay=2, stride=1):
    shapes, dim = layer_shapes(3 * stride, 4, 2, 5), np.ones(3, "f4")
    layers = random_layers(shapes, np.random.default_rng(0))
    return Network(
        layers, dim, dim, np.array([0, 0, 1, 2, 3, 4], "i4"), np.zeros(5, "f4"), delay, backward
    )


@pytest.mark.parametrize("name", ["train_rnn", "train_hybrid_boost"])
def test_without_the_extra_the_commands_say_how_to_add_it(tiny, tmp_path, cli, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "torch", None)
    status, _, err = cli(name, "train", "lang", "ali", tmp_path / "exp")
    assert status == 1 and "pip install 'boostkit[nnet]'" in err
    assert not (tmp_path / "exp").exists()


def test_loading_every_command_imports_no_torch():
    code = (
        "import sys; from boostkit.cli import dispatch; [*map(dispatch.load, dispatch.scripts())]; "
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@needs_torch
@pytest.mark.parametrize("backward", [False, True])
def test_a_net_hears_one_side_of_a_frame_and_its_delay_on_the_other(backward):
    running, frames = RecurrentRunning(random_network(backward)), np.zeros((1200, 3), "f4")
    before = running.log_posteriors(frames)
    frames[1085] = 5  # its effect must cross into the next block of frames
    changed = np.flatnonzero(np.abs(running.log_posteriors(frames) - before).max(axis=1) > 1e-7)
    assert (changed.max() if backward else changed.min()) == (1087 if backward else 1083)
    assert len(changed) > 8
    assert_allclose(np.exp(before[:, 1:]).sum(axis=1), 1, rtol=1e-5)


@needs_torch
@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("length", [1, 13, 14, 15])
def test_training_and_decoding_give_each_frame_to_the_same_step(backward, length):
    network, random = random_network(backward, stride=3), np.random.default_rng(0)
    features, labels = random.normal(size=(length, 3)).astype("f4"), random.integers(5, size=length)
    weights, table = (
        random.random(length, "f4"),
        RecurrentRunning(network).log_posteriors(features)[:, 1:],
    )

    def in_steps(values):
        values = np.concatenate([values, values[-1:], values[-1:]])
        return values[: len(values) // 3 * 3].reshape(-1, 1, 3, *values.shape[1:])

    def lagging(values):
        padded = np.pad(in_input_order(network, values), (2, -(length + 2) % 3))
        return padded.reshape(-1, 1, 3)

    batch = Batch(in_steps(inputs(network, features)), lagging(labels), lagging(weights), 0.0)
    loss, accuracy, _ = RecurrentLearning(network, [], 1, 0.0).learn([batch], 0)
    assert loss == pytest.approx(np.average(-table[range(length), labels], weights=weights), 1e-5)
    is_best = table[range(length), labels] == table.max(1)
    assert accuracy == pytest.approx(np.average(is_best, weights=weights), 1e-5)


@pytest.mark.parametrize("stride", [1, 3, 5])
def test_an_epoch_counts_each_frame_once_and_keeps_a_steps_frames_in_order(stride):
    rows = np.zeros(1200, [("frame", "f4", 1), ("label", "i4"), ("weight", "f4")])
    rows["label"], rows["frame"][:, 0], rows["weight"] = np.arange(1200), np.arange(1200), 1
    random, counted = np.random.default_rng(0), []
    for batch in Examples(rows, np.ones(1), stride).batches(4, 0.0, float, random):
        run_up = len(batch.frames) - len(batch.labels)
        assert run_up and batch.labels.shape[2] == stride
        assert (batch.frames[run_up:, ..., 0] == batch.labels).all()
        assert (np.diff(np.hstack(batch.labels)) % 1200 == 1).all()
        counted += batch.labels[batch.weights > 0].tolist()
    assert sorted(counted) == list(range(1200))


@needs_torch
def test_a_stored_net_comes_back_and_a_damaged_one_is_refused(tmp_path):
    write_network(tmp_path, network := random_network(True, stride=2))
    np.testing.assert_equal(read_network(tmp_path), network)
    whole = (tmp_path / NAME).read_bytes()
    for length in (0, 7, 100, len(whole) - 1):
        (tmp_path / NAME).write_bytes(whole[:length])
        with pytest.raises(BoostkitError, match="damaged"):
            read_network(tmp_path)
    for fault in ({"outputs": np.array([9])}, {"scale": np.ones(2)}, {"mean": np.full(3, np.nan)}):
        write_network(tmp_path, network._replace(**fault))
        with pytest.raises(BoostkitError, match="damaged"):
            read_network(tmp_path)


@needs_torch
def test_a_stored_net_can_be_inspected(tmp_path, cli):
    write_network(tmp_path, random_network(True, stride=2))
    facts = json.loads(cli("inspect_ark", "--json", tmp_path / NAME).out)
    wanted = {"type": "network", "direction": "backward", "dim": 3, "stride": 2, "layers": 2}
    wanted |= {"units": 4, "outputs": 5, "pdfs": 6, "parameters": 28 + 2 * 160 + 25}
    assert {name: facts[name] for name in wanted} == wanted
    outcome = cli("inspect_ark", "--plot", tmp_path / "net.png", tmp_path / NAME)
    assert outcome.status == 1 and "network" in outcome.err


@needs_torch
@pytest.mark.parametrize(
    "how", [(), ("--direction", "backward", "--outputs", "context-independent")], ids=["cd", "ci"]
)
def test_a_net_recognises_through_the_usual_decoder(tiny, tmp_path, cli, how):
    call("train_rnn", *SMALL, *how, "train", "lang", "ali", tmp_path)
    call("decode", "graph", "test", tmp_path / "decode")
    assert wer(tmp_path / "decode") < 20
    network = read_network(tmp_path)
    assert (len(network.log_priors) < len(network.outputs)) == bool(how)
    call("align_si", "train", "lang", tmp_path, tmp_path / "ali")
    status, _, err = cli("align_fmllr", "train", "lang", tmp_path, tmp_path / "ali_fmllr")
    assert status == 1 and "holds a network" in err


@needs_torch
@pytest.mark.parametrize(("rate", "is_used"), [(1e-6, False), (0.02, True)])
def test_only_a_net_that_has_learned_something_realigns(tiny, tmp_path, cli, rate, is_used):
    given = (*SMALL, "--epochs", 6, "--learning-rate", rate, "train", "lang", "ali")
    status, _, err = cli("train_rnn", *given, tmp_path / "a")
    assert status == 0 and ("too little to align" not in err) == is_used
    call("train_rnn", "--realignments", 0, *given, tmp_path / "b")
    assert ((tmp_path / "a" / NAME).read_bytes() != (tmp_path / "b" / NAME).read_bytes()) == is_used


@needs_torch
def test_an_interrupted_net_goes_on_to_the_same_weights(tiny, tmp_path, cli, monkeypatch):
    given = (*SMALL, "--epochs", 4, "--realignments", 4, "train", "lang", "ali")
    call("train_rnn", *given, tmp_path / "whole")
    learn, epochs = RecurrentLearning.learn, []

    def failing_once(*arguments):
        epochs.append(None)
        if len(epochs) == 3:
            raise MemoryError
        return learn(*arguments)

    monkeypatch.setattr(RecurrentLearning, "learn", failing_once)
    assert cli("train_rnn", *given, tmp_path / "cut").status == 1
    assert "Going on after epoch 2" in cli("train_rnn", *given, tmp_path / "cut").err
    assert (tmp_path / "cut" / NAME).read_bytes() == (tmp_path / "whole" / NAME).read_bytes()


@needs_torch
def test_weights_of_one_change_nothing_and_weights_of_zero_hide_frames(tiny, tmp_path):
    def trained(name, data, weights):
        write_table(tmp_path / "w.ark", weights)
        given = ("--frame-weights", f"ark:{tmp_path}/w.ark") * bool(weights)
        call("train_rnn", *BRIEF, *given, data, "lang", "ali", tmp_path / name)
        return (tmp_path / name / NAME).read_bytes()

    plain = trained("plain", "train", {})
    assert trained("ones", "train", ones(tiny / "train")) == plain
    other, half = blur(tiny / "train", tmp_path / "other", 0), ones(tiny / "train")
    changed = {key: rows + 3 * (key > "c") for key, rows in read_table(tiny / "train/feats.scp")}
    write_table(f"ark,scp:{other}/feats.ark,{other}/feats.scp", changed)
    half = {key: row * (key < "c") for key, row in half.items()}
    assert trained("a", "train", half) == trained("b", other, half) != plain


@needs_torch
@pytest.mark.parametrize("method", ["boost1", "boost2", "boost3", "random"])
def test_later_nets_get_as_many_new_sentences_by_the_methods_rule(tiny, tmp_path, method):
    call(
        "train_hybrid_boost",
        *BRIEF,
        "--method",
        method,
        "--rounds",
        3,
        "train",
        "lang",
        "ali",
        tmp_path,
    )
    sets = [set(read_keyed(tmp_path / f"sets/{n}/utt2spk")) for n in "123"]
    assert list(map(len, sets)) == [16] * 3 and len(set.union(*sets)) == 48
    if method != "random":
        errors = {k: float(v) for k, v in read_keyed(tmp_path / "sets/2/errors").items()}
        ranked = sorted(errors.values())
        assert len(errors) == 48 and ranked[0] < ranked[-1]
        wanted = ranked[:8] + ranked[-8:] if method == "boost1" else ranked[-16:]
        assert sorted(errors[key] for key in sets[1]) == wanted


@needs_torch
def test_anyboost_weighs_frames_and_nets_of_both_directions_merge(tiny, tmp_path):
    options = ("--method", "frame-anyboost", "--direction", "both", "--epochs", 6)
    call("train_hybrid_boost", *BRIEF, *options, "train", "lang", "ali", exp := tmp_path / "exp")
    assert len(read_ensemble(exp).learners) == 4
    assert [read_network(exp / n).backward for n in "1234"] == [False, True] * 2
    weights = np.concatenate([row for _, row in read_table(exp / "2/weights/weights.ark")])
    assert weights.mean() == pytest.approx(1, abs=1e-3) and weights.max() > 2
    for combine in ("sum", "product", "rover"):
        call("decode_boost", "--combine", combine, exp, "lang_test", "test", tmp_path / combine)
        assert wer(tmp_path / combine) < 20
    call("report", "-o", tmp_path / "report.html", exp)
