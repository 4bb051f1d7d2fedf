"""Copies of a model that have each forgotten some speakers, to meet them as a test set would.

A model fits a few hours of training data too well to show the errors that it will make. The copies
keep its tree and transitions, so they share its graph, and their lattices are valid for it.
"""

import dataclasses
import logging
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import ml
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.statistics import Entries, Moments, gaussian_moments
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.text import read_keyed, write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import table_inputs
from boostkit.pipeline.store.learners.interface import Learner
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.model_dir import ModelDir, table_files
from boostkit.pipeline.train.ml_jobs import Labels

log = logging.getLogger(__name__)

_UPDATES = 4


class HeldOut(NamedTuple):
    """A scorer per fold, and each utterance's fold."""

    scorers: list[Scorer]
    folds: dict[str, int]

    @staticmethod
    def files(directory: Path | None) -> list[Path]:
        """List what ``train_folds`` wrote."""
        return [directory / "utt2fold", *sorted(directory.glob("*.mdl"))] if directory else []

    @staticmethod
    def read(directory: Path) -> "HeldOut":
        """Load what ``train_folds`` wrote."""
        folds = {key: int(fold) for key, fold in read_keyed(directory / "utt2fold").items()}
        models = (read_object(directory / f"{n}.mdl") for n in range(max(folds.values()) + 1))
        return HeldOut([Scorer.of(model.mixtures) for model in models], folds)


def held_out_learner(learner: Learner, directory: Path | None) -> Learner:
    """Let each utterance be scored by the copy in ``directory``, if any, that did not see it."""
    if not directory:
        return learner
    if not isinstance(learner, MixtureLearner):
        raise BoostkitError(f"--folds needs Gaussian mixtures, but the learner is {learner.NOUN}.")
    scorers, folds = HeldOut.read(directory)
    return dataclasses.replace(learner, scorers=scorers, folds=folds)


def deal(frames: dict[str, int], speakers: dict[str, str], count: int) -> dict[str, int]:
    """Deal utterances into folds of like size, by whole speakers if there are enough.

    >>> deal({"a1": 5, "a2": 5, "b1": 6, "c1": 3}, {"a1": "a", "a2": "a", "b1": "b", "c1": "c"}, 2)
    {'a1': 0, 'a2': 0, 'b1': 1, 'c1': 1}
    """
    groups = speakers if len(set(speakers.values())) >= count else {key: key for key in frames}
    sizes: Counter[str] = Counter()
    for key, length in frames.items():
        sizes[groups[key]] += length
    loads, fold_of = [0] * count, {}
    for group in sorted(sizes, key=lambda group: (-sizes[group], group)):
        fold_of[group] = loads.index(min(loads))
        loads[fold_of[group]] += sizes[group]
    return {key: fold_of[groups[key]] for key in frames}


def accumulate(task: tuple[Labels, HeldOut], shard: Shard) -> Moments:
    """Accumulate for each fold's model, on the frames of the other folds."""
    labels, (scorers, folds) = task
    alignment, weights = labels.read(shard)
    features, pdfs = feature_cache.features(shard, labels.front_end), labels.ids.pdf[alignment]
    owner = np.repeat([folds[key] for key in shard.keys], np.diff(shard.bounds))
    tables = [
        gaussian_moments(scorer, features, Entries.of_frames(pdfs, weights * (owner != fold)))[0]
        for fold, scorer in enumerate(scorers)
    ]
    return Moments(np.concatenate([moments.table for moments in tables]))


def train_folds(data: Path, ali: Path, out: Path, count: int, weights: str, jobs: Jobs) -> None:
    """Write ``utt2fold``, and per fold the model of ``ali`` retrained without it."""
    system, (weight_files, token) = ModelDir(ali), table_inputs(weights)
    inputs = [*data_files(data), *system.files, *job_files(ali, "ali"), *table_files(ali, "trans")]
    with Stage(out, "folds", inputs + weight_files, (count, token), replaces=["*.mdl"]) as stage:
        if stage.done:
            return
        dataset, transitions = Dataset(data, jobs), system.model.transitions
        labels = Labels.of(dataset, system, weights, stage.scratch)
        speakers = {
            k: s for one in dataset.shards for k, s in zip(one.keys, one.speakers, strict=True)
        }
        folds = deal(dataset.frames, speakers, count)
        models = [system.model.mixtures] * (max(folds.values()) + 1)
        for update in range(1, _UPDATES + 1):
            task = labels, HeldOut(list(map(Scorer.of, models)), folds)
            table = jobs.run(accumulate, task, dataset.shards, stage, f"acc.{update}").table
            parts = np.split(table, np.cumsum([len(model.weights) for model in models])[:-1])
            models = [ml.update(m, Moments(p)).stored() for m, p in zip(models, parts, strict=True)]
        feature_cache.clear()
        for fold, mixtures in enumerate(models):
            write_object(stage.output / f"{fold}.mdl", Model(transitions, mixtures))
        write_keyed(stage.output / "utt2fold", {key: str(fold) for key, fold in folds.items()})
        log.info("%s has %d models that each lack a fold of the data.", out, len(models))
