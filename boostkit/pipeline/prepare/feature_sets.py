"""Several kinds of features for one corpus, all with the same frames.

The feature set ``NAME`` of ``DATA`` is the data directory ``DATA/features/NAME``. The set with the
empty name is ``DATA`` itself. An ensemble keeps the ``conf/`` of each set at the same places.
"""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from boostkit.errors import BoostkitError, some
from boostkit.features.extractor import Extractor, Kind
from boostkit.formats.config import apply_options, read_config
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.own.stamp import stamp_file
from boostkit.formats.streams import atomic_path, write_bytes
from boostkit.formats.text import write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.pipeline.prepare.cmvn_stats import CmvnStatsOptions, compute_cmvn_stats
from boostkit.pipeline.prepare.extraction import OutputOptions, Target, make_features, make_sets
from boostkit.pipeline.store.archives import Places
from boostkit.pipeline.store.feature_settings import recorded_extractor

_LINKED = ("text", "utt2spk", "spk2utt")
"""A set follows its data directory in these, so that a corrected transcript reaches it."""
_COPIED = ("wav.scp", "segments")
"""These record which audio a set was computed from."""


def set_directory(owner: Path, name: str) -> Path:
    """Return where a data directory or an ensemble has a feature set."""
    if name and not re.fullmatch(r"\w[\w.+-]*", name):
        raise BoostkitError(
            f"'{name}' cannot name a feature set. Use letters, digits and the marks _ . + -"
        )
    return owner / "features" / name if name else owner


def set_names(owner: Path) -> list[str]:
    """Name the further feature sets of a data directory or an ensemble."""
    return sorted({path.parent.parent.name for path in owner.glob("features/[!.]*/conf/*.conf")})


def normalisation(directory: Path) -> CmvnStatsOptions:
    """Return the settings with which a directory's CMVN statistics were computed."""
    path = directory / "conf/cmvn.conf"
    return apply_options(CmvnStatsOptions(), read_config(path) if path.is_file() else {}, path)


def frame_counts(data: Path) -> dict[str, int] | None:
    """Return the number of frames of each utterance, if the directory has features."""
    if not (script := data / "feats.scp").is_file():
        return None
    with EntryReader() as reader:
        entries = DataDir(data).table("feats.scp").items()
        return {key: reader.shape(entry, f"{script}: key {key}")[0] for key, entry in entries}


def why_outdated(directory: Path, data: Path) -> str | None:
    """Say why a feature set does not stand for the utterances of ``data``, if it does not."""
    ours, theirs = DataDir(directory), DataDir(data)
    if absent := [name for name in ("feats.scp", "cmvn.scp", "utt2spk") if not ours.has(name)]:
        return f"it has no {absent[0]}"
    if directory == data:
        return None
    for name in filter(ours.has, _COPIED):
        if theirs.has(name) and not theirs.table(name).items() <= ours.table(name).items():
            return f"{data / name} has changed since it was made"
    normalised, frames = ours.table("cmvn.scp"), frame_counts(directory) or {}
    wanted = frame_counts(data) or frames
    keys = [key for key in theirs.utt2spk if wanted.get(key)]
    if unlike := [key for key in keys if frames.get(key) != wanted[key]]:
        return f"it lacks the frames that {data / 'feats.scp'} has for {some(unlike, 3)}"
    if ours.utt2spk != theirs.utt2spk or any(
        key not in normalised and theirs.utt2spk[key] not in normalised for key in keys
    ):
        return f"it has other speakers than {data / 'utt2spk'}"
    return None


def feature_set(data: Path, name: str) -> Path:
    """Return the data directory of a feature set, which must exist and be up to date."""
    directory = set_directory(data, name)
    if name and not directory.is_dir():
        others = f"It has {some(set_names(data))}." if set_names(data) else "It has only its own."
        raise BoostkitError(
            f"{data} has no feature set '{name}'. {others} Make it with the option "
            f"--feature-set {name} of make_encoder_feats or make_feats."
        )
    if name and (reason := why_outdated(directory, data)):
        raise BoostkitError(f"the feature set {directory} is outdated: {reason}. Make it again.")
    return directory


