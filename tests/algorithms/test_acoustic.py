"""Scoring, statistics, transforms and trees, each against a slow twin."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.special import logsumexp, softmax
from toy_models import (
    HMMS,
    PHONES,
    random_mixtures,
    random_system,
    random_tree,
    slow_alignments,
    slow_gaussians,
    slow_pdf,
    slow_scores,
    topology_of,
    windows_of,
)

from boostkit.acoustic import alignments, ml, statistics, transforms, tying
from boostkit.acoustic.clustering import agglomerate
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_all, score_pairs
from boostkit.acoustic.statistics import Entries, Moments
from boostkit.acoustic.tree_building import build_tree
from boostkit.acoustic.tree_stats import NO_CONTEXT, Context, TreeStats, tree_stats
from boostkit.arrays import offsets_of
from boostkit.formats.corpus.lang_dir import Root
from boostkit.formats.kaldi.tree import EMPTY, LEAF, TABLE, Node, Tree


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def random_frames(rng, count, dim=3):
    return (rng.normal(size=(count, dim)) @ rng.normal(size=(dim, dim))).astype(np.float32)


def random_entries(rng, frames):
    """Some frames have several entries and some have none."""
    rows, pdfs = rng.integers(frames, size=frames), rng.integers(8, size=frames)
    return Entries.joined([Entries(np.sort(rows), pdfs, rng.uniform(0, 4, frames))])


def slow_shares(mixtures, features, entries):
    """(frames, Gaussians): the weight that each Gaussian gets of each frame."""
    shares = np.zeros((len(features), len(mixtures.weights)))
    for frame, pdf, weight in zip(*entries, strict=True):
        own = slice(*mixtures.offsets[pdf : pdf + 2])
        shares[frame, own] += weight * softmax(slow_gaussians(mixtures, features[frame])[own])
    return shares


def expanded(features):
    features = features.astype(np.float64)
    return np.column_stack([features, features**2, np.ones(len(features))])


def slow_likelihood(rows):
    *sums, count = rows.sum(axis=0)
    first, second = np.split(np.array(sums) / count, 2)
    variance = second - first**2
    floored = np.maximum(variance, ml.FIRST_VARIANCE_FLOOR)
    return -0.5 * count * (variance / floored + np.log(floored)).sum()


@pytest.mark.parametrize(
    ("pdfs", "dim", "most", "frames"),
    [(1, 1, 1, 1), (8, 16, 5, 7), (70, 40, 60, 290), (3, 2, 4, 530), (2, 3, 2500, 9)],
)
def test_scores_are_the_log_density_of_each_mixture(pdfs, dim, most, frames):
    rng = np.random.default_rng(pdfs)
    mixtures = random_mixtures(rng, pdfs, dim, most)
    features = (rng.normal(size=(frames, dim)) * rng.choice([1, 30], (frames, 1))).astype("f4")
    wanted, scorer = slow_scores(mixtures, features), Scorer.of(mixtures)
    assert_allclose(score_all(scorer, features), wanted, rtol=1e-5, atol=1e-4)
    rows, columns = (rng.integers(size, size=50, dtype=np.int32) for size in wanted.shape)
    found = score_pairs(scorer, features, rows, columns)
    assert_allclose(found, wanted[rows, columns], rtol=1e-5, atol=1e-4)


def test_gaussian_moments_share_each_weighted_frame_by_posterior(rng):
    mixtures, entries = random_mixtures(rng), random_entries(rng, 60)
    features, others = random_frames(rng, 60), random_frames(rng, 60)
    shares, scorer = slow_shares(mixtures, features, entries), Scorer.of(mixtures)
    moments, likelihood = statistics.gaussian_moments(scorer, features, entries)
    assert_allclose(moments.table, shares.T @ expanded(features), rtol=1e-4, atol=1e-3)
    scores = slow_scores(mixtures, features)[entries.frames, entries.pdfs]
    assert likelihood == pytest.approx(scores @ entries.weights, rel=1e-5)
    moments = statistics.gaussian_moments(scorer, features, entries, others)[0]
    assert_allclose(moments.table, shares.T @ expanded(others), rtol=1e-4, atol=1e-3)


def test_lda_solves_the_weighted_eigenproblem(rng):
    classes, weights = (
        rng.integers(5, size=300, dtype=np.int32),
        rng.uniform(0, 3, 300).astype("f4"),
    )
    features = random_frames(rng, 300) + random_frames(rng, 5)[classes]
    means = np.array([np.average(features, 0, weights * (classes == c)) for c in range(5)])[classes]
    within, between = (np.cov(x.T, aweights=weights, bias=True) for x in (features - means, means))
    found = transforms.estimate_lda(transforms.lda_stats(features, classes, weights, 6))
    assert_allclose(abs(found), abs(eigh(between, within)[1].T[::-1]), rtol=2e-3, atol=1e-4)


def slow_row_updates(count, linear, quadratic, passes):
    """Gales's update, with the cofactors from a fresh inverse and both roots tried."""
    dim, transform = len(linear), np.eye(*linear.shape)
    for i in list(range(dim)) * passes:
        cofactors = np.append(
            np.linalg.inv(transform[:, :dim])[:, i], [0] * (linear.shape[1] - dim)
        )
        inverse = np.linalg.inv(quadratic[i])
        roots = np.roots([cofactors @ inverse @ cofactors, cofactors @ inverse @ linear[i], -count])
        rows = [(root * cofactors + linear[i]) @ inverse for root in sorted(roots, reverse=True)]
        gains = [
            count * np.log(abs(w @ cofactors)) + w @ linear[i] - w @ quadratic[i] @ w / 2
            for w in rows
        ]
        transform[i] = rows[int(gains[1] > gains[0] + 1e-6)]
    return transform


