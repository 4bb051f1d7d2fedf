"""Short excerpts of audio, small enough to embed in the report."""

import base64
import io
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import FULL_SCALE, open_audio
from boostkit.formats.corpus.data_dir import DataDir, Segment

log = logging.getLogger(__name__)

_RATE = 16000
_CONTEXT_SECONDS = 0.75
_LONGEST_SECONDS = 15.0
_PEAK = 0.9


class Excerpt(NamedTuple):
    """A stretch of a recording, in seconds."""

    name: str
    """Of the recording, for messages."""
    entry: str
    """Its line in ``wav.scp``, or nothing if that lacks it."""
    start: float
    end: float


def _cut(blocks: Iterable[Floats], spans: Sequence[tuple[int, int]]) -> list[Floats]:
    """Cut spans of samples out of a recording, which is read no further than the last of them."""
    parts, done = [[np.zeros(0, np.float32)] for _ in spans], 0
    for block in blocks:
        for own, (first, end) in zip(parts, spans, strict=True):
            own.append(block[max(first - done, 0) : max(end - done, 0)].copy())
        if (done := done + len(block)) >= max(end for _, end in spans):
            break
    return [np.concatenate(own) for own in parts]


def _address(samples: Floats) -> str:
    """Return a data URL of the samples, at a loudness that is the same for all clips."""
    import soundfile

    peak, file = max(float(np.abs(samples).max()), FULL_SCALE / 1000), io.BytesIO()
    soundfile.write(file, samples * (_PEAK / peak), _RATE, "PCM_16", format="FLAC")
    return "data:audio/flac;base64," + base64.b64encode(file.getvalue()).decode()


def excerpts(data: Path, words: Sequence[tuple[str, float, float]]) -> list[Excerpt | None]:
    """Find each utterance's stretch from a start to an end, with some sound to either side."""
    if not (directory := DataDir(data)).has("wav.scp"):
        return [None] * len(words)
    entries, segments = directory.table("wav.scp"), directory.segments or {}
    found = list[Excerpt | None]()
    for key, start, end in words:
        name, begins, ends = segments.get(key, Segment(key, 0.0, -1.0))
        first, last = begins + max(start - _CONTEXT_SECONDS, 0), begins + end + _CONTEXT_SECONDS
        where, last = f"{data / 'wav.scp'}: key {name}", last if ends < 0 else min(last, ends)
        found.append(Excerpt(where, entries.get(name, ""), first, last))
    return found


def clips(wanted: Sequence[Excerpt | None]) -> list[str | None]:
    """Return a data URL for each excerpt, or None if there is no audio for it."""
    found, faults = list[str | None]([None] * len(wanted)), []
    spans: dict[tuple[str, str], dict[int, tuple[int, int]]] = {}
    for number, one in enumerate(wanted):
        if one:
            span = (
                round(one.start * _RATE),
                round(min(one.end, one.start + _LONGEST_SECONDS) * _RATE),
            )
            spans.setdefault((one.name, one.entry), {})[number] = span
    for (name, entry), own in spans.items():
        if not entry:
            faults.append(f"{name} is missing.")
            continue
        try:
            with open_audio(entry, _RATE, channel=None, where=name) as audio:
                parts = _cut(audio.blocks, list(own.values()))
        except BoostkitError as error:
            faults.append(str(error))
            continue
        for number, samples in zip(own, parts, strict=True):
            found[number] = _address(samples) if len(samples) else None
    if faults:
        log.warning("the report cannot play %d of its recordings. %s", len(faults), min(faults))
    return found
