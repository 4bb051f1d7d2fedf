import shutil

import numpy as np
import pytest
from conftest import call

from boostkit.errors import BoostkitError
from boostkit.features.cmvn import apply_cmvn, cmvn_stats
from boostkit.formats.kaldi.tables import read_table, write_table
from boostkit.formats.text import write_keyed

LOUD = np.arange(40) >= 25
FEATURES = {
    key: (np.random.default_rng(n).normal(n, 1, (40, 3)) + np.outer(LOUD, [30, 0, 0])).astype("f4")
    for n, key in enumerate(["a1", "a2", "b1"])
}


def store(data, name, table):
    write_table(f"ark,scp:{data}/{name}.ark,{data}/{name}.scp", table.items())


@pytest.fixture
def data(tmp_path):
    store(tmp_path, "feats", FEATURES)
    write_keyed(tmp_path / "utt2spk", {"a1": "a", "a2": "a", "b1": "b", "c1": "c"})
    return tmp_path


def computed(data, *options):
    call("compute_cmvn_stats", *options, data)
    return dict(read_table(data / "cmvn.scp"))


def assert_describes(stats, *frames):
    values = np.concatenate(frames).astype(float)
    wanted = [[*values.sum(axis=0), len(values)], [*(values**2).sum(axis=0), 0]]
    np.testing.assert_allclose(stats, wanted, rtol=1e-12)


def test_statistics_match_kaldis(an4, tmp_path):
    for name in ("feats.scp", "utt2spk"):
        shutil.copy(an4 / "data/test" / name, tmp_path)
    ours, theirs = computed(tmp_path), dict(read_table("data/test/cmvn.scp"))
    assert list(ours) == list(theirs)
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), rtol=1e-6, atol=1e-2)


def test_statistics_are_per_speaker_or_per_utterance(data):
    stats = computed(data, "--nj", "4")
    assert list(stats) == ["a", "b"]
    assert_describes(stats["a"], FEATURES["a1"], FEATURES["a2"])
    assert_describes(computed(data, "--per-utterance", "true")["a2"], FEATURES["a2"])


def test_speech_only_counts_the_loud_frames(data):
    assert_describes(computed(data, "--speech-only")["b"], FEATURES["b1"][LOUD])


def test_speech_only_prefers_given_decisions_and_falls_back_without_speech(data):
    store(data, "vad", {"a1": ~LOUD * 1.0, "a2": np.zeros(40), "b1": np.eye(40)[0]})
    stats = computed(data, "--speech-only")
    assert_describes(stats["a"], FEATURES["a1"][~LOUD])
    assert_describes(stats["b"], FEATURES["b1"])


@pytest.mark.parametrize(("option", "kept"), [("--fake", [0, 1, 2]), ("--fake-dims=0:2", [0, 2])])
def test_fake_statistics_leave_dimensions_alone(data, option, kept):
    result = apply_cmvn(
        FEATURES["b1"], computed(data, option)["b"], norm_means=True, norm_vars=True
    )
    assert np.flatnonzero((result == FEATURES["b1"]).all(axis=0)).tolist() == kept


def test_new_features_at_the_same_offsets_renew_the_statistics(data):
    computed(data)
    store(data, "feats", {key: value + 1 for key, value in FEATURES.items()})
    assert_describes(computed(data)["b"], FEATURES["b1"] + 1)


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("feats", FEATURES | {"a2": np.full((2, 3), np.nan)}, "a2 has NaN"),
        ("feats", FEATURES | {"a2": np.ones((2, 4))}, "a2 has dimension 4"),
        ("feats", {"z": np.ones((2, 4))}, "no utterance in common"),
        ("vad", dict.fromkeys(FEATURES, np.ones(39)), "a1 has 39 decisions but 40 frames"),
        ("vad", {"a1": np.ones(40)}, "lacks a2, b1"),
    ],
)
def test_faulty_tables_are_refused_with_the_utterance(cli, data, name, table, message):
    store(data, name, table)
    outcome = cli("compute_cmvn_stats", "--speech-only", data)
    assert outcome.status == 1
    assert message in outcome.err
    assert not (data / "cmvn.scp").exists()


def test_normalised_features_have_mean_0_and_variance_1_or_are_constant():
    features = np.column_stack([FEATURES["b1"], np.full(40, np.float32(15.9))])
    result = apply_cmvn(features, cmvn_stats(features), norm_means=True, norm_vars=True)
    np.testing.assert_allclose([result.mean(0), result.std(0)], [[0] * 4, [1, 1, 1, 0]], atol=1e-5)


@pytest.mark.parametrize("stats", [np.ones((2, 3)), np.zeros((2, 4)), np.ones((1, 4))])
def test_unfit_statistics_are_refused(stats):
    with pytest.raises(BoostkitError, match="compute_cmvn_stats"):
        apply_cmvn(FEATURES["a1"], stats, norm_means=True, norm_vars=True)


def test_a_prior_draws_a_speaker_of_few_frames_toward_the_average(data):
    own, everyone = FEATURES["b1"].mean(axis=0), np.concatenate([*FEATURES.values()]).mean(axis=0)
    stats = computed(data, "--prior-frames", "40")["b"]
    share = np.array([40 / 44, 0.5, 0.5])  # the level gets a tenth of the prior
    wanted = share * own + (1 - share) * everyone
    np.testing.assert_allclose(stats[0, :-1] / stats[0, -1], wanted, rtol=1e-5)
