"""The time-delay network: its arithmetic, its file, and its place in an ensemble."""

import json
import sys

import numpy as np
import pytest
import safetensors.numpy
from conftest import call
from numpy.testing import assert_allclose
from tiny_corpus import wer

from boostkit import read_table
from boostkit.errors import BoostkitError
from boostkit.features.distortion import Mixing
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.network import NAME, Network, layer_shapes, read_network, write_network
from boostkit.networks.basics import Batch, random_layers
from boostkit.networks.time_delay import Learning, Running
from boostkit.pipeline.train.network_examples import Examples, Stretches
from boostkit.pipeline.train.network_options import TimeDelayOptions

SMALL = "tdnn --units 32 --layers 2 --epochs 6 --batch-size 8 --learning-rate 0.02"


def random_network(depth=3):
    random = np.random.default_rng(0)
    layers = random_layers(layer_shapes(4 * 3, 8, depth, 5, recurrent=False), random)
    layers = {k: v + random.normal(0, 0.2, v.shape).astype("f4") for k, v in layers.items()}
    zeros, ones = np.zeros(3, "f4"), np.ones(3, "f4")
    return Network(layers, zeros, ones, np.arange(5, dtype="i4"), np.zeros(5, "f4"), 0, False)


def by_definition(layers, frames, t):
    """The log posteriors of frame t, by recursion in double precision."""
    depth = len(layers) // 2 - 2

    def activated(name, values):
        own = np.maximum(layers[f"{name}.weight"] @ np.hstack(values) + layers[f"{name}.bias"], 0)
        return (own - own.mean()) / np.sqrt(own.var() + 1e-5)

    def output(level, t):
        if level < 0:
            return activated("input", [frames[t + k].astype(float) for k in (-3, -1, 1, 3)])
        below = [output(level - 1, t + k) for k in ((-3, 0, 3) if level + 1 < depth else (0,))]
        return activated(f"hidden.{level}", below) + 0.66 * below[len(below) // 2]

    scores = layers["output.weight"] @ output(depth - 1, t) + layers["output.bias"]
    return scores - np.logaddexp.reduce(scores)


def random_batch(network, rate):
    random = np.random.default_rng(1)
    frames = random.normal(size=(2 * network.reach + 4, 3, 3)).astype("f4")
    return Batch(
        frames, random.integers(5, size=(2, 3), dtype="i4"), random.random((2, 3), "f4"), rate
    )


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("length", [1, 1200])
def test_scores_follow_the_definition_at_the_ends_and_across_blocks(depth, length):
    network = random_network(depth)
    features = np.random.default_rng(0).normal(size=(length, 3)).astype("f4")
    table, padded = (
        Running(network).log_posteriors(features),
        np.pad(features, ((9, 9), (0, 0)), "edge"),
    )
    assert table.shape == (length, 5) and network.reach == 3 * depth
    for t in {0, length - 1, 1087 % length, 1088 % length}:
        assert_allclose(table[t], by_definition(network.layers, padded, t + 9), atol=1e-4)


def test_the_slopes_are_those_of_the_weighted_cross_entropy():
    network = random_network()
    batch, learning = random_batch(network, 0.0), Learning(network, [], 1)

    def loss(layers):
        return -sum(
            weight
            * by_definition(layers, batch.frames[:, s], network.reach + 3 * t)[batch.labels[t, s]]
            for (t, s), weight in np.ndenumerate(batch.weights)
        )

    found = learning.learn([batch], 0)
    assert found.cross_entropy == pytest.approx(loss(network.layers) / batch.weights.sum(), 1e-4)
    slopes, random = 10 * learning.state()[1][0]["moments"][0], np.random.default_rng(2)
    for name, values in network.layers.items():
        own, slopes = slopes[: values.size], slopes[values.size :]
        step = 1e-6 * random.normal(size=values.shape)
        ends = [loss(network.layers | {name: values + sign * step}) for sign in (1, -1)]
        assert own @ step.ravel() == pytest.approx((ends[0] - ends[1]) / 2, rel=2e-3), name


@pytest.mark.parametrize("muon", [False, True])
def test_neither_threads_nor_a_restart_change_the_weights(muon):
    batch = random_batch(network := random_network(), 0.01)
    whole, first = (Learning(network, [], threads, muon=muon) for threads in (1, 2))
    before = whole.learn([batch], 0)
    after = whole.learn([batch] * 29, 0)
    first.learn([batch] * 10, 0)
    (second := Learning(*first.state(), 2, muon=muon)).learn([batch] * 20, 0)
    np.testing.assert_equal(second.state(), whole.state())
    assert after.cross_entropy < before.cross_entropy / 2


def test_muon_steps_as_far_in_the_weak_directions_of_a_slope_as_in_the_strong():
    network = random_network()
    batch, learning = (
        random_batch(network, 0.01),
        Learning(network, [], 1, muon=True, weight_decay=0),
    )
    learning.learn([batch], 0)
    step = learning.state()[0].layers["input.weight"] - network.layers["input.weight"]
    values = np.linalg.svd(step, compute_uv=False)
    assert 0 < values[0] < 4 * values[5]


@pytest.mark.parametrize("distortion", [0.0, 0.3])
def test_an_epoch_labels_the_frames_that_it_shows(distortion):
    rows = np.zeros(960, [("frame", "f4", 2), ("label", "i4"), ("weight", "f4")])
    rows["label"], rows["frame"][:, 0], rows["weight"] = np.arange(960), np.arange(960), 1
    examples, random = Examples(rows, np.ones(1), 4), np.random.default_rng(0)
    starts, mixing = examples.starts(48, 3, random), Mixing(distortion, 0.0, 1000, random)
    batches = list(examples.spaced_batches(starts, Stretches(4, 48, 6), mixing, float))
    counts = np.bincount(np.concatenate([batch.labels.ravel() for batch in batches]))
    assert counts.sum() == 960 and (counts == 1).all() == (not distortion)
    same = [(batch.frames[6:-6:3, :, 0] == batch.labels).all() for batch in batches]
    assert same == [not distortion] * 15


def test_less_speech_gets_more_epochs():
    hours = [0.01, 1, 5.3, 100]
    assert [TimeDelayOptions().settled(int(h * 360_000)).epochs for h in hours] == [20, 5, 1, 1]
    assert TimeDelayOptions(epochs=2).settled(1000).epochs == 2


@pytest.mark.parametrize(("mmi_epochs", "version"), [(0, 2), (4, 3)])
def test_its_file_has_a_new_version_and_is_checked(tmp_path, cli, mmi_epochs, version):
    write_network(tmp_path, network := random_network()._replace(mmi_epochs=mmi_epochs))
    stored = safetensors.numpy.load_file(tmp_path / NAME)
    assert stored["format_version"] == [version] and ("mmi_epochs" in stored) == (version == 3)
    np.testing.assert_equal(read_network(tmp_path), network)
    facts = json.loads(cli("inspect_ark", "--json", tmp_path / NAME).out)
    assert (facts["architecture"], facts["layers"], facts["context"]) == ("time-delay", 3, 9)
    wide = {"hidden.0.weight": np.zeros((8, 16), "f4")}
    for fault in ({"delay": 2}, {"backward": True}, {"layers": network.layers | wide}):
        write_network(tmp_path, network._replace(**fault))
        with pytest.raises(BoostkitError, match="damaged"):
            read_network(tmp_path)


def test_it_joins_adapted_mixtures_without_torch_and_shares_their_work(
    tiny, sat, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "torch", None)
    exp, out = tmp_path / "exp", tmp_path / "out"
    options = ("--rounds", 2, "--num-iters", 6, "--mmi-iters", 0, "--learners", f"sat; {SMALL}")
    call("train_boost", *options, 40, 100, "train", "lang", sat / "ali", exp)
    assert [one.adapted for one in read_ensemble(exp).learners] == [True, True]
    weights = np.concatenate([row for _, row in read_table(exp / "2/weights/weights.ark")])
    assert weights.mean() == pytest.approx(1, abs=1e-3) and weights.std() > 0
    call("decode_boost", "--weights", "0:1", exp, "lang_test", "test", out)
    assert wer(out) < 20
    assert not list(exp.glob("2/graph*")) and not (exp / "2/denlats").exists()
    for combine in ("sum", "product", "single-stream"):
        given = ("--combine", combine, "--weights", "1:1000", exp, "lang_test", "test")
        call("decode_boost", *given, tmp_path / combine)
        assert wer(tmp_path / combine) < 20


def test_an_entry_can_decline_the_frame_weights(tiny, sat, tmp_path):
    def network(method, own):
        exp, learners = tmp_path / "exp", f"sat; {SMALL} --epochs 1 {own}"
        options = ("--nj", 1, "--rounds", 2, "--num-iters", 4, "--mmi-iters", 0, "--method", method)
        call("train_boost", *options, "--learners", learners, 40, 100, *given, exp)
        return (exp / "2" / NAME).read_bytes()

    given = "train", "lang", sat / "ali"
    weighted, declined = (network("frame-anyboost", own) for own in ("", "--frame-weights="))
    assert declined == network("uniform", "") != weighted
