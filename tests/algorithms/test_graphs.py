"""Graphs accept the right transition-ids and words at the right cost, whatever their layout."""

import itertools

import numpy as np
import pytest
from toy_models import (
    HMMS,
    fst_of,
    keep_least,
    language,
    random_system,
    random_tree,
    slow_alignments,
    slow_pdf,
    windows_of,
)

from boostkit.acoustic.tying import initial_transitions, tied_states, transition_costs
from boostkit.arrays import offsets_of
from boostkit.formats.kaldi.fst import OLABEL
from boostkit.formats.kaldi.tree import LEAF
from boostkit.graphs.context import Graphs, expand_context
from boostkit.graphs.decoding import compose_lexicon, decoding_graph
from boostkit.graphs.minimize import minimize
from boostkit.graphs.training import pronounce, training_graphs

DISAMBIG = [4, 5]
# Word 1 begins word 2 and sounds like word 3; word 2 has two pronunciations.
WORDS = [(1, (2, 4), 0.0), (2, (2, 3), 0.3), (2, (3, 3, 1), 0.9), (3, (2, 5), 0.1), (4, (1,), 0.2)]
WINDOWS = [(1, 0), (2, 0), (2, 1), (3, 1), (3, 0), (4, 2), (5, 2)]
CASES = [("two states", *window) for window in WINDOWS]
CASES += [(shape, 3, 1) for shape in HMMS if shape != "two states"]


def lexicon():
    arcs, states = [], 1
    for word, phones, cost in WORDS:
        path = [0, *range(states, states + len(phones) - 1), 0]
        states += len(phones) - 1
        for n, phone in enumerate(phones):
            arcs.append((path[n], path[n + 1], phone, word * (n == 0), cost * (n == 0)))
    return fst_of(arcs, [0.25] + [np.inf] * (states - 1))


def add_sentence(found, words, cost, tree, transitions, most, costs):
    for spoken in itertools.product(*([w for w in WORDS if w[0] == word] for word in words)):
        phones = [phone for entry in spoken for phone in entry[1] if phone not in DISAMBIG]
        if len(phones) > most:
            continue
        for ids in slow_alignments(phones, tree, transitions, most):
            total = cost + 0.25 + sum(entry[2] for entry in spoken) + costs[list(ids)].sum()
            keep_least(found, (ids, tuple(words)), total)


@pytest.mark.parametrize(("width", "central"), WINDOWS)
def test_each_phone_gets_its_window(width, central):
    rng = np.random.default_rng(width)
    arcs = [
        (source, rng.integers(source + 1, 7), rng.integers(6), rng.integers(3), rng.random())
        for source in [*range(6)] * 2
    ]
    phones, found, wanted = fst_of(arcs, [0.5, np.inf, np.inf, 1, np.inf, np.inf, 0]), {}, {}
    for (labels, words), cost in language(phones, 99).items():
        real = [label for label in labels if label not in DISAMBIG]
        keep_least(wanted, (tuple(windows_of(real, width, central)), words), cost)
    graphs, windows = expand_context(Graphs.of(phones), DISAMBIG, width, central)
    for (labels, words), cost in language(graphs.fst(), 99).items():
        keep_least(found, (tuple(tuple(windows[n - 1]) for n in labels if n > 0), words), cost)
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("width", "central"), [(4, 2), (5, 2), (5, 3)])
def test_histories_that_the_tree_treats_alike_share_a_state(width, central, seed):
    tree = random_tree(np.random.default_rng(seed), width, central)
    loop = Graphs.of(fst_of([(0, 0, phone, phone, 0) for phone in (1, 2, 3)], [0]))
    whole, _ = expand_context(loop, DISAMBIG, width, central)
    merged, windows = expand_context(loop, DISAMBIG, width, central, tree)
    tells_all_apart = (width, seed) == (4, 3)
    assert len(merged.final) <= len(whole.final) - (not tells_all_apart)

    def pdfs(windows):
        return [slow_pdf(tree, window, pdf_class) for window in windows for pdf_class in (0, 1)]

    paths = language(merged.fst(), 8)
    assert len({phones for _, phones in paths}) > 3**5
    for labels, phones in paths:
        found = [windows[n - 1] for n in labels if n > 0]
        assert pdfs(found) == pdfs(windows_of(phones, width, central))


