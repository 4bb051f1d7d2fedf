"""Gaussian mixtures with the tree, features and sizes of ALI, which can all share one search."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boostkit.acoustic import ml
from boostkit.acoustic.scorer import Scorer
from boostkit.arrays import Array
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.model import Mixtures, Model
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.kaldi.tables import read_table
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.boost.aligned_data import CLASSES, AlignedData, aligned_files
from boostkit.pipeline.boost.rounds import Member, Sample, Trainer
from boostkit.pipeline.decode.forced_alignment import (
    Aligner,
    ForcedAlignOptions,
    Lexicon,
    align_shard,
)
from boostkit.pipeline.store.frame_store import (
    FrameStore,
    WeightsOption,
    frame_weights,
    table_inputs,
)
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir
from boostkit.pipeline.train import ml_jobs
from boostkit.pipeline.train.ml_jobs import Labels

_LEAST_WEIGHT = 1e-6  # of the mean: a state that lost all its frames is trained on all of them


@dataclasses.dataclass(frozen=True)
class FixedTreeOptions(WeightsOption, ForcedAlignOptions):
    """The training of each learner."""

    num_iters: int = option(12, "updates of each learner", least=1)
    seed: int = option(0, "seed for resampling and for splitting Gaussians", least=0)


def _balanced(data: AlignedData, weights: FrameStore | None) -> Labels:
    """Scale each pdf's weights to mean 1, since the thresholds of training count frames."""
    plain, counts = data.counts(), data.counts(weights)
    balanced = FrameStore(data.stage.scratch / "balanced", "<f4")
    floor = _LEAST_WEIGHT * counts.sum() / plain.sum() or 1.0
    scales = plain / np.maximum(counts + floor * plain, 1e-300)
    for shard in data.dataset.shards:
        alignment, given = data.labels.read(shard)
        scale: Array = scales[data.labels.ids.pdf[alignment]]
        balanced.write(shard, given * (frame_weights(weights, shard) + floor) * scale)
    return data.labels._replace(weights=balanced)


def fit(
    data: AlignedData, labels: Labels, number: int, options: FixedTreeOptions, *, viterbi: bool
) -> Mixtures:
    """Grow mixtures from one Gaussian to the base model's sizes, on its alignments.

    With ``viterbi`` they start as the base model instead, and align the data again halfway.
    """
    base, iterations = data.base, options.num_iters
    mixtures, growing = base.model.mixtures, max(2 * iterations // 3, 1)
    sizes = np.diff(mixtures.offsets)
    if not viterbi:
        mixtures = ml.single_gaussians(data.run(ml_jobs.accumulate_pdfs, labels, "acc.0")).stored()
    for iteration in range(1, iterations + 1):
        if viterbi and iteration == iterations // 2 + 1:
            model, lexicon = Model(base.model.transitions, mixtures), Lexicon.read(data.lang)
            aligner = Aligner.of(lexicon, base.tree, model, labels.front_end, options, base.scale)
            labels = labels._replace(alignments=FrameStore(data.stage.scratch / "ali", "<i4"))
            data.run(align_shard, (aligner, labels.alignments), "align")
        task = labels, Scorer.of(mixtures), False
        stats = data.run(ml_jobs.accumulate, task, f"acc.{iteration}")
        gaussians = ml.update(mixtures, stats.moments)
        if not viterbi and iteration <= growing:
            targets = np.ceil(sizes * iteration / growing).astype(np.int64)
            random = np.random.default_rng([options.seed, number, iteration])
            gaussians = ml.split(gaussians, targets, random)
        mixtures = gaussians.stored()
    return mixtures


class FixedTree(Trainer):
    """In round 1, the learner is the model of ALI itself."""

    @property
    def family(self) -> str:  # type: ignore[override]
        """AdaBoost.M2 uses its mixtures as classifiers."""
        return "classifiers" if self.run.method.judges == "classes" else "mixtures"

    def check(self) -> None:
        """Refuse bad options, and other features than ALI's."""
        self.own(self.run.settings(FixedTreeOptions))
        if self.feature_set:
            raise BoostkitError(f"--learners: {self.kind} has the features of {self.run.ali}.")

    def _write(self, sample: Sample, number: int, options: FixedTreeOptions, stage: Stage) -> None:
        data, weights = AlignedData.of(self.run, sample.prior, stage), None
        if sample.weights:
            weights = FrameStore(stage.scratch / "weights", "<f8")
            table = ((*item, sample.weights) for item in read_table(sample.weights, "vector"))
            weights.fill(data.dataset, table, "weights")
        transitions, mixtures = data.base.model.transitions, data.base.model.mixtures
        if number > 1:
            viterbi = self.run.method.judges == "words"
            mixtures = fit(data, _balanced(data, weights), number, options, viterbi=viterbi)
        else:  # reading the features refuses bad ones before any learner is written
            data.run(ml_jobs.accumulate_pdfs, data.labels, "check")
        names = tuple(name for name in MODEL_FILES if number == 1 or name != "final.alimdl")
        data.base.copy_to(stage.output, names)
        if self.run.method.form == "hierarchical":
            ModelDir(self.run.exp / CLASSES).copy_to(stage.output, ("clusters",))
        write_object(stage.output / "final.occs", data.counts(weights).astype(np.float32))
        write_object(stage.output / "final.mdl", Model(transitions, mixtures))
        if self.run.transforms and not ModelDir(stage.output).is_adapted:
            stats = data.run(ml_jobs.accumulate, (data.labels, Scorer.of(mixtures), True), "alimdl")
            unadapted = ml.update(mixtures, stats.moments, remove=False).stored()
            write_object(stage.output / "final.alimdl", Model(transitions, unadapted))

    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        """Train in ``out`` itself. Adapted mixtures also get a model for a speaker's first pass."""
        run, options = self.run, self.own(self.run.settings(FixedTreeOptions))
        (inputs, token), (weights, own) = (
            aligned_files(run, sample.prior),
            table_inputs(sample.weights),
        )
        if run.method.form == "hierarchical":
            inputs.append(run.exp / CLASSES / "clusters")
        settings = portable(options), run.method.judges, token, own
        with Stage(out, "fixed_tree", inputs + weights, settings, replaces=MODEL_FILES) as stage:
            if not stage.done:
                self._write(sample, len(earlier) + 1, options, stage)
        return Member(self.learner(out, run.ali), out, [ModelDir(out)], run.data, run.ali)


KINDS = {"fixed-tree": FixedTree}
