"""The boosting loop, from which every ensemble comes. Each of its steps is resumable."""

import dataclasses
import logging
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.boosting.interface import FROM_LATTICES
from boostkit.boosting.system_weights import shares
from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import ADAPTER, Ensemble, write_ensemble
from boostkit.formats.streams import transient
from boostkit.formats.text import write_lines
from boostkit.jobs.progress import reached
from boostkit.jobs.stage import Stage, locked
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.dev_choices import DevChoices
from boostkit.pipeline.boost.guessing.lessons import Lessons
from boostkit.pipeline.boost.ivectors import keep_extractor
from boostkit.pipeline.boost.language import keep_likely_language
from boostkit.pipeline.boost.last_finished import kept_usable, link_or_copy
from boostkit.pipeline.boost.planning import plans
from boostkit.pipeline.boost.reweighting import reweighting_for
from boostkit.pipeline.boost.rounds import Member, Run, Sample, Trainer, Verdict
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.learners.interface import Nnet3Options
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir
from boostkit.scoring.details import columns

log = logging.getLogger(__name__)


class Boosted(NamedTuple):
    """A trained ensemble."""

    directory: Path
    system_weights: list[float]
    """Of the learners 1, 2, ..., with sum 1."""
    rounds: list[dict[str, float]]
    """What the method measured of each learner, as in ``rounds.txt``."""
    dev_wer: float | None
    """In percent, if there was a dev set."""


def boost(
    run: Run, rounds: Sequence[Sequence[Trainer]], combine: str, student: Trainer | None = None
) -> Boosted:
    """Train the learners of each round, and write an ensemble that ``combine`` decodes.

    A ``student`` then trains further rounds, which also learn the untranscribed speech.
    """
    trainers = [trainer for own in rounds for trainer in own]
    method = reweighting_for(run, trainers)
    ensemble = _empty(run, [*trainers, *filter(None, [student])], combine)
    dev = DevChoices(run, ensemble) if run.options.dev else None
    lessons = Lessons(run, dev, len(trainers)) if student else None
    members, verdicts = list[Member](), list[Verdict]()

    def add(trainer: Trainer, sample: Sample) -> None:
        members.append(trainer.train(sample, run.exp / str(len(members) + 1), members))
        _keep_adapter(run, members)
        _keep(members[-1], dev.choose(members) if dev else members[-1].models[-1])
        is_read = not sample.teacher and _is_verdict_read(run, trainers, len(members))
        verdicts.append(method.judge(members) if is_read else _unjudged(verdicts))

    with (
        locked(run.exp),
        kept_usable(run.exp),
        transient(run.scratch),
        plans.following(run.exp, run.plan),
    ):
        _share_first(run)
        for number, own in enumerate(rounds, 1):
            log.info("Round %d of %d.", number, len(rounds))
            sample = method.sample(number, members)
            for trainer in own:
                add(trainer, sample.unweighted() if trainer.is_unweighted else sample)
            reached(f"round {number}")
            if verdicts[-1].stop:
                log.warning("Boosting ends at learner %d: %s.", len(members), verdicts[-1].stop)
                break
            if dev and dev.has_stalled(members, verdicts[-1].alphas):
                break
        if student and lessons:
            while teacher := lessons.next_teacher(ensemble, members, verdicts[-1].alphas):
                add(student, Sample(run.data, method.user_weights, teacher=teacher))
            del members[lessons.kept :], verdicts[lessons.kept :]
            ensemble = lessons.recorded(ensemble)
        feature_cache.clear()
        return _finish(run, ensemble, members, verdicts, dev)


def _is_verdict_read(run: Run, trainers: Sequence[Trainer], count: int) -> bool:
    """Tell whether learner ``count`` is to be scored on the training data."""
    which = run.options.score_learners
    if which == "all" or (which, count) == ("first", 1) or run.method.judges not in FROM_LATTICES:
        return True
    return not all(trainer.is_unweighted for trainer in trainers[count:])


def _unjudged(earlier: Sequence[Verdict]) -> Verdict:
    alphas = earlier[-1].alphas if earlier else []
    return Verdict([*alphas, alphas[0] if alphas else 1.0], {})


