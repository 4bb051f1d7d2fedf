"""One tree for several models: its pdfs are the tuples of their pdfs that some context reaches."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.tying import initial_transitions
from boostkit.arrays import Array, Doubles, Ints, offsets_of, ranges
from boostkit.errors import FormatError
from boostkit.formats.kaldi.model import Mixtures
from boostkit.formats.kaldi.topology import Topology
from boostkit.formats.kaldi.transitions import HMM_STATE, PDF, PHONE, TransitionModel
from boostkit.formats.kaldi.tree import EMPTY, LEAF, PDF_CLASS, SPLIT, TABLE, Node, Tree

MOST_TUPLES = 2_000_000

_Region = tuple[int, ...]
"""The values that each place of the window, then the pdf class, may still take, as bit sets."""


def _bits(values: Sequence[int]) -> int:
    return sum(1 << value for value in set(values))


def _members(bits: int) -> list[int]:
    return [value for value in range(bits.bit_length()) if bits >> value & 1]


class _Question(NamedTuple):
    kind: int
    value: int
    branches: list[tuple[int, int]]
    """Per child, the values that lead to it, and its node."""


def _questions(tree: Tree, central: int) -> list[_Question]:
    """List a tree's nodes, with their keys moved to a window whose centre is ``central``."""
    questions = []
    for node, (kind, value) in enumerate(zip(tree.kind.tolist(), tree.value.tolist(), strict=True)):
        children = tree.children[tree.child_offsets[node] : tree.child_offsets[node + 1]].tolist()
        yes = _bits(tree.yes[tree.yes_offsets[node] : tree.yes_offsets[node + 1]].tolist())
        sets = [yes, ~yes] if kind == SPLIT else [1 << n for n in range(len(children))]
        if kind != LEAF and value != PDF_CLASS:
            value += central - tree.central_position
        questions.append(_Question(kind, value, list(zip(sets, children, strict=True))))
    return questions


def _graft(
    trees: Sequence[Tree],
    topology: Topology,
    shape: tuple[int, int],
    tuples: dict[tuple[int, ...], int],
) -> Iterator[Node]:
    """Hang each tree from every leaf of those before, without the questions already answered."""
    (width, central), hmms = shape, topology.by_phone()
    questions = [_questions(tree, central) for tree in trees]
    classes = {phone: _bits([state.pdf_class for state in hmm[:-1]]) for phone, hmm in hmms.items()}
    members = functools.cache(_members)

    @functools.cache
    def phones_with(wanted: int) -> int:
        return _bits([phone for phone, own in classes.items() if own & wanted])

    def narrowed(region: _Region, key: int, values: int) -> _Region | None:
        parts = list(region)
        parts[key] &= values
        parts[central] &= phones_with(parts[PDF_CLASS])
        return tuple(parts) if parts[key] and parts[central] else None

    whole = [_bits([0, *hmms])] * width + [functools.reduce(int.__or__, classes.values())]
    pending: list[tuple[int, _Region | None, tuple[int, ...]]] = [(0, tuple(whole), ())]
    while pending:
        node, region, pdfs = pending.pop()
        kind, value, branches = questions[len(pdfs)][node]
        if region is None or kind == EMPTY:
            yield Node(EMPTY)
        elif kind == LEAF and len(pdfs) + 1 < len(trees):
            pending.append((0, region, (*pdfs, value)))
        elif kind == LEAF:
            if len(tuples) == MOST_TUPLES:
                raise FormatError(f"their trees have over {MOST_TUPLES} combinations of leaves.")
            yield Node(LEAF, tuples.setdefault((*pdfs, value), len(tuples)))
        else:
            ways = [(child, narrowed(region, value, values), pdfs) for values, child in branches]
            if len(open_ways := [way for way in ways if way[1]]) == 1:
                pending += open_ways
                continue
            if kind == SPLIT:
                yield Node(SPLIT, value, members(region[value] & branches[0][0]), 2)
            else:
                yield Node(TABLE, value, (), len(ways))
            pending += reversed(ways)


def joint_tree(trees: Sequence[Tree], topology: Topology) -> tuple[Tree, Ints]:
    """Return the joint tree, and for each of its pdfs the pdf in each of the trees."""
    central = max(tree.central_position for tree in trees)
    width = central + max(tree.context_width - tree.central_position for tree in trees)
    tuples: dict[tuple[int, ...], int] = {}
    tree = Tree.from_nodes(width, central, _graft(trees, topology, (width, central), tuples))
    return tree, np.array(list(tuples), np.int32)


def joint_transitions(
    tree: Tree, leaves: Ints, models: Sequence[TransitionModel]
) -> TransitionModel:
    """Return the joint tree's transition model, with the mean of the models' probabilities."""
    joint = initial_transitions(tree, models[0].topology)
    state, probs = joint.ids.state[1:], np.zeros(len(joint.log_probs) - 1)
    way = np.arange(1, len(joint.log_probs)) - joint.ids.first[state]
    for model, pdfs in zip(models, leaves.T, strict=True):
        shape = max(model.states.max(), pdfs.max()) + np.ones(3, np.int64)
        known = np.ravel_multi_index(tuple(model.states[:, : PDF + 1].T), shape)
        own = joint.states[:, PHONE], joint.states[:, HMM_STATE], pdfs[joint.states[:, PDF]]
        wanted = np.ravel_multi_index(own, shape)
        rows = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        if (known[rows] != wanted).any():
            raise FormatError("a tree leads to states that its model lacks: they are not a pair.")
        probs += np.exp(model.log_probs[model.ids.first[rows[state]] + way]) / len(models)
    log_probs = np.append(0, np.log(probs)).astype(np.float32)
    return TransitionModel(joint.topology, joint.states, log_probs)


def stacked_leaves(leaves: Ints, sizes: Sequence[int]) -> Ints:
    """Number the pdfs of models that have ``sizes`` of them one after another.

    >>> stacked_leaves(np.array([[0, 1], [2, 0]]), [3, 2]).tolist()
    [[0, 4], [2, 3]]
    """
    return (leaves + offsets_of(sizes)[:-1]).astype(np.int32)


def summed_mixtures(models: Sequence[Mixtures], leaves: Ints, weights: Doubles) -> Mixtures:
    """Return for each tuple the one mixture that is the weighted sum of its pdfs."""

    def joined(field: str) -> Array:
        return np.concatenate([getattr(model, field) for model in models])

    sizes = np.concatenate([np.diff(model.offsets) for model in models])
    pdfs = stacked_leaves(leaves, [len(model.offsets) - 1 for model in models])
    rows = ranges(offsets_of(sizes)[pdfs.ravel()], sizes[pdfs.ravel()])
    shares = np.repeat(weights, [len(model.weights) for model in models]).astype(np.float32)
    return Mixtures(
        offsets_of(sizes[pdfs].sum(axis=1)),
        (joined("gconsts") + np.log(shares))[rows],
        (joined("weights") * shares)[rows],
        joined("means_invvars")[rows],
        joined("inv_vars")[rows],
    )
