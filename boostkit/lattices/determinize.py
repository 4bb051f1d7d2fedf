"""Pruned lattice determinisation (Povey et al., 2012): one best path for each word sequence.

A new state is a set of members: an old state with the costs and transition-ids that it still owes.
Arcs are made in order of the best path through them, so stopping early only narrows the beam.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Ints, Longs, offsets_of, ranges
from boostkit.containers import Heap, pop, push
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.jit import kernel
from boostkit.lattices.paths import costs_to_end
from boostkit.lattices.trellis import Trellis, to_lattice, to_trellis

_STATE, _STRING, _LENGTH, _SOURCE, _LABEL = range(5)  # columns of members (three) and arcs
_GRAPH, _ACOUSTIC, _TOTAL = range(3)
_MEMBERS, _IDS, _STATES, _ARCS = range(4)  # entries of the counters
_TOLERANCE = 1 / 1024
_IDS_PER_MEMBER = 32
_FEWEST_MEMBERS, _MOST_MEMBERS = 1 << 15, 1 << 21
_MOST_GROWTH = 8  # members per old arc; on noise, the number of word sequences explodes


class _Input(NamedTuple):
    trellis: Trellis
    label: Ints
    """Per arc, densely numbered. 0 is epsilon, and arcs to the last state have the highest."""
    cost: Doubles
    to_end: Doubles
    acoustic_scale: float
    cutoff: float


class _Closure(NamedTuple):
    """Per old state: the best way to it found in the current step."""

    costs: Doubles
    via_arc: Longs
    via_member: Longs
    """The member that ``via_arc`` leaves, or -1 if that is an epsilon arc."""
    queue: Heap


class _Output(NamedTuple):
    members: Longs
    owed: Doubles
    ids: Ints
    """The pool that the strings of members and arcs point into."""
    first_member: Longs
    from_start: Doubles
    slots: Ints
    arcs: Longs
    arc_costs: Doubles
    tasks: Heap
    counters: Longs


@kernel
def _relax(
    given: _Input, closure: _Closure, arc: int, member: int, graph: float, acoustic: float
) -> None:
    target, costs = given.trellis.target[arc], closure.costs
    graph, acoustic = (
        graph + given.trellis.graph_cost[arc],
        acoustic + given.trellis.acoustic_cost[arc],
    )
    total = graph + given.acoustic_scale * acoustic
    if total < costs[target, _TOTAL]:
        if costs[target, _TOTAL] == np.inf:
            push(closure.queue, np.float64(target), np.int64(target))
        costs[target, _GRAPH], costs[target, _ACOUSTIC], costs[target, _TOTAL] = (
            graph,
            acoustic,
            total,
        )
        closure.via_arc[target], closure.via_member[target] = arc, member


@kernel
def _add_member(given: _Input, closure: _Closure, out: _Output, state: int) -> bool:
    """Append an old state, with the transition-ids on the way to it. False if there is no room."""
    source, offsets, old_ids = (
        given.trellis.source,
        given.trellis.offsets,
        given.trellis.transition_ids,
    )
    via_arc, via_member, members, ids = closure.via_arc, closure.via_member, out.members, out.ids
    length, parent, at = 0, -1, state
    while parent < 0 and at > 0:
        arc, parent = via_arc[at], via_member[at]
        length, at = length + offsets[arc + 1] - offsets[arc], source[arc]
    inherited = members[parent, _LENGTH] if parent >= 0 else 0
    member, start = out.counters[_MEMBERS], out.counters[_IDS]
    end = start + inherited + length
    if member == len(members) or end > len(ids):
        return False
    members[member, _STATE], members[member, _STRING], members[member, _LENGTH] = (
        state,
        start,
        end - start,
    )
    for column in range(3):
        out.owed[member, column] = closure.costs[state, column]
    out.counters[_MEMBERS], out.counters[_IDS] = member + 1, end
    for i in range(inherited):
        ids[start + i] = ids[members[parent, _STRING] + i]
    while end > start + inherited:
        arc = via_arc[state]
        for i in range(offsets[arc + 1] - 1, offsets[arc] - 1, -1):
            end -= 1
            ids[end] = old_ids[i]
        state = source[arc]
    return True


@kernel
def _close(given: _Input, closure: _Closure, out: _Output) -> bool:
    """Follow epsilon arcs from the queued states; those that have other arcs become members."""
    first, label, costs = given.trellis.first, given.label, closure.costs
    while closure.queue.size[0]:
        state = pop(closure.queue)
        stays = first[state] == first[state + 1]
        for arc in range(first[state], first[state + 1]):
            if label[arc]:
                stays = True
            else:
                _relax(
                    given, closure, arc, np.int64(-1), costs[state, _GRAPH], costs[state, _ACOUSTIC]
                )
        if stays and not _add_member(given, closure, out, state):
            return False
        costs[state, _TOTAL] = np.inf
    return True


@kernel
def _factor_out(out: _Output, begin: int, end: int, arc: int) -> None:
    """Move the best member's costs, and the transition-ids that all begin with, onto the arc."""
    members, ids = out.members, out.ids
    best, start, common = begin, members[begin, _STRING], members[begin, _LENGTH]
    for member in range(begin + 1, end):
        if out.owed[member, _TOTAL] < out.owed[best, _TOTAL]:
            best = member
        same, most = 0, min(common, members[member, _LENGTH])
        while same < most and ids[start + same] == ids[members[member, _STRING] + same]:
            same += 1
        common = same
    out.arcs[arc, _STRING], out.arcs[arc, _LENGTH] = start, common
    for column in range(3):
        out.arc_costs[arc, column] = out.owed[best, column]
    for member in range(begin, end):
        members[member, _STRING] += common
        members[member, _LENGTH] -= common
        for column in range(3):
            out.owed[member, column] -= out.arc_costs[arc, column]


