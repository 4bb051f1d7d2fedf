"""Random objects of every kind, and the property that all parsers must have."""

import contextlib
import dataclasses
import io
import json
import warnings

import numpy as np

from boostkit.arrays import offsets_of
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi import objects, tree
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.formats.kaldi.model import Mixtures, Model
from boostkit.formats.kaldi.tables import read_entries
from boostkit.formats.kaldi.topology import HmmState, Topology
from boostkit.formats.kaldi.transitions import TransitionModel, enumerate_ids
from boostkit.formats.kaldi.values.alignment import Posterior
from boostkit.formats.kaldi.values.other_types import Other
from boostkit.formats.kaldi.wire import Reader
from boostkit.inspection.describe import Reading
from boostkit.inspection.summary import Summary, as_text, for_json


def reals(rng, *shape):
    """Eighths, which text holds exactly."""
    return (rng.integers(-800, 800, shape) / 8).astype(np.float32)


def counts(rng, most, size):
    return rng.integers(1, most + 1, size).astype(np.int32)


def posterior(rng):
    offsets = offsets_of(rng.integers(0, 4, rng.integers(2, 6)))
    return Posterior(offsets, counts(rng, 99, offsets[-1]), reals(rng, offsets[-1]))


def lattice(rng):
    states, compact = int(rng.integers(2, 6)), bool(rng.integers(2))
    arcs = []
    for state in range(states):
        if state == states - 1 or rng.random() < 0.3:
            arcs.append((state, FINAL))
        if state < states - 1:
            arcs += [(state, to) for to in [state + 1, *rng.integers(state + 1, states, 1)]]
    source, target = np.array(arcs, np.int32).T.copy()
    is_arc = target != FINAL
    offsets = offsets_of(
        rng.integers(0, 4, len(arcs)) if compact else counts(rng, 2, len(arcs)) % 2 * is_arc
    )
    costs = reals(rng, len(arcs)), reals(rng, len(arcs))
    words, ids = counts(rng, 9, len(arcs)) * is_arc, counts(rng, 50, offsets[-1])
    return Lattice(0, states, source, target, words, *costs, offsets, ids, compact)


def fst(rng):
    states, arcs = int(rng.integers(1, 6)), int(rng.integers(2, 9))
    graph = Fst.from_arcs(
        int(rng.integers(states)),
        np.where(rng.random(states) < 0.5, np.inf, reals(rng, states)),
        source=rng.integers(0, states, arcs),
        target=rng.integers(0, states, arcs),
        ilabel=rng.integers(0, 5, arcs),
        olabel=rng.integers(0, 5, arcs),
        weight=reals(rng, arcs),
    )
    return dataclasses.replace(graph, const=bool(rng.integers(2)))


def topology(rng):
    chain = int(rng.integers(2))

    def hmm(states):
        emitting = [HmmState(s, s + chain, ((s, 0.75), (s + 1, 0.25))) for s in range(states)]
        return (*emitting, HmmState(-1, -1, ()))

    return Topology((hmm(rng.integers(1, 3)), hmm(1)), ((1, 3), (2,)))


def transitions(rng):
    shapes = topology(rng)
    rows = [(phone, s) for phone, hmm in shapes.by_phone().items() for s in range(len(hmm) - 1)]
    pdfs = rng.integers(0, 2, len(rows))
    states = np.column_stack([rows, pdfs, pdfs + (not shapes.is_plain)]).astype(np.int32)
    return TransitionModel(shapes, states, reals(rng, len(enumerate_ids(shapes, states).pdf)))


def model(rng):
    offsets = offsets_of(counts(rng, 2, 3))
    size, dim = offsets[-1], rng.integers(1, 3)
    weights, inverse = np.abs(reals(rng, size)), np.abs(reals(rng, size, dim)) + 1
    mixtures = Mixtures(offsets, reals(rng, size), weights, reals(rng, size, dim), inverse)
    return Model(transitions(rng), mixtures)


