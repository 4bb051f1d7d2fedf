import itertools
import json
import os
import subprocess
import types
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from scipy.special import logsumexp
from tiny_corpus import SHORT, contents, wer

from boostkit import read_object, read_table
from boostkit.acoustic.joint_tree import joint_transitions, joint_tree, summed_mixtures
from boostkit.acoustic.posteriors import LEVELLED_SCALE
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_all
from boostkit.acoustic.tying import look_up
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET
from boostkit.formats.kaldi.model import Mixtures
from boostkit.formats.own.ensemble import Ensemble, LearnerEntry, write_ensemble
from boostkit.jobs.executors import Jobs
from boostkit.lattices.paths import best_path
from boostkit.pipeline.decode.learner_search import LearnerSearch
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.learners.joint import JointLearner, JointScores
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir
from boostkit.search.committee import Committee
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import search_graph
from boostkit.search.joint import JointDecoder
from boostkit.search.single_stream import single_stream_graph


def ensemble_of(exp, models, weights=(0.5, 0.3, 0.2)):
    for number, model in enumerate(models, 1):
        (exp / str(number)).mkdir(parents=True)
        ModelDir(model).copy_to(exp / str(number), MODEL_FILES)
    learners = [LearnerEntry(str(n + 1), weights[n], False) for n in range(len(models))]
    write_ensemble(exp, Ensemble("uniform", learners, {}))
    return exp


@pytest.fixture(scope="module")
def wide(tiny_root, tmp_path_factory):
    """A delta system whose window has two phones to the left and none to the right."""
    exp, context = tmp_path_factory.mktemp("wide"), "--context-width=3 --central-position=2"
    given = (tiny_root / name for name in ("train", "lang", "mono"))
    call("train_deltas", *SHORT, "--context-opts", context, 45, 80, *given, exp)
    return exp


@pytest.fixture
def mixed(tiny, wide, tmp_path):
    """Three learners that differ in tree, context and features."""
    return ensemble_of(tmp_path / "exp", [tiny / "lda", tiny / "tri", wide])


def random_mixtures(rng, pdfs, dim):
    sizes = rng.integers(1, 9, pdfs)
    weights = np.concatenate([rng.dirichlet(np.ones(size)) for size in sizes])
    moments = rng.normal(0, 1, (len(weights), dim)), rng.uniform(0.5, 2, (len(weights), dim))
    return Mixtures.from_moments(np.append(0, np.cumsum(sizes)), weights, *moments)


def best_of(trellis, scale):
    costs = trellis.costs(scale, 0.0)
    path = best_path(trellis, costs)
    return costs[path].sum(), trellis.word[path][trellis.word[path] > 0].tolist()


def test_the_joint_tree_gives_every_context_the_leaves_of_each_tree(tiny, wide):
    systems = [ModelDir(path) for path in (tiny / "lda", tiny / "mono", wide)]
    topology = systems[0].model.transitions.topology
    tree, leaves = joint_tree([system.tree for system in systems], topology)
    assert (tree.context_width, tree.central_position) == (4, 2)
    rng, hmms = np.random.default_rng(0), topology.by_phone()
    windows = rng.choice([0, *hmms], (20000, 4)).astype(np.int32)
    windows[:, 2] = rng.choice(list(hmms), len(windows))
    classes = np.array([rng.integers(len(hmms[p]) - 1) for p in windows[:, 2]], np.int32)
    found = leaves[look_up(tree, windows, classes)]
    for system, part, column in zip(systems, ([1, 2, 3], [2], [0, 1, 2]), found.T, strict=True):
        np.testing.assert_array_equal(column, look_up(system.tree, windows[:, part], classes))
    assert len(np.unique(leaves, axis=0)) == len(leaves)

    joint = joint_transitions(tree, leaves, [system.model.transitions for system in systems])
    assert np.unique(joint.ids.pdf).tolist() == list(range(len(leaves)))
    tid = len(joint.log_probs) - 1
    phone, state, pdf, _ = joint.states[joint.ids.state[tid]]
    probs = []
    for system, own in zip(systems, leaves[pdf], strict=True):
        model = system.model.transitions
        row = model.states.tolist().index([phone, state, own, own])
        probs.append(np.exp(model.log_probs[model.ids.first[row + 1] - 1]))
    assert np.exp(joint.log_probs[tid]) == pytest.approx(np.mean(probs), rel=1e-5)


