"""Computing the MFCC or PLP features of a data directory."""

import dataclasses
import logging
import math
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError, some
from boostkit.features.mfcc import MfccOptions, compute_mfcc
from boostkit.features.plp import PlpOptions, compute_plp
from boostkit.formats import config, streams
from boostkit.formats.corpus.audio import Audio, read_audio
from boostkit.formats.corpus.data_dir import DataDir, Segment
from boostkit.formats.kaldi.tables import TableWriter
from boostkit.formats.text import encode, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.options import Options, flag, option
from boostkit.pipeline.store.archives import Places, archive_stage, file_versions, write_settings

log = logging.getLogger(__name__)

Settings = TypeVar("Settings", MfccOptions, PlpOptions)

_KALDI_ONLY = {
    "output_format": "kaldi",
    "debug_mel": "false",
    "max_feature_vectors": "-1",
    "vtln_map": "",
    "utt2spk": "",
}
OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi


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


class _Utterance(NamedTuple):
    key: str
    start: float
    end: float
    warp: float | None


class _Recording(NamedTuple):
    key: str
    entry: str
    utterances: list[_Utterance]


class _Task(NamedTuple):
    options: MfccOptions | PlpOptions
    compress: bool
    wav_scp: Path
    pending: Path
    """The folder to write to, from which archives later move to ``final``."""
    final: Path


class _Result(NamedTuple):
    entries: dict[str, str]
    frames: dict[str, int]
    seconds: dict[str, float]
    skipped: dict[str, str]
    resampled: dict[str, int]
    multichannel: list[str]


def _kind(options: MfccOptions | PlpOptions) -> str:
    return "plp" if isinstance(options, PlpOptions) else "mfcc"


def read_feature_config(defaults: Settings, path: Path | None, channel: int | None) -> Settings:
    """Apply the file ``path``, or else ``conf/mfcc.conf`` or ``conf/plp.conf`` if it exists."""
    usual = Path("conf") / f"{_kind(defaults)}.conf"
    values = config.read_config(path or usual) if path or usual.exists() else {}
    if channel is not None:
        values["channel"] = str(channel)
    return config.apply_options(defaults, values, path or usual, _KALDI_ONLY)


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


def _list_recordings(data: DataDir) -> list[_Recording]:
    entries, segments = data.table("wav.scp"), data.segments
    if segments is None:
        segments = {key: Segment(key, 0, -1) for key in entries}
    if not segments:
        name = "segments" if entries else "wav.scp"
        raise BoostkitError(f"{data.path / name}: lists no utterances.")
    keys = sorted(segments, key=encode)
    warps = _read_warps(data, keys)
    recordings: dict[str, _Recording] = {}
    for key in keys:
        name, start, end = segments[key]
        if name not in entries:
            raise BoostkitError(
                f"{data.path / 'segments'}: utterance {key} is in the recording {name}, which "
                "wav.scp lacks. Add it there, or run fix_data_dir."
            )
        streams.check_listed_command(entries[name], f"{data.path / 'wav.scp'}: key {name}")
        recording = recordings.setdefault(name, _Recording(name, entries[name], []))
        recording.utterances.append(_Utterance(key, start, end, warps.get(key)))
    return list(recordings.values())


def files_named(entries: Iterable[str]) -> Iterator[str]:
    """Yield what may name a file in each entry of wav.scp, so that changed audio is noticed."""
    for entry in entries:
        if streams.is_pipe(entry):
            yield from (word.strip("'\"|") for word in entry.split() if "." in word)
        else:
            yield entry


def _read_recording(task: _Task, recording: _Recording) -> Audio:
    options, where = task.options, f"{task.wav_scp}: key {recording.key}"
    rate = options.sample_frequency
    audio = read_audio(recording.entry, rate, channel=max(options.channel, 0), where=where)
    permission = "allow_downsample" if audio.stored_rate > rate else "allow_upsample"
    if audio.stored_rate != rate and not getattr(options, permission):
        raise BoostkitError(
            f"{where} is at {audio.stored_rate} Hz, not {rate:g} Hz. Change --sample-frequency, "
            f"or drop {flag(permission)}=false."
        )
    return audio


def compute_features(samples: Floats, options: MfccOptions | PlpOptions, seed: int = 0) -> Floats:
    """Return features of the kind that the options are for."""
    if isinstance(options, PlpOptions):
        return compute_plp(samples, options, seed)
    return compute_mfcc(samples, options, seed)


