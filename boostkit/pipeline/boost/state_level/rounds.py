"""Running a state-level method's rounds, and writing its ensemble."""

import dataclasses
import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.boosting.system_weights import shares
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.own.ensemble import Ensemble, Learner, write_ensemble
from boostkit.formats.text import write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.boost.state_level.classes import ClassMethod, ClassOptions
from boostkit.pipeline.boost.state_level.experts import (
    Expert,
    ExpertOptions,
    Method,
    Verdict,
    Workshop,
)
from boostkit.pipeline.boost.state_level.phones import PhoneMethod
from boostkit.pipeline.boost.state_level.sentences import ExpectationMethod, ExpectationOptions
from boostkit.pipeline.decode import forced_alignment
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, data_files
from boostkit.pipeline.store.frame_store import table_inputs
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files
from boostkit.pipeline.train.ml_jobs import Labels
from boostkit.scoring.details import columns

log = logging.getLogger(__name__)

_METHODS = (
    "phone-bagging",
    "phone-adaboost",
    "expectation",
    "m2",
    "m2-restricted",
    "m2-hierarchical",
)


@dataclasses.dataclass(frozen=True)
class StateBoostOptions(ClassOptions, ExpectationOptions, ExpertOptions):
    """The settings of all state-level methods."""

    method: str = option(_METHODS[0], "how the learners' data is weighted", choices=_METHODS)


class Progress(NamedTuple):
    """The rounds so far: a checkpoint."""

    layout: list[str]
    experts: list[Expert]
    verdicts: list[Verdict]


def _method(shop: Workshop, options: StateBoostOptions) -> Method:
    if options.method == "expectation":
        return ExpectationMethod(shop, options)
    if options.method.startswith("m2"):
        return ClassMethod(shop, options, options.method)
    return PhoneMethod(shop, bagging=options.method == "phone-bagging")


def _boost(shop: Workshop, method: Method) -> Progress:
    layout, stage = [shard.keys[0] for shard in shop.dataset.shards], shop.stage
    progress = stage.load_checkpoint()
    if not progress or progress.layout != layout:
        stage.drop_checkpoint()
        progress = Progress(layout, [], [])
    _, experts, verdicts = progress
    while len(experts) < shop.options.rounds and not (verdicts and verdicts[-1].stop):
        number = len(experts) + 1
        experts.append(shop.fit(number, viterbi=method.viterbi) if experts else method.first())
        verdicts.append(method.judge(experts, [verdict.alpha for verdict in verdicts]))
        figures = (f"{name} {value}" for name, value in _worded(verdicts[-1]).items())
        log.info("Round %d: %s.", number, ", ".join(figures))
        stage.save_checkpoint(progress)
    if verdicts[-1].stop:
        log.warning("Boosting ends at learner %d: %s.", len(experts), verdicts[-1].stop)
    return progress


def _worded(verdict: Verdict) -> dict[str, str]:
    return {
        name.replace("_", " "): str(value) if isinstance(value, int) else f"{value:.4f}"
        for name, value in (verdict.figures | {"alpha": verdict.alpha}).items()
    }


def _write(shop: Workshop, method: Method, progress: Progress, options: StateBoostOptions) -> None:
    output, base, verdicts = shop.stage.output, shop.base, progress.verdicts
    weights = shares([verdict.alpha for verdict in verdicts if verdict.alpha] or [1.0])
    adapted = shop.labels.front_end.adaptation is not None
    for number, expert in enumerate(progress.experts[: len(weights)], 1):
        (learner := output / str(number)).mkdir()
        base.copy_to(learner, tuple(n for n in MODEL_FILES if number == 1 or n != "final.alimdl"))
        ModelDir(shop.stage.scratch).copy_to(learner, ("clusters",))
        write_object(learner / "final.occs", expert.counts.astype(np.float32))
        write_object(learner / "final.mdl", Model(base.model.transitions, expert.mixtures))
        if adapted and not ModelDir(learner).is_adapted:
            mixtures = shop.unadapted(expert.mixtures, number)
            write_object(learner / "final.alimdl", Model(base.model.transitions, mixtures))
    rows = [[str(n), *_worded(verdict).values()] for n, verdict in enumerate(verdicts, 1)]
    write_lines(output / "rounds.txt", columns([["round", *_worded(verdicts[0])], *rows], 0))
    learners = [Learner(str(n), weight, adapted) for n, weight in enumerate(weights, 1)]
    settings = dataclasses.asdict(options) | {"figures": [verdict.figures for verdict in verdicts]}
    write_ensemble(output, Ensemble(options.method, learners, settings, "sum", method.kind))


def train_state_boost(
    data: Path, lang: Path, ali: Path, exp: Path, options: StateBoostOptions, jobs: Jobs
) -> None:
    """Write the learners, ``rounds.txt`` and ``ensemble.json``, all at once at the end."""
    base, lang_dir = ModelDir(ali), LangDir(lang)
    weight_files, token = table_inputs(options.frame_weights)
    inputs = [*data_files(data, lang), *base.files, *job_files(ali, "ali"), *weight_files]
    inputs += [*table_files(ali, "trans"), lang / "G.fst", lang / "phones/sets.int"]
    inputs += [lang / name for name in forced_alignment.LANG_FILES]
    old = [f"[0-9]*/{name}" for name in MODEL_FILES]
    with Stage(exp, "state_boost", inputs, (portable(options), token), replaces=old) as stage:
        if stage.done:
            return
        lang_dir.check_phones_match(ali)
        base.check_tree()
        dataset = Dataset(data, jobs, lang_dir, pieces=2)
        labels = Labels.of(dataset, base, options.frame_weights, stage.scratch)
        report_skipped(stage, dataset.skipped, dataset.size)
        shop = Workshop(dataset, lang_dir, base, labels, options, stage, jobs)
        method = _method(shop, options)
        _write(shop, method, _boost(shop, method), options)
        feature_cache.clear()
