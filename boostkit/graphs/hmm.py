"""Replacing each arc of a graph of HMMs by that HMM's transitions.

As in Kaldi, a state's self-loop follows its way out. So a new node stands for the transition just
taken, the rest of its HMM, and where the HMM leads. Equal nodes are shared, which joins common
ends; HMMs that leave one state together also share their common beginnings.
"""

from typing import NamedTuple

import numpy as np

from boostkit.acoustic.tying import tied_states
from boostkit.arrays import Bools, Doubles, Floats, Ints, Longs, offsets_of
from boostkit.containers import RowTable, distinct_rows, intern, with_room
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, WEIGHT
from boostkit.formats.kaldi.transitions import TransitionIds, TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.graphs.context import Graphs, expand_context
from boostkit.jit import kernel

_SOURCE = 4  # a fifth column of the arcs, while they are unsorted


class Hmms(NamedTuple):
    """Distinct HMMs in lexical order, from row 1. Row 0 stands for epsilon."""

    states: Ints
    """(HMMs, HMM states): rows of the transition model, padded with -1."""
    rests: Ints
    """Like ``states``: equal where two HMMs are equal from that state on."""
    shareable: Ints
    """How many states may be shared with other HMMs: all but the last of a chain, else none."""


def _describe(states: Ints, ids: TransitionIds) -> Hmms:
    rows = len(ids.first) - 1
    moves = np.bincount(ids.state[1:], ~ids.is_loop[1:], rows)
    onward = np.zeros(rows, np.int64)
    onward[ids.state[1:][~ids.is_loop[1:]]] = ids.next_hmm_state[1:][~ids.is_loop[1:]]
    steps = (moves[states] == 1) & (onward[states] == np.arange(states.shape[1]) + 1)
    chain = (steps | (states < 0)).all(axis=1)
    rests = np.zeros((len(states), states.shape[1] + 1), np.int32)
    for depth in range(states.shape[1]):
        suffixes = distinct_rows(states[:, depth:])[1]
        rests[:, depth] = np.where(chain, suffixes, -1 - np.arange(len(states)))
    shareable = np.maximum((states >= 0).sum(axis=1) - 1, 0) * chain
    return Hmms(states, rests, shareable.astype(np.int32))


def label_with_hmms(
    phones: Graphs, disambig: list[int], tree: Tree, transitions: TransitionModel, *, forgets: bool
) -> tuple[Graphs, Hmms]:
    """Put a phone graph in context, and label its arcs with HMMs. Other symbols are negative.

    With ``forgets``, the histories that the tree treats alike share their states.
    """
    graphs, windows = expand_context(
        phones, disambig, tree.context_width, tree.central_position, tree if forgets else None
    )
    table = tied_states(tree, transitions, windows)
    states, numbers = distinct_rows(np.vstack([np.full((1, table.shape[1]), -1, np.int32), table]))
    labels = graphs.arcs[:, ILABEL]
    labels[labels > 0] = numbers[labels[labels > 0]]
    return graphs, _describe(states, transitions.ids)


class _Work(NamedTuple):
    arcs: Ints
    weights: Floats
    count: Longs
    nodes: RowTable
    """(transition-id, rest of the HMM, destination). Node n is state ``base + n``."""
    hmm_of: Ints
    """For each node, one HMM that passes through it; -1 if its arcs are made elsewhere."""
    key: Ints
    trunk: Longs
    """The shared nodes in use, by depth."""
    paid: Doubles
    """The cost taken on the way to each of those."""
    base: int
    sole_entry: Ints
    """For each input state: the one transition-id by which it is entered, else 0 or -1."""


@kernel
def _add_arc(work: _Work, source: int, label: int, word: int, weight: float, target: int) -> None:
    arcs, at = work.arcs, work.count[0]
    arcs[at, _SOURCE], arcs[at, ILABEL], arcs[at, OLABEL], arcs[at, TARGET] = (
        source,
        label,
        word,
        target,
    )
    work.weights[at] = weight
    work.count[0] += 1


@kernel
def _leave(
    work: _Work,
    hmms: Hmms,
    ids: TransitionIds,
    source: int,
    hmm: int,
    depth: int,
    word: int,
    weight: float,
    end: int,
) -> None:
    """Add an arc from ``source`` for each way out of an HMM's state."""
    row, key = hmms.states[hmm, depth], work.key
    for tid in range(ids.first[row], ids.first[row + 1]):
        if ids.is_loop[tid]:
            continue
        target = end
        if work.sole_entry[end] != tid:
            key[0], key[2] = tid, end
            key[1] = 0 if ids.ends_phone[tid] else hmms.rests[hmm, ids.next_hmm_state[tid]]
            node = intern(work.nodes, key)
            work.hmm_of[node], target = hmm, work.base + node
        _add_arc(work, source, tid, word, weight, target)


@kernel
def _common_depth(hmms: Hmms, left: int, right: int) -> int:
    depth = 0
    while depth < hmms.shareable[left] and hmms.states[left, depth] == hmms.states[right, depth]:
        depth += 1
    return depth


