"""State-level methods: each rule by hand on a tiny case, the stopping rules, and whole runs."""

import itertools
import math

import numpy as np
import pytest
from conftest import call
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import log_softmax, softmax
from tiny_corpus import assert_same_system, blur, easy_part, ones, table, wer

from boostkit import read_object, read_table, write_table
from boostkit.acoustic import posteriors
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_all
from boostkit.boosting import adaboost, expectation, mislabels
from boostkit.formats.kaldi.transitions import PHONE
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.boost.trainers import fixed_tree
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.feature_cache import features
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.search.segments import score_segments

METHODS = [
    "phone-bagging",
    "phone-adaboost",
    "expectation",
    "m2",
    "m2-restricted",
    "m2-hierarchical",
]


@pytest.fixture(scope="module")
def noisy(tiny_root, tmp_path_factory):
    return blur(tiny_root / "train", tmp_path_factory.mktemp("noisy") / "train", 1.2)


def boost(data, exp, method, *options):
    settings = ("--method", method, "--rounds", 3, "--num-iters", 3, "--clusters", 4, "--eta", 1)
    call("train_state_boost", "--nj", 1, *settings, *options, data, "lang", "ali", exp)
    return read_ensemble(exp)


def test_m1_leaves_half_of_the_weight_on_the_errors():
    weights, wrong = np.array([0.1, 0.2, 0.3, 0.4]), np.array([0, 1, 0, 0])
    alpha = adaboost.learner_weight(weights @ wrong)
    assert alpha == pytest.approx(math.log(4))
    assert_allclose(adaboost.reweighted(weights, wrong, alpha), [0.025, 0.2, 0.075, 0.1])


@pytest.mark.parametrize(
    ("said", "heard", "wrong"),
    [
        ("a b c", "a b c", "000000000"),
        ("a b c", "x b c", "111000000"),
        ("a c", "a b c", "000111000"),
        ("a b lost c", "a b c", "000001000"),
        ("a lost b c", "a b c", "011110000"),
        ("a b c lost", "a b c", "000000001"),
        ("a", "", "111111111"),
    ],
)
def test_wrong_frames_lie_between_the_right_words(said, heard, wrong):
    spans = np.array([[1, 3], [3, 5], [6, 8]])[: len(heard.split())]
    found = expectation.wrong_frames(said.split(), heard.split(), spans, 9)
    assert "".join(map(str, found.astype(int))) == wrong


def test_the_exponential_prior_blames_the_end_most():
    found = expectation.blame(np.array([True, False, False]), gamma=3.0, decay=0.5)
    assert_allclose(found, np.array([0.75, 0.5, 1.0]) * 3 / 2.25)


def m2_by_the_book(labels, learners, start):
    """Figure 1 of Zweig and Padmanabhan, with the whole table of mislabel weights."""
    rows = np.arange(len(labels))
    weights = np.repeat(start[:, None], learners[0].shape[1], axis=1)
    weights[rows, labels] = 0
    for h in learners:
        weights /= weights.sum()
        loss = 0.5 * (weights * (1 - h[rows, labels, None] + h)).sum()
        weights *= (loss / (1 - loss)) ** ((1 + h[rows, labels, None] - h) / 2)
        yield loss, weights.sum(axis=1) / weights.sum()


def test_m2_on_sparse_tables_follows_the_papers_figure():
    rng = np.random.default_rng(0)
    labels, start = rng.integers(6, size=40), rng.uniform(0.5, 2, 40)
    learners = softmax(rng.normal(0, 2, (3, 40, 6)) + 3 * np.eye(6)[labels], axis=2)
    learners[learners < 0.02] = 0
    examples, ensemble = (
        mislabels.LabelledFrames(labels, start, np.full(40, 5)),
        sparse.csr_array((40, 6)),
    )
    for h, (loss, weights) in zip(learners, m2_by_the_book(labels, learners, start), strict=True):
        summed, total = mislabels.pseudo_loss(examples, ensemble, sparse.csr_array(h))
        assert summed / total == pytest.approx(loss)
        ensemble += adaboost.learner_weight(loss) * sparse.csr_array(h)
        found = mislabels.frame_weights(examples, ensemble)
        assert_allclose(found / found.sum(), weights)