@kernel
def _find_state(out: _Output, begin: int, end: int) -> int:
    """Return the state that has these members, which is a new one if none does."""
    members, ids, slots = out.members, out.ids, out.slots
    code = 0
    for member in range(begin, end):
        code = (
            code * 1000003 + members[member, _STATE] * 8191 + members[member, _LENGTH]
        ) % 2147483629
    slot = code & (len(slots) - 1)
    while slots[slot]:
        shift = out.first_member[slots[slot]] - begin
        same = out.first_member[slots[slot] + 1] - shift == end
        for member in range(begin, end if same else begin):
            other, length = member + shift, members[member, _LENGTH]
            same &= (
                members[member, _STATE] == members[other, _STATE]
                and length == members[other, _LENGTH]
            )
            same &= abs(out.owed[member, _TOTAL] - out.owed[other, _TOTAL]) <= _TOLERANCE
            for i in range(length if same else 0):
                same &= ids[members[member, _STRING] + i] == ids[members[other, _STRING] + i]
        if same:
            return slots[slot]
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot] = out.counters[_STATES]
    return slots[slot]


@kernel
def _open_state(given: _Input, out: _Output, from_start: float, best: Doubles) -> bool:
    """Make the pending members a state, and queue each label of theirs that is inside the beam."""
    state, first = out.counters[_STATES], given.trellis.first
    out.counters[_STATES] += 1
    out.first_member[state + 1], out.from_start[state] = out.counters[_MEMBERS], from_start
    for queueing in range(2):
        for member in range(out.first_member[state], out.first_member[state + 1]):
            old = out.members[member, _STATE]
            for arc in range(first[old], first[old + 1]):
                label = given.label[arc]
                if label and not queueing:
                    onward = given.cost[arc] + given.to_end[given.trellis.target[arc]]
                    best[label] = min(best[label], from_start + out.owed[member, _TOTAL] + onward)
                elif label:
                    if best[label] <= given.cutoff:
                        if out.tasks.size[0] == len(out.tasks.keys):
                            return False
                        push(out.tasks, best[label], state * len(best) + label)
                    best[label] = np.inf
    return True


