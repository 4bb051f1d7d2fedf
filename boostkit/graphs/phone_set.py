"""The phones of a lang directory: their variants by place in a word, and their HMMs."""

from collections.abc import Iterable, Sequence

BOUNDARIES = {"": "nonword", "_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
"""The suffix for each place in a word. Only silence phones also occur outside words."""


def mark_positions(phones: Sequence[str], before: bool = False, after: bool = False) -> list[str]:
    """Add to each phone the suffix for its place in a word, which may go on before or after them.

    >>> mark_positions(["K", "AE", "T"]), mark_positions(["AY"]), mark_positions(["Z"], before=True)
    (['K_B', 'AE_I', 'T_E'], ['AY_S'], ['Z_E'])
    """
    if len(phones) == 1:
        return [phones[0] + ("_S", "_B", "_E", "_I")[2 * before + after]]
    first, last = "_I" if before else "_B", "_I" if after else "_E"
    return [phones[0] + first, *[phone + "_I" for phone in phones[1:-1]], phones[-1] + last]


def _entry(phones: Iterable[int], successors: Sequence[range], states: int) -> list[str]:
    """Word an HMM whose first states fan out evenly to ``successors``; the rest form a chain."""
    lines = ["<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>"]
    for state in range(states):
        arcs = {state: 0.75, state + 1: 0.25}
        if state < len(successors):
            arcs = dict.fromkeys(successors[state], 1 / len(successors[state]))
        listed = " ".join(f"<Transition> {to} {p:.15g}" for to, p in arcs.items())
        lines.append(f"<State> {state} <PdfClass> {state} {listed} </State>")
    return [*lines, f"<State> {states} </State>", "</TopologyEntry>"]


def topology_lines(
    nonsilence: Iterable[int], nonsilence_states: int, silence: Iterable[int], silence_states: int
) -> list[str]:
    """Return a ``topo`` file: chains for speech, and for silence fully joined middle states."""
    last = silence_states - 1
    fans = [range(1, last + 1) if state else range(last) for state in range(last)]
    speech = _entry(nonsilence, (), nonsilence_states)
    return ["<Topology>", *speech, *_entry(silence, fans, silence_states), "</Topology>"]
