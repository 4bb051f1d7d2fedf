"""The rounds of train_boost: each method's weights, held-out folds, and what a dev set decides."""

import json
import shutil

import numpy as np
import pytest
from conftest import call
from numpy.testing import assert_allclose
from tiny_corpus import LDA, SHORT, SIZES, blur, contents, copy_data, easy_part, table, wer

from boostkit import read_object, read_table, write_table
from boostkit.boosting.interface import FROM_LATTICES
from boostkit.boosting.method import METHODS
from boostkit.boosting.system_weights import adaw, anyw
from boostkit.boosting.tempering import clip_and_scale, hold_share
from boostkit.combine.calibration import calibrated
from boostkit.formats.own.ensemble import read_ensemble, read_round
from boostkit.formats.text import read_keyed
from boostkit.jobs.executors import Jobs
from boostkit.lattices.paths import best_path
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.boost.dev_choices import rounds_to_keep
from boostkit.pipeline.decode.lattice_rescoring import rescore_lattices
from boostkit.pipeline.score.references import MatchOptions
from boostkit.pipeline.score.wer_files import ReferenceScorer
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.held_out import train_folds

NARROW = "--beam 9 --lattice-beam 3"  # on so much noise, wider lattices hold nearly every sentence


@pytest.fixture(scope="module")
def hard(tiny_root, tmp_path_factory):
    root = tmp_path_factory.mktemp("hard")
    for name in ("train", "test"):
        blur(tiny_root / name, root / name, 2.5)
    for name in ("lang", "lang_test", "ali"):
        shutil.copytree(tiny_root / name, root / name)
    boost(root, root / "first", "--rounds", 1)
    return root


def arguments(root, exp, *options):
    given = ("--nj", 1, *SHORT, *LDA, "--mmi-iters", 2, "--denlats-opts", NARROW, *options, *SIZES)
    return (*given, root / "train", root / "lang", root / "ali", exp)


def boost(root, exp, *options):
    call("train_boost", *arguments(root, exp, *options))
    return exp


def frames(exp, number, name):
    return np.concatenate([v for _, v in read_table(exp / f"{number}/weights/{name}.ark")])


def share(weights):
    return weights.mean() ** 2 / np.square(weights).mean()


@pytest.mark.parametrize("method", [n for n in METHODS if METHODS[n].judges in FROM_LATTICES])
def test_every_method_shares_round_one_and_gives_weights_of_mean_one(hard, tmp_path, cli, method):
    before = contents(hard / "first")
    options = ("--rounds", 2, "--method", method, "--share-with", hard / "first")
    status, _, err = cli("train_boost", *arguments(hard, tmp_path, *options))
    assert status == 0 and f"{tmp_path}/1/denlats is up to date" in err
    assert (tmp_path / "1/final.mdl").read_bytes() == before["1/final.mdl"]
    assert (tmp_path / "2/final.mdl").read_bytes() != before["1/final.mdl"]
    assert contents(hard / "first") == before
    weights = frames(tmp_path, 1, "weights")
    assert weights.mean() == pytest.approx(1, abs=0.02 if METHODS[method].resampled else 1e-4)
    assert (weights.std() > 0) == (method != "uniform")


def test_anyboost_weights_follow_the_papers_formula(hard, tmp_path):
    exp = boost(hard, tmp_path, "--rounds", 2, "--gamma", 0.5, "--max-weight", 20)
    first = frames(exp, 1, "weights")
    errors = [
        np.average(frames(exp, n, "verdicts") == 2, weights=weights)
        for n, weights in ((1, None), (2, first))
    ]
    alphas = 0.5 * np.log((1 - np.array(errors)) / errors)
    assert_allclose(read_round(exp / "2/weights").alphas, alphas, rtol=1e-4)
    scores = alphas @ np.exp([frames(exp, n, "log_f") for n in (1, 2)]) / alphas.sum()
    wanted = np.minimum(1 / scores, 20) ** 0.5
    assert_allclose(frames(exp, 2, "weights"), wanted / wanted.mean(), rtol=1e-3)


def test_adaboost_scales_the_right_frames_by_beta(hard, tmp_path):
    exp = boost(hard, tmp_path, "--rounds", 1, "--method", "frame-adaboost", "--beta", 0.25)
    wanted = np.where(frames(exp, 1, "verdicts") == 2, 1, 0.25)
    assert_allclose(frames(exp, 1, "weights"), wanted / wanted.mean(), rtol=1e-5)


