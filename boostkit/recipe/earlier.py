"""Keeping, in ``exp/start``, what a run needs of the ensemble that ``--start-from`` names.

That may be the very ensemble which the run replaces. So the copy is made before any work, and it is
renewed only once a run from it has finished and the corpus has changed again.
"""

import contextlib
import dataclasses
import os
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.backups import discard
from boostkit.formats.kaldi.job_tables import read_job_table
from boostkit.formats.own.ensemble import TUNED_AS, read_ensemble
from boostkit.formats.own.network import NAME
from boostkit.formats.own.units import separator_of
from boostkit.formats.text import read_keyed, write_keyed, write_lines
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import Stage, fingerprint
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.language import original_language
from boostkit.pipeline.boost.planning import plans
from boostkit.pipeline.prepare.own.known_speech import LEARNT, LearntSpeech, items_of
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.recipe.work import Work

MIXTURES, NETWORKS, UNITS = "mixtures", "networks", "units"
"""In the copy: the model that aligns, ``networks/SET/N``, and the units of the language model."""
_STATE = ".source"
_CORPUS = [
    f"{part}/{name}" for part in ("train", "dev") for name in ("text", "utt2spk", "segments")
]


def _state(work: Work) -> dict[str, str]:
    return read_keyed(path) if (path := work.start / _STATE).is_file() else {}


def _is_own(work: Work, source: Path) -> bool:
    return source.resolve() in {(work.exp / n).resolve() for n in ("frame-anyboost", "held-out")}


def _way(work: Work, source: Path) -> str:
    return os.path.relpath(source.resolve(), work.workdir.resolve())


def _learner_digests(ensemble: Path) -> list[str]:
    folders = (ensemble / one.path for one in read_ensemble(ensemble).learners)
    return [fingerprint([folder / "final.mdl", folder / NAME], None) for folder in folders]


def _recorded(ensemble: Path) -> LearntSpeech | None:
    """Return an ensemble's record, unless it has been trained again without the recipe."""
    record = LearntSpeech.read(ensemble)
    return record if record and set(_learner_digests(ensemble)) <= set(record.learners) else None


def _learnt(ensemble: Path) -> LearntSpeech | None:
    """Tell what it has learnt. Without a record, its data directory may still show that."""
    if record := _recorded(ensemble):
        return record
    settings, plan = read_ensemble(ensemble).settings, plans.stored_plan(ensemble)
    if plan and "hours" in plan.facts and not settings.get("start_from"):
        with contextlib.suppress(BoostkitError):
            items = items_of(ensemble / str(settings.get("data")))
            aligned = {key for key, _ in read_job_table(ensemble / "1/ali", "ali")}
            if aligned <= {item.key for item in items} and not plan.facts.get("is_word_list"):
                return LearntSpeech([], float(plan.facts["hours"]), {}).with_items(items)
    return None


def _tuned_twin(ensemble: Path) -> Path:
    """Prefer the ensemble whose tuning this one took over: it has not learnt the dev set."""
    ours = read_ensemble(ensemble)
    if way := ours.settings.get(TUNED_AS):
        with contextlib.suppress(BoostkitError):
            theirs = read_ensemble(twin := (ensemble / str(way)).resolve())
            if theirs.settings.get("dev_wer") == ours.settings.get("dev_wer"):
                return twin
    return ensemble


def _models(source: Path) -> dict[str, ModelDir]:
    """Name the models to keep, by their places in the copy."""
    if not (source / "ensemble.json").is_file():  # as export_ensemble writes it
        return {MIXTURES: ModelDir(source)}
    found, learners = {}, read_ensemble(source).learners
    for number, one in enumerate(learners):
        model = ModelDir(source / one.path)
        if model.is_network and one.feature_set and not one.adapted:
            found[f"{NETWORKS}/{one.feature_set}/{number:04}"] = model
    # The usual features cost nothing more to align with.
    for one in sorted(learners, key=lambda one: bool(one.feature_set)):
        if (model := ModelDir(source / one.path)).has_mixtures:
            return found | {f"{MIXTURES}/{one.feature_set}".rstrip("/"): model}
    return found


