"""Computing the CMVN statistics of a data directory."""

import dataclasses
import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Doubles
from boostkit.errors import BoostkitError, some
from boostkit.features.cmvn import cmvn_stats, detect_speech, neutralise
from boostkit.features.cmvn_prior import average_frame, with_prior
from boostkit.formats.corpus.data_dir import DataDir, group_by_speaker
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.kaldi.scp import EntryReader, archive_of
from boostkit.formats.kaldi.tables import script_entries, write_table
from boostkit.formats.streams import check_listed_command
from boostkit.formats.text import encode, write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.jobs.splitting import split_evenly
from boostkit.options import Options, option
from boostkit.pipeline.store.archives import Places, archive_stage, file_versions, write_settings

log = logging.getLogger(__name__)

PRIOR_FRAMES = 50.0
"""The weight of the prior for new recordings, unless the training data had its own."""

_PRIOR = "conf/cmvn_prior"
_LEAST_SPEECH = 10  # frames; with fewer, the statistics are of all frames


@dataclasses.dataclass(frozen=True)
class CmvnStatsOptions(Options):
    """Settings of ``compute_cmvn_stats``."""

    per_utterance: bool = option(False, "keep statistics per utterance, not per speaker")
    speech_only: bool = option(
        False, "count only speech frames: those of DATA/vad.scp, or else the louder ones"
    )
    fake: bool = option(False, "write statistics that leave the features as they are")
    fake_dims: tuple[int, ...] = option((), "dimensions to leave as they are, as 13:14", least=0)
    prior_frames: float = option(
        0.0, "add so many average frames to each speaker, which helps those of few words", least=0
    )
    prior_from: Path | None = option(
        None, "data directory or ensemble whose average frame that is, if not DATA's own"
    )


class _Utterance(NamedTuple):
    key: str
    features: str
    vad: str | None


_Group = tuple[str, list[_Utterance]]


def _speech(reader: EntryReader, utterance: _Utterance, features: Array, data: Path) -> Bools:
    if utterance.vad is None:
        return detect_speech(features[:, 0])
    where = f"{data / 'vad.scp'}: utterance {utterance.key}"
    voiced = reader.value(utterance.vad, "vector", where)
    if len(voiced) != len(features):
        raise BoostkitError(
            f"{where} has {len(voiced)} decisions but {len(features)} frames in feats.scp. "
            "Make vad.scp again, or remove it."
        )
    return np.asarray(voiced > 0.5)


def _accumulate(task: tuple[Path, bool], groups: list[_Group]) -> dict[str, Doubles]:
    data, speech_only = task
    result = {}
    with EntryReader() as reader, EntryReader() as vad_reader:
        for owner, utterances in groups:
            whole: list[Doubles] = []
            speech: list[Doubles] = []
            for utterance in utterances:
                where = f"{data / 'feats.scp'}: utterance {utterance.key}"
                features = reader.value(utterance.features, "matrix", where)
                if not len(features):
                    continue
                if not np.isfinite(features).all():
                    raise BoostkitError(f"{where} has NaN or infinite features. Make them again.")
                whole.append(cmvn_stats(features))
                if whole[-1].shape != whole[0].shape:
                    raise BoostkitError(
                        f"{where} has dimension {features.shape[1]}, but earlier ones have "
                        f"{whole[0].shape[1] - 1}. Make all features with one config."
                    )
                if speech_only:
                    chosen = _speech(vad_reader, utterance, features, data)
                    speech.append(cmvn_stats(features[chosen]))
            if whole:
                enough = sum(stats[0, -1] for stats in speech) >= _LEAST_SPEECH
                result[owner] = np.sum(speech if enough else whole, axis=0)
    return result


def _list_groups(data: DataDir, options: CmvnStatsOptions) -> list[_Group]:
    if not data.has("feats.scp"):
        raise BoostkitError(f"{data.path / 'feats.scp'}: no such file. Run make_mfcc first.")
    features = data.table("feats.scp")
    owners = {
        key: key if options.per_utterance else speaker
        for key, speaker in data.utt2spk.items()
        if key in features
    }
    vad: dict[str, str] = {}
    if options.speech_only and data.has("vad.scp"):
        vad = data.table("vad.scp")
        if missing := [key for key in owners if key not in vad]:
            raise BoostkitError(
                f"{data.path / 'vad.scp'} lacks {some(missing)}. Make it again, or remove it."
            )
    for name, table in (("feats.scp", features), ("vad.scp", vad)):
        for key, entry in table.items():
            check_listed_command(entry, f"{data.path / name}: utterance {key}")
    groups = group_by_speaker(owners)
    return [
        (owner, [_Utterance(key, features[key], vad.get(key)) for key in groups[owner]])
        for owner in sorted(groups, key=encode)
    ]