def test_mllt_equals_row_by_row_updates_on_weighted_scatters(rng):
    mixtures, features, entries = (
        random_mixtures(rng),
        random_frames(rng, 400),
        random_entries(rng, 400),
    )
    shares, offsets = slow_shares(mixtures, features, entries), features[:, None] - mixtures.means
    quadratic = np.einsum("tg,gi,tgj,tgk->ijk", shares, mixtures.inv_vars, offsets, offsets)
    stats = transforms.mllt_stats(Scorer.of(mixtures), features, entries)
    wanted = slow_row_updates(shares.sum(), np.zeros((3, 3)), quadratic, 200)
    assert_allclose(transforms.estimate_mllt(mixtures, *stats), wanted, atol=2e-3)


def test_fmllr_equals_row_by_row_updates_on_weighted_statistics(rng):
    mixtures, entries = random_mixtures(rng), random_entries(rng, 400)
    target = mixtures._replace(inv_vars=mixtures.inv_vars * 2)
    current, raw = random_frames(rng, 400), random_frames(rng, 400) + 1
    shares, frames = slow_shares(mixtures, current, entries), np.column_stack([raw, np.ones(400)])
    linear = np.einsum("tg,gi,tj->ij", shares, target.means_invvars, frames)
    quadratic = np.einsum("tg,gi,tj,tk->ijk", shares, target.inv_vars, frames, frames)
    stats = transforms.fmllr_stats(Scorer.of(mixtures), current, entries, Scorer.of(target), raw)
    wanted = slow_row_updates(shares.sum(), linear, quadratic, 40)
    assert_allclose(transforms.estimate_fmllr(stats), wanted, atol=2e-3)
    assert (transforms.estimate_fmllr(stats._replace(frames=100.0)) == np.eye(3, 4)).all()