def _features(samples: Floats, utterance: _Utterance, options: MfccOptions | PlpOptions) -> Floats:
    if utterance.warp is not None:
        options = dataclasses.replace(options, vtln_warp=utterance.warp)
    return compute_features(samples, options, zlib.crc32(encode(utterance.key)))


def _extract(task: _Task, shard: tuple[str, list[_Recording]]) -> _Result:
    (archive, recordings), options = shard, task.options
    result, rate = _Result({}, {}, {}, {}, {}, []), options.sample_frequency
    with TableWriter(task.pending / archive, compress="auto" * task.compress) as writer:
        for recording in recordings:
            audio = _read_recording(task, recording)
            if audio.stored_rate != rate:
                result.resampled[recording.key] = audio.stored_rate
            if audio.stored_channels > 1 and options.channel < 0:
                result.multichannel.append(recording.key)
            length = len(audio.samples) / rate
            for utterance in recording.utterances:
                key, start, end, _ = utterance
                if max(start, end) > length + OVERSHOOT:
                    result.skipped[key] = f"its recording ends at {length:g} s"
                    continue
                stop = None if end == -1 else int(end * rate + 0.5)
                samples = audio.samples[int(start * rate + 0.5) : stop]
                seconds = len(samples) / rate
                if not options.count_frames(len(samples)) or seconds < options.min_duration:
                    result.skipped[key] = f"too short: {seconds:g} s"
                    continue
                features = _features(samples, utterance, options)
                result.entries[key] = f"{task.final / archive}:{writer.write(key, features)}"
                result.frames[key], result.seconds[key] = len(features), seconds
    return result


def _report(result: _Result, data: DataDir, rate: float, stage: Stage) -> None:
    if result.resampled:
        rates = sorted(set(result.resampled.values()))
        log.log(
            logging.WARNING if rates[0] < rate else logging.INFO,
            "%d recordings were resampled from %s Hz to %g Hz (--sample-frequency in the config).",
            len(result.resampled),
            some(list(map(str, rates))),
            rate,
        )
    if result.multichannel:
        log.warning(
            "used the first of several channels in %s. Choose with --channel.",
            some(result.multichannel, 3),
        )
    listed = data.utt2spk if data.has("utt2spk") else {}
    skipped = {key: "it has no audio" for key in listed if key not in result.entries}
    skipped |= result.skipped
    report_skipped(stage, skipped, len(skipped) + len(result.entries))
    hours = sum(result.seconds.values()) / 3600
    log.info("%s: %d utterances, %.2f hours.", data.path, len(result.entries), hours)
    if data.has("cmvn.scp"):
        log.info("%s is for the earlier features: run compute_cmvn_stats.", data.path / "cmvn.scp")


def make_features(
    places: Places, options: MfccOptions | PlpOptions, output: OutputOptions, jobs: Jobs
) -> None:
    """Write archives of features, and ``feats.scp`` and its companions in the data directory."""
    data, kind = DataDir(places.data), _kind(options)
    recordings = _list_recordings(data)
    names = ("wav.scp", "segments", "utt2spk", "spk2warp", "utt2warp")
    inputs = [data.path / name for name in names]
    settings = options, output, file_versions(files_named(one.entry for one in recordings))
    with archive_stage(places, f"make_{kind}", "feats.scp", inputs, settings) as (stage, pending):
        if stage.done:
            return
        parts = split_evenly([len(recording.utterances) for recording in recordings], jobs.count)
        shards = [
            (f"raw_{kind}_{places.name}.{job}.ark", recordings[part])
            for job, part in enumerate(parts, 1)
        ]
        task = _Task(options, output.compress, data.path / "wav.scp", pending, places.archives)
        result = jobs.run(_extract, task, shards, stage, f"make_{kind}_{places.name}")
        _report(result, data, options.sample_frequency, stage)
        write_keyed(stage.output / "feats.scp", result.entries)
        if output.write_utt2num_frames:
            write_keyed(stage.output / "utt2num_frames", result.frames)
        if output.write_utt2dur:
            write_keyed(
                stage.output / "utt2dur", {k: f"{s:.7g}" for k, s in result.seconds.items()}
            )
        write_lines(stage.output / "frame_shift", [f"{options.frame_shift / 1000:g}"])
        write_settings(stage.output / "conf" / f"{kind}.conf", options)