@pytest.mark.parametrize("room", [4, 64, 1 << 16])  # the first two run out on the way
@pytest.mark.parametrize("rule", ["product", "sum", "levelled sum"])
def test_scoring_on_demand_gives_the_lattice_of_scoring_everything(tiny, rule, room):
    rng, fst = np.random.default_rng(1), read_object("graph/HCLG.fst")
    pdf_of, dims, weights = read_object("lda/final.mdl").transitions.ids.pdf, [3, 7, 5], [5, 3, 2]
    scorers = [Scorer.of(random_mixtures(rng, 90, dim)) for dim in dims]
    leaves = rng.integers(0, 90, (pdf_of.max() + 1, 3))
    features, weights = rng.normal(0, 1, (3, 53, 7)).astype(np.float32), np.array(weights) / 10
    tables = np.array(
        [
            score_all(scorer, own[:, :dim])[:, pdfs]
            for scorer, own, dim, pdfs in zip(scorers, features, dims, leaves.T, strict=True)
        ]
    )
    graph, beams = search_graph(fst, pdf_of), Beams(0.5, 6.0, 3.0, 40, 5)
    if rule == "levelled sum":  # with no pruning, all that can be reached is in the beam
        beams, best = Beams(0.5, 1e3, 3.0, 10**6), np.zeros((3, 53, 1), np.float32)
        alive = {fst.start}
        for frame in range(53):
            for _ in range(graph.levels):
                rows = np.concatenate([fst.arcs[slice(*fst.offsets[s : s + 2])] for s in alive])
                alive |= set(rows[rows[:, ILABEL] == 0, TARGET])
            rows = np.concatenate([fst.arcs[slice(*fst.offsets[s : s + 2])] for s in alive])
            rows = rows[rows[:, ILABEL] > 0]
            best[:, frame, 0] = tables[:, frame, pdf_of[rows[:, ILABEL]]].max(axis=1)
            alive = set(rows[:, TARGET])
        table = logsumexp(tables - best, axis=0, b=weights[:, None, None])
        table = LEVELLED_SCALE * table + np.tensordot(weights, best, 1)
    elif rule == "product":
        table = np.tensordot(weights, tables, 1)
    else:
        table = logsumexp(tables, axis=0, b=weights[:, None, None])
    expected, _ = Decoder(graph, beams).decode(fst.start, table.astype(np.float32))
    committee = Committee.of(scorers, dims, leaves, weights, "sum" in rule, "levelled" in rule)
    decoder = JointDecoder(graph, beams, committee, capacity=room)
    decoder.decode(fst.start, np.ascontiguousarray(features[:, 40:]))
    found, _ = decoder.decode(fst.start, features)
    np.testing.assert_array_equal(found.transition_ids, expected.transition_ids)
    np.testing.assert_allclose(found.acoustic_cost, expected.acoustic_cost, atol=2e-3)


@pytest.mark.parametrize("summed", [False, True])
def test_a_sum_or_product_is_a_learner_whose_search_follows_its_table(tiny, summed):
    dataset, system, fst = Dataset(Path("test"), Jobs(1)), ModelDir(Path("lda")), tiny / "graph"
    one, shard, pdfs = system.learner(dataset), dataset.shards[0], np.arange(system.tree.num_pdfs)
    leaves, weights = np.stack([pdfs, np.roll(pdfs, 1)], axis=1), np.array([0.9, 0.1])
    inner = JointLearner([one, one], leaves, weights, summed, scale=0.5)
    own = next(one.score(shard)).table()[:, leaves]
    wanted = 0.5 * (logsumexp(own, axis=2, b=weights) if summed else own @ weights)
    np.testing.assert_allclose(next(inner.score(shard)).table(), wanted, atol=1e-3)

    fst, beams = read_object(fst / "HCLG.fst"), Beams(0.1, 20.0, 2.0, 1000, 5)
    graph = search_graph(fst, system.transitions.ids.pdf)
    for learner in (inner, JointLearner([inner, one], leaves, weights, False)):
        scores = next(learner.score(shard))
        found, _ = LearnerSearch(graph, fst.start, beams).decode(scores)
        expected, _ = Decoder(graph, beams).decode(fst.start, scores.table())
        (cost, words), best = best_of(found, 0.1), best_of(expected, 0.1)
        assert words == best[1] and cost == pytest.approx(best[0], abs=0.01)


def test_a_levelled_sum_keeps_no_member_s_level_in_its_differences():
    table = np.random.default_rng(0).normal(size=(4, 3)).astype(np.float32)
    leaves, weights = np.stack([np.arange(3)] * 2, axis=1), np.array([0.75, 0.25])
    parts = [types.SimpleNamespace(table=own.copy) for own in (table, table - 100)]
    best = table.max(axis=1, keepdims=True)
    found = JointScores(parts, leaves, weights, summed=True, levelled=True).table()
    np.testing.assert_allclose(found, LEVELLED_SCALE * (table - best) + best - 25, atol=1e-4)


