"""Boosting by whole utterances: each rule by hand, then both methods on the tiny corpus."""

import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from tiny_corpus import LDA, SHORT, SIZES, copy_data, table, wer
from word_graphs import all_paths, lattice_of, random_trellis, words_of

from boostkit import read_table, write_table
from boostkit.boosting.method import MethodOptions
from boostkit.boosting.pairs import PairWeights, SentencePosteriors, name_of
from boostkit.boosting.resampling import resample
from boostkit.boosting.sentence_posteriors import reference_posterior
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.lattice import FINAL
from boostkit.formats.own.ensemble import read_ensemble, read_round
from boostkit.formats.text import write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.sentences import rivals, sentence_cost
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.boost.sentence_scores import graph_costs
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.model_dir import ModelDir

ADABOOST = ("--method", "utterance-adaboost")


def ids(*words):
    return np.array(words, np.int32)


def listed(reference, **wrong):
    names = [float(ord(name)) for name in wrong]
    return SentencePosteriors(reference, np.array(names), np.array(list(wrong.values()), float))


@pytest.mark.parametrize("seed", range(10))
def test_sentence_costs_and_rivals_equal_those_of_all_paths_listed(seed):
    trellis, of_sentence = random_trellis(seed), defaultdict(list)
    costs = trellis.costs(1)
    for path in all_paths(trellis):
        of_sentence[words_of(trellis, path)].append(costs[path].sum())
    for words, own in of_sentence.items():
        assert sentence_cost(trellis, costs, ids(*words)) == pytest.approx(min(own))
        summed = sentence_cost(trellis, costs, ids(*words), summed=True)
        assert summed == pytest.approx(-np.logaddexp.reduce(-np.array(own)))
    assert sentence_cost(trellis, costs, ids(9)) == np.inf
    best, *others = sorted(of_sentence, key=lambda words: min(of_sentence[words]))
    assert [tuple(words) for words in rivals(trellis, costs, ids(*best), 2)[0]] == others[:2]


@pytest.mark.parametrize(
    ("method", "reference", "settings", "posterior", "wrong"),
    [
        ("sentence-anyboost", 1, {}, (4 + 2) / 16, None),
        ("sentence-anyboost", 4, {}, 16 / (16 + 16), None),
        ("utterance-adaboost", 1, {}, 4 / 14, {2: 9 / 14, 3: 1 / 14}),
        ("utterance-adaboost", 1, {"smoothing": 0.5}, 2 / 6, {2: 3 / 6, 3: 1 / 6}),
        ("utterance-adaboost", 3, {"nbest": 1}, 1 / 10, {2: 9 / 10}),
        ("utterance-adaboost", 4, {"smoothing": 0.5, "nbest": 2}, 4 / 9, {2: 3 / 9, 1: 2 / 9}),
    ],
)
def test_posteriors_by_hand(method, reference, settings, posterior, wrong):
    """Word 1 has two paths. Word 4 has none, and its forced alignment has the score 16."""
    arcs = [(0, 1, word, -np.log(p), 0, []) for word, p in ((1, 4), (1, 2), (2, 9), (3, 1))]
    lattice = to_trellis(lattice_of([*arcs, (1, FINAL, 0, 0, 0, [])]))
    options = MethodOptions(method=method, **settings)
    given = lattice, lattice.costs(1), ids(reference), -np.log(16), options.smoothing
    log_f, found = reference_posterior(*given, options.nbest if wrong else None)
    assert np.exp(log_f) == pytest.approx(posterior, rel=1e-5)
    if wrong:
        assert found.reference == pytest.approx(posterior, rel=1e-5)
        assert found.names.tolist() == [name_of(ids(word)) for word in wrong]
        assert found.posteriors == pytest.approx(list(wrong.values()), rel=1e-5)


def test_pair_weights_follow_two_rounds_by_hand():
    first, c = listed(0.6, a=0.3, b=0.1), 0.25
    assert PairWeights.initial().loss(first) == pytest.approx(0.5 * (0.7 + 0.5) / 2)
    weights = PairWeights.initial().updated(first, np.log(c))
    a, b, unlisted = c ** (0.5 * 1.3), c ** (0.5 * 1.5), c ** (0.5 * 1.6)
    assert np.exp(weights.log_sum(first)) == pytest.approx(a + b)

    second = listed(0.2, x=0.7, a=0.1).filled(3)
    loss = 0.5 * (unlisted * 1.5 + a * 0.9 + unlisted * 0.8) / (a + 2 * unlisted)
    assert weights.loss(second) == pytest.approx(loss)
    later = np.exp(weights.updated(second, np.log(0.5)).of(listed(0, a=0, b=0, x=0, y=0).names))
    expected = a * 0.5**0.55, b * 0.5**0.6, unlisted * 0.5**0.25, unlisted * 0.5**0.6
    assert later == pytest.approx(expected)


def test_a_forced_path_costs_what_the_decoder_would_charge(tiny):
    lang, system = LangDir(Path("lang")), ModelDir(Path("lda"))
    graph = graph_costs(Dataset(Path("train"), Jobs(), lang), lang, system)
    known = system.model.transitions.ids
    for lattice in table(Path("denlats"), "lat").values():
        trellis = to_trellis(lattice)
        path = best_path(trellis, trellis.costs(0.1))
        alignment = alignment_of(trellis, path)
        phones = known.phone[alignment[known.ends_phone[alignment]]].astype(np.int32)
        cost = graph.cost(ids(*words_of(trellis, path)), phones, alignment)
        assert cost == pytest.approx(trellis.graph_cost[path].sum(), abs=0.02)


