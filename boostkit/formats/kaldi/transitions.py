"""Transition models, which say what each transition-id in alignments, graphs and lattices means."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Bools, Floats, Ints, Longs, offsets_of, ranges
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi import checks
from boostkit.formats.kaldi.topology import Topology, read_topology, write_topology
from boostkit.formats.kaldi.values.matrix import read_vector, write_array
from boostkit.formats.kaldi.wire import Reader, Writer

PHONE, HMM_STATE, PDF, LOOP_PDF = range(4)
"""Columns of ``TransitionModel.states``."""


class TransitionIds(NamedTuple):
    """Arrays indexed by transition-id. Id 0 is epsilon: phone 0, pdf 0 and state -1."""

    state: Ints
    """Row of ``TransitionModel.states``."""
    phone: Ints
    pdf: Ints
    pdf_class: Ints
    next_hmm_state: Ints
    is_loop: Bools
    ends_phone: Bools
    topology_prob: Floats
    first: Ints
    """Indexed by row instead: its first transition-id. One more entry ends the last row."""


def _fan_out(topology: Topology, states: Ints) -> tuple[Longs, Longs]:
    """Return the transitions of each emitting state of the topology, and which one each row is."""
    fan_out = np.array([len(state.transitions) for hmm in topology.hmms for state in hmm[:-1]])
    base, size = np.zeros((2, limits.PHONES), np.int64)
    starts = offsets_of([len(hmm) - 1 for hmm in topology.hmms])
    for entry, phones in enumerate(topology.phones):
        base[list(phones)], size[list(phones)] = starts[entry], starts[entry + 1] - starts[entry]
    if (
        not len(states)
        or states.min() < 0
        or states[:, PHONE].max() >= limits.PHONES
        or states[:, PDF:].max() >= limits.PDFS
        or (states[:, HMM_STATE] >= size[states[:, PHONE]]).any()
    ):
        raise FormatError("the transition model names a phone, state or pdf that cannot exist.")
    shape = base[states[:, PHONE]] + states[:, HMM_STATE]
    if fan_out[shape].sum() > limits.TRANSITION_IDS:
        raise FormatError(f"the model has over {limits.TRANSITION_IDS} transition-ids.")
    return fan_out, shape


def enumerate_ids(topology: Topology, states: Ints) -> TransitionIds:
    """Number the transitions out of each (phone, HMM state, pdf), starting at 1."""
    fan_out, shape = _fan_out(topology, states)
    arcs = [
        (to, to == number, to == len(hmm) - 1, state[int(to == number)], probability)
        for hmm in topology.hmms
        for number, state in enumerate(hmm)
        for to, probability in state.transitions
    ]
    to, is_loop, ends, pdf_class, prob = np.array(arcs)[
        ranges(offsets_of(fan_out)[shape], fan_out[shape])
    ].T
    row = np.repeat(np.arange(len(states)), fan_out[shape])
    columns = (row, states[row, PHONE], states[row, PDF + is_loop.astype(int)], pdf_class, to)
    state, phone, pdf, classes, target = (np.append(0, c).astype(np.int32) for c in columns)
    state[0] = -1
    return TransitionIds(
        *(state, phone, pdf, classes, target),
        is_loop=np.append(False, is_loop > 0),
        ends_phone=np.append(False, ends > 0),
        topology_prob=np.append(1, prob).astype(np.float32),
        first=(offsets_of(fan_out[shape]) + 1).astype(np.int32),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class TransitionModel:
    """A topology, the tied states that the tree allows, and transition probabilities."""

    topology: Topology
    states: Ints
    """(n, 4): phone, HMM state, pdf and self-loop pdf, sorted."""
    log_probs: Floats
    """By transition-id."""

    @functools.cached_property
    def ids(self) -> TransitionIds:
        """What each transition-id stands for."""
        return enumerate_ids(self.topology, self.states)

    @property
    def num_pdfs(self) -> int:
        """One more than the largest pdf-id."""
        return int(self.states[:, PDF:].max()) + 1

    def same_ids(self, other: "TransitionModel") -> bool:
        """Tell whether transition-ids mean the same in both models."""
        return np.array_equal(self.states, other.states) and np.array_equal(
            self.ids.next_hmm_state, other.ids.next_hmm_state
        )


def _checked(topology: Topology, states: Ints, log_probs: Floats) -> TransitionModel:
    states = checks.ints("TransitionModel.states", states, -1, 4)
    log_probs = checks.floats("TransitionModel.log_probs", log_probs, -1)
    fan_out, shape = _fan_out(topology, states)
    if len(log_probs) != 1 + fan_out[shape].sum():
        raise FormatError("the transition probabilities do not match the topology.")
    if not np.isfinite(log_probs).all():
        raise FormatError("a transition probability is zero or NaN.")
    if topology.is_plain and (states[:, PDF] != states[:, LOOP_PDF]).any():
        raise FormatError("a self-loop has a pdf of its own, which the topology does not allow.")
    if (np.sign(np.diff(states, axis=0)) @ [8, 4, 2, 1] <= 0).any():
        raise FormatError("the transition states must be sorted, and each listed once.")
    return TransitionModel(topology, states, log_probs)


def read_transitions(reader: Reader) -> TransitionModel:
    """Read the transition model at the head of a GMM or neural model."""
    reader.expect(b"<TransitionModel>")
    topology = read_topology(reader)
    columns = 3 if reader.expect(b"<Triples>", b"<Tuples>") == b"<Triples>" else 4
    count = reader.count("transition states", limits.TRANSITION_IDS)
    states = reader.integers(count * columns).reshape(count, columns)[:, [0, 1, 2, columns - 1]]
    reader.expect(b"</Triples>", b"</Tuples>")
    reader.expect(b"<LogProbs>")
    log_probs = read_vector(reader)
    reader.expect(b"</LogProbs>")
    reader.expect(b"</TransitionModel>")
    return _checked(topology, states, log_probs)


def write_transitions(writer: Writer, model: TransitionModel) -> None:
    """Write a transition model."""
    writer.token(b"<TransitionModel>", newline=True)
    write_topology(writer, model.topology)
    model = _checked(model.topology, model.states, model.log_probs)
    tag, columns = (b"Triples>", 3) if model.topology.is_plain else (b"Tuples>", 4)
    writer.token(b"<" + tag)
    writer.integer(len(model.states))
    writer.newline()
    for rows in [model.states] if writer.binary else model.states:
        writer.integers(rows[..., :columns])
        writer.newline()
    writer.token(b"</" + tag, newline=True)
    writer.token(b"<LogProbs>", newline=True)
    write_array(writer, model.log_probs)
    writer.token(b"</LogProbs>", newline=True)
    writer.token(b"</TransitionModel>", newline=True)
