"""Further rounds on speech without transcripts."""

import shutil

import numpy as np
import pytest
import tiny_corpus
from conftest import call

from boostkit import read_table, write_table
from boostkit.formats.kaldi.job_tables import read_job_table
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.network import NAME
from boostkit.formats.text import read_keyed
from boostkit.pipeline.boost.dev_choices import DevChoices
from boostkit.pipeline.boost.guessing import trust
from boostkit.pipeline.boost.guessing.lessons import GAIN
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_examples import Examples

DEEP = "deep-tdnn --units 32 --layers 2 --epochs 12 --batch-size 4 --distortion 0.05"
NOISE = 3.5  # enough for wrong words


@pytest.fixture(scope="module")
def root(tiny_root, tmp_path_factory):
    """Noisy speech to tune on, and in "more" the same kind, beside a silent and a jumbled one."""
    root, rng = tmp_path_factory.mktemp("guesses"), np.random.default_rng(0)
    tiny_corpus.blur(tiny_root / "test", root / "dev", NOISE)
    tiny_corpus.write_data(root / "said", ["gus", "hal"], 20, seed=3)
    features = dict(read_table(root / "said/feats.scp"))
    for key, rows in features.items():
        features[key] = rows + rng.normal(0, NOISE, rows.shape).astype("f4")
    features["gus-00"] = np.repeat(features["gus-00"][:6], 10, axis=0)
    features["gus-01"] = rng.permutation(features["gus-01"])
    (more := root / "more").mkdir()
    for name in ("utt2spk", "spk2utt"):
        shutil.copyfile(root / "said" / name, more / name)
    write_table(f"ark,scp:{more}/feats.ark,{more}/feats.scp", features)
    call("compute_cmvn_stats", more)
    return root


def line(root, exp, *options):
    given = "--learners", f"lda-mllt; {DEEP}", "--rounds", 2, "--mmi-iters", 0, "--nj", 1
    sizes = *tiny_corpus.SHORT, *tiny_corpus.LDA, *tiny_corpus.SIZES
    more = "--dev", root / "dev", "--untranscribed", root / "more"
    return *given, *more, *options, *sizes, "train", "lang", "ali", exp


def with_dev_results(monkeypatch, wers):
    """Let the ensembles of so many learners seem to have these error rates."""
    tuned = DevChoices.tuned

    def pretending(dev, ensemble, members, alphas):
        found, wer = tuned(dev, ensemble, members, alphas), wers[len(members)]
        dev.results[len(members)] = dev.results[len(members)]._replace(wer=wer, cost=wer)
        return found

    monkeypatch.setattr(DevChoices, "tuned", pretending)


@pytest.mark.parametrize(
    ("wers", "kept"),
    [({2: 9, 3: 9}, 2), ({2: 9, 3: 7, 4: 8}, 3), ({2: 9, 3: 7, 4: 6}, 4)],
)
def test_only_rounds_that_gain_on_the_dev_set_are_kept(tiny, root, monkeypatch, cli, wers, kept):
    with_dev_results(monkeypatch, wers)
    outcome = cli("train_boost", *line(root, exp := root / "exp"))
    ensemble = read_ensemble(exp)
    assert outcome.status == 0 and len(ensemble.learners) == kept
    assert [ensemble.settings[GAIN][f"dev_wer_{n}"] for n in ("before", "after")] == [9, wers[kept]]
    said = "gained nothing" if kept == 2 else f"from 9.00% to {wers[kept]:.2f}%"
    assert said in outcome.out + outcome.err


def test_doubtful_frames_count_less_and_boosting_never_raises_them(tiny, root, monkeypatch):
    written, write = [], Examples.write
    monkeypatch.setattr(Examples, "write", lambda *a: written.append(write(*a)) or written[-1])
    call("train_boost", *line(root, exp := root / "own", "--untranscribed-rounds", 1))
    guesses, known = exp / "3/guesses", sum(map(len, tiny_corpus.ones(tiny / "train").values()))
    boosted, student = written
    assert boosted.rows["weight"].max() > 1.5 and not boosted.guessed
    assert (student.rows["weight"][:known] == 1).all() and student.guessed > 3000
    assert student.rows["weight"][known:].max() <= 1

    left_out = read_keyed(guesses / "left_out.txt")
    assert left_out["gus-00"] == "no words" and len(left_out) < 8
    weights = dict(read_table(guesses / "weights.ark"))
    assert not any(weights[key].any() for key in left_out)
    call("compute_cmvn_stats", root / "said")
    call("align_si", root / "said", "lang", "lda", root / "true")
    true, phones = dict(read_job_table(root / "true", "ali")), ModelDir(guesses).transitions.ids
    their_phones, guessed = ModelDir(root / "true").transitions.ids, read_job_table(guesses, "ali")
    pairs = [(their_phones.phone[true[k]] == phones.phone[ali], weights[k]) for k, ali in guessed]
    is_right, weight = map(np.concatenate, zip(*pairs, strict=True))
    assert is_right.mean() > 0.7 and weight[~is_right].mean() < 0.9 * weight[is_right].mean()

    before = (exp / "3" / NAME).stat().st_mtime_ns
    call("train_boost", *line(root, exp, "--untranscribed-rounds", 1))
    assert (exp / "3" / NAME).stat().st_mtime_ns == before


def test_sound_that_is_unlike_speech_is_left_out_however_sure_its_words_are(
    tiny, root, monkeypatch
):
    monkeypatch.setattr(trust, "_SURE", 0)
    alone = "--learners", DEEP, "--rounds", 1, "--untranscribed-rounds", 1
    call("train_boost", *line(root, exp := root / "alone", *alone))
    left_out = read_keyed(exp / "2/guesses/left_out.txt")
    assert left_out["gus-01"] == "unlike speech" and len(left_out) < 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--dev", ""), "needs --dev"),
        (("--untranscribed", "train"), "also DATA"),
        (("--untranscribed", "nowhere"), "nowhere"),
    ],
)
def test_bad_options_are_refused_before_any_training(tiny, root, tmp_path, cli, options, words):
    outcome = cli("train_boost", *line(root, tmp_path / "exp", *options))
    assert outcome.status == 1 and words in outcome.err and not (tmp_path / "exp/1").exists()