@pytest.fixture(scope="module")
def mislabelled(tiny_root, tmp_path_factory):
    """The training data with a wrong first word in some utterances, aligned."""
    root = tmp_path_factory.mktemp("mislabelled")
    text = DataDir(data := copy_data(tiny_root / "train", root / "data")).text
    wrong = list(text)[::8]
    for key in wrong:
        text[key][0] = "OAK" if text[key][0] != "OAK" else "BID"
    write_keyed(data / "text", text)
    call("align_si", data, tiny_root / "lang", tiny_root / "lda", root / "ali")
    return root, wrong


def weigh(root, out, *options):
    call("get_frame_weights", *options, root / "data", "lang", "lda", root / "ali", "denlats", out)
    return out


def per_utterance(path):
    """Read a table whose frames must all have their utterance's value."""
    values = {key: np.unique(frames) for key, frames in read_table(path)}
    assert {len(distinct) for distinct in values.values()} == {1}
    return {key: float(distinct[0]) for key, distinct in values.items()}


def test_sentence_anyboost_gives_wrong_utterances_the_ceiling(tiny, mislabelled, tmp_path):
    root, wrong = mislabelled
    weigh(root, tmp_path, "--method", "sentence-anyboost", "--gamma", 1, "--max-weight", 5)
    log_f, weights = (per_utterance(tmp_path / f"{name}.ark") for name in ("log_f", "weights"))
    assert max(log_f[key] for key in wrong) < np.log(0.2) < np.median(list(log_f.values()))
    ratios = [weights[key] / np.exp(min(-log_f[key], np.log(5))) for key in weights]
    assert ratios == pytest.approx([ratios[0]] * len(ratios), rel=1e-4)


def test_adaboost_with_one_rival_follows_the_formulas_over_a_corpus(tiny, mislabelled, tmp_path):
    root = mislabelled[0]
    first = weigh(root, tmp_path / "1", *ADABOOST, "--nbest", 1)
    right = {key: np.exp(value) for key, value in per_utterance(first / "log_f.ark").items()}
    pairs = dict(read_table(first / "pair_weights.ark"))
    rival = {key: (1 - right[key]) * (len(pairs[key]) - 1) for key in right}
    loss = np.mean([0.5 * (1 - right[key] + rival[key]) for key in right])
    assert read_round(first).pseudo_loss == pytest.approx(loss, rel=1e-4)
    assert read_round(first).alphas == pytest.approx([np.log((1 - loss) / loss)], rel=1e-4)
    for key, rows in pairs.items():
        weight = (loss / (1 - loss)) ** (0.5 * (1 + right[key] - rival[key]))
        assert np.exp(rows[-1, 1]) == pytest.approx(weight, rel=1e-3)

    frames = {key: len(values) for key, values in read_table(first / "weights.ark")}
    drawn = resample({key: rows[-1, 1] for key, rows in pairs.items()}, frames, [0, 1])
    assert per_utterance(first / "weights.ark") == drawn
    # The same learner again is judged mostly on what it got wrong, as AdaBoost intends.
    second = weigh(root, tmp_path / "2", *ADABOOST, "--nbest", 1, "--previous", first)
    losses = [0.5 * (1 - right[key] + rival[key]) for key in pairs]
    again = np.average(losses, weights=[np.exp(rows[-1, 1]) for rows in pairs.values()])
    assert loss < read_round(second).pseudo_loss == pytest.approx(again, rel=1e-3)


def test_pair_weights_do_not_depend_on_jobs(tiny, mislabelled, tmp_path):
    one, three = (weigh(mislabelled[0], tmp_path / n, *ADABOOST, "--nj", n) for n in "13")
    assert per_utterance(one / "weights.ark") == per_utterance(three / "weights.ark")


def test_missing_pair_weights_and_stale_alignments_are_named(tiny, mislabelled, tmp_path, cli):
    root, wrong = mislabelled
    first, rest = weigh(root, tmp_path / "1", *ADABOOST), ("lang", "lda", root / "ali", "denlats")
    write_table(first / "pair_weights.ark", list(read_table(first / "pair_weights.ark"))[1:])
    outcome = cli(
        "get_frame_weights", *ADABOOST, "--previous", first, root / "data", *rest, tmp_path / "2"
    )
    assert outcome.status == 1 and "pair_weights.ark: utterance ann-00 is missing" in outcome.err
    outcome = cli("get_frame_weights", *ADABOOST, "train", *rest, tmp_path / "2")
    assert outcome.status == 1 and f"{wrong[0]} do not spell" in outcome.err


@pytest.mark.parametrize("method", ["utterance-adaboost", "sentence-anyboost"])
def test_an_ensemble_trains_decodes_and_resumes_after_a_move(tiny, mislabelled, tmp_path, method):
    root, exp = mislabelled[0], tmp_path / "exp"
    options = (*SHORT, *LDA, "--mmi-iters", 0, "--method", method, *SIZES, root / "data", "lang")
    call("train_boost", "--rounds", 1, *options, root / "ali", tmp_path / "first")
    shutil.move(tmp_path / "first", exp)
    call("train_boost", "--rounds", 2, *options, root / "ali", exp)
    assert (exp / "1/final.mdl").read_bytes() != (exp / "2/final.mdl").read_bytes()
    alphas = np.array(read_round(exp / "2/weights").alphas)
    shares = [learner.system_weight for learner in read_ensemble(exp).learners]
    assert shares == pytest.approx(alphas / alphas.sum())
    call("decode_boost", exp, "lang_test", "test", tmp_path / "decode")
    assert wer(tmp_path / "decode") < 20