def test_a_single_stream_path_changes_expert_only_between_phones(tiny):
    rng, fst = np.random.default_rng(2), read_object("graph/HCLG.fst")
    ids = read_object("lda/final.mdl").transitions.ids
    pdfs, weights = ids.pdf.max() + 1, np.array([0.7, 0.3])
    scores = rng.normal(0, 4, (14, 2, pdfs)).astype(np.float32)
    # Each entry is (graph state, expert, whether its phone may end here): (cost, words).
    paths = {(fst.start, 0, True): (0.0, [])}

    def extended(paths, frame):
        found = {} if frame is not None else dict(paths)
        for (state, expert, free), (cost, words) in paths.items():
            for arc in range(*fst.offsets[state : state + 2]):
                tid, word, target = fst.arcs[arc, [ILABEL, OLABEL, TARGET]]
                if (tid == 0) != (frame is None):
                    continue
                opens = tid and free and not ids.is_loop[tid]
                for chosen in (0, 1) if opens else (expert,):
                    total = cost + fst.weights[arc] + opens * np.log(0.7 / weights[chosen])
                    total -= scores[frame, chosen, ids.pdf[tid]] if tid else 0
                    key = target, chosen, ids.ends_phone[tid] or (free and not opens)
                    entry = total, words + [word] * bool(word)
                    found[key] = min(found.get(key, entry), entry)
        return found

    for frame in itertools.chain(*((None, None, None, t) for t in range(14)), [None] * 3):
        paths = extended(paths, frame)
    cost, words = min((cost + fst.final[key[0]], words) for key, (cost, words) in paths.items())
    columns = np.arange(2 * pdfs, dtype=np.int32).reshape(2, -1).T
    decoder = Decoder(single_stream_graph(fst, ids, columns, weights), Beams(1.0, 1e3, 1.0, 10**6))
    found = best_of(decoder.decode(fst.start, scores.reshape(14, -1))[0], 1.0)
    assert found == (pytest.approx(cost, abs=1e-3), words)


def test_a_summed_mixture_scores_as_the_weighted_sum_of_its_parts():
    rng, weights = np.random.default_rng(3), np.array([0.25, 0.75])
    models, leaves = (
        [random_mixtures(rng, n, 4) for n in (3, 5)],
        np.array([[0, 4], [2, 1], [0, 1]]),
    )
    features = rng.normal(0, 1, (6, 4)).astype(np.float32)
    parts = [np.exp(score_all(Scorer.of(model), features)) for model in models]
    summed = summed_mixtures(models, leaves, weights)
    expected = 0.25 * parts[0][:, leaves[:, 0]] + 0.75 * parts[1][:, leaves[:, 1]]
    np.testing.assert_allclose(np.exp(score_all(Scorer.of(summed), features)), expected, rtol=1e-4)
    np.testing.assert_allclose(np.add.reduceat(summed.weights, summed.offsets[:-1]), 1, rtol=1e-5)


def test_every_combination_decodes_learners_of_different_trees_and_features(mixed, tmp_path):
    for combine in ("rover", "lattice", "sum", "product", "single-stream"):
        call(
            "decode_boost", "--combine", combine, mixed, "lang_test", "test", out := tmp_path / "o"
        )
        assert wer(out) < 20
        assert len(list(out.glob("*/consensus/text"))) == 3 * (combine in ("rover", "lattice"))
        assert (out / "reference.txt").read_text() == Path("test/text").read_text()


def test_a_second_run_keeps_graphs_and_lattices_and_can_add_the_learners(mixed, cli):
    arguments = "--combine", "product", mixed, "lang_test", "test", mixed / "decode"
    assert "learner 1" not in cli("decode_boost", *arguments).out
    made = {path: path.stat().st_mtime_ns for path in mixed.rglob("*.[fg][sz]*")}
    table = cli(
        "decode_boost", "--each-learner", "--best-paths=false", "--lmwt", 12, *arguments
    ).out
    assert "learner 3" in table and "penalty" not in table
    assert made and made == {path: path.stat().st_mtime_ns for path in made}