@pytest.mark.parametrize("target", [0.3, 0.6, 0.9])
def test_weights_keep_the_effective_share_that_is_asked_for(target):
    logs = np.random.default_rng(0).exponential(4, 20_000) * (np.arange(20_000) % 4 == 0)
    found = hold_share(np.split(logs, 4), target)
    assert share(clip_and_scale(logs, **found._asdict())) == pytest.approx(target, abs=0.01)
    assert hold_share([logs], target, gamma=0.5).gamma == 0.5
    assert hold_share([logs], target, ceiling=50.0).ceiling == 50.0


def test_anyw_finds_the_least_loss_and_adaw_handles_its_ends():
    old, new = np.random.default_rng(1).uniform(0.01, 1, (2, 500))
    grid = np.linspace(0.01, 5, 2000)
    losses = [-np.log((2 * old + alpha * new) / (2 + alpha)).sum() for alpha in grid]
    found = anyw([(np.log(old), np.log(new))], [2.0])
    assert found == pytest.approx(grid[np.argmin(losses)], rel=0.02)
    assert adaw(0.5) == adaw(0.9) == 0 and adaw(0.01) < adaw(0.0) < np.inf


def test_an_extended_ensemble_equals_one_trained_at_once(hard, tmp_path):
    boost(hard, tmp_path / "a", "--rounds", 2)
    extended, whole = (boost(hard, tmp_path / name, "--rounds", 3) for name in "ab")
    for name in ("3/final.mdl", "3/weights/weights.ark", "ensemble.json"):
        assert (extended / name).read_bytes() == (whole / name).read_bytes()


def test_a_folds_model_owes_nothing_to_the_frames_of_that_fold(tiny, tmp_path):
    train_folds(tiny / "train", tiny / "ali", tmp_path / "a", 2, "", Jobs(nj=1))
    folds = read_keyed(tmp_path / "a/utt2fold")
    assert len({(key[:3], fold) for key, fold in folds.items()}) == 4  # whole speakers
    data = copy_data(tiny / "train", tmp_path / "data")
    changed = {k: x + 2 * (folds[k] == "0") for k, x in read_table(tiny / "train/feats.scp")}
    write_table(f"ark,scp:{data}/feats.ark,{data}/feats.scp", changed)
    train_folds(data, tiny / "ali", tmp_path / "b", 2, "", Jobs(nj=1))
    blind, seeing = (
        [read_object(tmp_path / run / f"{fold}.mdl").mixtures.means for run in "ab"]
        for fold in "01"
    )
    assert_allclose(*blind, atol=1e-4)
    assert seeing[0].shape != seeing[1].shape or not np.allclose(*seeing, atol=0.1)


def test_held_out_models_make_more_errors_on_the_training_data(hard, tmp_path):
    runs = [boost(hard, tmp_path / f"{n}", "--rounds", 1, "--folds", n) for n in (0, 2)]
    seen, unseen = (read_round(exp / "1/weights").frame_error for exp in runs)
    assert unseen > seen


def test_rescored_lattices_have_the_costs_of_decoding_again(hard, tmp_path):
    start, other = ModelDir(hard / "first/1/ml"), ModelDir(hard / "first/1")
    call("mkgraph", hard / "lang_test", start.path, tmp_path / "graph")
    for system in (start, other):
        copy = tmp_path / system.path.name
        copy.mkdir()
        system.copy_to(copy)
        wide = ("--beam", 20, "--lattice-beam", 6, "--skip-scoring")
        call("decode", *wide, tmp_path / "graph", hard / "test", copy / "decode")
    rescore_lattices(hard / "test", tmp_path / "ml/decode", other, None, tmp_path / "r", Jobs(nj=1))

    def least_costs(directory):
        trellises = map(to_trellis, table(directory, "lat").values())
        return np.array([t.costs(1 / 12)[best_path(t, t.costs(1 / 12))].sum() for t in trellises])

    wanted = least_costs(tmp_path / "1/decode")
    rescored, plain = (least_costs(tmp_path / name) - wanted for name in ("r", "ml/decode"))
    assert rescored.min() > -1e-2 and rescored.mean() < 0.2 * np.abs(plain).mean()


