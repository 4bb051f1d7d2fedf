"""Small random models, trees and topologies, and the slow, obvious way to use each."""

import numpy as np
from scipy.special import logsumexp

from boostkit.acoustic.tying import initial_transitions
from boostkit.arrays import offsets_of
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.model import Mixtures
from boostkit.formats.kaldi.topology import HmmState, Topology
from boostkit.formats.kaldi.tree import EMPTY, LEAF, PDF_CLASS, SPLIT, TABLE, Node, Tree

PHONES = (1, 2, 3)


def _hmm(*targets, chain=False):
    states = [
        HmmState(number, number + chain, tuple((to, 1 / len(onward)) for to in onward))
        for number, onward in enumerate(targets)
    ]
    return (*states, HmmState(-1, -1, ()))


HMMS = {
    "three states": _hmm((0, 1), (1, 2), (2, 3)),
    "two states": _hmm((0, 1), (1, 2)),
    "one state": _hmm((0, 1)),
    "skips": _hmm((0, 1, 2), (1, 2, 3), (2, 3)),
    "way back": _hmm((0, 1), (0, 1, 2)),
    "no self-loop": _hmm((1,), (2,)),
    "chain": _hmm((0, 1), chain=True),
}


def topology_of(name):
    """Phones 2 and 3 have the named shape; phone 1 has one state."""
    return Topology((HMMS["one state"], HMMS[name]), (PHONES[:1], PHONES[1:]))


def random_tree(rng, width, central, pdfs=8):
    def grow(depth):
        key = int(rng.integers(PDF_CLASS, width))
        if not depth:
            yield Node(LEAF, int(rng.integers(pdfs)))
        elif rng.random() < 0.2:
            yield Node(TABLE, key, (), 4)
            yield from (node for _ in range(4) for node in grow(depth - 1))
        else:
            yield Node(SPLIT, key, sorted(rng.choice(4, rng.integers(1, 4), replace=False)), 2)
            yield from (node for _ in range(2) for node in grow(depth - 1))

    return Tree.from_nodes(width, central, grow(4))


def random_system(rng, shape="two states", width=3, central=1):
    tree = random_tree(rng, width, central)
    return tree, initial_transitions(tree, topology_of(shape))


def slow_pdf(tree, window, pdf_class, node=0):
    if tree.kind[node] in (LEAF, EMPTY):
        return tree.value[node] if tree.kind[node] == LEAF else -1
    answer = [*window, pdf_class][tree.value[node]]
    if tree.kind[node] == SPLIT:
        answer = int(answer not in tree.yes[tree.yes_offsets[node] : tree.yes_offsets[node + 1]])
    children = tree.children[tree.child_offsets[node] : tree.child_offsets[node + 1]]
    return slow_pdf(tree, window, pdf_class, children[answer]) if answer < len(children) else -1


def windows_of(phones, width, central):
    padded = [0] * central + list(phones) + [0] * (width - central - 1)
    return [tuple(padded[i : i + width]) for i in range(len(phones))]


def slow_alignments(phones, tree, transitions, most):
    """Every way through the phones' HMMs in at most so many frames; self-loops come second."""
    hmms, rows = transitions.topology.by_phone(), transitions.states.tolist()
    windows = windows_of(phones, *tree[:2])

    def onward(index, number, room):
        if index == len(phones):
            yield ()
            return
        if room < len(phones) - index:
            return
        hmm = hmms[phones[index]]
        pdfs = [slow_pdf(tree, windows[index], pdf_class) for pdf_class in hmm[number][:2]]
        first = int(transitions.ids.first[rows.index([phones[index], number, *pdfs])])
        ways = {to: first + n for n, (to, _) in enumerate(hmm[number].transitions)}
        loop = ways.pop(number, None)
        for to, way in ways.items():
            place = (index + 1, 0) if to == len(hmm) - 1 else (index, to)
            for stays in range(room if loop else min(room, 1)):
                for rest in onward(*place, room - stays - 1):
                    yield (way, *[loop] * stays, *rest)

    return list(onward(0, 0, most))


def random_mixtures(rng, pdfs=8, dim=3, most=4):
    sizes = rng.integers(1, most + 1, pdfs)
    weights = np.concatenate([rng.dirichlet(np.full(size, 3.0)) for size in sizes])
    shape = len(weights), dim
    return Mixtures.from_moments(
        offsets_of(sizes), weights, rng.normal(size=shape), rng.uniform(0.5, 2, shape)
    )


def slow_gaussians(mixtures, frame):
    """The weighted log density of each Gaussian."""
    terms = (frame - mixtures.means) ** 2 / mixtures.variances + np.log(
        2 * np.pi * mixtures.variances
    )
    return np.log(mixtures.weights) - 0.5 * terms.sum(axis=1)


def slow_scores(mixtures, features):
    densities = np.array([slow_gaussians(mixtures, frame) for frame in features])
    parts = np.split(densities, mixtures.offsets[1:-1], axis=1)
    return np.column_stack([logsumexp(part, axis=1) for part in parts])


def fst_of(arcs, final):
    """Build from (source, target, input, output, cost). State 0 starts."""
    fields = zip(
        ("source", "target", "ilabel", "olabel", "weight"), zip(*arcs, strict=True), strict=True
    )
    return Fst.from_arcs(0, final, **{name: np.array(values) for name, values in fields})


def language(fst, most):
    """The least cost of each (inputs, outputs) with at most so many inputs."""
    found, pending = {}, [(fst.start, (), (), 0.0)]
    arcs, weights = fst.arcs.tolist(), fst.weights.tolist()
    while pending:
        state, inputs, outputs, cost = pending.pop()
        if fst.final[state] < np.inf:
            keep_least(found, (inputs, outputs), cost + float(fst.final[state]))
        for arc in range(fst.offsets[state], fst.offsets[state + 1]):
            label, word, _, target = arcs[arc]
            if len(inputs) < most or not label:
                longer = inputs + (label,) * (label != 0), outputs + (word,) * (word != 0)
                pending.append((target, *longer, cost + weights[arc]))
    return found


def keep_least(costs, key, cost):
    costs[key] = min(cost, costs.get(key, np.inf))
