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
    slow_alignments,
    windows_of,
)

from boostkit.acoustic.tying import transition_costs
from boostkit.arrays import offsets_of
from boostkit.formats.fst import OLABEL
from boostkit.graphs.context import Graphs, expand_context
from boostkit.graphs.decoding import compose_lexicon, decoding_graph
from boostkit.graphs.training import pronounce, training_graphs

DISAMBIG = [4, 5]
# Word 1 begins word 2 and sounds like word 3; word 2 has two pronunciations.
WORDS = [(1, (2, 4), 0.0), (2, (2, 3), 0.3), (2, (3, 3, 1), 0.9), (3, (2, 5), 0.1), (4, (1,), 0.2)]
WINDOWS = [(1, 0), (2, 0), (2, 1), (3, 1), (3, 0), (4, 2), (5, 2)]
CASES = [("two states", *window) for window in WINDOWS] + [(shape, 3, 1) for shape in HMMS]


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


@pytest.mark.parametrize(("shape", "width", "central"), CASES)
def test_training_graphs_hold_every_way_to_say_each_transcript(shape, width, central):
    tree, transitions = random_system(np.random.default_rng(width), shape, width, central)
    transcripts, free = [[1], [], [2], [4, 3, 1], [2, 4]], np.zeros(len(transitions.log_probs))
    words, bounds = np.array(sum(transcripts, []), "i4"), offsets_of(list(map(len, transcripts)))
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
    grammar, wanted, most = (
        fst_of(arcs[:-1], [1.5, np.inf, 0.5]),
        {},
        6 - ("one" in shape or "chain" in shape) * 2,
    )
    costs = transition_costs(transitions, 1.0, 0.1)
    for (words, _), cost in language(grammar, most).items():
        add_sentence(wanted, words, cost, tree, transitions, most, costs)
    graph = decoding_graph(compose_lexicon(lexicon(), grammar), DISAMBIG, tree, transitions, costs)
    assert len(wanted) > 20
    assert language(graph, most) == pytest.approx(wanted, abs=0.02)  # minimising rounds weights
