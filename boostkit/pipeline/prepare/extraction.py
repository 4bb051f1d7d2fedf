"""Computing the features of a data directory, with any front end.

Those that ``feature_reuse`` finds are copied, so only new or changed audio is analysed.
"""

import contextlib
import dataclasses
import logging
import math
import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError, counted
from boostkit.features.extractor import READING, Extractor, compute_sets, with_frames
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.kaldi.tables import TableWriter
from boostkit.formats.text import encode, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option
from boostkit.pipeline.prepare import feature_reuse
from boostkit.pipeline.prepare.feature_reuse import StoredFeatures
from boostkit.pipeline.prepare.utterance_audio import (
    Notes,
    Recording,
    RecordingPart,
    files_named,
    list_recordings,
    read_utterances,
    report_audio,
)
from boostkit.pipeline.store.archives import Places, archive_stage, file_versions

log = logging.getLogger(__name__)

AUDIO_FILES = ("wav.scp", "segments", "utt2spk", "spk2warp", "utt2warp")
FRAME_TOLERANCE = 3  # front ends differ by this much in how they treat the ends of an utterance
_SLOW_PARTS = 10
_COPYING = 0.01  # the cost of copying an utterance's features, where computing them is 1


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


class _Job(NamedTuple):
    recording: Recording
    sources: dict[str, str]
    """By utterance, as ``feature_reuse.sources_of`` gives them."""
    earlier: dict[str, list[StoredFeatures]]
    """By utterance, the features of every output, where they have all been computed before."""


class _Result(NamedTuple):
    stored: dict[int, dict[str, StoredFeatures]]
    """By the number of the output."""
    notes: Notes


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


def _encoded(
    task: _Task, job: _Job, writers: list[TableWriter], notes: Notes
) -> Iterator[tuple[str, list[tuple[bytes, int]]]]:
    """Yield each utterance's key, and for each output its stored form and its frames."""
    recording, due = job.recording, []
    for one in sorted(recording.utterances, key=lambda one: one.start):
        earlier = job.earlier.get(one.key, [])
        copies = [(data, stored.frames) for stored in earlier if (data := stored.read())]
        if len(copies) == len(writers):
            earlier[0].add_to(notes, one.key, recording.key)
            yield one.key, copies
        else:
            due.append(one)
    if due:
        given = recording._replace(utterances=due), task.outputs[0].extractor, task.wav_scp
        for one, samples in read_utterances(*given, notes):
            pairs = zip(writers, _features(task, one, samples).values(), strict=True)
            yield one.key, [(writer.encoded(one.key, rows), len(rows)) for writer, rows in pairs]


def _extract(task: _Task, shard: tuple[int, list[_Job]]) -> _Result:
    (part, own), result = shard, _Result({}, Notes({}, {}, {}, []))
    names = [f"{output.stem}.{part}.ark" for output in task.outputs]
    with contextlib.ExitStack() as stack:
        writers = [
            stack.enter_context(TableWriter(output.pending / name, compress="auto" * task.compress))
            for output, name in zip(task.outputs, names, strict=True)
        ]
        for job in own:
            for key, matrices in _encoded(task, job, writers, result.notes):
                audio = feature_reuse.noted(result.notes, key, job.recording.key)
                for n, (data, frames) in enumerate(matrices):
                    archive, offset = task.outputs[n].final / names[n], writers[n].append(key, data)
                    place = job.sources[key], str(archive), offset, len(data), zlib.crc32(data)
                    result.stored.setdefault(n, {})[key] = StoredFeatures._make(
                        (*place, frames, *audio)
                    )
    if any(output.extractor.is_slow for output in task.outputs):
        log_part(part, task.parts)
    return result


def _write_tables(
    folder: Path, extractor: Extractor, result: _Result, number: int, output: OutputOptions
) -> None:
    stored = result.stored[number].items()
    write_keyed(folder / "feats.scp", {key: f"{one.archive}:{one.offset}" for key, one in stored})
    if output.write_utt2num_frames:
        write_keyed(folder / "utt2num_frames", {key: one.frames for key, one in stored})
    if output.write_utt2dur:
        write_keyed(folder / "utt2dur", {k: f"{s:.7g}" for k, s in result.notes.seconds.items()})
    write_lines(folder / "frame_shift", [f"{extractor.frame_shift / 1000:g}"])
    extractor.write(folder / "conf")


def _shards(
    data: Path,
    recordings: list[Recording],
    indexes: Sequence[feature_reuse.FeatureIndex],
    jobs: Jobs,
    *,
    is_slow: bool,
) -> list[tuple[int, list[_Job]]]:
    """Find what can be copied, and share out the rest evenly."""
    sources = [feature_reuse.sources_of(recording) for recording in recordings]
    wanted = {key: source for own in sources for key, source in own.items()}
    found = [index.find(wanted) for index in indexes]
    earlier = {key: [one[key] for one in found] for key in wanted if all(key in f for f in found)}
    work = [
        _Job(recording, own, {key: earlier[key] for key in own if key in earlier})
        for recording, own in zip(recordings, sources, strict=True)
    ]
    due = [len(job.sources) - len(job.earlier) for job in work]
    if earlier or is_slow:
        known = f", and copying those of {len(earlier)}" * bool(earlier)
        log.info("%s: computing the features of %s%s.", data, counted(sum(due), "utterance"), known)
    count = max(slow_parts(due, jobs) * is_slow, jobs.count)
    sizes = [new + _COPYING * len(job.earlier) for new, job in zip(due, work, strict=True)]
    return list(enumerate((work[part] for part in split_evenly(sizes, count)), 1))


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
        indexes = list[feature_reuse.FeatureIndex]()
        for places, extractor in targets:
            kind, settings = extractor.name(), (extractor.stamped(), output, *audio)
            stage, pending = stack.enter_context(
                archive_stage(places, f"make_{kind}", "feats.scp", inputs, settings)
            )
            if not stage.done:
                stages.append(stage)
                indexes.append(
                    feature_reuse.FeatureIndex.of(
                        places.data, data.path, extractor, output.compress
                    )
                )
                outputs.append(
                    _Output(extractor, f"raw_{kind}_{places.name}", pending, places.archives)
                )
        if not stages:
            return
        is_slow = any(one.extractor.is_slow for one in outputs)
        shards = _shards(data.path, recordings, indexes, jobs, is_slow=is_slow)
        task = _Task(outputs, output.compress, data.path / "wav.scp", len(shards))
        name = outputs[0].stem.replace("raw_", "make_", 1)
        result = jobs.run(_extract, task, shards, stages[0], name)
        report_audio(result.notes, data, outputs[0].extractor.sample_frequency, stages[0])
        for number, stage in enumerate(stages):
            _write_tables(stage.output, outputs[number].extractor, result, number, output)
            indexes[number].write(stage.output, result.stored[number])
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