@kernel
def _expand(
    graphs: Graphs, hmms: Hmms, ids: TransitionIds, exits: Ints, work: _Work, margin: int
) -> bool:
    """Each state's arcs must be in order of HMM, which puts common beginnings side by side."""
    offsets, arcs, costs = graphs.offsets, graphs.arcs, graphs.arcs.view(np.float32)
    trunk, paid, zero = work.trunk, work.paid, np.int64(0)
    for state in range(len(graphs.final)):
        trunk[0], shared, end = state, 0, offsets[state + 1]
        for arc in range(offsets[state], end):
            if work.count[0] + margin > len(work.weights):
                return False
            hmm, word = np.int64(arcs[arc, ILABEL]), np.int64(arcs[arc, OLABEL])
            target = np.int64(arcs[arc, TARGET])
            if hmm == 0:
                _add_arc(work, state, zero, word, np.float64(costs[arc, WEIGHT]), target)
                continue
            ahead = _common_depth(hmms, hmm, arcs[arc + 1, ILABEL]) if arc + 1 < end else 0
            for depth in range(shared, ahead):
                # A shared arc costs all the arcs through it summed, as determinising would have it.
                total, other = np.inf, arc
                while other < end and _common_depth(hmms, hmm, arcs[other, ILABEL]) > depth:
                    total = -np.logaddexp(-total, -np.float64(costs[other, WEIGHT]))
                    other += 1
                tid = np.int64(exits[hmms.states[hmm, depth]])
                work.key[0], work.key[1], work.key[2] = tid, arc, -1
                node = intern(work.nodes, work.key)
                work.hmm_of[node], trunk[depth + 1], paid[depth + 1] = -1, work.base + node, total
                _add_arc(work, trunk[depth], tid, zero, total - paid[depth], trunk[depth + 1])
            depth = max(shared, ahead)
            _leave(
                work,
                hmms,
                ids,
                trunk[depth],
                hmm,
                depth,
                word,
                costs[arc, WEIGHT] - paid[depth],
                target,
            )
            shared = ahead
    node = 0
    while node < work.nodes.size[0]:
        if work.count[0] + margin > len(work.weights):
            return False
        tid, hmm, target = (
            work.nodes.rows[node, 0],
            np.int64(work.hmm_of[node]),
            np.int64(work.nodes.rows[node, 2]),
        )
        if hmm >= 0 and ids.ends_phone[tid]:
            _add_arc(work, work.base + node, zero, zero, 0.0, target)
        elif hmm >= 0:
            _leave(
                work,
                hmms,
                ids,
                work.base + node,
                hmm,
                np.int64(ids.next_hmm_state[tid]),
                zero,
                0.0,
                target,
            )
        node += 1
    return True


def _by_state(ids: TransitionIds, chosen: Bools) -> Ints:
    """Return one of the chosen transition-ids for each row of the model, or 0."""
    table = np.zeros(len(ids.first), np.int32)  # its last entry serves row -1
    table[ids.state[1:][chosen[1:]]] = np.flatnonzero(chosen[1:]) + 1
    return table


def expand_hmms(graphs: Graphs, hmms: Hmms, ids: TransitionIds) -> Graphs:
    """Return graphs over transition-ids, with self-loops but no transition probabilities."""
    graphs = graphs.relabelled(np.maximum(graphs.arcs[:, ILABEL], 0))
    graphs = graphs._replace(arcs=graphs.fst().sorted_by(ILABEL).arcs)
    base, exits = len(graphs.final), _by_state(ids, ~ids.is_loop)
    # A state that is entered in one way only can carry that way's self-loop itself.
    last = exits[hmms.states[np.arange(len(hmms.states)), hmms.shareable]] * (hmms.shareable > 0)
    entry, targets = last[graphs.arcs[:, ILABEL]], graphs.arcs[:, TARGET]
    sole_entry = np.zeros(base, np.int32)
    sole_entry[targets] = entry
    sole_entry[targets[sole_entry[targets] != entry]] = sole_entry[graphs.starts] = 0
    margin = hmms.states.shape[1] + int(np.diff(ids.first).max()) + 1

    def attempt(room: int) -> _Work | None:
        work = _Work(
            *(np.empty((room, 5), np.int32), np.empty(room, np.float32), np.zeros(1, np.int64)),
            *(RowTable.empty(room, 3), np.empty(room, np.int32), np.empty(3, np.int32)),
            *(np.empty(margin, np.int64), np.zeros(margin), base, sole_entry),
        )
        return work if _expand(graphs, hmms, ids, exits, work, margin) else None

    work = with_room(attempt, 5 * len(graphs.arcs) + margin)
    entered_by = np.concatenate([sole_entry, work.nodes.rows[: work.nodes.size[0], 0]])
    loops = _by_state(ids, ids.is_loop)[ids.state[entered_by]]
    made = work.arcs[: work.count[0]]
    made[:, WEIGHT] = work.weights[: len(made)].view(np.int32)
    offsets = offsets_of(np.bincount(made[:, _SOURCE], minlength=len(loops)) + (loops > 0))
    arcs = np.zeros((offsets[-1], 4), np.int32)
    _place(made, loops, offsets[:-1].copy(), arcs)
    final = np.append(graphs.final, np.full(len(loops) - base, np.inf, np.float32))
    return Graphs(graphs.starts, offsets, arcs, final)


@kernel
def _place(made: Ints, loops: Ints, cursor: Longs, arcs: Ints) -> None:
    """Sort arcs by source, each state's self-loop first."""
    for state in range(len(loops)):
        if loops[state]:
            arcs[cursor[state], ILABEL], arcs[cursor[state], TARGET] = loops[state], state
            cursor[state] += 1
    for arc in range(len(made)):
        for column in range(4):
            arcs[cursor[made[arc, _SOURCE]], column] = made[arc, column]
        cursor[made[arc, _SOURCE]] += 1