def read_prior(directory: Path) -> Doubles | None:
    """Return the average frame of a data directory, or of an ensemble's training data."""
    if (script := directory / "cmvn.scp").is_file():
        with EntryReader() as reader:
            entries = DataDir(directory).table("cmvn.scp").items()
            stats = [reader.value(entry, "matrix", f"{script}: key {k}") for k, entry in entries]
        usable = len({one.shape for one in stats}) == 1 and len(stats[0]) == 2
        return average_frame(stats) if usable and sum(one[0, -1] for one in stats) > 0 else None
    if not (path := directory / _PRIOR).is_file():
        return None
    prior = read_object(path, "matrix").astype(np.float64)
    if len(prior) != 2 or not np.isfinite(prior).all():
        raise BoostkitError(f"{path} does not hold CMVN statistics. Restore it, or remove it.")
    return np.asarray(prior)


def keep_prior(source: Path, exp: Path) -> None:
    """Store in an ensemble the average frame of its training data, or of another ensemble."""
    if (prior := read_prior(source)) is not None:
        write_object(exp / _PRIOR, prior, binary=False)


def _given_prior(options: CmvnStatsOptions) -> Doubles | None:
    if not options.prior_from:
        return None
    if not options.prior_frames:
        raise BoostkitError(f"--prior-from needs --prior-frames, such as {PRIOR_FRAMES:g}.")
    if (prior := read_prior(options.prior_from)) is None:
        raise BoostkitError(
            f"{options.prior_from} has neither CMVN statistics nor {_PRIOR}. Give --prior-from a "
            "data directory on which compute_cmvn_stats has run, or an ensemble."
        )
    return prior


def compute_cmvn_stats(places: Places, options: CmvnStatsOptions, jobs: Jobs) -> None:
    """Write an archive of statistics, and ``cmvn.scp`` in the data directory."""
    data = DataDir(places.data)
    groups = _list_groups(data, options)
    if not groups:
        raise BoostkitError(f"{data.path}: feats.scp and utt2spk have no utterance in common.")
    inputs = [data.path / name for name in ("feats.scp", "utt2spk", "vad.scp")]
    entries = (entry for _, group in groups for _, *pair in group for entry in pair if entry)
    prior, given, options = _given_prior(options), options, replace(options, prior_from=None)
    versions = file_versions(sorted(set(filter(None, map(archive_of, entries)))))
    settings = (options, versions) if prior is None else (options, versions, prior)
    with archive_stage(places, "cmvn", "cmvn.scp", inputs, settings) as (stage, pending):
        if stage.done:
            return
        parts = split_evenly([len(group) for _, group in groups], jobs.count)
        task, shards = (data.path, options.speech_only), [groups[part] for part in parts]
        stats = jobs.run(_accumulate, task, shards, stage, f"cmvn_{places.name}")
        dimensions = {matrix.shape[1] - 1 for matrix in stats.values()}
        if len(dimensions) != 1:
            raise BoostkitError(
                f"{inputs[0]}: the features are empty or differ in dimension "
                f"({sorted(dimensions)}). Make them all again with one config."
            )
        (dimension,) = dimensions
        if max(options.fake_dims, default=0) >= dimension:
            raise BoostkitError(f"--fake-dims must be below {dimension}, the features' dimension.")
        if options.prior_frames:
            prior = average_frame(stats.values()) if prior is None else prior
            if prior.shape[1] != dimension + 1:
                raise BoostkitError(
                    f"the features of {given.prior_from} have dimension {prior.shape[1] - 1}, but "
                    f"these have {dimension}. Make both with the same settings."
                )
            stats = {k: with_prior(one, prior, options.prior_frames) for k, one in stats.items()}
        for matrix in stats.values():
            if options.fake:
                matrix[0, -1] = 1
            neutralise(matrix, range(dimension) if options.fake else options.fake_dims)
        archive = f"cmvn_{places.name}.ark"
        offsets = write_table(pending / archive, stats.items())
        write_keyed(stage.output / "cmvn.scp", script_entries(places.archives / archive, offsets))
        write_settings(stage.output / "conf/cmvn.conf", options)
        unit = ("utterance" if options.per_utterance else "speaker") + "s" * (len(stats) > 1)
        log.info("%s: statistics of %d %s.", data.path, len(stats), unit)


def for_new_speech(options: CmvnStatsOptions, trained: Path) -> CmvnStatsOptions:
    """Return the settings for recordings of any length, given those of the training data.

    ``trained`` is that data, or an ensemble. If it has no prior, the new recordings together take
    its place. Training that normalised each utterance by itself needs none.
    """
    if options.per_utterance and not options.prior_frames:
        return options
    has_prior = any((trained / name).is_file() for name in (_PRIOR, "cmvn.scp"))
    frames = options.prior_frames or PRIOR_FRAMES
    return replace(options, prior_frames=frames, prior_from=trained if has_prior else None)
