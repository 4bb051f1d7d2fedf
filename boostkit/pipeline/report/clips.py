"""Short excerpts of the training audio, small enough to embed in the report."""

import base64
import io
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import FULL_SCALE, open_audio
from boostkit.formats.corpus.data_dir import DataDir, Segment

log = logging.getLogger(__name__)

_RATE = 16000
_CONTEXT_SECONDS = 0.75
_LONGEST_SECONDS = 10.0
_PEAK = 0.9


def _excerpts(blocks: Iterable[Floats], spans: Sequence[tuple[int, int]]) -> list[Floats]:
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


def _span(segment: Segment, start: float, end: float) -> tuple[int, int]:
    first = segment.start + max(start - _CONTEXT_SECONDS, 0)
    last = min(segment.start + end + _CONTEXT_SECONDS, first + _LONGEST_SECONDS)
    return round(first * _RATE), round(
        (last if segment.end < 0 else min(last, segment.end)) * _RATE
    )


def clips(data: Path, words: Sequence[tuple[str, float, float]]) -> list[str | None]:
    """Return a data URL for each utterance, start and end, or None if there is no audio for it."""
    directory, found = DataDir(data), list[str | None]([None] * len(words))
    if not directory.has("wav.scp"):
        return found
    entries, segments = directory.table("wav.scp"), directory.segments or {}
    wanted: dict[str, dict[int, tuple[int, int]]] = {}
    for number, (key, start, end) in enumerate(words):
        segment = segments.get(key, Segment(key, 0.0, -1.0))
        wanted.setdefault(segment.recording, {})[number] = _span(segment, start, end)
    faults = {name: f"{data / 'wav.scp'} lacks {name}." for name in wanted if name not in entries}
    for name in wanted.keys() - faults.keys():
        try:
            where = f"{data / 'wav.scp'}: key {name}"
            with open_audio(entries[name], _RATE, channel=None, where=where) as audio:
                excerpts = _excerpts(audio.blocks, list(wanted[name].values()))
        except BoostkitError as error:
            faults[name] = str(error)
            continue
        for number, samples in zip(wanted[name], excerpts, strict=True):
            found[number] = _address(samples) if len(samples) else None
    if faults:
        log.warning("the report cannot play %s. %s", some(sorted(faults)), faults[min(faults)])
    return found
