"""What an ensemble carries so that it can compute its learners' features wherever it is moved.

``EXP/conf`` holds the settings of the training data's own features, and ``EXP/features/NAME/conf``
those of each further feature set.
"""

import dataclasses
import logging
from collections.abc import Iterable
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor, extractors
from boostkit.formats.backups import discard
from boostkit.formats.streams import write_bytes
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.boost.language import keep_language, kept_language  # noqa: F401
from boostkit.pipeline.prepare import feature_sets
from boostkit.pipeline.prepare.cmvn_stats import keep_prior
from boostkit.pipeline.prepare.extraction import OutputOptions
from boostkit.pipeline.prepare.feature_sets import normalisation, set_directory, set_names
from boostkit.pipeline.prepare.unrecorded_settings import recipe_settings
from boostkit.pipeline.store.feature_settings import recorded_extractor, recorded_kind

log = logging.getLogger(__name__)

_NORMALISATION_FILES = ("cmvn.conf", "cmvn_prior", "padding")


def _copy_settings(source: Path, target: Path) -> None:
    kind = recorded_kind(source)
    if kind is None and not recorded_kind(target) and (found := recipe_settings(source)):
        log.info("Keeping conf/%s as the settings of the features of %s.", found.files()[0], source)
        found.write(target / "conf")
        return
    if kind is None:
        log.debug("%s has no conf/mfcc.conf, so transcribe will need --mfcc-config.", source)
        return
    wanted = (*kind.files(), *kind.optional_files(), *_NORMALISATION_FILES)
    known = {
        n for other in extractors().values() for n in (*other.files(), *other.optional_files())
    }
    for name in sorted({*known, *wanted}):
        theirs, ours = source / "conf" / name, target / "conf" / name
        if name in wanted and theirs.is_file():
            write_bytes(ours, theirs.read_bytes())
        else:
            discard(ours)
    keep_prior(source, target)


def keep_features(source: Path, exp: Path, names: Iterable[str] | None = None) -> None:
    """Copy the feature settings of a data directory, or of another ensemble, if it has them.

    ``names`` are the feature sets in use. Without them, every set of ``source`` is kept.
    """
    used = {"", *(set_names(source) if names is None else names)}
    for name in sorted(used):
        _copy_settings(set_directory(source, name), set_directory(exp, name))
    for name in set(set_names(exp)) - used:
        discard(*(set_directory(exp, name) / "conf").iterdir())


def kept_extractors(exp: Path) -> dict[str, Extractor]:
    """Return what computes each feature set whose settings an ensemble has, by the set's name."""
    found = {name: recorded_extractor(set_directory(exp, name)) for name in ("", *set_names(exp))}
    return {name: extractor for name, extractor in found.items() if extractor}


def _ready(data: Path, name: str, wanted: Extractor | None) -> Path | None:
    """Find features of ``data`` that are known to be those wanted, or that must be trusted."""
    for other in dict.fromkeys([name, "", *set_names(data)]):
        directory = set_directory(data, other)
        if not (directory / "feats.scp").is_file():
            continue
        made = recorded_extractor(directory)
        if made and wanted:
            suits = wanted.gives_same(made)
        else:  # Kaldi's scripts do not always record their settings
            must_trust = wanted is None or wanted.is_cepstral or not (data / "wav.scp").is_file()
            suits = other == name and must_trust
        if suits and (directory == data or not feature_sets.why_outdated(directory, data)):
            return directory
    return None


def features_for(exp: Path, name: str, data: Path, spare: Path, jobs: Jobs) -> Path:
    """Return a data directory of the utterances of ``data``, with a feature set of ``exp``.

    That is ``data`` or one of its sets, if it was made with the same settings. Otherwise the set is
    computed from the audio, under ``spare``, together with those that share its encoder. ``exp`` is
    an ensemble, or the data directory that it is being trained on.
    """
    kept = kept_extractors(exp)
    if found := _ready(data, name, kept.get(name)):
        return found
    if name not in kept:
        if not name:
            return data  # whatever reads it will say what it lacks
        raise BoostkitError(
            f"{set_directory(exp, name)} has no conf/ that says how to compute its features, and "
            f"{data} has no feature set '{name}'. Copy that folder from the training data's set."
        )
    if not (data / "wav.scp").is_file():
        raise BoostkitError(
            f"{data} has no features that were made as {set_directory(exp, name) / 'conf'} says, "
            "and no wav.scp to compute them from. Add wav.scp."
        )
    own, sets = recorded_extractor(data), {}
    for other, extractor in kept.items():
        shares = extractor.shared_work == kept[name].shared_work
        if other == name or (shares and not _ready(data, other, extractor)):
            channel = own.channel if own else extractor.channel
            sets[spare / (f"features/{other}" if other else "data")] = (
                dataclasses.replace(extractor, channel=channel),
                normalisation(set_directory(exp, other)),
            )
    directory = spare / (f"features/{name}" if name else "data")
    log.log(
        logging.DEBUG if (directory / "feats.scp").is_file() else logging.INFO,
        "%s lacks the features of %s, so they are computed from its audio, into %s.",
        *(data, set_directory(exp, name), directory),
    )
    feature_sets.make_feature_sets(data, sets, OutputOptions(), jobs, same_frames=False)
    return directory
