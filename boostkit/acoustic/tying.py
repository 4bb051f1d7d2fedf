"""From phones in context to tied states: looking up a tree, and its transition model."""

import dataclasses
import itertools

import numpy as np

from boostkit.arrays import Doubles, Floats, Ints
from boostkit.errors import FormatError
from boostkit.formats.kaldi import tree as trees
from boostkit.formats.kaldi.topology import Topology
from boostkit.formats.kaldi.transitions import TransitionModel, enumerate_ids
from boostkit.formats.kaldi.tree import Tree
from boostkit.jit import kernel

_LEAF, _SPLIT, _EMPTY = trees.LEAF, trees.SPLIT, trees.EMPTY
_MIN_TRANSITION_COUNT, _MIN_TRANSITION_PROB = 5.0, 0.01


@kernel
def answer(tree: Tree, node: int, value: int) -> int:
    """Return the child that a question leads to for a value of its key, or -1 if there is none."""
    branch = np.int64(value)
    if tree.kind[node] == _SPLIT:
        low, high = tree.yes_offsets[node], tree.yes_offsets[node + 1]
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if tree.yes[middle] <= value else (low, middle)
        branch = np.int64(0 if low < high and tree.yes[low] == value else 1)
    child = tree.child_offsets[node] + branch
    return tree.children[child] if branch >= 0 and child < tree.child_offsets[node + 1] else -1


@kernel
def _look_up(tree: Tree, windows: Ints, pdf_classes: Ints, pdfs: Ints) -> None:
    for i in range(len(windows)):
        node = 0
        while node >= 0 and tree.kind[node] != _LEAF and tree.kind[node] != _EMPTY:
            key = tree.value[node]
            node = answer(tree, node, pdf_classes[i] if key < 0 else windows[i, key])
        pdfs[i] = tree.value[node] if node >= 0 and tree.kind[node] == _LEAF else -1


def look_up(tree: Tree, windows: Ints, pdf_classes: Ints) -> Ints:
    """Return the pdf of each window of phones and pdf class, or -1 if the tree has none."""
    pdfs = np.empty(len(windows), np.int32)
    _look_up(tree, np.ascontiguousarray(windows), np.ascontiguousarray(pdf_classes), pdfs)
    return pdfs


def tied_states(tree: Tree, transitions: TransitionModel, windows: Ints) -> Ints:
    """Return each window's rows of ``transitions.states``, by HMM state and padded with -1."""
    hmms = transitions.topology.by_phone()
    phones = windows[:, tree.central_position]
    if unknown := set(np.unique(phones).tolist()) - hmms.keys():
        raise FormatError(f"phone {min(unknown)} is not in the model's topology.")
    classes = np.full((max(hmms) + 1, max(map(len, hmms.values())) - 1, 2), -1, np.int32)
    for phone, hmm in hmms.items():
        classes[phone, : len(hmm) - 1] = [state[:2] for state in hmm[:-1]]
    which, state = np.nonzero(classes[phones, :, 0] >= 0)
    forward = look_up(tree, windows[which], classes[phones[which], state, 0])
    loop = forward
    if not transitions.topology.is_plain:
        loop = look_up(tree, windows[which], classes[phones[which], state, 1])
    shape = (*classes.shape[:2], *[max(tree.num_pdfs, transitions.num_pdfs) + 1] * 2)
    known = np.ravel_multi_index(tuple((transitions.states + np.array([0, 0, 1, 1])).T), shape)
    wanted = np.ravel_multi_index((phones[which], state, forward + 1, loop + 1), shape)
    order = np.argsort(known)
    rows = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    if (known[rows] != wanted).any():
        raise FormatError("the tree leads to states that the model lacks: they are not a pair.")
    table = np.full((len(windows), classes.shape[1]), -1, np.int32)
    table[which, state] = rows
    return table