def check_source(work: Work) -> None:
    """Refuse a path from which nothing can start, unless the copy of it is there."""
    if not (source := work.options.start_from) or _state(work).get("source") == _way(work, source):
        return
    is_model = all((source / name).is_file() for name in ("final.mdl", "tree", "phones.txt"))
    if not ((source / "ensemble.json").is_file() or (is_model and ModelDir(source).has_mixtures)):
        what = "is no finished ensemble" if source.exists() else "does not exist"
        inner = source / "exp/frame-anyboost"
        example = inner if (inner / "ensemble.json").is_file() else "WORKDIR/exp/frame-anyboost"
        raise BoostkitError(
            f"--start-from {source} {what}. Name the folder of an ensemble, such as {example}, or "
            "leave the option out."
        )
    if not (models := _models(source)):
        raise BoostkitError(
            f"--start-from {source} has neither Gaussian mixtures nor a deep network of "
            "boostkit's. Leave the option out."
        )
    for model in models.values():
        model.tree, model.transitions  # noqa: B018  # refuses missing and damaged files


def _copy(source: Path, start: Path) -> None:
    is_ensemble = (source / "ensemble.json").is_file()
    models = _models(source := _tuned_twin(source) if is_ensemble else source)
    inputs = [path for model in models.values() for path in model.files]
    inputs += [source / LEARNT, *sorted(source.glob("conf/*")), *source.glob("features/*/conf/*")]
    stale = [LEARNT, UNITS, "conf/*", *(f"{top}/**/*" for top in (MIXTURES, NETWORKS, "features"))]
    with quietly(), Stage(start, "keep_start", inputs, replaces=stale) as stage:
        if stage.done:
            return
        for place, model in models.items():
            (stage.output / place).mkdir(parents=True)
            model.copy_to(stage.output / place)
        if not is_ensemble:
            return
        portable.keep_features(source, stage.output)
        if learnt := _learnt(source):
            learnt.write(stage.output)
        if lang := original_language(source):
            parts = [units for units in ("pieces", "letters") if f"_{units}_" in lang.name]
            write_lines(stage.output / UNITS, parts if separator_of(lang) else ["words"])


def keep_start(work: Work) -> None:
    """Make the copy, or bring that of another work directory's ensemble up to date."""
    if not (source := work.options.start_from):
        discard(work.start / _STATE)  # the work directory's own ensemble will be a new one
        return
    is_kept = _state(work).get("source") == (way := _way(work, source))
    is_gone = not any((source / name).is_file() for name in ("ensemble.json", "final.mdl"))
    if is_kept and (is_gone or _is_own(work, source)):
        return
    if not is_kept:
        discard(work.start / _STATE)
    _copy(source, work.start)
    write_keyed(work.start / _STATE, {"source": way})


def _corpus_digest(work: Work) -> str:
    return fingerprint([work.data / name for name in _CORPUS], None)


def renew_start(work: Work) -> bool:
    """Take the work directory's latest ensemble, if that was trained on another corpus."""
    source, trained = work.options.start_from, _state(work).get("trained")
    if not (source and trained and _is_own(work, source)) or trained == _corpus_digest(work):
        return False
    if not (source / "ensemble.json").is_file():
        return False
    discard(work.start / _STATE)
    keep_start(work)
    return True


def note_finished(work: Work) -> None:
    """Record that the ensemble has been trained from the copy."""
    if work.options.start_from:
        write_keyed(work.start / _STATE, _state(work) | {"trained": _corpus_digest(work)})


def note_learnt(work: Work, ensemble: Path, before: Path | None, *data: Path | None) -> None:
    """Record that an ensemble has learnt some data, and what the one it went on from had."""
    if not _recorded(ensemble):
        record = (before and LearntSpeech.read(before)) or LearntSpeech([], work.facts().hours, {})
        record = record.with_items(item for part in data if part for item in items_of(part))
        dataclasses.replace(record, learners=_learner_digests(ensemble)).write(ensemble)
