"""The engine against what Kaldi computed on AN4, and on Kaldi's directories as they are."""

import dataclasses
import gzip
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from numpy.testing import assert_allclose
from tiny_corpus import contents, copy_data, table, wer, write
from word_graphs import words_of

from boostkit import read_object, read_table, write_object
from boostkit.acoustic import ml, transforms, tying
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_all
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.jobs.executors import Jobs
from boostkit.lattices.paths import best_path
from boostkit.lattices.rescoring import AcousticRescorer, mmi_posteriors
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.frame_store import store_alignments, store_weights
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train import ml_jobs

WIDE = ("--beam", 20, "--lattice-beam", 8)
BRIEF = ("--num-iters", 3, "--max-iter-inc", 1, "--realign-iters", 2)


def features_of(data, model, transform_dir=None):
    dataset, found = Dataset(Path(data), Jobs(nj=1)), {}
    front_end = ModelDir(Path(model)).front_end(dataset, transform_dir and Path(transform_dir))
    for shard in dataset.shards:
        rows = feature_cache.features(shard, front_end, keep=False)
        found |= {key: rows[shard.rows(index)] for index, key in enumerate(shard.keys)}
    return found


def first_utterances(source, target, count):
    data = copy_data(Path(source), target)
    write(data / "utt2spk", (data / "utt2spk").read_text().splitlines()[:count])
    return data


def weighted_labels(expected, folder, ignored):
    dataset, system = Dataset(Path("data/train"), Jobs(nj=1)), ModelDir(Path("exp/tri2b_ali"))
    alignments = store_alignments(dataset, system.path, system, folder / "ali")
    weights = store_weights(dataset, expected / "train/weights.ark", folder / "weights")
    ids = system.model.transitions.ids
    return ml_jobs.Labels(system.front_end(dataset), ids, alignments, weights, ignored), dataset


def summed(function, task, dataset):
    return Jobs().run(function, task, dataset.shards, None, "pass")


def assert_same_gaussians(ours, theirs, tolerance):
    """Means within the tolerance in standard deviations; the rest within it relatively."""
    assert ours.offsets.tolist() == theirs.offsets.tolist()
    assert_allclose((ours.means - theirs.means) / np.sqrt(theirs.variances), 0, atol=tolerance)
    assert_allclose(ours.variances, theirs.variances, rtol=tolerance)
    assert_allclose(ours.weights, theirs.weights, rtol=tolerance)


def best_words(directory):
    trellises = {key: to_trellis(lattice) for key, lattice in table(directory, "lat").items()}
    return {key: words_of(t, best_path(t, t.costs(1 / 16))) for key, t in trellises.items()}


def depth(directory):
    trellises = list(map(to_trellis, table(Path(directory), "lat").values()))
    return sum(len(t.transition_ids) for t in trellises) / sum(t.time[-1] for t in trellises)


@pytest.mark.parametrize(
    ("name", "model", "transform_dir"),
    [("deltas", "tri1", None), ("lda", "tri2b", None), ("fmllr", "tri3b", "exp/tri3b/decode_test")],
)
def test_features_equal_kaldis(an4, expected, name, model, transform_dir):
    found = features_of("data/test", f"exp/{model}", transform_dir)
    for key, wanted in read_table(expected / f"features/{name}.ark"):
        assert_allclose(found[key], wanted, atol=1e-4)


def test_log_likelihoods_equal_kaldis(an4, expected):
    scorer = Scorer.of(read_object("exp/tri2b/final.mdl").mixtures)
    features = dict(read_table(expected / "features/lda.ark"))
    for key, wanted in read_table(expected / "features/loglikes.tri2b.ark"):
        assert_allclose(score_all(scorer, features[key]), wanted, rtol=1e-5, atol=1e-3)


def test_transition_ids_mean_what_kaldi_says(an4, expected):
    system, names = (
        ModelDir(Path("exp/mono")),
        Path("data/lang/phones.txt").read_text().split()[::2],
    )
    transitions, count = system.model.transitions, 0
    ids = transitions.ids
    for line in (
        gzip.decompress((expected / "formats/mono.transitions.txt.gz").read_bytes())
        .decode()
        .splitlines()
    ):
        if state := re.match(
            r"Transition-state \d+: phone = (\S+) hmm-state = (\d+) pdf = (\d+)", line
        ):
            phone, number, pdf = state[1], int(state[2]), int(state[3])
            continue
        tid, prob, to = re.match(
            r" \S+ = (\d+) p = (\S+) \[(?:self-loop|\d+ -> (\d+))", line
        ).groups()
        count += 1
        assert (int(tid), names[ids.phone[count]], ids.pdf[count]) == (count, phone, pdf)
        assert (ids.is_loop[count], ids.next_hmm_state[count]) == (not to, int(to or number))
        assert np.exp(transitions.log_probs[count]) == pytest.approx(float(prob), rel=1e-4)
    assert count == len(ids.pdf) - 1


