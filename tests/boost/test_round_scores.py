"""Every setting of a round reaches every score that it should."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from tiny_corpus import LDA, SHORT, SIZES, blur, copy_data, table

from boostkit import read_table
from boostkit.boosting.system_weights import anyw
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.own.ensemble import read_round
from boostkit.formats.text import write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.lattices.sentences import sentence_cost
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.boost.frame_scores import UNKNOWN_WORD
from boostkit.pipeline.boost.weights_dir import (
    RoundInputs,
    WeightsOptions,
    get_frame_weights,
    get_system_weights,
)
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.held_out import train_folds

ONE = ("--nj", 1)


@pytest.fixture(scope="module")
def noisy(tiny_root, tmp_path_factory):
    """Training data on which the LDA system errs, with its alignments and lattices."""
    root = tmp_path_factory.mktemp("noisy")
    given = blur(tiny_root / "train", root / "data", 2.0), tiny_root / "lang", tiny_root / "lda"
    call("align_si", *ONE, *given, root / "ali")
    call("make_denlats", *ONE, *given, root / "denlats")
    return root


def values(directory, name):
    return np.concatenate([row for _, row in read_table(directory / f"{name}.ark")])


def test_sentences_are_scored_by_the_models_that_did_not_see_them(tiny, noisy, tmp_path):
    """With every fold's model the same, held-out scores are those of that model."""
    train_folds(noisy / "data", noisy / "ali", tmp_path / "folds", 2, "", Jobs(nj=1))
    copy = (tmp_path / "folds/0.mdl").read_bytes()
    (tmp_path / "folds/1.mdl").write_bytes(copy)
    (other := tmp_path / "other").mkdir()
    ModelDir(Path("lda")).copy_to(other)
    (other / "final.mdl").write_bytes(copy)

    def log_f(name, model, folds):
        given = RoundInputs(noisy / "data", Path("lang"), model, noisy / "ali", noisy / "denlats")
        options = WeightsOptions(method="sentence-anyboost")
        get_frame_weights(given._replace(held_out=folds), tmp_path / name, options, Jobs(nj=1))
        return values(tmp_path / name, "log_f")

    held_out = log_f("held_out", Path("lda"), tmp_path / "folds")
    np.testing.assert_array_equal(held_out, log_f("copy", other, None))
    assert np.abs(held_out - log_f("seen", Path("lda"), None)).max() > 1


def weigh(root, denlats, out, *options, model="lda"):
    given = root / "data", "lang", model, root / "ali", denlats, out
    call("get_frame_weights", *ONE, *options, *given)
    return out


def test_lm_power_is_the_exponent_of_the_words_counts(tiny, noisy, tmp_path):
    call("make_denlats", *ONE, "--lm-power", 0.25, noisy / "data", "lang", "lda", tmp_path)
    text, ids = DataDir(noisy / "data").text, LangDir(Path("lang")).words
    counts = Counter(word for words in text.values() for word in words) | {"end": len(text)}

    def unigram_cost(words, power):
        total = sum(count**power for count in counts.values())
        return -sum(np.log(counts[word] ** power / total) for word in [*words, "end"])

    usual, weakened, gaps = table(noisy / "denlats", "lat"), table(tmp_path, "lat"), []
    for key, words in text.items():
        lattices = to_trellis(usual[key]), to_trellis(weakened[key])
        said = np.array([ids[word] for word in words], np.int32)
        before, after = (sentence_cost(one, one.costs(0.1), said) for one in lattices)
        if max(before, after) < np.inf:
            gaps.append(after - before - unigram_cost(words, 0.25) + unigram_cost(words, 1))
    assert len(gaps) > 30 and np.median(np.abs(gaps)) < 0.01


def test_a_reference_that_the_lattice_lacks_is_priced_with_its_lm_power(tiny, noisy, tmp_path):
    """A lattice of one path has the reference as its only sentence, or as a rival that it lacks.

    Its posterior against the best path must be the same as in a lattice that holds both.
    """
    log_f = {}
    for beam in (0.01, 12):
        options = "--lm-power", 4, "--lattice-beam", beam, "--beam", 20
        call("make_denlats", *ONE, *options, noisy / "data", "lang", "lda", tmp_path / f"{beam}")
        method = "--method", "utterance-adaboost", "--nbest", 1
        out = weigh(noisy, tmp_path / f"{beam}", tmp_path / f"weights_{beam}", *method)
        log_f[beam] = np.array([row[0] for _, row in read_table(out / "log_f.ark")])
    lacking = log_f[0.01] < np.log(0.4)
    assert lacking.sum() > 10
    assert np.median(np.abs(log_f[0.01] - log_f[12])[lacking]) < 0.01


