"""Listing the recordings of a data directory, and reading each utterance's samples from them."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError, some
from boostkit.features.extractor import Extractor
from boostkit.formats import streams
from boostkit.formats.corpus.audio import open_audio
from boostkit.formats.corpus.data_dir import DataDir, Segment
from boostkit.formats.text import encode
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage
from boostkit.options import flag

log = logging.getLogger(__name__)

OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi


class RecordingPart(NamedTuple):
    """Part of a recording, in seconds. An end of -1 is the end of the recording."""

    key: str
    start: float
    end: float
    warp: float | None
    frames: int | None = None
    """The number of frames that it must have, to match other features."""


class Recording(NamedTuple):
    """An entry of ``wav.scp``."""

    key: str
    entry: str
    utterances: list[RecordingPart]


class Notes(NamedTuple):
    """What reading the audio found."""

    seconds: dict[str, float]
    skipped: dict[str, str]
    resampled: dict[str, int]
    multichannel: list[str]


def _read_warps(data: DataDir, keys: list[str]) -> dict[str, float]:
    name = next(filter(data.has, ("spk2warp", "utt2warp")), None)
    if name is None:
        return {}
    table, warps = data.table(name), {}
    for key in keys:
        owner = data.utt2spk.get(key, key) if name == "spk2warp" else key
        try:
            warps[key] = float(table[owner])
            if not 0 < warps[key] < math.inf:
                raise ValueError
        except (KeyError, ValueError):
            raise BoostkitError(f"{data.path / name}: {owner} needs a positive factor.") from None
    return warps


def list_recordings(data: DataDir, frames: Mapping[str, int] | None = None) -> list[Recording]:
    """List the audio of all utterances, or of those whose number of frames is given."""
    entries, segments = data.table("wav.scp"), data.segments
    if segments is None:
        segments = {key: Segment(key, 0, -1) for key in entries}
    if not segments:
        name = "segments" if entries else "wav.scp"
        raise BoostkitError(f"{data.path / name}: lists no utterances.")
    keys = sorted((key for key in segments if frames is None or key in frames), key=encode)
    warps = _read_warps(data, keys)
    recordings: dict[str, Recording] = {}
    for key in keys:
        name, start, end = segments[key]
        if name not in entries:
            raise BoostkitError(
                f"{data.path / 'segments'}: utterance {key} is in the recording {name}, which "
                "wav.scp lacks. Add it there, or run fix_data_dir."
            )
        streams.check_listed_command(entries[name], f"{data.path / 'wav.scp'}: key {name}")
        recording = recordings.setdefault(name, Recording(name, entries[name], []))
        count = frames[key] if frames else None
        recording.utterances.append(RecordingPart(key, start, end, warps.get(key), count))
    return list(recordings.values())


def files_named(entries: Iterable[str]) -> Iterator[str]:
    """Yield what may name a file in each entry of wav.scp, so that changed audio is noticed."""
    for entry in entries:
        if streams.is_pipe(entry):
            yield from (word.strip("'\"|") for word in entry.split() if "." in word)
        else:
            yield entry


def _cut(
    blocks: Iterator[Floats], utterances: Iterable[RecordingPart], rate: float
) -> Iterator[tuple[RecordingPart, Floats, float]]:
    """Yield each utterance, its samples and the seconds read so far, holding little else."""
    held, read = np.zeros(0, np.float32), 0
    for utterance in sorted(utterances, key=lambda one: one.start):
        first = int(utterance.start * rate + 0.5)
        last = math.inf if utterance.end == -1 else int(utterance.end * rate + 0.5)
        parts = [held[max(0, first - (read - len(held))) :]]
        while read < last and (block := next(blocks, None)) is not None:
            parts.append(block[max(0, first - read) :] if first < read + len(block) else held[:0])
            read += len(block)
        held = _joined(parts)
        yield utterance, held if utterance.end == -1 else held[: int(last) - first], read / rate


def _joined(parts: list[Floats]) -> Floats:
    """Concatenate, freeing each part as it is copied, so that long audio is not held twice."""
    if len(parts) == 1:
        return parts.pop()
    whole = np.empty(end := sum(map(len, parts)), np.float32)
    while parts:
        part = parts.pop()
        whole[end - len(part) : end] = part
        end -= len(part)
    return whole


def read_utterances(
    recording: Recording, options: Extractor, wav_scp: Path, notes: Notes
) -> Iterator[tuple[RecordingPart, Floats]]:
    """Read a recording once, and yield the samples of each utterance that is long enough."""
    rate, where = options.sample_frequency, f"{wav_scp}: key {recording.key}"
    with open_audio(recording.entry, rate, channel=max(options.channel, 0), where=where) as audio:
        if audio.stored_rate != rate:
            permission = "allow_downsample" if audio.stored_rate > rate else "allow_upsample"
            if not getattr(options, permission):
                raise BoostkitError(
                    f"{where} is at {audio.stored_rate} Hz, not {rate:g} Hz. Change "
                    f"--sample-frequency, or drop {flag(permission)}=false."
                )
            notes.resampled[recording.key] = audio.stored_rate
        if audio.stored_channels > 1 and options.channel < 0:
            notes.multichannel.append(recording.key)
        for utterance, samples, length in _cut(audio.blocks, recording.utterances, rate):
            seconds = len(samples) / rate
            if max(utterance.start, utterance.end) > length + OVERSHOOT:
                notes.skipped[utterance.key] = f"its recording ends at {length:g} s"
            elif not options.count_frames(len(samples)) or seconds < options.min_duration:
                notes.skipped[utterance.key] = f"too short: {seconds:g} s"
            else:
                notes.seconds[utterance.key] = seconds
                yield utterance, samples


def report_audio(notes: Notes, data: DataDir, rate: float, stage: Stage) -> None:
    """Say what was resampled, mixed or skipped, and stop if too much was skipped."""
    if notes.resampled:
        rates = sorted(set(notes.resampled.values()))
        log.log(
            logging.WARNING if rates[0] < rate else logging.INFO,
            "%d recordings were resampled from %s Hz to %g Hz, the --sample-frequency of these "
            "features.",
            len(notes.resampled),
            some(list(map(str, rates))),
            rate,
        )
    if notes.multichannel:
        log.warning(
            "used the first of several channels in %s. Choose with --channel.",
            some(list(dict.fromkeys(notes.multichannel)), 3),
        )
    listed = data.utt2spk if data.has("utt2spk") else {}
    skipped = {key: "it has no audio" for key in listed if key not in notes.seconds}
    skipped |= notes.skipped
    report_skipped(stage, skipped, len(skipped) + len(notes.seconds))
    hours = sum(notes.seconds.values()) / 3600
    log.info("%s: %d utterances, %.2f hours.", data.path, len(notes.seconds), hours)