@pytest.mark.parametrize("name", ["mono", "tri1", "tri3b"])
def test_kaldis_trees_give_kaldis_transition_states(an4, name):
    system = ModelDir(Path("exp") / name)
    theirs = system.model.transitions
    assert tying.initial_transitions(system.tree, theirs.topology).same_ids(theirs)


def test_the_weighted_ml_update_equals_kaldis(an4, expected, tmp_path):
    (labels, dataset), old = (
        weighted_labels(expected, tmp_path, []),
        read_object("exp/tri2b/final.mdl"),
    )
    stats = summed(ml_jobs.accumulate, (labels, Scorer.of(old.mixtures), False), dataset)
    wanted = read_object(expected / "train/ml.weighted.mdl")
    assert_same_gaussians(ml.update(old.mixtures, stats.moments).stored(), wanted.mixtures, 1e-3)
    transitions = tying.update_transitions(old.transitions, stats.transition_counts)
    assert_allclose(transitions.log_probs, wanted.transitions.log_probs, atol=1e-4)


def test_weighted_lda_equals_kaldis_up_to_sign(an4, expected, tmp_path):
    labels, dataset = weighted_labels(
        expected, tmp_path, LangDir(Path("data/lang")).phones("silence")
    )
    found = transforms.estimate_lda(summed(ml_jobs.accumulate_lda, labels, dataset))[:40]
    wanted = read_object(expected / "train/lda.weighted.mat")
    assert_allclose(found * np.sign((found * wanted).sum(axis=1))[:, None], wanted, atol=1e-4)


@pytest.mark.parametrize("name", ["bmmi", "bmmi.weighted"])
def test_one_boosted_mmi_update_equals_kaldis(an4, expected, tmp_path, name):
    weights = ("--frame-weights", expected / "train/weights.ark") * ("weighted" in name)
    given = "data/train", "data/lang", "exp/tri2b_ali", "exp/tri2b_denlats"
    call("train_mmi", "--boost", 0.1, "--num-iters", 1, *weights, *given, tmp_path)
    wanted = read_object(expected / f"train/{name}.mdl")
    assert_same_gaussians(read_object(tmp_path / "final.mdl").mixtures, wanted.mixtures, 1e-3)


def test_boosted_denominator_posteriors_equal_kaldis(an4, expected):
    model, features = read_object("exp/tri2b/final.mdl"), features_of("data/train", "exp/tri2b")
    ali, lattices = table(an4 / "exp/tri2b_ali", "ali"), table(an4 / "exp/tri2b_denlats", "lat")
    ids, silence = model.transitions.ids, LangDir(Path("data/lang")).phones("silence")
    boosts = 0.1 * ~np.isin(np.arange(ids.phone.max() + 1), silence)
    rescorer = AcousticRescorer(Scorer.of(model.mixtures), ids, 0.1)
    for key, theirs in read_table(expected / "train/den.boosted.pdf-post.txt.gz", "posterior"):
        lattice = to_trellis(lattices[key])
        cells, posteriors, _ = mmi_posteriors(rescorer, features[key], ali[key], lattice, boosts)
        found, wanted = np.zeros((2, len(ali[key]), ids.pdf.max() + 1))
        np.add.at(found, (cells.frame, ids.pdf[cells.label]), posteriors)
        wanted[np.repeat(np.arange(len(wanted)), np.diff(theirs.offsets)), theirs.ids] = (
            theirs.weights
        )
        assert_allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize("kind", ["ali", "lats"])
def test_log_f_equals_the_reference(an4, expected, tmp_path, kind):
    given = "exp/tri2b_mmi_b0.1", f"exp/tri2b_{kind}", "exp/tri2b_denlats"  # a model in text form
    call("get_frame_weights", "data/train", "data/lang", *given, tmp_path)
    found = dict(read_table(tmp_path / "log_f.scp"))
    for key, wanted in read_table(expected / f"weights/log_f.{kind}.ark"):
        assert_allclose(found[key], wanted, atol=1e-3)


