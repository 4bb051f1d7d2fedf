"""Confining a search to the phones that an earlier search's lattice has at about the same time.

Nearly all of a search's work goes to hypotheses that soon leave the beam. A lattice shows with
hindsight which phones those were not. It does so for a model with any tree and any features, and
the new search may still spell other words with the phones, and place their boundaries anew.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Ints
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jit import kernel
from boostkit.lattices.trellis import Trellis

MARGIN = 5
"""Frames by which a phone may start earlier, or end later, than in the lattice."""


class Guide(NamedTuple):
    """Pdf ``p`` may be used on frame ``t`` if ``allowed[t, group_of[p]]`` is 1."""

    group_of: Array
    allowed: Array

    @staticmethod
    def everything(pdfs: int, frames: int) -> "Guide":
        """Leave a search free."""
        return Guide(np.zeros(pdfs, np.uint32), np.ones((frames, 1), np.uint8))


@kernel
def _mark(trellis: Trellis, group_of: Array, margin: int, allowed: Array) -> None:
    for arc in range(len(trellis.source)):
        begin, end = trellis.offsets[arc], trellis.offsets[arc + 1]
        start, first = trellis.time[trellis.source[arc]] - begin, begin
        for position in range(begin, end):
            group = group_of[trellis.transition_ids[position]]
            if position + 1 == end or group_of[trellis.transition_ids[position + 1]] != group:
                last = min(start + position + margin, len(allowed) - 1)
                for frame in range(max(start + first - margin, 0), last + 1):
                    allowed[frame, group] = 1
                first = position + 1


class PhoneGroups(NamedTuple):
    """Phones that share a pdf in the searching model, such as a vowel's stresses, are one group."""

    of_pdf: Array
    of_transition: Array
    """By transition-id of the model that made the lattices."""

    @staticmethod
    def of(searching: TransitionIds, guiding: TransitionIds) -> "PhoneGroups":
        """Relate two models that have the same phones."""
        phones, pdfs = searching.phone[1:], searching.pdf[1:]
        of_phone = np.arange(max(phones.max(), guiding.phone.max()) + 1)
        of_pdf: Ints = np.full(pdfs.max() + 1, of_phone[-1], np.int32)
        while (of_phone[phones] != of_pdf[pdfs]).any():  # each takes the lowest number it touches
            np.minimum.at(of_pdf, pdfs, of_phone[phones])
            np.minimum.at(of_phone, phones, of_pdf[pdfs])
        numbers = np.unique(of_phone, return_inverse=True)[1].astype(np.uint32)
        return PhoneGroups(numbers[of_pdf], numbers[guiding.phone])

    def guide(self, trellis: Trellis, margin: int = MARGIN) -> Guide:
        """Allow the phones of a timed lattice."""
        groups = max(self.of_pdf.max(), self.of_transition.max()) + 1
        allowed = np.zeros((trellis.time[-1], groups), np.uint8)
        _mark(trellis, self.of_transition, margin, allowed)
        return Guide(self.of_pdf, allowed)
