"""Replacing the language model's share of a lattice's graph costs.

The old share is the cost of the cheapest way through the old grammar, since that is what the search
found: it may take a back-off arc even where the n-gram exists. The new share is exact: the new
model backs off only from an n-gram that it lacks. States are split until each has one history in
both. Acoustic costs and transition-ids stay with their arcs, so word times survive.

Both grammars are read by their output labels, by which their arcs must be sorted.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from boostkit.arrays import Doubles, Ints, offsets_of, ranges
from boostkit.containers import RowTable, intern
from boostkit.errors import FormatError
from boostkit.formats.kaldi.fst import OLABEL, TARGET, WEIGHT
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.graphs.context import Graphs
from boostkit.jit import kernel
from boostkit.lattices.paths import costs_from_start, costs_to_end
from boostkit.lattices.trellis import Trellis, to_lattice, to_trellis

MISSING = -1
"""The label of a word that a grammar lacks."""

_FULL, _NARROW, _REJECTED, _DAMAGED = range(-1, -5, -1)
_SOURCE, _ARC, _TARGET = range(3)
_END = 0  # in place of a word, the end of the sentence
_STEPS_PER_COST = 16384.0  # ways through the old grammar are equal if they agree this closely
_HOPELESS = 1e5
_MOST_BACKOFFS = 1000
_MOST_GROWTH, _ALWAYS_ALLOWED = 32, 1 << 18  # new arcs for each old one, and in all
_WIDEST = 1 << 12
_PRUNING_SCALE = 0.1
_long = cast(Callable[[Any], int], np.int64)  # one type for all integers, so one compilation


class Grammars(NamedTuple):
    """Two grammars, and the label in each of every word id of the lattices."""

    old: Graphs
    new: Graphs
    old_word: Ints
    new_word: Ints
    stand_in: int = 0
    """The new model's word whose cost its missing words get. With 0, they keep their old cost.
    Either way, the word after one is predicted from no history."""


class RejectedError(FormatError):
    """A lattice has a sentence that the old grammar cannot have produced."""


class _Work(NamedTuple):
    states: RowTable
    """A state of the lattice, a row of ``subsets``, and a state of the new model."""
    subsets: RowTable
    """The old grammar's states that a history reaches: pairs of a state and its extra cost."""
    members: Ints
    member_costs: Doubles
    """With ``members``, the subset that is being built."""
    row: Ints
    arcs: Ints
    changes: Doubles