def _reachable_pdfs(tree: Tree, topology: Topology) -> dict[tuple[int, int], set[int]]:
    """Return the pdfs that each (phone, pdf class) has in any context."""
    pairs = {
        (phone, pdf_class)
        for phone, hmm in topology.by_phone().items()
        for state in hmm[:-1]
        for pdf_class in state[:2]
    }
    found: dict[tuple[int, int], set[int]] = {pair: set() for pair in pairs}
    pending = [(0, list(pairs))]
    while pending:
        node, here = pending.pop()
        kind, key = int(tree.kind[node]), int(tree.value[node])
        children = tree.children[tree.child_offsets[node] : tree.child_offsets[node + 1]].tolist()
        field = {tree.central_position: 0, trees.PDF_CLASS: 1}.get(key)
        if kind == trees.LEAF:
            for pair in here:
                found[pair].add(key)
        elif field is None:
            pending += [(child, here) for child in children]
        else:
            yes = set(tree.yes[tree.yes_offsets[node] : tree.yes_offsets[node + 1]].tolist())
            branches: dict[int, list[tuple[int, int]]] = {}
            for pair in here:
                branch = int(pair[field] not in yes) if kind == trees.SPLIT else pair[field]
                branches.setdefault(branch, []).append(pair)
            pending += [(children[b], group) for b, group in branches.items() if b < len(children)]
    return found


def initial_transitions(tree: Tree, topology: Topology) -> TransitionModel:
    """Return the transition model for a new tree, with the topology's probabilities."""
    pdfs = _reachable_pdfs(tree, topology)
    rows = [
        (phone, number, forward, loop)
        for phone, hmm in topology.by_phone().items()
        for number, state in enumerate(hmm[:-1])
        for forward, loop in (
            ((pdf, pdf) for pdf in pdfs[phone, state.pdf_class])
            if state.pdf_class == state.loop_pdf_class
            else itertools.product(pdfs[phone, state.pdf_class], pdfs[phone, state.loop_pdf_class])
        )
    ]
    states = np.array(sorted(rows), np.int32)
    return TransitionModel(topology, states, np.log(enumerate_ids(topology, states).topology_prob))


def floored_shares(counts: Doubles, group: Ints, floor: float) -> Doubles:
    """Return the likeliest probabilities that are at least ``floor`` and sum to 1 in each group."""
    low = np.zeros(len(counts), bool)
    while True:
        left, free = 1 - floor * np.bincount(group, low), np.bincount(group, counts * ~low)
        shares = np.where(low, floor, counts * (left / np.maximum(free, 1e-300))[group])
        if not (sinking := shares < floor).any():
            return shares
        low |= sinking


def update_transitions(model: TransitionModel, counts: Doubles) -> TransitionModel:
    """Re-estimate the probabilities from a weighted count per transition-id."""
    state, counts = model.ids.state[1:], counts[1:]
    seen = (np.bincount(state, counts) >= _MIN_TRANSITION_COUNT) & (np.bincount(state) > 1)
    probs = floored_shares(counts + ~seen[state], state, _MIN_TRANSITION_PROB)
    log_probs = model.log_probs.copy()
    log_probs[1:][seen[state]] = np.log(probs[seen[state]])
    updated = dataclasses.replace(model, log_probs=log_probs)
    updated.__dict__["ids"] = model.ids  # unchanged, so spare enumerating them again
    return updated


def transition_costs(model: TransitionModel, scale: float, loop_scale: float) -> Floats:
    """Return each transition-id's graph cost.

    ``loop_scale`` weighs the choice between staying and leaving, ``scale`` that of where to go.
    """
    ids, log_probs = model.ids, model.log_probs.astype(np.float64)
    staying = np.bincount(ids.state[1:], (np.exp(log_probs) * ids.is_loop)[1:])
    leaving = np.log(np.maximum(1 - staying, 1e-10))[ids.state]
    moving = loop_scale * leaving + scale * (log_probs - leaving)
    costs = -np.where(ids.is_loop, loop_scale * log_probs, moving).astype(np.float32)
    costs[0] = 0
    return costs
