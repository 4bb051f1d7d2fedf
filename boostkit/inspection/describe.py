"""The facts about one object of any kind."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from boostkit.arrays import Array, ranges
from boostkit.errors import FormatError
from boostkit.formats.corpus.audio import Audio
from boostkit.formats.kaldi import fst, tree
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import kind_of
from boostkit.formats.kaldi.sources import AUDIO_RATE
from boostkit.formats.kaldi.topology import Topology
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.values.alignment import Posterior
from boostkit.formats.kaldi.values.other_types import Other
from boostkit.formats.own.network import Network
from boostkit.inspection.phones import PhoneReading
from boostkit.inspection.statistics import Facts, Spread
from boostkit.lattices.paths import best_path
from boostkit.lattices.trellis import to_trellis

_PREVIEW = 10


class Reading(NamedTuple):
    """How to turn lattices and ids into words."""

    acoustic_scale: float = 0.1
    names: Mapping[int, str] = {}
    phones: PhoneReading | None = None
    """With it, integer vectors are alignments."""

    def spell(self, words: Array) -> list[str]:
        """Look up word ids. One that has no name stays a number."""
        return [self.names.get(word, str(word)) for word in words.tolist()]


def _range(values: Array) -> Facts:
    spread = Spread()
    spread.add(values)
    return {name: value for name, value in spread.facts().items() if name in ("min", "max")}


def _audio(audio: Audio) -> Facts:
    seconds = len(audio.samples) / AUDIO_RATE
    return {"seconds": seconds, "rate": audio.stored_rate, "channels": audio.stored_channels}


def _integers(values: Array, reading: Reading) -> Facts:
    if reading.phones:
        return {"length": len(values), "phones": reading.phones.segments(values)}
    more = ["..."] * (len(values) > _PREVIEW)
    return {"length": len(values), "start": " ".join(reading.spell(values[:_PREVIEW]) + more)}


def _posterior(posterior: Posterior) -> Facts:
    frames, entries = len(posterior.offsets) - 1, len(posterior.ids)
    return {"frames": frames, "items": entries, "largest_id": _range(posterior.ids)["max"]}


def _lattice(lattice: Lattice, reading: Reading) -> Facts:
    facts: Facts = {"states": lattice.num_states, "arcs": int((lattice.target != FINAL).sum())}
    try:
        trellis = to_trellis(lattice)
    except FormatError:
        return facts | {"fault": "it has a cycle"}
    if trellis is None:
        return facts | {"fault": "it has no whole path"}
    frames, costs = int(trellis.time[-1]), trellis.costs(reading.acoustic_scale)
    path = best_path(trellis, costs)
    words = trellis.word[path]
    return facts | {
        "frames": frames,
        "depth": len(trellis.transition_ids) / frames if frames else 0.0,
        "best_cost": float(costs[path].sum()),
        "best_path": " ".join(reading.spell(words[words != 0])),
    }


def _fst(graph: fst.Fst) -> Facts:
    inputs, outputs = graph.arcs[:, fst.ILABEL], graph.arcs[:, fst.OLABEL]
    return {
        "container": "const" if graph.const else "vector",
        "states": len(graph.final),
        "arcs": len(graph.arcs),
        "final_states": int(np.isfinite(graph.final).sum()),
        "input_epsilons": int((inputs == 0).sum()),
        "output_epsilons": int((outputs == 0).sum()),
        "largest_input": int(inputs.max(initial=0)),
        "largest_output": int(outputs.max(initial=0)),
    }


def _topology(topology: Topology) -> Facts:
    return {
        "phones": sum(map(len, topology.phones)),
        "hmms": len(topology.hmms),
        "emitting_states": sorted({len(hmm) - 1 for hmm in topology.hmms}),
    }


def _transitions(model: TransitionModel) -> Facts:
    return _topology(model.topology) | {
        "pdfs": model.num_pdfs,
        "transition_states": len(model.states),
        "transition_ids": len(model.log_probs) - 1,
    }


def _model(model: Model) -> Facts:
    mixtures = model.mixtures
    return _transitions(model.transitions) | {
        "pdfs": len(mixtures.offsets) - 1,
        "dim": mixtures.dim,
        "gaussians": len(mixtures.weights),
        "gaussians_per_pdf": _range(np.diff(mixtures.offsets)),
        "variances": _range(mixtures.variances),
    }


def _network(network: Network) -> Facts:
    _, units, layers, outputs = network.sizes
    timing: Facts = {"architecture": "time-delay", "context": network.reach}
    if network.is_recurrent:
        direction = "backward" if network.backward else "forward"
        timing = {"direction": direction, "stride": network.stride, "delay": network.delay}
    return timing | {
        "dim": len(network.mean),
        "layers": layers,
        "units": units,
        "outputs": outputs,
        "pdfs": len(network.outputs),
        "parameters": sum(values.size for values in network.layers.values()),
        "mmi_epochs": network.mmi_epochs,
    }


def _tree(nodes: tree.Tree) -> Facts:
    level: Array = np.zeros(1, np.int32)
    depth = 0
    while len(level := nodes.children[ranges(*_child_runs(nodes, level))]):
        depth += 1
    return {
        "context_width": nodes.context_width,
        "central_position": nodes.central_position,
        "pdfs": nodes.num_pdfs,
        "leaves": int((nodes.kind == tree.LEAF).sum()),
        "questions": int(np.isin(nodes.kind, (tree.SPLIT, tree.TABLE)).sum()),
        "depth": depth,
    }


def _child_runs(nodes: tree.Tree, parents: Array) -> tuple[Array, Array]:
    starts = nodes.child_offsets[parents]
    return starts, nodes.child_offsets[parents + 1] - starts


_PLAIN: dict[str, Callable[[Any], Facts]] = {
    "matrix": lambda values: {"rows": values.shape[0], "columns": values.shape[1]},
    "vector": lambda values: {"length": len(values)},
    "audio": _audio,
    "posterior": _posterior,
    "number": lambda value: {"value": value},
    "words": lambda words: {"length": len(words), "text": " ".join(words)},
    "fst": _fst,
    "model": _model,
    "transition-model": _transitions,
    "network": _network,
    "tree": _tree,
    "topology": _topology,
}


def type_of(value: object) -> str:
    """Name a value's type: one of the stored kinds, another of Kaldi's types, audio or network."""
    if isinstance(value, Other):
        return value.type
    return {Audio: "audio", Network: "network"}.get(type(value)) or kind_of(value)


def describe(kind: str, value: Any, reading: Reading) -> Facts:
    """Return an object's sizes, and for a lattice its best path."""
    if isinstance(value, Other):
        return value.facts | (_transitions(value.transitions) if value.transitions else {})
    if kind in ("lattice", "int-vector"):
        return (_lattice if kind == "lattice" else _integers)(value, reading)
    return _PLAIN[kind](value)


def numbers_in(kind: str, value: Any) -> Array | None:
    """Return the values whose range is of interest, if the object has such."""
    if isinstance(value, Other):
        return value.values
    if kind in ("matrix", "vector", "int-vector", "number"):
        return np.atleast_1d(value)
    return value.weights if kind in ("posterior", "fst") else None