def test_a_triphone_graph_is_built_without_the_contexts_that_its_tree_ignores(monkeypatch):
    tree, transitions = random_system(np.random.default_rng(0), "chain", 3, 1)
    deaf = tree._replace(value=np.where((tree.kind != LEAF) & (tree.value == 0), 2, tree.value))
    loop, seen = fst_of([(0, 0, phone, phone, 0) for phone in (1, 2, 3)], [0]), []

    def watched(tree, transitions, windows):
        seen.append(len(windows))
        return tied_states(tree, transitions, windows)

    monkeypatch.setattr("boostkit.graphs.hmm.tied_states", watched)
    transitions = initial_transitions(deaf, transitions.topology)
    decoding_graph(loop, DISAMBIG, deaf, transitions, transition_costs(transitions, 1.0, 0.1))
    assert seen == [3 * 4]  # each phone before any phone or the end, whatever came before it


@pytest.mark.parametrize(("shape", "width", "central"), CASES)
def test_training_graphs_hold_every_way_to_say_each_transcript(shape, width, central):
    tree, transitions = random_system(np.random.default_rng(width), shape, width, central)
    transcripts, free = [[1], [], [2], [4, 3, 1], [2, 4]], np.zeros(len(transitions.log_probs))
    words, bounds = np.concatenate(transcripts).astype("i4"), offsets_of([*map(len, transcripts)])
    phones = pronounce(Graphs.of(lexicon().sorted_by(OLABEL)), words, bounds)
    graphs = training_graphs(phones, DISAMBIG, tree, transitions)
    for index, transcript in enumerate(transcripts):
        add_sentence(wanted := {}, transcript, 0, tree, transitions, 8, free)
        assert wanted
        assert language(graphs.fst(index), 8) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(("shape", "width", "central"), CASES)
def test_a_decoding_graph_holds_every_way_to_say_the_grammar(shape, width, central):
    rng = np.random.default_rng(width + 10)
    tree, transitions = random_system(rng, shape, width, central)
    arcs = [(s, rng.integers(3), w, w, 2 * rng.random()) for s in range(3) for w in range(1, 5)]
    grammar, wanted = fst_of(arcs[:-1], [1.5, np.inf, 0.5]), {}
    most = 4 if shape in ("one state", "chain") else 6
    costs = transition_costs(transitions, 1.0, 0.1)
    for (words, _), cost in language(grammar, most).items():
        add_sentence(wanted, words, cost, tree, transitions, most, costs)
    graph = decoding_graph(compose_lexicon(lexicon(), grammar), DISAMBIG, tree, transitions, costs)
    assert len(wanted) > 20
    assert language(graph, most) == pytest.approx(wanted, abs=0.02)  # minimising rounds weights


def slow_classes(arcs, final):
    """Count the kinds of state: part every pair that differs, until no more pairs do."""
    states = range(len(final))
    leaving = [{arc[2:]: arc[1] for arc in arcs if arc[0] == state} for state in states]
    pairs = itertools.product(states, states)
    same = {(a, b) for a, b in pairs if final[a] == final[b] and {*leaving[a]} == {*leaving[b]}}
    for _ in states:
        same = {
            (a, b)
            for a, b in same
            if all((t, leaving[b][x]) in same for x, t in leaving[a].items())
        }
    return len({min(b for b in states if (a, b) in same) for a in states})


@pytest.mark.parametrize("seed", range(20))
def test_minimising_merges_exactly_the_states_with_the_same_future(seed):
    rng, kinds = np.random.default_rng(seed), 5
    # Four copies of a small graph, whose arcs lead into any copy. Then one detail changes.
    small = [
        (state, rng.integers(kinds), label, rng.integers(2), rng.integers(2) / 2)
        for state in range(kinds)
        for label in rng.permutation([1, 2, 3])[: rng.integers(1, 3)]
    ]
    arcs = [
        [state + copy * kinds, target + rng.integers(4) * kinds, *rest]
        for copy in range(4)
        for state, target, *rest in small
    ]
    final = np.tile([0.5, *rng.choice([0.5, np.inf], kinds - 1)], 4)
    if seed % 5 < 3:
        arcs[-1][2 + seed % 5] += 3
    elif seed % 5 == 3:
        final[-1] = 2.0
    fst, arcs = fst_of(arcs, final), list(map(tuple, arcs))
    found = minimize(fst)
    assert len(found.final) == slow_classes(arcs, final) < len(final)
    assert language(found, 7) == language(fst, 7)


def test_minimising_keeps_a_chain_too_long_to_refine_and_says_so(caplog):
    chain = fst_of([(n, n + 1, 1, 0, 0.0) for n in range(600)], [np.inf] * 600 + [0])
    assert language(minimize(chain), 700) == {((1,) * 600, ()): 0}
    assert "601 states was not minimised" in caplog.text
