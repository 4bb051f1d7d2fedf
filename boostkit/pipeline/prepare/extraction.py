"""Computing the features of a data directory, with any front end."""

import contextlib
import dataclasses
import logging
import math
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError, some
from boostkit.features.extractor import READING, Extractor, compute_sets, with_frames
from boostkit.formats import streams
from boostkit.formats.corpus.audio import open_audio
from boostkit.formats.corpus.data_dir import DataDir, Segment
from boostkit.formats.kaldi.tables import TableWriter
from boostkit.formats.text import encode, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.options import Options, flag, option
from boostkit.pipeline.store.archives import Places, archive_stage, file_versions

log = logging.getLogger(__name__)

OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi
AUDIO_FILES = ("wav.scp", "segments", "utt2spk", "spk2warp", "utt2warp")
FRAME_TOLERANCE = 3  # front ends differ by this much in how they treat the ends of an utterance
_SLOW_PARTS = 10


@dataclasses.dataclass(frozen=True)
class OutputOptions(Options):
    """What is written, and how."""

    compress: bool = option(True, "store features in about one byte per value")
    write_utt2num_frames: bool = option(True, "write DATA/utt2num_frames")
    write_utt2dur: bool = option(True, "write DATA/utt2dur")


@dataclasses.dataclass(frozen=True)
class ChannelOption(Options):
    """The one setting of a config file that the command line also has."""

    channel: int | None = option(None, "channel to use, counted from 0", least=0)


class Target(NamedTuple):
    """A data directory, and the features that it is to get."""

    places: Places
    extractor: Extractor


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


class _Output(NamedTuple):
    extractor: Extractor
    stem: str
    pending: Path
    """The folder to write to, from which archives later move to ``final``."""
    final: Path


class _Task(NamedTuple):
    outputs: list[_Output]
    compress: bool
    wav_scp: Path
    parts: int


class _Result(NamedTuple):
    entries: dict[int, dict[str, str]]
    """By the number of the output, as is ``frames``."""
    frames: dict[int, dict[str, int]]
    notes: Notes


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


def _features(task: _Task, utterance: RecordingPart, samples: Floats) -> dict[int, Floats]:
    key, warp, wanted = utterance.key, utterance.warp, utterance.frames
    sets = {
        number: output.extractor if warp is None else output.extractor.warped(warp)
        for number, output in enumerate(task.outputs)
    }
    found = compute_sets(samples, sets, zlib.crc32(encode(key)))
    for number, matrix in found.items():
        if wanted is not None and abs(len(matrix) - wanted) > FRAME_TOLERANCE:
            raise BoostkitError(
                f"{task.wav_scp}: the audio of utterance {key} gives {len(matrix)} frames, but "
                f"its features in feats.scp have {wanted}. Make those again from this audio."
            )
        found[number] = with_frames(matrix, wanted or len(matrix))
    return found


def slow_parts(sizes: Sequence[int], jobs: Jobs) -> int:
    """Return into how many parts slow work is cut, so that its progress shows."""
    return jobs.count * math.ceil(min(_SLOW_PARTS, sum(sizes) / _SLOW_PARTS) / jobs.count)


def log_part(part: int, parts: int) -> None:
    """Report progress where no bar shows it, as in a recipe's log."""
    level = logging.DEBUG if sys.stderr.isatty() else logging.INFO
    log.log(level, "Finished part %d of %d.", part, parts)


def _extract(task: _Task, shard: tuple[int, list[Recording]]) -> _Result:
    (part, recordings), result = shard, _Result({}, {}, Notes({}, {}, {}, []))
    options, compress = task.outputs[0].extractor, "auto" * task.compress
    names = [f"{output.stem}.{part}.ark" for output in task.outputs]
    with contextlib.ExitStack() as stack:
        writers = [
            stack.enter_context(TableWriter(output.pending / name, compress=compress))
            for output, name in zip(task.outputs, names, strict=True)
        ]
        for recording in recordings:
            for one, samples in read_utterances(recording, options, task.wav_scp, result.notes):
                for n, matrix in _features(task, one, samples).items():
                    entry = (
                        f"{task.outputs[n].final / names[n]}:{writers[n].write(one.key, matrix)}"
                    )
                    result.entries.setdefault(n, {})[one.key] = entry
                    result.frames.setdefault(n, {})[one.key] = len(matrix)
    if any(output.extractor.is_slow for output in task.outputs):
        log_part(part, task.parts)
    return result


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
            some(notes.multichannel, 3),
        )
    listed = data.utt2spk if data.has("utt2spk") else {}
    skipped = {key: "it has no audio" for key in listed if key not in notes.seconds}
    skipped |= notes.skipped
    report_skipped(stage, skipped, len(skipped) + len(notes.seconds))
    hours = sum(notes.seconds.values()) / 3600
    log.info("%s: %d utterances, %.2f hours.", data.path, len(notes.seconds), hours)