def decision_tree(rng):
    def nodes(depth):
        kind = rng.choice([tree.SPLIT, tree.TABLE] if depth < 2 else [tree.LEAF, tree.EMPTY])
        if depth >= 2:
            yield tree.Node(kind, int(rng.integers(9)) * (kind == tree.LEAF))
            return
        yes = sorted(set(counts(rng, 9, 3).tolist())) if kind == tree.SPLIT else ()
        children = 2 if kind == tree.SPLIT else int(rng.integers(1, 4))
        yield tree.Node(kind, int(rng.integers(-1, 3)), yes, children)
        for _ in range(children):
            yield from nodes(depth + rng.integers(1, 3))

    return tree.Tree.from_nodes(3, 1, nodes(0))


MAKERS = {
    "matrix": lambda rng: reals(rng, rng.integers(1, 11), rng.integers(1, 4)),
    "vector": lambda rng: reals(rng, rng.integers(1, 9)),
    "int-vector": lambda rng: counts(rng, 5000, rng.integers(1, 9)),
    "posterior": posterior,
    "number": lambda rng: float(reals(rng, 1)[0]) + 0.0625,
    "words": lambda rng: rng.choice(["yes", "<unk>", "é", "\udce9"], rng.integers(1, 4)).tolist(),
    "lattice": lattice,
    "fst": fst,
    "model": model,
    "transition-model": transitions,
    "tree": decision_tree,
    "topology": topology,
}
SINGLE_KINDS = ("model", "transition-model", "tree", "topology")
TABLE_KINDS = tuple(kind for kind in MAKERS if kind not in SINGLE_KINDS)


def sample(kind, seed=0):
    return MAKERS[kind](np.random.default_rng(seed))


def plain(value):
    """Turn an object into nested lists, leaving out what only says how it was stored."""
    if dataclasses.is_dataclass(value):
        names = [f.name for f in dataclasses.fields(value) if f.name not in ("properties", "const")]
        return [plain(getattr(value, name)) for name in names]
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def stored_forms(kind, seeds):
    """Yield valid files of this kind: objects, and archives where the kind has them."""
    for seed in seeds:
        forms = [{"binary": True}, {"binary": False}]
        forms += [{"compress": method} for method in ("cm", "cm2", "cm3") if kind == "matrix"]
        for form in forms:
            first, second = (objects.value_bytes(sample(kind, seed + n), **form) for n in (0, 99))
            yield first
            if kind == "fst" and form == {"binary": False}:
                first, second = b"\n" + first + b"\n", b"\n" + second + b"\n"
            if kind in TABLE_KINDS:
                yield b"a " + first + b"b " + second


def _use(value):
    """Whatever a parser accepts can be summarised, and written so that it reads again."""
    if isinstance(value, Other):  # a changed count can make a posterior look like pairs
        return
    summary, kind = Summary(1), objects.kind_of(value)
    summary.add("key", value, Reading())
    as_text(summary.facts())
    json.dumps(for_json(summary.facts()), allow_nan=False)
    if kind in ("model", "transition-model"):
        known = value.transitions if kind == "model" else value
        assert len(known.ids.pdf) == len(known.log_probs)
    if kind == "matrix":
        with contextlib.suppress(BoostkitError):
            objects.value_bytes(value, compress="cm")
    for binary in (True, False):
        data = objects.value_bytes(value, binary=binary)
        again = objects.read_value(Reader(io.BytesIO(data)), kind, in_table=kind != "fst")
        assert not binary or kind == "number" or objects.value_bytes(again) == data


def check_any_bytes(data, kind):
    """Any bytes give usable values or BoostkitError, with the kind given or not."""
    values = []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # A stream of unknown size is read as a pipe is.
        for given, size in ((kind, len(data)), (None, None)):
            with contextlib.suppress(BoostkitError):
                reader = Reader(io.BytesIO(data), size=size).recoded()
                values.append(objects.read_whole(reader, given))
            with contextlib.suppress(BoostkitError):
                reader = Reader(io.BytesIO(data), size=size).recoded()
                for _, _, value in read_entries(reader, "input", given):
                    values.append(value)
        for value in values[:1] + values[1:][-1:]:
            _use(value)
    return len(values)
