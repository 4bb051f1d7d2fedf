"""Carrying models over to a corpus that has grown: to its phones, and a network to its tree."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from boostkit.acoustic import posteriors
from boostkit.arrays import ranges
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.kaldi.topology import Hmm, Topology
from boostkit.formats.kaldi.transitions import PHONE, TransitionModel
from boostkit.formats.kaldi.tree import EMPTY, PDF_CLASS, SPLIT, TABLE, Node, Tree
from boostkit.formats.own.network import Network
from boostkit.graphs.phone_set import BOUNDARIES
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.soft_labels import shared_frames

_MOST_NEW = 0.5  # share of the phones; with more, the models are of another phone set


def _shape(hmm: Hmm) -> list[object]:
    return [(*state[:2], [to for to, _ in state.transitions]) for state in hmm]


def _split(phone: str) -> tuple[str, str]:
    return (phone[:-2], phone[-2:]) if phone[-2:] in BOUNDARIES else (phone, "")


def stand_ins(model: ModelDir, lang: Path) -> dict[int, int] | None:
    """Give each phone of ``lang`` the model's phone of that name, or else the most like it.

    Returns None if the model has too few of them, or other HMMs.
    """
    if not (model.path / "phones.txt").is_file():
        return None
    ours, theirs = LangDir(lang).topology.by_phone(), model.transitions.topology.by_phone()
    old = {name: n for name, n in read_symbols(model.path / "phones.txt").items() if n in theirs}
    new = {name: n for name, n in read_symbols(lang / "phones.txt").items() if n in ours}
    if len(new.keys() - old.keys()) > _MOST_NEW * len(new):
        return None

    def likeness(name: str, other: str) -> tuple[int, bool, int]:
        """A new tone or length of a letter begins as its others do."""
        (base, place), (other_base, other_place) = _split(name), _split(other)
        shared = len(list(itertools.takewhile(bool, map(str.__eq__, base, other_base))))
        return shared, place == other_place, -len(other_base)

    found = {}
    for name, number in new.items():
        shape, candidates = _shape(ours[number]), [name] if name in old else old
        if not (fitting := [one for one in candidates if _shape(theirs[old[one]]) == shape]):
            return None
        found[number] = old[max(fitting, key=lambda other: likeness(name, other))]
    return found


def renumbered_tree(tree: Tree, phones: Mapping[int, int]) -> Tree:
    """Return a tree that treats each new phone as it did the old one given for it."""
    old_of = {0: 0, **phones}

    def preorder() -> Iterator[Node]:
        waiting: list[int | None] = [0]
        while waiting:
            if (node := waiting.pop()) is None:
                yield Node(EMPTY)
                continue
            kind, key = int(tree.kind[node]), int(tree.value[node])
            yes = tree.yes[tree.yes_offsets[node] : tree.yes_offsets[node + 1]].tolist()
            below = tree.children[tree.child_offsets[node] : tree.child_offsets[node + 1]].tolist()
            if kind == SPLIT and key != PDF_CLASS:
                asked = set(yes)
                yes = sorted(new for new, old in old_of.items() if old in asked)
            elif kind == TABLE and key != PDF_CLASS:
                branches = dict(enumerate(below))
                below = [branches.get(old_of.get(new, -1)) for new in range(max(old_of) + 1)]
            yield Node(kind, key, yes, len(below))
            waiting += reversed(below)

    return Tree.from_nodes(tree.context_width, tree.central_position, preorder())


def renumbered_transitions(
    old: TransitionModel, phones: Mapping[int, int], topology: Topology
) -> TransitionModel:
    """Return the transitions that go with ``renumbered_tree``."""
    own = {new: np.flatnonzero(old.states[:, PHONE] == phones[new]) for new in sorted(phones)}
    rows = np.concatenate(list(own.values()))
    states = old.states[rows]
    states[:, PHONE] = np.repeat(list(own), list(map(len, own.values())))
    first = old.ids.first.astype(np.int64)
    ids = np.append(0, ranges(first[rows], np.diff(first)[rows]))
    return TransitionModel(topology, states, old.log_probs[ids])


def write_renumbered(source: ModelDir, phones: Mapping[int, int], lang: Path, out: Path) -> None:
    """Write a model directory of Gaussian mixtures for the phones of ``lang``."""
    source.copy_to(out)
    (out / "phones.txt").write_bytes((lang / "phones.txt").read_bytes())
    write_object(out / "tree", renumbered_tree(source.tree, phones))
    for system in {one.model_path: one for one in (source, source.unadapted())}.values():
        old = system.model
        transitions = renumbered_transitions(old.transitions, phones, LangDir(lang).topology)
        write_object(out / system.model_path.name, Model(transitions, old.mixtures))


def retied_network(source: ModelDir, phones: Mapping[int, int], ali: ModelDir) -> Network:
    """Give a network an output for each pdf of ``ali``.

    Each starts with the mean scaled log-likelihood of the old outputs that had its frames.
    """
    old = renumbered_transitions(source.transitions, phones, ali.transitions.topology)
    network, counts = source.network, shared_frames(ali, old, renumbered_tree(source.tree, phones))
    totals, outputs = counts.sum(axis=1), network.outputs
    shares, log_priors = counts / np.maximum(totals, 1)[:, None], posteriors.log_shares(totals + 1)
    bias = shares @ (network.layers["output.bias"] - network.log_priors)[outputs] + log_priors
    last = {"output.weight": shares @ network.layers["output.weight"][outputs], "output.bias": bias}
    return network._replace(
        layers=network.layers | {name: values.astype(np.float32) for name, values in last.items()},
        outputs=np.arange(len(counts), dtype=np.int32),
        log_priors=log_priors.astype(np.float32),
    )
