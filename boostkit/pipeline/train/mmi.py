"""Maximum mutual information training, plain or boosted, on weighted frames."""

import dataclasses
import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import ebw
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.statistics import Entries, Moments, gaussian_moments
from boostkit.arrays import Array, Doubles
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table, job_files
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.text import write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage, portable
from boostkit.lattices.rescoring import AcousticRescorer, mmi_posteriors
from boostkit.options import option
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import (
    FrameStore,
    WeightsOption,
    frame_weights,
    store_alignments,
    store_weights,
    table_inputs,
)
from boostkit.pipeline.store.lattice_store import read_trellis, store_lattices
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files

log = logging.getLogger(__name__)

_NEGLIGIBLE = 1e-8


@dataclasses.dataclass(frozen=True)
class MmiOptions(WeightsOption):
    """The defaults are those of Kaldi's script."""

    num_iters: int = option(4, "number of updates", least=0)
    boost: float = option(0.0, "bonus of a competitor for each wrong frame; 0.1 is usual", least=0)
    acwt: float = option(0.1, "acoustic scale", above=0)
    tau: float = option(400.0, "frames' worth of smoothing toward the last Gaussians", least=0)
    weight_tau: float = option(10.0, "the same for mixture weights", least=0)
    cancel: bool = option(True, "cancel what numerator and denominator share on a frame")
    drop_frames: bool = option(False, "skip frames whose reference is not in the lattice")


class _Pass(NamedTuple):
    model: AcousticRescorer
    front_end: FrontEnd
    alignments: FrameStore
    weights: FrameStore | None
    denlats: Path
    boosts: Doubles
    options: MmiOptions


class MmiStats(NamedTuple):
    """What one update needs."""

    numerator: Moments
    denominator: Moments
    objective: float
    frames: int


def accumulate(task: _Pass, shard: Shard) -> MmiStats:
    """Accumulate both sides. Weights scale each frame's statistics, not the paths' posteriors."""
    features, alignments = (
        feature_cache.features(shard, task.front_end),
        task.alignments.read(shard),
    )
    weights, objective, frames = frame_weights(task.weights, shard), 0.0, 0
    sides: tuple[list[Entries], list[Entries]] = [], []
    with EntryReader() as reader:
        for index in range(len(shard.keys)):
            rows = shard.rows(index)
            lattice = read_trellis(reader, shard, "denominator", index, task.denlats)
            if lattice is None or not alignments[rows.start]:
                continue
            cells, den, gain = mmi_posteriors(
                task.model, features[rows], alignments[rows], lattice, task.boosts
            )
            length, scale = rows.stop - rows.start, weights[rows][cells.frame]
            num = (np.arange(len(den)) < length).astype(np.float64)
            if task.options.drop_frames:
                scale *= den[cells.frame] > 0
            if task.options.cancel:
                num, den = np.maximum(num - den, 0), np.maximum(den - num, 0)
            for side, posteriors in zip(sides, (num, den), strict=True):
                kept = np.flatnonzero((posteriors > _NEGLIGIBLE) & (scale > 0))
                pdfs = task.model.ids.pdf[cells.label[kept]]
                counts: Array = (posteriors * scale)[kept]
                side.append(Entries(cells.frame[kept] + rows.start, pdfs, counts))
            objective, frames = objective + gain, frames + length
    top, bottom = (
        gaussian_moments(task.model.scorer, features, Entries.joined(side))[0] for side in sides
    )
    return MmiStats(top, bottom, objective, frames)


def train_mmi(
    data: Path,
    lang: Path,
    ali: Path,
    denlats: Path,
    exp: Path,
    options: MmiOptions,
    jobs: Jobs,
) -> None:
    """Write a model directory with each iteration's model; ``final.mdl`` is the last."""
    system, lang_dir = ModelDir(ali), LangDir(lang)
    weight_files, token = table_inputs(options.frame_weights)
    inputs = [*data_files(data), *system.files, *job_files(ali, "ali"), *table_files(ali, "trans")]
    inputs += [*job_files(denlats, "lat"), *weight_files, lang / "phones/silence.csl"]
    old = ("[0-9]*.mdl", *MODEL_FILES)
    with Stage(exp, "train_mmi", inputs, (portable(options), token), replaces=old) as stage:
        if stage.done:
            return
        lang_dir.check_phones_match(ali)
        system.check_tree()
        dataset, model = Dataset(data, jobs, pieces=2), system.model
        front_end = system.front_end(dataset, ali if has_table(ali, "trans") else None)
        weights = store_weights(dataset, options.frame_weights, stage.scratch / "weights")
        alignments = store_alignments(dataset, ali, system, stage.scratch / "ali")
        store_lattices(dataset, "denominator", denlats, system, stage, jobs)
        report_skipped(stage, dataset.skipped, dataset.size)
        ids = model.transitions.ids
        # Silence is never an error, as in Kaldi: it costs no word.
        boosts: Array = options.boost * ~np.isin(
            np.arange(ids.phone.max() + 1), lang_dir.phones("silence")
        )
        done, model = stage.load_checkpoint() or (0, model)
        for iteration in range(done + 1, options.num_iters + 1):
            rescorer = AcousticRescorer(Scorer.of(model.mixtures), ids, options.acwt * system.scale)
            task = _Pass(rescorer, front_end, alignments, weights, denlats, boosts, options)
            num, den, objective, frames = jobs.run(
                accumulate, task, dataset.shards, stage, f"acc.{iteration}"
            )
            log.info(
                "MMI iteration %d: objective %.4f per frame.", iteration, objective / max(frames, 1)
            )
            mixtures = ebw.update(
                model.mixtures, num, den, tau=options.tau, weight_tau=options.weight_tau
            )
            model = Model(model.transitions, mixtures)
            write_object(stage.scratch / f"{iteration}.mdl", model)
            stage.save_checkpoint((iteration, model))
        feature_cache.clear()
        system.copy_to(stage.output)
        ModelDir(stage.scratch).copy_to(
            stage.output, tuple(f"{n + 1}.mdl" for n in range(options.num_iters))
        )
        write_lines(stage.output / "num_jobs", [str(dataset.num_jobs)])
        write_object(stage.output / "final.mdl", model)
