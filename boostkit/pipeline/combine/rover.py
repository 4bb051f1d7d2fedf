"""ROVER over files of one-best transcripts."""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from boostkit.combine.rover import VoteOptions, rover
from boostkit.combine.tokens import normalized_transcription
from boostkit.combine.weights import WeightOptions, warn_of_absent
from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.ctm import Transcription
from boostkit.formats.hypotheses.transcripts import FORMATS, read_transcription
from boostkit.options import option
from boostkit.scoring.normalize import NormalizeOptions

log = logging.getLogger(__name__)

_MOST_CONFIDENT = 1.01  # sums of posteriors can round to above 1


@dataclasses.dataclass(frozen=True)
class RoverOptions(NormalizeOptions, VoteOptions, WeightOptions):
    """How transcripts are read and weighted."""

    hyp_format: str = option("auto", "format of the inputs", choices=FORMATS)


def _read(name: str, options: RoverOptions) -> Transcription:
    found = read_transcription(name, options.hyp_format)
    if options.align == "time" and np.isnan(found.timed.start).any():
        raise BoostkitError(f"{name} has no times. Give a CTM, or use --align words.")
    values = found.timed.confidence
    if options.alpha < 1 and np.isnan(values).any():
        log.warning("%s: words without a confidence get the confidence 1.", name)
    if options.alpha < 1 and ((values < 0) | (values > _MOST_CONFIDENT)).any():
        raise BoostkitError(
            f"{name} has confidences from {np.nanmin(values):g} to {np.nanmax(values):g}. "
            "Convert them to probabilities, or vote without them by --alpha 1."
        )
    return normalized_transcription(found, options.normalize) if options.normalize else found


def _on_common_channels(transcriptions: Sequence[Transcription]) -> list[Transcription]:
    """Key all systems alike: text has no channels, and tools call a lone one 1, A or 0."""
    named: dict[str, dict[str, None]] = {}
    split = set()
    for transcription in transcriptions:
        seen: set[str] = set()
        for recording, channel in transcription.keys if transcription.is_ctm else ():
            named.setdefault(recording, {})[channel] = None
            split.update({recording} & seen)
            seen.add(recording)
    for recording, channels in named.items():
        if {"1", "2"} <= channels.keys() or {"A", "B"} <= channels.keys():
            split.add(recording)
    sides = {f"{r}-{channel}": (r, channel) for r in split for channel in named[r]}

    def common(recording: str, channel: str) -> tuple[str, str]:
        if recording in split and channel:
            return recording, channel
        if recording in sides and not channel:
            return sides[recording]
        return recording, "1" if recording in split else next(iter(named.get(recording, "1")))

    return [t._replace(keys=[common(*key) for key in t.keys]) for t in transcriptions]


def read_systems(names: Sequence[str], options: RoverOptions) -> list[Transcription]:
    """Read paths or rspecifiers of CTM or text, with keys that match."""
    return _on_common_channels([_read(name, options) for name in names])


def rover_files(names: Sequence[str], options: RoverOptions) -> Transcription:
    """Combine paths or rspecifiers of CTM or text. Every recording of any system is kept."""
    weights = options.shares([1.0] * len(names))
    names = [name for name, weight in zip(names, weights, strict=True) if weight]
    systems = read_systems(names, options)
    combined = rover(systems, weights[weights > 0], options)
    for name, system in zip(names, systems, strict=True):
        absent = sorted(recording for recording, _ in set(combined.keys) - set(system.keys))
        warn_of_absent(name, absent, len(combined.keys))
    return combined