def test_a_dev_set_picks_the_iteration_and_the_voting(hard, tmp_path):
    exp = boost(
        hard,
        tmp_path / "exp",
        "--rounds",
        2,
        "--dev",
        hard / "test",
        "--patience",
        0,
        "--dev-opts",
        NARROW,
    )
    ensemble = read_ensemble(exp)
    chosen, wers = ensemble.settings["chosen_iterations"], ensemble.settings["dev_wers"]
    assert chosen == [np.argmin(row) for row in wers] and np.shape(wers) == (2, 3)
    for number, iteration in enumerate(chosen, 1):
        source = exp / f"{number}" / (f"mmi/{iteration}.mdl" if iteration else "ml/final.mdl")
        assert (exp / f"{number}/final.mdl").read_bytes() == source.read_bytes()
    record = json.loads((exp / "ensemble.json").read_text())
    record["tuned"]["word_ins_penalty"] = 1000
    both = *NARROW.split(), "--weights", "1:1", exp, hard / "lang_test", hard / "test"
    call("decode_boost", *both, tmp_path / "tuned")
    (exp / "ensemble.json").write_text(json.dumps(record))
    call("decode_boost", *both, tmp_path / "spoilt")
    assert wer(tmp_path / "tuned") < wer(tmp_path / "spoilt")
    scorer = ReferenceScorer(hard / "test/text", MatchOptions())
    scored = scorer.score(scorer.read(exp / "2/dev/vote/ctm"), "", confidences=True)
    posteriors, are_right = scored.judged()
    fitted = calibrated(posteriors, **vars(ensemble.calibration))
    assert fitted.mean() == pytest.approx(are_right.mean(), abs=0.005)
    assert not np.allclose(fitted, posteriors)
    alone = [(tmp_path / name / "1/consensus/text").read_text() for name in ("tuned", "spoilt")]
    assert alone[0] == alone[1]  # a learner has its own settings


def test_idle_rounds_end_the_run(tiny, tmp_path):
    """The first model makes no errors on this dev set, so nothing can improve on it."""
    options = (
        "--rounds",
        5,
        "--dev",
        easy_part(tiny, tmp_path / "dev"),
        "--patience",
        1,
        "--first-model",
        "lda",
    )
    settings = read_ensemble(boost(tiny, tmp_path, *options)).settings
    assert settings["chosen_iterations"] == [0, 0]
    assert not (tmp_path / "3").exists()


def test_only_learners_that_clearly_hurt_are_dropped():
    good, noisy, bad = np.zeros(40, int), np.eye(40, dtype=int)[0], np.ones(40, int)
    assert rounds_to_keep([bad, good, noisy]) == 3
    assert rounds_to_keep([bad, good, bad, bad]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--dev", "test", "--dev-lang", "lang"), "G.fst: no such file"),
        (("--dev", "nowhere"), "nowhere"),
        (("--dev-lang", "lang_test"), "without --dev"),
        (("--folds", 1), "nothing to train on"),
        (("--share-with", "lda"), "Check --share-with"),
    ],
)
def test_bad_options_are_refused_before_any_training(tiny, tmp_path, cli, options, message):
    status, _, err = cli("train_boost", *arguments(tiny, tmp_path, *options))
    assert status == 1 and message in err
    assert not (tmp_path / "1").exists()


def test_the_tables_list_each_round_and_agree_with_decode_boost(hard, tmp_path, cli):
    tuning = ("--rounds", 2, "--dev", hard / "test", "--patience", 0, "--dev-opts", NARROW)
    exp = boost(hard, tmp_path / "exp", *tuning)
    call(
        "decode_boost", *NARROW.split(), exp, hard / "lang_test", hard / "test", exp / "decode_test"
    )
    sets = hard / "test", hard / "test", hard / "lang_test"
    status, out, _ = cli("results_table", "--rounds", 2, *sets, exp)
    assert status == 0 and "AdaW" in out and "AnyW" in out
    first = next(line for line in out.splitlines() if line.startswith("baseline"))
    decoded = (exp / "decode_test/results.txt").read_text().splitlines()[1]
    assert first.split()[-1] == decoded.split()[3]
    out = cli("results_table", "--rounds", 2, "--baseline", exp, *sets, exp).out
    alone = [float(line.split()[-4]) for line in out.splitlines()[3:5]]
    assert f"baseline: exp {np.argmin(alone) + 1}  " in out
    on_test = [float(line.split()[-3]) for line in out.splitlines()[3:5]]
    assert ("does best on test" in out) == (np.argmin(on_test) != np.argmin(alone))
    assert "--dev" in cli("results_table", *sets, hard / "first").err


def test_later_rounds_vary_the_front_end_unless_features_are_named(hard, tmp_path):
    varied = boost(hard, tmp_path / "varied", "--rounds", 2, "--mmi-iters", 0)
    assert not (varied / "2/final.mat").exists()
    assert (varied / "2/cmvn_opts").read_text().strip() == "--norm-vars=true"
    plain = boost(
        hard, tmp_path / "plain", "--rounds", 2, "--mmi-iters", 0, "--features", "lda-mllt"
    )
    for name in ("cmvn_opts", "splice_opts"):
        assert (plain / "1" / name).read_text() == (plain / "2" / name).read_text()