@pytest.mark.parametrize("graph", ["const", "vector", "ours"])
def test_decoding_gives_kaldis_best_paths_and_lattice_depth(an4, tmp_path, graph):
    model = shutil.copytree("exp/tri2b", tmp_path / "tri2b")
    if graph == "ours":
        call(
            "mkgraph", shutil.copytree("data/lang_test", tmp_path / "lang"), model, model / "graph"
        )
    elif graph == "vector":
        fst = read_object(model / "graph/HCLG.fst")
        assert fst.const
        write_object(
            model / "graph/HCLG.fst", dataclasses.replace(fst, const=False, properties=None)
        )
    call("decode", *WIDE, "--skip-scoring", model / "graph", "data/test", model / "ours")
    found, wanted = best_words(model / "ours"), best_words(model / "decode_test")
    assert np.mean([found[key] == words for key, words in wanted.items()]) >= 0.98
    assert depth(model / "ours") == pytest.approx(depth(model / "decode_test"), rel=0.15)


@pytest.mark.parametrize(("step", "given"), [("decode_fmllr", False), ("decode", True)])
def test_adapted_decoding_is_as_good_as_kaldis(an4, tmp_path, step, given):
    model = shutil.copytree("exp/tri3b", tmp_path / "tri3b")
    options = ("--transform-dir", model / "decode_test") * given
    call(step, *WIDE, *options, model / "graph", "data/test", model / "ours")
    assert wer(model / "ours") == pytest.approx(5.05, abs=0.4)


@pytest.mark.parametrize(
    ("step", "name"), [("align_si", "tri1"), ("align_si", "tri2b"), ("align_fmllr", "tri3b")]
)
def test_alignments_equal_kaldis(an4, tmp_path, step, name):
    data = first_utterances("data/train", tmp_path / "data", 130)
    call(step, "--nj", 3, data, "data/lang", f"exp/{name}", tmp_path / "ali")
    wanted, found = table(an4 / f"exp/{name}_ali", "ali"), table(tmp_path / "ali", "ali")
    assert np.concatenate([found[key] == wanted[key] for key in found]).mean() > 0.98


@pytest.mark.parametrize(("name", "adapted"), [("tri2b", False), ("tri3b", True)])
def test_denominator_lattices_are_as_deep_as_kaldis(an4, tmp_path, name, adapted):
    options = ("--transform-dir", f"exp/{name}_ali") * adapted
    call("make_denlats", *options, "data/train", "data/lang", f"exp/{name}", tmp_path)
    assert depth(tmp_path) == pytest.approx(depth(f"exp/{name}_denlats"), rel=0.15)


@pytest.mark.parametrize(
    ("name", "first"), [("tri1", "tri1"), ("tri2b", "tri2b_mmi_b0.1"), ("tri3b", "tri3b")]
)
def test_kaldis_systems_are_boosted_as_they_are(an4, tmp_path, name, first):
    data, exp = first_utterances("data/train", tmp_path / "data", 200), tmp_path / "exp"
    test, before = first_utterances("data/test", tmp_path / "test", 26), contents(an4 / "exp")
    write(test / "text", (test / "text").read_text().splitlines()[:26])
    options = *BRIEF, "--rounds", 2, "--mmi-iters", 1, "--first-model", f"exp/{first}"
    call("train_boost", *options, 150, 300, data, "data/lang", f"exp/{name}_ali", exp)
    call("decode_boost", exp, shutil.copytree("data/lang_test", tmp_path / "lang"), test, exp / "d")
    assert wer(exp / "d") < 20
    assert contents(an4 / "exp") == before


def test_kaldis_lattices_train_an_adapted_model_but_not_another_trees(an4, tmp_path, cli):
    given = "--num-iters", 1, "data/train", "data/lang", "exp/tri3b_ali"
    assert cli("train_mmi", *given, "exp/tri3b_denlats", tmp_path / "right").status == 0
    status, _, err = cli("train_mmi", *given, "exp/tri2b_denlats", tmp_path / "wrong")
    assert status == 1
    assert re.search("exp/tri2b_denlats.* another tree .* exp/tri3b_ali", err)


def test_our_adapted_training_is_as_good_as_kaldis(an4, tmp_path):
    given, model = ("data/train", "data/lang"), tmp_path / "sat"
    call("align_fmllr", *given, "exp/tri2b", tmp_path / "ali")
    call("train_sat", 400, 3000, *given, tmp_path / "ali", model)
    call("mkgraph", shutil.copytree("data/lang_test", tmp_path / "lang"), model, model / "graph")
    call("decode_fmllr", *WIDE, model / "graph", "data/test", model / "decode")
    assert wer(model / "decode") < 5.05 + 1.5
