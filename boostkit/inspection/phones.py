"""Alignments, read as phones with times."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import fits_model, phone_starts
from boostkit.arrays import Ints, offsets_of
from boostkit.errors import FormatError
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.inspection.statistics import Facts


class PhoneReading(NamedTuple):
    """What explains an alignment."""

    model: Path
    ids: TransitionIds
    names: Mapping[int, str]
    seconds: float
    """Per transition-id."""

    def segments(self, alignment: Ints) -> list[Facts]:
        """Return each phone with its times. One that has no name stays a number."""
        if not len(alignment):
            return []
        bounds = offsets_of([len(alignment)])
        if not fits_model(self.ids, alignment, bounds[:1]):
            raise FormatError(f"this is no alignment of {self.model}. Give its own as --model.")
        starts = np.flatnonzero(phone_starts(self.ids, alignment, bounds))
        times = np.round(np.append(starts, len(alignment)) * self.seconds, 6).tolist()
        return [
            {"begin": begin, "end": end, "phone": self.names.get(phone, str(phone))}
            for begin, end, phone in zip(
                times, times[1:], self.ids.phone[alignment[starts]].tolist(), strict=False
            )
        ]