def test_the_fmllr_prior_undoes_what_separates_the_unadapted_model_from_the_adapted(rng):
    adapted, scale, shift = random_mixtures(rng), np.array([2, 0.5, 1.5]), np.array([1, -2, 0.5])
    moments = (adapted.means - shift) / scale, adapted.variances / scale**2
    unadapted = type(adapted).from_moments(adapted.offsets, adapted.weights, *moments)
    prior = transforms.fmllr_prior(unadapted, adapted, np.ones(len(adapted.offsets) - 1))
    silent = transforms.RowStats(0.0, 0 * prior.linear, 0 * prior.quadratic)
    wanted = np.column_stack([np.diag(scale), shift])
    assert_allclose(transforms.estimate_fmllr(silent, prior), wanted, atol=0.02)

    plenty = transforms.RowStats(800.0, 900 * prior.linear, 800 * prior.quadratic)
    assert (transforms.estimate_fmllr(plenty, prior) == transforms.estimate_fmllr(plenty)).all()


def test_splitting_keeps_each_mixtures_weight_and_mean(rng):
    mixtures = random_mixtures(rng)
    sizes, targets = np.diff(mixtures.offsets), rng.integers(1, 9, 8)
    pdf = np.repeat(np.arange(8), sizes)
    before = ml.Gaussians(pdf, mixtures.weights, mixtures.means, mixtures.variances)
    after = ml.split(before, targets, rng)
    assert np.bincount(after.pdf).tolist() == np.maximum(sizes, targets).tolist()
    old, new = ((g.pdf == np.arange(8)[:, None]) * g.weights @ g.means for g in (before, after))
    assert_allclose(new, old, atol=1e-6)
    assert len(np.unique(after.means, axis=0)) == len(after.means)


def test_look_up_follows_the_questions(rng):
    tree, windows = random_tree(rng, 5, 2), rng.integers(5, size=(300, 5), dtype=np.int32)
    classes = rng.integers(5, size=300, dtype=np.int32)
    wanted = [slow_pdf(tree, *event) for event in zip(windows, classes, strict=True)]
    assert tying.look_up(tree, windows, classes).tolist() == wanted


def test_look_up_reports_what_a_table_lacks():
    tree = Tree.from_nodes(1, 0, [Node(TABLE, 0, (), 2), Node(EMPTY), Node(LEAF, 7)])
    windows = np.arange(3, dtype=np.int32)[:, None]
    assert tying.look_up(tree, windows, np.zeros(3, np.int32)).tolist() == [-1, 7, -1]


def test_clustering_merges_the_pair_that_loses_least(rng):
    table = np.array([expanded(random_frames(rng, 30, 20)).sum(axis=0) for _ in range(7)])
    clusters = {row: [row] for row in range(7)}

    def loss(pair):
        left, right = (clusters[row] for row in pair)
        apart = slow_likelihood(table[left]) + slow_likelihood(table[right])
        return apart - slow_likelihood(table[left + right])

    for found, kept, merged in agglomerate(table):
        assert (kept, merged) == min(itertools.combinations(clusters, 2), key=loss)
        assert found == pytest.approx(loss((kept, merged)))
        clusters[kept] += clusters.pop(merged)
    assert len(clusters) == 1


def test_the_tree_takes_the_best_split_each_time(rng):
    events = np.array(list(itertools.product(range(4), (2, 3), range(4), range(3))), np.int32)
    effects = rng.normal(size=(4, 4, 3))
    means = sum(effects[key, events[:, key]] for key in range(4))
    table = np.array([expanded(mean + rng.normal(size=(200, 3))).sum(axis=0) for mean in means])
    questions = [[0], [1], [2], [1, 2], [0, 2], [3]]
    answers = [np.isin(events[:, key], yes) for key in range(3) for yes in questions]
    answers += [events[:, 3] <= 0, events[:, 3] <= 1]
    leaves = np.zeros(len(events), int)

    def likelihood(leaves):
        return sum(slow_likelihood(table[leaves == leaf]) for leaf in set(leaves))

    for new in range(1, 8):
        tried = [
            np.where((leaves == old) & yes, new, leaves) for old in range(new) for yes in answers
        ]
        leaves = max(tried, key=likelihood)
    given = TreeStats(events, Moments(table)), [Root([2, 3], True, True)], questions
    tree, sums = build_tree(
        *given, topology_of("three states"), central=1, leaves=8, cluster_thresh=0
    )
    pdfs = np.array([slow_pdf(tree, event[:3], event[3]) for event in events])
    assert len(set(zip(pdfs, leaves, strict=True))) == tree.num_pdfs == 8
    assert_allclose(sums.table, [table[pdfs == pdf].sum(axis=0) for pdf in range(8)])