def _empty(run: Run, trainers: Sequence[Trainer], combine: str) -> Ensemble:
    """Return the ensemble without learners. The paths in its settings are relative to it."""
    kinds = {trainer.family for trainer in trainers}
    kind = kinds.pop() if len(kinds) == 1 else "mixed"
    settings: dict[str, object] = {}
    if any(run.sizes):
        settings |= {"leaves": run.sizes[0], "gaussians": run.sizes[1]}
    settings |= {"data": run.data, "lang": run.lang} | vars(run.options) | vars(run.training)
    for name, value in settings.items():
        if isinstance(value, Path):
            settings[name] = os.path.relpath(value.resolve(), run.exp.resolve())
    return Ensemble(run.options.method, [], settings, combine, kind)


def _share_first(run: Run) -> None:
    """Start from another ensemble's round 1. What does not fit is then made again."""
    shutil.rmtree(run.scratch, ignore_errors=True)
    if not run.options.share_with:
        return
    source, target, partial = run.options.share_with / "1", run.exp / "1", run.scratch / "1"
    if not (source / "final.mdl").is_file():
        raise BoostkitError(f"{source / 'final.mdl'}: no such file. Check --share-with.")
    if not target.exists():
        own = shutil.ignore_patterns("weights", ".lock", ".*.work")
        shutil.copytree(source, partial, ignore=own, copy_function=link_or_copy)
        partial.rename(target)


def _keep_adapter(run: Run, members: Sequence[Member]) -> None:
    """Copy ALI's mixtures if the first learner that needs their transforms cannot estimate them."""
    sharing = [one for one in members if one.learner.adapted and not one.learner.adaptation]
    source = ModelDir(run.ali)
    if sharing == [members[-1]] and source.is_adapted and not sharing[0].models[0].is_adapted:
        with Stage(run.exp / ADAPTER, "keep_adapter", source.files, replaces=MODEL_FILES) as stage:
            if not stage.done:
                source.copy_to(stage.output)


def _keep(member: Member, model: ModelDir) -> None:
    """Make a model the round's learner, unless it was trained in that place."""
    if model.path == member.directory:
        return
    ali = ModelDir(member.alignments)
    inputs = [model.model_path, *ali.files, ali.path / "num_jobs", *ali.tables]
    with Stage(member.directory, "keep", inputs, replaces=MODEL_FILES) as stage:
        if not stage.done:
            ali.copy_to(stage.output, (*MODEL_FILES, "num_jobs"))
            shutil.copyfile(model.model_path, stage.output / "final.mdl")


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}" if isinstance(value, float) else str(value)


def _finish(
    run: Run,
    ensemble: Ensemble,
    members: Sequence[Member],
    verdicts: Sequence[Verdict],
    dev: DevChoices | None,
) -> Boosted:
    """Write ``rounds.txt`` and ``ensemble.json``, and what transcribing needs beside them."""
    alphas, figures = verdicts[-1].alphas, [verdict.figures for verdict in verdicts]
    count = len(alphas) - bool(verdicts[-1].stop and not alphas[-1] and len(alphas) > 1)
    ensemble = dataclasses.replace(ensemble, settings=ensemble.settings | {"figures": figures})
    if dev:
        ensemble = dev.tuned(ensemble, members[:count], alphas[:count])
    else:
        ensemble = ensemble.of([member.learner for member in members], shares(alphas[:count]))
    rows = [
        [str(number), *map(_cell, (*map(own.get, figures[0]), a))]
        for number, (own, a) in enumerate(zip(figures, alphas, strict=True), 1)
    ]
    head = ["round", *(name.replace("_", " ") for name in figures[0]), "alpha"]
    write_lines(run.exp / "rounds.txt", columns([head, *rows], 0))
    portable.keep_features(run.data, run.exp, {one.feature_set for one in ensemble.learners})
    if ivector_dir := run.settings(Nnet3Options).online_ivector_dir:
        keep_extractor(ivector_dir, run.exp)
    if not dev:
        keep_likely_language(run.lang, run.exp, members[0].directory)
    write_ensemble(run.exp, ensemble)
    if dev:
        dev.keep_language()
    weights = [learner.system_weight for learner in ensemble.learners]
    log.info("System weights: %s.", ", ".join(f"{weight:.2f}" for weight in weights))
    return Boosted(run.exp, weights, figures, ensemble.settings.get("dev_wer"))