def test_likelihood_scale_is_the_exponent_of_the_likelihoods_in_f(tiny, noisy, tmp_path):
    weigh(noisy, noisy / "denlats", tmp_path, "--likelihood-scale", 0.3)
    found, alignments = dict(read_table(tmp_path / "log_f.ark")), table(noisy / "ali", "ali")
    system, dataset = ModelDir(Path("lda")), Dataset(noisy / "data", Jobs(nj=1))
    key, pdf = dataset.shards[0].keys[0], system.transitions.ids.pdf
    likelihoods = np.exp(0.3 * next(system.learner(dataset).score(dataset.shards[0])).table())
    lattice, frames = to_trellis(table(noisy / "denlats", "lat")[key]), np.arange(len(found[key]))
    present = np.zeros(likelihoods.shape, bool)
    present[frames, pdf[alignments[key]]] = True
    for arc, start in enumerate(lattice.time[lattice.source]):
        own = lattice.transition_ids[lattice.offsets[arc] : lattice.offsets[arc + 1]]
        present[start + np.arange(len(own)), pdf[own]] = True
    f = likelihoods[frames, pdf[alignments[key]]] / (likelihoods * present).sum(axis=1)
    assert f.min() < 0.5
    np.testing.assert_allclose(np.exp(found[key]), f, rtol=1e-3)


def test_smooth_frames_averages_the_log_weights_within_each_utterance(tiny, noisy, tmp_path):
    weigh(noisy, noisy / "denlats", tmp_path, "--smooth-frames", 2, "--gamma", 1, "--max-weight", 9)
    means = [
        -log_f[max(frame - 2, 0) : frame + 3].mean()
        for _, log_f in read_table(tmp_path / "log_f.ark")
        for frame in range(len(log_f))
    ]
    wanted = np.minimum(np.exp(means), 9)
    assert wanted.std() > 0.1
    np.testing.assert_allclose(values(tmp_path, "weights"), wanted / wanted.mean(), rtol=1e-3)


def test_regenerated_lattices_are_those_of_the_mmi_model(tiny, noisy, tmp_path):
    search, exp = "--beam 9 --lattice-beam 3", tmp_path / "exp"
    options = (
        *ONE,
        *SHORT,
        *LDA,
        "--rounds",
        1,
        "--denlats-opts",
        search,
        "--regenerate-lattices=true",
    )
    call("train_boost", *options, *SIZES, noisy / "data", "lang", noisy / "ali", exp)
    call("make_denlats", *ONE, *search.split(), noisy / "data", "lang", exp / "1", tmp_path / "new")

    def log_f(denlats):
        given = noisy / "data", "lang", exp / "1", exp / "1/ali", denlats, tmp_path / "weights"
        call("get_frame_weights", *ONE, *given)
        return values(tmp_path / "weights", "log_f")

    used = values(exp / "1/weights", "log_f")
    np.testing.assert_array_equal(used, log_f(tmp_path / "new"))
    assert np.abs(used - log_f(exp / "1/denlats")).max() > 0.1


def test_anyw_leaves_out_the_frames_of_unknown_words(tiny, noisy, tmp_path):
    text = DataDir(data := copy_data(noisy / "data", tmp_path / "data")).text
    write_keyed(data / "text", {key: ["UNHEARD", *words[1:]] for key, words in text.items()})
    rounds = []
    for model in ("lda", "tri"):
        for step, out in (("align_si", "ali"), ("make_denlats", "denlats")):
            call(step, *ONE, data, "lang", model, tmp_path / out)
        options = "--system-weights", "anyw", *(f"--previous={one}" for one in rounds)
        rounds.append(
            weigh(tmp_path, tmp_path / "denlats", tmp_path / model, *options, model=model)
        )
    first, second = (values(one, "log_f") for one in rounds)
    known = values(rounds[1], "verdicts") != UNKNOWN_WORD
    alpha = anyw([(first[known], second[known])], [1.0])
    assert abs(np.log(alpha / anyw([(first, second)], [1.0]))) > 0.05
    for alphas in (read_round(rounds[1]).alphas, get_system_weights(rounds, "anyw")):
        assert alphas == pytest.approx([1.0, alpha], rel=1e-3)