def test_m2_reports_the_figures_of_its_stored_learners(tiny, noisy, tmp_path):
    ensemble = boost(noisy, tmp_path, "m2", "--equal-priors")
    dataset, base = Dataset(noisy, Jobs(nj=1)), ModelDir(tiny / "ali")
    frames = features(dataset.shards[0], base.front_end(dataset))
    labels = base.transitions.ids.pdf[np.concatenate(list(table(tiny / "ali", "ali").values()))]
    learners = []
    for number in "123":
        counts = read_object(tmp_path / number / "final.occs")
        scores = score_all(Scorer.of(ModelDir(tmp_path / number).model.mixtures), frames)
        learners.append(softmax(scores + posteriors.log_shares(counts), axis=1))
    first = read_object(tmp_path / "1/final.occs")
    assert np.ptp(first[first > 0]) < 1e-2
    wanted = m2_by_the_book(labels, learners, 1 / np.bincount(labels)[labels])
    for figures, (loss, weights) in zip(ensemble.settings["figures"], wanted, strict=True):
        assert figures["pseudo_loss"] == pytest.approx(loss, rel=2e-3)
        assert figures["beta"] == pytest.approx(loss / (1 - loss), rel=3e-3)
        assert figures["effective_examples"] == pytest.approx(
            2 ** -(weights @ np.log2(weights)), 1e-2
        )
    votes = np.tensordot([one.system_weight for one in ensemble.learners], learners, 1)
    assert figures["frame_accuracy"] == pytest.approx((votes.argmax(1) == labels).mean(), abs=1e-3)


def test_one_cluster_is_plain_m2_and_the_restricted_form_is_close_to_it(tiny, noisy, tmp_path):
    def losses(method, *options):
        figures = boost(noisy, tmp_path / method, method, *options).settings["figures"]
        return [one["pseudo_loss"] for one in figures]

    plain = losses("m2")
    assert_allclose(losses("m2-hierarchical", "--clusters", 1), plain, rtol=1e-3)
    assert_allclose(losses("m2-restricted"), plain, rtol=0.1)


def test_clusters_follow_the_confusions_and_classes_that_have_none_take_no_cluster():
    groups = np.arange(43) % 4
    confusion = np.random.default_rng(0).random((43, 43)) * (0.1 + (groups[:, None] == groups))
    confusion[40:] = confusion[:, 40:] = 0
    clusters = mislabels.cluster_by_confusion(confusion, 4)
    assert clusters[:40].tolist() == groups[:40].tolist()
    assert np.bincount(mislabels.cluster_by_confusion(np.eye(32), 4)).tolist() == [8] * 4
    assert mislabels.cluster_by_confusion(np.eye(3), 5).tolist() == [0, 1, 2]


def test_clusters_keep_the_first_learners_shares():
    first, second = log_softmax(np.random.default_rng(1).normal(0, 3, (2, 5, 4)), axis=2).astype(
        "f4"
    )
    _, found = posteriors.within_clusters(iter([first, second]), np.array([0, 1, 0, 1]))
    inside = softmax(second[:, ::2], axis=1) * np.exp(first[:, ::2]).sum(axis=1, keepdims=True)
    assert_allclose(np.exp(found[:, ::2]), inside, rtol=1e-4)


def test_merging_is_the_linear_or_the_log_domain_mean():
    tables, weights = (
        np.random.default_rng(2).normal(0, 60, (3, 4, 5)).astype("f4"),
        np.array([0.5, 0.3, 0.2]),
    )
    linear = np.logaddexp.reduce(tables + np.log(weights)[:, None, None], axis=0)
    assert_allclose(posteriors.merged(iter(tables), weights, linear=True), linear, atol=1e-4)
    logs = np.tensordot(weights, tables, 1)
    assert_allclose(posteriors.merged(iter(tables), weights, linear=False), logs, atol=1e-4)


def test_a_segments_score_is_that_of_its_best_path(tiny):
    model = read_object(tiny / "mono/final.mdl")
    ids, scorer = model.transitions.ids, Scorer.of(model.mixtures)
    phones = [1, int(ids.phone.max())]  # a silence, whose states skip and go back, and a plain one
    rows = [np.flatnonzero(model.transitions.states[:, PHONE] == phone) for phone in phones]
    hmms = np.array([[np.pad(own, (0, 5 - len(own)), constant_values=-1) for own in rows]], "i4")
    frames = np.random.default_rng(3).normal(0, 2, (7, model.mixtures.dim)).astype("f4")
    scores, spans = score_all(scorer, frames), np.array([[0, 2], [2, 7]])

    def best(states, state, t, end):
        arcs = range(ids.first[states[state]], ids.first[states[state] + 1])
        return max(
            [-1e30]
            + [
                scores[t, ids.pdf[arc]]
                + model.transitions.log_probs[arc]
                + (0 if t + 1 == end else best(states, ids.next_hmm_state[arc], t + 1, end))
                for arc in arcs
                if ids.ends_phone[arc] == (t + 1 == end)
            ]
        )

    found = score_segments(scorer, model.transitions, hmms, np.zeros(2, "i4"), frames, spans)
    for segment, phone in itertools.product(range(2), range(2)):
        assert found[segment, phone] == pytest.approx(best(rows[phone], 0, *spans[segment]), 1e-4)