def _write_tables(
    folder: Path, extractor: Extractor, result: _Result, number: int, output: OutputOptions
) -> None:
    write_keyed(folder / "feats.scp", result.entries[number])
    if output.write_utt2num_frames:
        write_keyed(folder / "utt2num_frames", result.frames[number])
    if output.write_utt2dur:
        write_keyed(folder / "utt2dur", {k: f"{s:.7g}" for k, s in result.notes.seconds.items()})
    write_lines(folder / "frame_shift", [f"{extractor.frame_shift / 1000:g}"])
    extractor.write(folder / "conf")


def _make_together(
    data: DataDir,
    recordings: list[Recording],
    targets: Sequence[Target],
    output: OutputOptions,
    jobs: Jobs,
) -> None:
    """Make those targets that are not up to date, in one pass over the audio."""
    inputs = [data.path / name for name in AUDIO_FILES]
    versions = file_versions(files_named(one.entry for one in recordings))
    counts = [
        f"{one.frames} frames" for each in recordings for one in each.utterances if one.frames
    ]
    audio = [versions, counts] if counts else [versions]
    with contextlib.ExitStack() as stack:
        stages, outputs = list[Stage](), list[_Output]()
        for places, extractor in targets:
            kind, settings = extractor.name(), (extractor.stamped(), output, *audio)
            stage, pending = stack.enter_context(
                archive_stage(places, f"make_{kind}", "feats.scp", inputs, settings)
            )
            if not stage.done:
                stages.append(stage)
                outputs.append(
                    _Output(extractor, f"raw_{kind}_{places.name}", pending, places.archives)
                )
        if not stages:
            return
        sizes, count = [len(recording.utterances) for recording in recordings], jobs.count
        if any(one.extractor.is_slow for one in outputs):
            count = slow_parts(sizes, jobs)
            log.info("%s: computing the features of %d utterances.", data.path, sum(sizes))
        shards = list(enumerate((recordings[part] for part in split_evenly(sizes, count)), 1))
        task = _Task(outputs, output.compress, data.path / "wav.scp", len(shards))
        name = outputs[0].stem.replace("raw_", "make_", 1)
        result = jobs.run(_extract, task, shards, stages[0], name)
        report_audio(result.notes, data, outputs[0].extractor.sample_frequency, stages[0])
        for number, stage in enumerate(stages):
            _write_tables(stage.output, outputs[number].extractor, result, number, output)
            if stage.directory == data.path and data.has("cmvn.scp"):
                stale = data.path / "cmvn.scp"
                log.info("%s is for the earlier features: run compute_cmvn_stats.", stale)


def make_sets(
    data: Path,
    targets: Sequence[Target],
    output: OutputOptions,
    jobs: Jobs,
    frames: Mapping[str, int] | None = None,
) -> None:
    """Give each target its features of the audio of ``data``.

    Targets that read the audio alike share one pass over it. ``frames`` fixes the utterances and
    their lengths.
    """
    recordings = list_recordings(DataDir(data), frames)
    if not recordings:
        raise BoostkitError(f"{data}: wav.scp has the audio of no utterance of feats.scp.")
    groups: dict[object, list[Target]] = {}
    for target in targets:
        reading = tuple(getattr(target.extractor, name) for name in ("sample_frequency", *READING))
        groups.setdefault(reading, []).append(target)
    for group in groups.values():
        _make_together(DataDir(data), recordings, group, output, jobs)


def make_features(places: Places, options: Extractor, output: OutputOptions, jobs: Jobs) -> None:
    """Write archives of features, and ``feats.scp`` and its companions in the data directory."""
    make_sets(places.data, [Target(places, options)], output, jobs)