def random_speech(rng, tree, transitions):
    """Alignments end to end, with each frame's window. One utterance failed to align."""
    parts, windows = [(0, 0)], [None, None]
    for _ in range(6):
        phones = rng.choice(PHONES, 3).tolist()
        ways = slow_alignments(phones, tree, transitions, 9)
        parts.append(ways[rng.integers(len(ways))])
        index, ended = 0, False
        for tid in parts[-1]:
            if not transitions.ids.is_loop[tid]:
                index, ended = index + ended, transitions.ids.ends_phone[tid]
            windows.append(windows_of(phones, *tree[:2])[index])
    return np.concatenate(parts, dtype=np.int32), offsets_of(list(map(len, parts))), windows


@pytest.mark.parametrize("shape", HMMS)
def test_tree_statistics_sum_weighted_frames_by_window(shape):
    rng = np.random.default_rng(1)
    tree, transitions = random_system(rng, shape, 5, 2)
    alignment, bounds, windows = random_speech(rng, tree, transitions)
    features, wanted = random_frames(rng, len(alignment)), {}
    weights = (rng.integers(3, size=len(alignment)) * (alignment > 0)).astype(np.float32)
    for frame in np.flatnonzero(weights):
        alone = (NO_CONTEXT, NO_CONTEXT, 1, NO_CONTEXT, NO_CONTEXT)
        window = alone if windows[frame][2] == 1 else windows[frame]
        event = (*window, transitions.ids.pdf_class[alignment[frame]])
        wanted[event] = wanted.get(event, 0) + weights[frame] * expanded(features)[frame]
    stats = tree_stats(transitions.ids, features, alignment, bounds, weights, Context(5, 2, [1]))
    assert list(map(tuple, stats.events)) == sorted(wanted)
    assert_allclose(stats.moments.table, [wanted[event] for event in sorted(wanted)], atol=1e-5)
    assert_allclose(stats.merged(stats).moments.table, 2 * stats.moments.table)


@pytest.mark.parametrize("shape", HMMS)
def test_converted_alignments_keep_their_states_and_take_the_new_pdfs(shape):
    rng = np.random.default_rng(2)
    (old_tree, old), (tree, new) = random_system(rng, shape), random_system(rng, shape)
    alignment, bounds, windows = random_speech(rng, old_tree, old)
    assert alignments.fits_model(old.ids, alignment[2:], bounds[1:] - 2)
    converted = alignments.convert(alignment, bounds, old, new, tree)
    for name in ("phone", "pdf_class", "next_hmm_state", "is_loop"):
        assert (getattr(new.ids, name)[converted] == getattr(old.ids, name)[alignment]).all()
    for window, tid in zip(windows[2:], converted[2:], strict=True):
        assert new.ids.pdf[tid] == slow_pdf(tree, window, new.ids.pdf_class[tid])


def test_transitions_follow_their_counts_and_costs_follow_their_scales(rng):
    transitions = random_system(rng, "skips")[1]
    ids, counts = transitions.ids, rng.uniform(5, 50, len(transitions.log_probs))
    counts[ids.state == 0] = 1  # too few to go by
    updated = tying.update_transitions(transitions, counts)
    costs = tying.transition_costs(updated, 2.0, 0.1)
    for tid in range(1, len(counts)):
        own = ids.state == ids.state[tid]
        log_prob = np.log(counts[tid] / counts[own].sum())
        assert updated.log_probs[tid] == pytest.approx(log_prob, abs=1e-5)
        leaving = logsumexp(updated.log_probs[own & ~ids.is_loop])
        wanted = 0.1 * log_prob if ids.is_loop[tid] else 0.1 * leaving + 2 * (log_prob - leaving)
        assert costs[tid] == pytest.approx(-wanted, abs=1e-4)