@kernel
def _determinize(given: _Input, closure: _Closure, out: _Output, best: Doubles) -> bool:
    """Return False if room ran out; the arcs made until then are valid."""
    first, counters = given.trellis.first, out.counters
    closure.costs[0, _GRAPH] = closure.costs[0, _ACOUSTIC] = closure.costs[0, _TOTAL] = 0.0
    push(closure.queue, 0.0, counters[_STATES])
    if not (_close(given, closure, out) and _open_state(given, out, 0.0, best)):
        return False
    while out.tasks.size[0]:
        state, label = divmod(pop(out.tasks), len(best))
        begin, new = counters[_MEMBERS], counters[_ARCS]
        for member in range(out.first_member[state], out.first_member[state + 1]):
            old = out.members[member, _STATE]
            for arc in range(first[old], first[old + 1]):
                if given.label[arc] == label:
                    _relax(
                        given,
                        closure,
                        arc,
                        member,
                        out.owed[member, _GRAPH],
                        out.owed[member, _ACOUSTIC],
                    )
        if new == len(out.arcs) or not _close(given, closure, out):
            return False
        _factor_out(out, begin, counters[_MEMBERS], new)
        target = _find_state(out, begin, counters[_MEMBERS])
        out.arcs[new, _SOURCE], out.arcs[new, _LABEL], out.arcs[new, _STATE] = state, label, target
        counters[_ARCS] += 1
        if target < counters[_STATES]:
            counters[_MEMBERS] = begin
            counters[_IDS] = out.arcs[new, _STRING] + out.arcs[new, _LENGTH]
        elif not _open_state(given, out, out.from_start[state] + out.arc_costs[new, _TOTAL], best):
            return False
    return True


def _run(given: _Input, labels: int, room: int) -> tuple[_Output, bool]:
    states = len(given.to_end)
    via_arc, via_member = np.empty((2, states), np.int64)
    closure = _Closure(np.full((states, 3), np.inf), via_arc, via_member, Heap.empty(states))
    arcs = room // 4
    out = _Output(
        members=np.empty((room, 3), np.int64),
        owed=np.empty((room, 3)),
        ids=np.empty(room * _IDS_PER_MEMBER, np.int32),
        first_member=np.zeros(arcs + 3, np.int64),
        from_start=np.empty(arcs + 2),
        slots=np.zeros(2 << arcs.bit_length(), np.int32),
        arcs=np.empty((arcs, 5), np.int64),
        arc_costs=np.empty((arcs, 3)),
        tasks=Heap.empty(room),
        counters=np.zeros(4, np.int64),
    )
    return out, _determinize(given, closure, out, np.full(labels, np.inf))


def determinize(
    trellis: Trellis, acoustic_scale: float, beam: float, units: Ints | None = None
) -> Lattice | None:
    """Return a compact lattice with the best path of each word sequence inside the beam.

    With ``units``, a positive number on some arcs, paths that differ in those stay apart too.
    Arcs into the trellis's last state must have no word. A lattice that would far outgrow the
    trellis, or a few hundred MB, gets a narrower beam, and is None if not even one path fits.
    """
    keys = (trellis.word.astype(np.int64) << 32) + (0 if units is None else units)
    ending = np.iinfo(np.int64).max
    keys[trellis.target == len(trellis.time) - 1] = ending
    names = np.unique(np.append(keys[keys != 0], 0))
    cost = trellis.costs(acoustic_scale)
    to_end = costs_to_end(trellis, cost)
    label = np.searchsorted(names, keys).astype(np.int32)
    given = _Input(trellis, label, cost, to_end, float(acoustic_scale), to_end[0] + beam + 1e-6)
    room = max(1 << 12, len(cost))
    most = min(max(_FEWEST_MEMBERS, _MOST_GROWTH * len(cost)), max(_MOST_MEMBERS, 4 * len(cost)))
    while not (result := _run(given, len(names), room))[1] and room < most:
        room *= 4
    out = result[0]
    is_final = out.arcs[: out.counters[_ARCS], _LABEL] == len(names) - 1
    made = out.arcs[: len(is_final)]
    # In order of word, so that homophones of equal cost always resolve to the lowest id.
    order = np.lexsort((made[:, _LABEL], ~is_final, made[:, _SOURCE]))
    arcs, costs, is_final = (
        out.arcs[order],
        out.arc_costs[order].astype(np.float32),
        is_final[order],
    )
    lattice = Lattice(
        start=0,
        num_states=int(out.counters[_STATES]),
        source=arcs[:, _SOURCE].astype(np.int32),
        target=np.where(is_final, FINAL, arcs[:, _STATE]).astype(np.int32),
        word=np.where(is_final, 0, names[arcs[:, _LABEL]] >> 32).astype(np.int32),
        graph_cost=costs[:, _GRAPH],
        acoustic_cost=costs[:, _ACOUSTIC],
        offsets=offsets_of(arcs[:, _LENGTH]),
        transition_ids=out.ids[ranges(arcs[:, _STRING], arcs[:, _LENGTH])],
    )
    trimmed = to_trellis(lattice) if len(arcs) else None
    return None if trimmed is None else to_lattice(trimmed)
