"""Small random lattices, and their paths listed one by one."""

import numpy as np

from boostkit.arrays import offsets_of
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.lattices.trellis import to_trellis


def lattice_of(arcs):
    """Build a lattice from (source, target, word, graph cost, acoustic cost, transition-ids)."""
    arcs = sorted(arcs, key=lambda arc: (arc[0], arc[1] != FINAL))
    source, target, word, graph, acoustic, frames = zip(*arcs, strict=True)
    return Lattice(
        *(0, max(source) + 1, *np.array([source, target, word], np.int32)),
        *np.array([graph, acoustic], np.float32),
        offsets_of([len(ids) for ids in frames]),
        np.array([i for ids in frames for i in ids], np.int32),
    )


def random_trellis(seed, states=7, words=3):
    """Not deterministic, with empty arcs, so that many paths share their words."""
    random = np.random.default_rng(seed)
    arcs = [(states - 1, FINAL, 0, 0.5, 0.0, [])]
    for source in range(states - 1):
        for _ in range(random.integers(1, 4)):
            target = min(states - 1, source + random.integers(1, 3))
            arcs.append((source, target, random.integers(words + 1), *random.random(2), []))
    return to_trellis(lattice_of(arcs))


def all_paths(trellis, state=0):
    arcs = range(trellis.first[state], trellis.first[state + 1])
    tails = [[arc, *rest] for arc in arcs for rest in all_paths(trellis, trellis.target[arc])]
    return tails or [[]]


def words_of(trellis, path):
    return tuple(int(word) for word in trellis.word[path] if word)