def test_tuned_settings_are_defaults_and_given_ones_win(mixed, tmp_path, cli):
    def words(*options):
        call("decode_boost", "--skip-scoring", *options, mixed, "lang_test", "test", tmp_path / "o")
        return (tmp_path / "o/ctm").read_text()

    plain, terse = words("--combine", "sum"), words("--combine", "sum", "--word-ins-penalty", 1e3)
    assert plain != terse
    (mixed / "combination.conf").write_text("--word-ins-penalty=1000\n--combine=sum\n")
    assert words() == terse
    assert words("--word-ins-penalty", 0) == plain
    (mixed / "combination.conf").write_text("--combine=mean\n")
    outcome = cli("decode_boost", mixed, "lang_test", "test", tmp_path / "o")
    assert outcome.status == 1 and "combination.conf: --combine must be one of" in outcome.err


def test_a_read_only_ensemble_uses_the_graphs_that_it_has(mixed, tmp_path, monkeypatch):
    call("decode_boost", "--combine", "sum", mixed, "lang_test", "test", tmp_path / "first")
    before, access = contents(mixed), os.access
    monkeypatch.setattr(os, "access", lambda p, mode: str(mixed) not in str(p) and access(p, mode))
    call("decode_boost", "--combine", "sum", mixed, "lang_test", "test", tmp_path / "second")
    assert not (tmp_path / "second/joint/graph").exists()
    arguments = "--combine", "sum", "--rounds", 2, mixed, "lang_test", "test", tmp_path / "third"
    call("decode_boost", *arguments)
    assert wer(tmp_path / "third") < 20 and contents(mixed) == before


@pytest.fixture
def exported(tiny, wide, tmp_path):
    exp = ensemble_of(tmp_path / "exp", [tiny / "tri", wide])
    call("decode_boost", "--combine", "sum", exp, "lang_test", "test", exp / "decode")
    call("export_ensemble", exp, model := tmp_path / "model")
    call("mkgraph", "lang_test", model, model / "graph")
    call("decode", model / "graph", "test", model / "decode")
    return model


def test_an_exported_model_decodes_as_the_weighted_sum_does(exported):
    ours, theirs = (
        dict(item for path in sorted(folder.glob("lat.*.gz")) for item in read_table(path))
        for folder in (exported / "decode", exported.parent / "exp/decode/joint")
    )
    assert len(ours) == 24
    for key, lattice in ours.items():
        np.testing.assert_array_equal(lattice.transition_ids, theirs[key].transition_ids)


def test_kaldi_decodes_with_an_exported_model(kaldi_programs, exported):
    features = "ark:apply-cmvn --utt2spk=ark:test/utt2spk scp:test/cmvn.scp scp:test/feats.scp "
    command = ["gmm-latgen-faster", "--acoustic-scale=0.083333", "--beam=13"]
    command += [exported / "final.mdl", exported / "graph/HCLG.fst"]
    command += [features + "ark:- | add-deltas ark:- ark:- |", "ark:/dev/null", "ark,t:-"]
    heard = subprocess.run(command, env=kaldi_programs, check=True, capture_output=True, text=True)
    ids = dict(map(str.split, (exported / "graph/words.txt").read_text().splitlines()))
    ours = (exported / "decode/scoring_kaldi/penalty_0.0/12.txt").read_text().splitlines()
    expected = [[key, *map(ids.get, words)] for key, *words in map(str.split, ours)]
    assert list(map(str.split, heard.stdout.splitlines())) == expected


def test_what_is_not_one_mixture_model_is_not_exported(mixed, tmp_path, cli):
    outcome = cli("export_ensemble", mixed, tmp_path / "model")
    assert outcome.status == 1 and "differ in their features" in outcome.err
    assert not (tmp_path / "model/final.mdl").exists()
    call("export_ensemble", "--weights", "0:1:1", mixed, tmp_path / "model")
    assert "is also an input" in cli("export_ensemble", "--rounds", 1, mixed, mixed / "1").err
    record = json.loads((mixed / "ensemble.json").read_text())
    (mixed / "ensemble.json").write_text(json.dumps(record | {"kind": "classifiers"}))
    assert "give posteriors" in cli("export_ensemble", mixed, tmp_path / "other").err


def test_learners_of_different_topologies_do_not_share_a_search(tiny, tmp_path, cli):
    lang = tmp_path / "lang"
    call("prepare_lang", "--num-nonsil-states", 2, "dict", "<UNK>", tmp_path / "tmp", lang)
    call("train_mono", "--num-iters", 2, "train", lang, tmp_path / "mono")
    exp = ensemble_of(tmp_path / "exp", [tiny / "tri", tmp_path / "mono"])
    outcome = cli("decode_boost", "--combine", "sum", exp, "lang_test", "test", tmp_path / "o")
    assert outcome.status == 1 and "topology" in outcome.err