@kernel
def _first_arc(grammar: Graphs, state: int, word: int) -> int:
    low, high = grammar.offsets[state], grammar.offsets[state + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if grammar.arcs[middle, OLABEL] < word else (low, middle)
    return low


@kernel
def _predict(model: Graphs, state: int, word: int) -> tuple[float, int]:
    """Return a word's cost in a back-off model, and the next state, which is -1 for damage.

    If no history has the word, its cost is infinite and the state is that of the empty history.
    """
    arcs, weights, cost = model.arcs, model.arcs.view(np.float32), 0.0
    for _ in range(_MOST_BACKOFFS):
        first, end = model.offsets[state], model.offsets[state + 1]
        if word == _END and model.final[state] < np.inf:
            return cost + model.final[state], state
        arc = _first_arc(model, state, word)
        found = word != _END and arc < end and arcs[arc, OLABEL] == word
        if not found and (first == end or arcs[first, OLABEL] != 0):
            return np.inf, state
        arc = arc if found else first
        cost, state = cost + weights[arc, WEIGHT], _long(arcs[arc, TARGET])
        if not 0 <= state < len(model.final):
            break
        if found:
            return cost, state
    return np.inf, -1


@kernel
def _follow(old: Graphs, work: _Work, count: int, state: int, cost: float, word: int) -> int:
    """Add the targets of a state's arcs with a word to the members. Return how many there are."""
    members, costs, weights = work.members, work.member_costs, old.arcs.view(np.float32)
    for arc in range(_first_arc(old, state, word), old.offsets[state + 1]):
        if old.arcs[arc, OLABEL] != word or count < 0:
            break
        at, total = 0, cost + weights[arc, WEIGHT]
        while at < count and members[at] != old.arcs[arc, TARGET]:
            at += 1
        if at < count:
            costs[at] = min(costs[at], total)
        elif count == len(members):
            return _NARROW
        elif total < _HOPELESS:
            members[at], costs[at], count = old.arcs[arc, TARGET], total, count + 1
    return count


@kernel
def _close(old: Graphs, work: _Work, count: int, base: float) -> int:
    """Add all that epsilon arcs reach, and return the number of the subset, or ``_NARROW``."""
    members, costs, row = work.members, work.member_costs, work.row
    before = np.inf
    for _ in range(len(members)):
        at, total = 0, 0.0
        while at < count:
            count, at = (
                _follow(old, work, count, _long(members[at]), costs[at], _long(0)),
                at + 1,
            )
        if count < 0:
            return _NARROW
        for at in range(count):
            total += costs[at]
        if total == before:
            break
        before = total
    for at in range(len(row)):
        row[at] = -1
    for at in range(count):
        rank = 0
        for other in range(count):
            rank += members[other] < members[at]
        row[2 * rank] = members[at]
        row[2 * rank + 1] = round(max(costs[at] - base, -_HOPELESS) * _STEPS_PER_COST)
    return intern(work.subsets, row)


@kernel
def _cheapest(old: Graphs, work: _Work, subset: int, word: int) -> tuple[float, int]:
    """Return what a word adds to the cheapest way through the old grammar, and the next subset."""
    pairs, count, best = work.subsets.rows, _long(0), np.inf
    for at in range(0, pairs.shape[1], 2):
        state, cost = _long(pairs[subset, at]), pairs[subset, at + 1] / _STEPS_PER_COST
        if state < 0:
            break
        if word == _END:
            best = min(best, cost + old.final[state])
        else:
            count = _follow(old, work, count, state, cost, word)
    for at in range(count):
        best = min(best, work.member_costs[at])
    if best == np.inf:
        return best, _NARROW if count < 0 else _REJECTED
    return best, subset if word == _END else _close(old, work, count, best)


@kernel
def _expand(trellis: Trellis, grammars: Grammars, work: _Work) -> int:
    """Return the number of new arcs, or a negative reason for stopping."""
    old, new, old_word, new_word, stand_in = grammars
    key, states, end = np.empty(3, np.int32), work.states, len(trellis.time) - 1
    work.members[0], work.member_costs[0] = old.starts[0], 0.0
    key[0], key[1], key[2] = 0, _close(old, work, _long(1), 0.0), new.starts[0]
    if key[1] < 0:
        return _NARROW
    intern(states, key)
    state = count = 0
    while state < states.size[0]:
        here = states.rows[state, 0]
        for arc in range(trellis.first[here], trellis.first[here + 1]):
            if max(count, work.subsets.size[0]) + 2 > len(work.arcs):
                return _FULL
            subset, history = _long(states.rows[state, 1]), _long(states.rows[state, 2])
            word, is_final, change = trellis.word[arc], trellis.target[arc] == end, 0.0
            if word or is_final:
                before, subset = _cheapest(old, work, subset, _long(old_word[word]))
                after, following = _predict(new, history, _long(new_word[word]))
                if new_word[word] == MISSING:
                    after = _predict(new, history, stand_in)[0] if stand_in else before
                history = following
                if subset < 0 or history < 0:
                    return subset if subset < 0 else _DAMAGED
                change = after - before
            if change < np.inf:
                key[0], key[1], key[2] = trellis.target[arc], subset, history
                work.arcs[count, _SOURCE], work.arcs[count, _ARC] = state, arc
                work.arcs[count, _TARGET] = FINAL if is_final else intern(states, key)
                work.changes[count] = change
                count += 1
        state += 1
    return count


def _work(room: int, width: int) -> _Work:
    return _Work(
        states=RowTable.empty(room, 3),
        subsets=RowTable.empty(room, 2 * width),
        members=np.empty(width, np.int32),
        member_costs=np.empty(width),
        row=np.empty(2 * width, np.int32),
        arcs=np.empty((room, 3), np.int32),
        changes=np.empty(room),
    )


def _narrowed(trellis: Trellis) -> Trellis:
    """Drop about the worse half of the arcs, judged by the best path through each."""
    costs = trellis.costs(_PRUNING_SCALE)
    ahead, behind = costs_from_start(trellis, costs), costs_to_end(trellis, costs)
    through = ahead[trellis.source] + costs + behind[trellis.target]
    dropped = through >= max(np.median(through), behind[0] + 1e-3)
    if not dropped.any():
        raise FormatError("it has too many equally good paths to rescore.")
    graph_cost = np.where(dropped, np.float32(np.inf), trellis.graph_cost)
    return to_trellis(to_lattice(trellis._replace(graph_cost=graph_cost))) or trellis


def _expanded(trellis: Trellis, grammars: Grammars) -> tuple[Trellis, _Work, int]:
    room, width = max(4 * len(trellis.word), 1 << 10), 4
    most = max(_MOST_GROWTH * len(trellis.word), _ALWAYS_ALLOWED)
    while (count := _expand(trellis, grammars, work := _work(room, width))) < 0:
        if count == _REJECTED:
            raise RejectedError("it has a sentence that the old grammar does not allow.")
        if count == _DAMAGED:
            raise FormatError("the new model has an arc that leads nowhere, or in a circle.")
        if count == _NARROW and width >= _WIDEST:
            raise FormatError("the old grammar has too many ways to say one sentence.")
        if count == _NARROW:
            width *= 2
        elif room < most:
            room *= 4
        else:
            trellis = _narrowed(trellis)
    return trellis, work, count


def rescore(trellis: Trellis, grammars: Grammars) -> Trellis | None:
    """Return the lattice under the new model, or None if that allows none of its sentences.

    Every word id must have a place in the tables of ``grammars``, where id 0 has the label 0. A
    lattice that would grow beyond all use, as one of noise can, first loses its worst paths.
    """
    trellis, work, count = _expanded(trellis, grammars)
    source, arcs, target = np.ascontiguousarray(work.arcs[:count].T)
    graph_cost = (trellis.graph_cost[arcs] + work.changes[:count]).astype(np.float32)
    # Until the states are trimmed and sorted, each arc's one "transition-id" names its old arc.
    made = to_trellis(
        Lattice(
            *(0, int(work.states.size[0]), source, target, trellis.word[arcs]),
            *(graph_cost, trellis.acoustic_cost[arcs], np.arange(count + 1), arcs),
        )
    )
    if made is None:
        return None
    arcs = made.transition_ids
    lengths, time = np.diff(trellis.offsets)[arcs], np.zeros_like(made.time)
    time[made.target] = trellis.time[trellis.target[arcs]]
    frames = trellis.transition_ids[ranges(trellis.offsets[arcs], lengths)]
    return made._replace(offsets=offsets_of(lengths), transition_ids=frames, time=time)
