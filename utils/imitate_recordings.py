#!/usr/bin/env python3
"""Copy data directories into one that is like the audio which transcribe gets.

transcribe knows no speakers, so in OUT each recording is a speaker of its own. With --copies, each
utterance is also used so many times in new recordings, in OUT/audio. These join up to eight
utterances of one speaker with faint pauses, at a slightly different speed, and some have noise. A
model that is trained on a list of trimmed words needs them to learn what a pause is. With --pad, an
ensemble that is trained on OUT remembers the padding, and transcribe pads brief files likewise.

Example:
  boostkit imitate-recordings --copies 2 --pad 0.2 data/train data/train_varied
"""

import dataclasses
import itertools
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boostkit.arrays import Floats
from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.features.imitation import joined_with_pauses
from boostkit.features.mfcc import MfccOptions
from boostkit.features.pauses import padded
from boostkit.formats.corpus.audio import write_wav
from boostkit.formats.corpus.data_dir import DataDir, Segment
from boostkit.formats.corpus.data_files import Tables, restrict
from boostkit.formats.text import encode, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage, portable
from boostkit.options import Options, option
from boostkit.pipeline.prepare import utterance_audio
from boostkit.pipeline.prepare.feature_sets import join_features
from boostkit.pipeline.prepare.recordings import PADDING
from boostkit.pipeline.store.archives import file_versions

TASK = "Prepare"

log = logging.getLogger("boostkit.utils.imitate_recordings")

_FILES = ("wav.scp", "segments", "text", "utt2spk")
_GROUP_SIZES = (1, 1, 1, 1, 1, 1, 2, 3, 4, 6, 8)
_PADDED_SHARE = 0.7  # of the new recordings; align and decode_boost do not pad
_SHUFFLED = 2000  # utterances that are held in memory


@dataclasses.dataclass(frozen=True)
class ImitationOptions(Options):
    """What is added, and who counts as a speaker."""

    copies: int = option(0, "times that each utterance is used in new recordings", least=0, most=20)
    pad: float = option(
        0.0, "seconds of silence to put around utterances of under 2 seconds", least=0, most=2
    )
    keep_speakers: bool = option(False, "leave the given utterances their speakers, for adaptation")
    mfcc_config: Path | None = option(None, "feature settings, for the sample rate and the channel")
    keep_features: bool = option(False, "take over the features of DATA, and their feature sets")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.keep_features and (self.copies or self.pad):
            raise BoostkitError("--copies and --pad make new audio, so drop --keep-features.")


def joined(
    clips: list[tuple[str, Floats]],
    speakers: dict[str, str],
    rate: float,
    options: ImitationOptions,
) -> Iterator[tuple[list[str], Floats]]:
    """Yield the utterances and the samples of each new recording."""
    by_speaker: dict[str, list[tuple[str, Floats]]] = {}
    for clip in clips:
        by_speaker.setdefault(speakers[clip[0]], []).append(clip)
    for own, copy in itertools.product(by_speaker.values(), range(options.copies)):
        rng = np.random.default_rng([zlib.crc32(encode(own[0][0])), copy])
        left = [own[n] for n in rng.permutation(len(own))]
        while left:
            size = rng.choice(_GROUP_SIZES)
            (keys, parts), left = zip(*left[:size], strict=True), left[size:]
            samples = joined_with_pauses(parts, rate, rng)
            yield list(keys), padded(samples, rate, options.pad * (rng.random() < _PADDED_SHARE))


def add_audio(
    data: DataDir, tables: Tables, settings: MfccOptions, options: ImitationOptions, stage: Stage
) -> None:
    """Pad the brief utterances, and add the joined ones."""
    notes, rate = utterance_audio.Notes({}, {}, {}, []), settings.sample_frequency
    clips = (
        (utterance.key, samples.copy())
        for recording in utterance_audio.list_recordings(data)
        for utterance, samples in utterance_audio.read_utterances(
            recording, settings, data.path / "wav.scp", notes
        )
        if utterance.key in data.utt2spk
    )

    def store(key: str, samples: Floats) -> None:
        name = f"audio/{len(tables['wav.scp']):07}.wav"
        channels = np.tile(samples[:, None], max(settings.channel, 0) + 1)  # as --channel expects
        write_wav(stage.output / name, channels, int(rate))
        tables["wav.scp"][name] = str(stage.directory / name)
        tables["segments"][key] = f"{name} 0 -1"

    while batch := list(itertools.islice(clips, _SHUFFLED)):
        for key, samples in batch:
            if len(longer := padded(samples, rate, options.pad)) > len(samples):
                store(key, longer)
        for keys, samples in joined(batch, data.utt2spk, rate, options):
            store(key := f"{keys[0]}-joined-{len(tables['text'])}", samples)
            tables["text"][key] = " ".join(word for one in keys for word in data.text[one])
            tables["utt2spk"][key] = key


def add_given(data: DataDir, tables: Tables, *, keep_speakers: bool) -> None:
    entries = data.table("wav.scp")
    for key, speaker in data.utt2spk.items():
        name, start, end = (data.segments or {}).get(key, Segment(key, 0, -1))
        if name not in entries or key not in data.text:
            raise BoostkitError(f"{data.path} lacks the audio or text of {key}. Run fix_data_dir.")
        if (
            key in tables["text"]
            or tables["wav.scp"].setdefault(name, entries[name]) != entries[name]
        ):
            raise BoostkitError(f"{data.path}: an earlier directory also has {key} or {name}.")
        tables["segments"][key], tables["text"][key] = (
            f"{name} {start} {end}",
            " ".join(data.text[key]),
        )
        tables["utt2spk"][key] = speaker if keep_speakers else name


def write_tables(data: list[Path], out: Path, options: ImitationOptions) -> None:
    given, settings = list(map(DataDir, data)), MfccOptions.from_config(options.mfcc_config)
    entries = [entry for one in given for entry in one.table("wav.scp").values()]
    reads_audio = options.copies or options.pad
    versions = file_versions(utterance_audio.files_named(entries)) if reads_audio else []
    inputs, stale = (
        [path / name for path in data for name in _FILES],
        ["segments", "audio/*.wav", PADDING],
    )
    stamp = portable(options), settings, versions
    with Stage(out, "imitate_recordings", inputs, stamp, replaces=stale, kind="data") as stage:
        if stage.done:
            return
        tables: Tables = {name: {} for name in _FILES}
        for one in given:
            add_given(one, tables, keep_speakers=options.keep_speakers)
        count = len(tables["text"])
        for one in given if reads_audio else ():
            add_audio(one, tables, settings, options, stage)
        if all(one.segments is None for one in given):
            whole = {key: value.split()[0] for key, value in tables.pop("segments").items()}
            tables["wav.scp"] = {key: tables["wav.scp"][name] for key, name in whole.items()}
        if options.pad:
            write_lines(stage.output / PADDING, [str(options.pad)])
        for name, table in restrict(tables, tables["text"]).items():
            write_keyed(stage.output / name, table)
        log.info("%s: %d utterances, and %d new ones.", out, count, len(tables["text"]) - count)


def main(data: list[Path], out: Path, *, options: ImitationOptions) -> Path:
    write_tables(data, out, options)
    if options.keep_features:
        join_features(data, out, Jobs())
    return out


if __name__ == "__main__":
    run(main)
