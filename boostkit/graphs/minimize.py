"""Merging the states of a deterministic graph that have the same future.

This is Moore's refinement on 64-bit hashes. Speech graphs settle in a few dozen vectorised
rounds, several times sooner than OpenFst's general algorithm finishes.
"""

import logging

import numpy as np

from boostkit.arrays import Array, offsets_of, ranges
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, TARGET, Fst

log = logging.getLogger(__name__)

_RESOLUTION = 1024  # costs that round to the same multiple of its inverse count as equal
_ROUNDS_PER_CHECK, _MOST_CHECKS = 4, 64


def _scrambled(codes: Array) -> Array:
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        codes *= np.uint64(factor)
        codes ^= codes >> np.uint64(29)
    return codes


def _hashed(*columns: Array) -> Array:
    codes = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        codes = _scrambled(codes + column.astype(np.int64).view(np.uint64))
    return codes


def _rounded(costs: Array) -> Array:
    return np.rint(np.clip(costs, -1e9, 1e9) * _RESOLUTION)


def minimize(fst: Fst) -> Fst:
    """Return an equivalent graph. One with chains of hundreds of states comes back as it is."""
    of_arcs = _hashed(fst.arcs[:, ILABEL], fst.arcs[:, OLABEL], _rounded(fst.weights))
    codes = of_finals = _hashed(_rounded(fst.final))
    targets, classes = fst.arcs[:, TARGET].astype(np.intp), 0
    sums = np.zeros(len(targets) + 1, np.uint64)
    for _ in range(_MOST_CHECKS):
        for _ in range(_ROUNDS_PER_CHECK):
            np.cumsum(_scrambled(of_arcs + codes[targets]), out=sums[1:])
            codes = _scrambled(of_finals + np.diff(sums[fst.offsets]))
        before, classes = classes, int(np.count_nonzero(np.diff(np.sort(codes)))) + 1
        if classes == before:
            break
    else:
        log.warning(
            "a graph of %d states was not minimised, as it has chains of over %d states that look "
            "alike. It gives the same words, but may be larger and slower to search.",
            *(len(fst.final), _ROUNDS_PER_CHECK * (_MOST_CHECKS - 1)),
        )
        return fst
    _, kept, number = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(kept)  # neighbours stay neighbours
    kept, number = kept[order], np.argsort(order)[number]
    sizes = np.diff(fst.offsets)[kept]
    arcs = fst.arcs[ranges(fst.offsets[kept], sizes)]
    arcs[:, TARGET] = number[arcs[:, TARGET]]
    return Fst(int(number[fst.start]), offsets_of(sizes), arcs, fst.final[kept])