def state_moments(mixtures):
    moments = np.hstack([mixtures.means, mixtures.means**2 + mixtures.variances])
    return np.add.reduceat(mixtures.weights[:, None] * moments, mixtures.offsets[:-1])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_an_ensemble_that_decodes_whatever_the_jobs(
    tiny, noisy, tmp_path, method
):
    ensemble = boost(noisy, tmp_path / "a", method)
    assert len(ensemble.learners) == 3 and ensemble.combine == "sum"
    models = [(tmp_path / f"a/{n}/final.mdl").read_bytes() for n in "123"]
    assert models[0] == (tiny / "ali/final.mdl").read_bytes() and len(set(models)) == 3
    call("decode_boost", tmp_path / "a", "lang_test", "test", tmp_path / "decode")
    assert wer(tmp_path / "decode") < 20
    boost(noisy, tmp_path / "b", method, "--nj", 2, "--rounds", 2)
    left, right = tmp_path / "a/2", tmp_path / "b/2"
    one, other = (read_object(path / "final.mdl") for path in (left, right))
    if method == "m2-hierarchical":  # here rounding decides which of two equal Gaussians is split
        assert (left / "tree").read_bytes() == (right / "tree").read_bytes()
        np.testing.assert_array_equal(one.transitions.log_probs, other.transitions.log_probs)
    else:
        assert_same_system(left, right, 0.02)
    np.testing.assert_array_equal(one.mixtures.offsets, other.mixtures.offsets)
    moments = state_moments(one.mixtures), state_moments(other.mixtures)
    np.testing.assert_allclose(*moments, rtol=2e-3, atol=2e-3)


def test_a_learner_that_is_no_better_than_chance_is_left_out(tiny, noisy, tmp_path, monkeypatch):
    fit = fixed_tree.fit

    def spoilt(data, labels, number, *more, **how):
        mixtures = fit(data, labels, number, *more, **how)
        offsets, *parts = mixtures
        flipped = type(mixtures)(offsets, *(part[::-1].copy() for part in parts))
        return flipped if number == 3 else mixtures

    monkeypatch.setattr(fixed_tree, "fit", spoilt)
    ensemble = boost(noisy, tmp_path, "phone-adaboost", "--rounds", 5)
    assert len(ensemble.learners) == 2 and not (tmp_path / "4").exists()
    assert [one["weighted_error"] >= 0.5 for one in ensemble.settings["figures"]] == [0, 0, 1]


def test_a_learner_without_errors_ends_the_boosting(tiny, tmp_path, cli):
    given = ("--method", "expectation", easy_part(tiny, tmp_path / "data"), "lang", "ali", tmp_path)
    status, _, err = cli("train_state_boost", *given)
    assert status == 0 and "no errors to learn from" in err
    assert [learner.system_weight for learner in read_ensemble(tmp_path).learners] == [1.0]


def test_an_interrupted_run_goes_on_from_its_last_round(tiny, noisy, tmp_path, monkeypatch):
    boost(noisy, tmp_path / "whole", "m2-restricted")
    fit, fitted = fixed_tree.fit, []

    def failing_once(data, labels, number, *more, **how):
        fitted.append(number)
        if fitted == [2, 3]:
            raise MemoryError
        return fit(data, labels, number, *more, **how)

    monkeypatch.setattr(fixed_tree, "fit", failing_once)
    with pytest.raises(AssertionError):
        boost(noisy, tmp_path / "cut", "m2-restricted")
    assert not (tmp_path / "cut/ensemble.json").exists()
    boost(noisy, tmp_path / "cut", "m2-restricted")
    assert fitted == [2, 3, 3]
    for name in ("3/final.mdl", "ensemble.json"):
        assert (tmp_path / "cut" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_frames_without_weight_do_not_reach_a_learner(tiny, noisy, tmp_path):
    weights = {key: row * (key < "c") for key, row in ones(noisy).items()}
    write_table(tmp_path / "w.ark", weights)
    other = blur(noisy, tmp_path / "other", 0)
    changed = {key: rows + 3 * (key > "c") for key, rows in read_table(noisy / "feats.scp")}
    write_table(f"ark,scp:{other}/feats.ark,{other}/feats.scp", changed)
    for data, name in ((noisy, "a"), (other, "b")):
        boost(data, tmp_path / name, "phone-bagging", "--frame-weights", f"ark:{tmp_path}/w.ark")
    assert_same_system(tmp_path / "a/2", tmp_path / "b/2")