def describe_set(data: Path, directory: Path) -> None:
    """Give a set the files that say what its utterances are."""
    inputs = [data / name for name in _COPIED]
    with Stage(directory, "describe", inputs, replaces=_COPIED) as stage:
        if not stage.done:
            for path in filter(Path.is_file, inputs):
                (stage.output / path.name).write_bytes(path.read_bytes())
    for name in _LINKED:
        link, target = directory / name, os.path.relpath(data.resolve() / name, directory.resolve())
        if not link.is_symlink() or os.readlink(link) != target:
            with atomic_path(link) as temporary:
                temporary.unlink(missing_ok=True)
                temporary.symlink_to(target)


def framed_like(extractor: Kind, data: Path) -> Kind:
    """Take over the frames and the channel of a data directory's own features, where known."""
    if (own := recorded_extractor(data)) is None:
        return extractor
    names = ["frame_length", "frame_shift", "snip_edges"] + ["channel"] * (extractor.channel < 0)
    return dataclasses.replace(extractor, **{name: getattr(own, name) for name in names})


def make_feature_sets(
    data: Path,
    sets: Mapping[Path, tuple[Extractor, CmvnStatsOptions]],
    output: OutputOptions,
    jobs: Jobs,
    *,
    same_frames: bool = True,
) -> None:
    """Make whole data directories, with CMVN statistics, from the audio of ``data``.

    With ``same_frames``, they get exactly the frames of any features that ``data`` has.
    """
    DataDir(data).utt2spk  # noqa: B018  # the statistics need it, so refuse its absence now
    targets = [Target(Places(directory), pair[0]) for directory, pair in sets.items()]
    make_sets(data, targets, output, jobs, frame_counts(data) if same_frames else None)
    for directory, (_, cmvn) in sets.items():
        describe_set(data, directory)
        compute_cmvn_stats(Places(directory), cmvn, jobs)


def add_features(
    data: Path, sets: Mapping[str, Extractor], output: OutputOptions, jobs: Jobs
) -> None:
    """Give a data directory feature sets by their names. The empty name is its own features."""
    if "" in sets:
        make_features(Places(data), sets[""], output, jobs)
    own = normalisation(data)
    further = {
        set_directory(data, name): (framed_like(extractor, data), _suited(own, extractor))
        for name, extractor in sets.items()
        if name
    }
    if further:
        make_feature_sets(data, further, output, jobs)


def _suited(own: CmvnStatsOptions, extractor: Extractor) -> CmvnStatsOptions:
    """Return the normalisation of a further set, given that of the data's own features."""
    if extractor.is_per_utterance:
        return CmvnStatsOptions(per_utterance=True)
    # The test for speech reads the first cepstral coefficient.
    speech_only = own.speech_only and extractor.is_cepstral
    return dataclasses.replace(own, speech_only=speech_only, fake_dims=())


def _join(parts: Sequence[Path], out: Path) -> None:
    first = recorded_extractor(parts[0])
    for part in parts:
        made = recorded_extractor(part)
        if not (first and made and first.gives_same(made) and (part / "feats.scp").is_file()):
            raise BoostkitError(
                f"{part} has no features, or other ones than {parts[0]}. Make them with the same "
                "settings, or drop --keep-features."
            )
    settings = [path for path in sorted(parts[0].glob("conf/*")) if path.name != "cmvn.conf"]
    with Stage(out, "join_features", [part / "feats.scp" for part in parts] + settings) as stage:
        if not stage.done:
            entries = {k: v for part in parts for k, v in DataDir(part).table("feats.scp").items()}
            write_keyed(stage.output / "feats.scp", entries)
            for path in settings:
                write_bytes(stage.output / "conf" / path.name, path.read_bytes())


def join_features(parts: Sequence[Path], data: Path, jobs: Jobs) -> None:
    """Give a data directory the features that its utterances have in others, without copying them.

    The feature sets that they all have come too, normalised as in the first. One that is outdated
    there, or that ``data`` has computed for itself, is left for the step that makes it.
    """
    _join(parts, data)
    for name in sorted(set.intersection(*(set(set_names(part)) for part in parts))):
        sets, directory = [set_directory(part, name) for part in parts], set_directory(data, name)
        if any(map(why_outdated, sets, parts)) or stamp_file(directory, "feats.scp").is_file():
            continue
        _join(sets, directory)
        describe_set(data, directory)
        compute_cmvn_stats(Places(directory), normalisation(sets[0]), jobs)
