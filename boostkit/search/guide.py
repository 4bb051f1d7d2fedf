"""What an earlier search of an utterance tells a later one: which phones are likely on each frame.

A path in any other phone must stay within a narrower beam. Most paths in a wide beam are of that
kind, so the search shrinks by half or more, and a model that disagrees clearly still has its way.
Phones are used because models with different trees have nothing finer in common.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, ranges
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jit import kernel
from boostkit.lattices.trellis import Trellis

_REACH = 2  # frames by which two models may disagree on where a phone begins
_BITS = 64


class Guide(NamedTuple):
    """One utterance's likely phones."""

    likely: Array
    """By frame, a bit for each phone. It is empty for a search without a guide."""
    bit_of_pdf: Array
    beam: float
    """For paths in the other phones."""


NO_GUIDE = Guide(np.zeros(0, np.uint64), np.zeros(0, np.uint8), np.inf)


def phone_bits(ids: TransitionIds) -> tuple[Array, Array]:
    """Return the bit of each phone and of each pdf. Phones that share a pdf share a bit.

    So do some others if there are more than 64 such groups, which only widens the search.
    """
    phones, pdfs = ids.phone[1:], ids.pdf[1:]
    group = np.arange(phones.max() + 1)
    while True:  # each phone takes the lowest one that it is tied to
        of_pdf = np.full(pdfs.max() + 1, phones.max())
        np.minimum.at(of_pdf, pdfs, group[phones])
        if (group[phones] == of_pdf[pdfs]).all():
            break
        np.minimum.at(group, phones, of_pdf[pdfs])
    bits = (np.unique(group, return_inverse=True)[1] % _BITS).astype(np.uint8)
    return bits, bits[of_pdf]


def likely_phones(trellis: Trellis, bit_of_id: Array) -> Array:
    """Return, for each frame, the bits of the phones that a lattice has on it or nearby."""
    frames = ranges(trellis.time[trellis.source].astype(np.int64), np.diff(trellis.offsets))
    marks = np.zeros((trellis.time[-1], _BITS), bool)
    marks[frames, bit_of_id[trellis.transition_ids]] = True
    exact = np.packbits(marks, axis=1, bitorder="little").view("<u8")[:, 0]
    likely = exact.copy()
    for shift in range(1, _REACH + 1):
        likely[shift:] |= exact[:-shift]
        likely[:-shift] |= exact[shift:]
    return likely


@kernel
def may_take(guide: Guide, frame: int, pdf: int, cost: np.float32) -> bool:
    """Tell whether a path may enter a pdf, given its cost above the best path's."""
    if not len(guide.likely):
        return True
    is_likely = (guide.likely[frame] >> np.uint64(guide.bit_of_pdf[pdf])) & np.uint64(1)
    return bool((is_likely != 0) | (cost < np.float32(guide.beam)))
