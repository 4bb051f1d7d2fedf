"""HMM topologies: the ``topo`` file, and the head of every model."""

import dataclasses
from typing import NamedTuple

import numpy as np

from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi.wire import Reader, Writer, parse_numbers

_TINY = 1e-37  # smaller probabilities do not survive as 32-bit floats


class HmmState(NamedTuple):
    """Pdf classes are -1 in a state that emits nothing. They differ only in chain models."""

    pdf_class: int
    loop_pdf_class: int
    transitions: tuple[tuple[int, float], ...]
    """(next state, probability)."""


Hmm = tuple[HmmState, ...]
"""Entered at its first state and left from its last, which emits nothing."""


@dataclasses.dataclass(frozen=True)
class Topology:
    """The HMM shapes, and the phones that have each."""

    hmms: tuple[Hmm, ...]
    phones: tuple[tuple[int, ...], ...]

    def by_phone(self) -> dict[int, Hmm]:
        """Return each phone's HMM, in phone order."""
        pairs = zip(self.hmms, self.phones, strict=True)
        return dict(sorted((phone, hmm) for hmm, phones in pairs for phone in phones))

    @property
    def is_plain(self) -> bool:
        """Whether every self-loop has the pdf of its state."""
        return all(state.pdf_class == state.loop_pdf_class for hmm in self.hmms for state in hmm)


def _read_binary(reader: Reader) -> Topology:
    listed = reader.integer_list()
    entry_of = reader.integer_list()
    entries = reader.integer()
    plain = entries != -1
    if not plain:
        entries = reader.integer()
    if not 0 <= entries <= limits.PHONES or len(entry_of) > limits.PHONES:
        raise FormatError(f"the topology is damaged, or has over {limits.PHONES} phones.")
    hmms = []
    for _ in range(entries):
        states = []
        for _ in range(reader.count("HMM states", limits.HMM_STATES)):
            forward = reader.integer()
            loop = forward if plain else reader.integer()
            count = reader.count("transitions", limits.HMM_STATES)
            arcs = tuple((reader.integer(), reader.real()) for _ in range(count))
            states.append(HmmState(forward, loop, arcs))
        hmms.append(tuple(states))
    reader.expect(b"</Topology>")
    if entry_of.max(initial=-1) >= entries or not np.array_equal(
        listed, np.flatnonzero(entry_of >= 0)
    ):
        raise FormatError("the two phone lists of the topology differ. It is damaged.")
    phones = (tuple(np.flatnonzero(entry_of == entry).tolist()) for entry in range(entries))
    return Topology(tuple(hmms), tuple(phones))


def _read_text_state(reader: Reader) -> HmmState:
    forward = loop = -1
    arcs = []
    tags = (b"<PdfClass>", b"<ForwardPdfClass>", b"<SelfLoopPdfClass>", b"<Transition>")
    while (tag := reader.expect(*tags, b"</State>")) != b"</State>":
        if tag == b"<Transition>":
            arcs.append((reader.integer(), reader.real()))
        elif tag == b"<SelfLoopPdfClass>":
            loop = reader.integer()
        else:
            forward = loop = reader.integer()
    return HmmState(forward, loop, tuple(arcs))


def _read_text(reader: Reader) -> Topology:
    hmms, phones = [], []
    while reader.expect(b"<TopologyEntry>", b"</Topology>") != b"</Topology>":
        reader.expect(b"<ForPhones>")
        listed = b" ".join(iter(reader.token, b"</ForPhones>"))
        phones.append(tuple(sorted(parse_numbers(listed, np.int32).tolist())))
        states: list[HmmState] = []
        while reader.expect(b"<State>", b"</TopologyEntry>") == b"<State>":
            if reader.integer() != len(states):
                raise FormatError("the states of an HMM must be numbered 0, 1, 2 and so on.")
            states.append(_read_text_state(reader))
        hmms.append(tuple(states))
    return Topology(tuple(hmms), tuple(phones))


def _check(topology: Topology) -> None:
    phones = [phone for group in topology.phones for phone in group]
    if len(topology.hmms) != len(topology.phones):
        raise FormatError("the topology needs one list of phones for each HMM.")
    if not phones or len(set(phones)) < len(phones):
        raise FormatError("the topology must list each phone exactly once.")
    if not 0 < min(phones) <= max(phones) < limits.PHONES:
        raise FormatError(f"phones must lie between 1 and {limits.PHONES - 1}.")
    for hmm in topology.hmms:
        if not 2 <= len(hmm) <= limits.HMM_STATES or hmm[-1] != (-1, -1, ()):
            raise FormatError(
                f"an HMM needs 2 to {limits.HMM_STATES} states, the last one without pdf or arcs."
            )
        for state in hmm[:-1]:
            targets = [target for target, _ in state.transitions]
            if not all(0 <= value < limits.HMM_STATES for value in state[:2]):
                raise FormatError("every HMM state but the last needs a pdf class.")
            if (
                not targets
                or len(set(targets)) < len(targets)
                or not all(0 <= to < len(hmm) and _TINY < p <= 1 for to, p in state.transitions)
            ):
                raise FormatError("an HMM state has no transitions, or an impossible one.")


def read_topology(reader: Reader) -> Topology:
    """Read and check a topology."""
    reader.expect(b"<Topology>")
    topology = _read_binary(reader) if reader.binary else _read_text(reader)
    _check(topology)
    return topology


def _write_binary(writer: Writer, topology: Topology) -> None:
    entry_of = np.full(max(topology.by_phone()) + 1, -1)
    for entry, phones in enumerate(topology.phones):
        entry_of[list(phones)] = entry
    writer.integer_list(np.flatnonzero(entry_of >= 0))
    writer.integer_list(entry_of)
    if not (plain := topology.is_plain):
        writer.integer(-1)
    writer.integer(len(topology.hmms))
    for hmm in topology.hmms:
        writer.integer(len(hmm))
        for state in hmm:
            writer.integers(np.array(state[: 1 if plain else 2]))
            writer.integer(len(state.transitions))
            for target, probability in state.transitions:
                writer.integer(target)
                writer.real(probability)


def _write_text(writer: Writer, topology: Topology) -> None:
    classes = (
        "<PdfClass> {} " if topology.is_plain else "<ForwardPdfClass> {} <SelfLoopPdfClass> {} "
    )
    lines = [""]
    for hmm, phones in zip(topology.hmms, topology.phones, strict=True):
        lines += ["<TopologyEntry> ", "<ForPhones> ", "".join(f"{phone} " for phone in phones)]
        lines.append("</ForPhones> ")
        for number, state in enumerate(hmm):
            emits = classes.format(*state[:2]) if state.pdf_class >= 0 else ""
            arcs = "".join(f"<Transition> {to} {p:.7g} " for to, p in state.transitions)
            lines.append(f"<State> {number} {emits}{arcs}</State> ")
        lines.append("</TopologyEntry> ")
    writer.raw("\n".join([*lines, ""]).encode())


def write_topology(writer: Writer, topology: Topology) -> None:
    """Write a topology."""
    _check(topology)
    writer.token(b"<Topology>")
    (_write_binary if writer.binary else _write_text)(writer, topology)
    writer.token(b"</Topology>", newline=True)
