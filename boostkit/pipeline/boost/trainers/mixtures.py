"""Gaussian mixtures with a tree of their own, refined by boosted MMI.

Under ``EXP/N``, ``ml`` is the weighted maximum-likelihood system; ``ali``, ``folds`` and
``denlats`` are made with it; and ``mmi`` has its MMI iterations.
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.text import read_joined
from boostkit.options import Options, Settings, option, recast
from boostkit.pipeline.boost.boost_options import MixtureOptions
from boostkit.pipeline.boost.rounds import Member, Run, Sample, Trainer
from boostkit.pipeline.boost.trainers import variety
from boostkit.pipeline.decode.alignment_dir import AlignDirOptions, align_directory
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.feature_settings import is_cepstral
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train import ml_training
from boostkit.pipeline.train.denlats import make_denlats
from boostkit.pipeline.train.held_out import train_folds
from boostkit.pipeline.train.ml_options import (
    DeltasOptions,
    LdaMlltOptions,
    SatOptions,
    TreeOptions,
)
from boostkit.pipeline.train.ml_training import Training
from boostkit.pipeline.train.mmi import train_mmi

_LDA_ITERS = 14  # enough for the last MLLT update; training goes on with a new tree


def aligned_by_mixtures(members: Sequence[Member]) -> list[Member]:
    """Return the learners whose alignments another can start from, the latest first."""
    return [one for one in reversed(members) if one.models[0].has_mixtures]


@dataclasses.dataclass(frozen=True)
class TreeSize(Options):
    """An option that only an entry of ``--learners`` has."""

    leaves_factor: float = option(1.0, "this learner's leaves, as a multiple of LEAVES", above=0)


class MixtureTrainer(Trainer):
    """Speaker-independent mixtures: ``lda-mllt``, ``deltas``, or ``varied`` from round to round."""

    def check(self) -> None:
        """Refuse sizes and options that make no sense."""
        run = self.run
        Training(*run.sizes, run.data, run.lang, run.ali, run.exp).sources()
        self.own(run.settings(self._settings))

    @property
    def _settings(self) -> type[TreeOptions]:
        return DeltasOptions if self.kind == "deltas" else LdaMlltOptions

    def _own_with_size(self, defaults: Options) -> Options:
        both = dataclasses.make_dataclass("Own", [], bases=(type(defaults), TreeSize), frozen=True)
        return super().own(recast(both, defaults))

    def own(self, defaults: Settings) -> Settings:
        """Apply this learner's own options, but for the size of its tree."""
        return recast(type(defaults), self._own_with_size(defaults))

    @property
    def _has_features_of_ali(self) -> bool:
        return not self.feature_set and self.run.has_features_of_ali

    def _inherited(self, name: str) -> str:
        """Return a feature option of the alignment directory, unless the features are others."""
        path = self.run.ali / name
        is_given = path.exists() and self._has_features_of_ali
        return read_joined(path) if is_given else ""

    def _options(self, sample: Sample, earlier: Sequence[Member]) -> LdaMlltOptions:
        given = self.run.settings(LdaMlltOptions)
        options = dataclasses.replace(
            given,
            frame_weights=sample.weights,
            seed=given.seed + len(earlier),
            cmvn_opts=given.cmvn_opts or ("" if given.norm_vars else self._inherited("cmvn_opts")),
            splice_opts=given.splice_opts or self._inherited("splice_opts"),
        )
        later_iters = self.run.settings(MixtureOptions).later_iters
        return variety.shortened(options, later_iters) if earlier else options

    def _training(self, sample: Sample, ali: Path, out: Path) -> Training:
        leaves, gaussians = self.run.sizes
        size = recast(TreeSize, self._own_with_size(self.run.settings(self._settings)))
        leaves = min(max(round(leaves * size.leaves_factor), 1), gaussians)
        return Training(leaves, gaussians, self.features(sample.data), self.run.lang, ali, out)

    def _latest_alignments(self, earlier: Sequence[Member]) -> Path:
        return next((one.alignments for one in aligned_by_mixtures(earlier)), self.run.ali)

    def train_ml(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> tuple[Path, str]:
        """Train on the weighted frames. Return the model directory, and its ``adaptation``."""
        run = self._training(sample, self._latest_alignments(earlier), out / "ml")
        options, kind, jobs = self._options(sample, earlier), self.kind, self.run.jobs
        if kind == "varied":
            variants = variety.VARIANTS if is_cepstral(run.data) else variety.ENCODER_VARIANTS
            variant = variants[len(earlier) % len(variants)]
            options = variety.varied(options, variant, Dataset(run.data, jobs).dim)
            kind = variant.features
        if kind == "deltas":
            deltas = recast(DeltasOptions, options, delta_opts=self._inherited("delta_opts"))
            ml_training.train_deltas(run, self.own(deltas), jobs)
        else:
            ml_training.train_lda_mllt(run, self.own(options), jobs)
        return run.exp, ""

    def _transforms(self, model: ModelDir, adaptation: str) -> Path | None:
        # Kaldi's MMI directories lack final.alimdl, but have the tree of their alignments.
        if not (model.is_adapted or (self.run.transforms and self._has_tree_of_ali(model))):
            return None
        places = (model.path,) if adaptation else (self.run.ali, model.path)
        if found := next((place for place in places if has_table(place, "trans")), None):
            return found
        raise BoostkitError(f"{self.run.ali} has no trans.* for {model.path}. Run align_fmllr.")

    def _has_tree_of_ali(self, model: ModelDir) -> bool:
        return False  # by chance, a small tree may equal ALI's

    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        """Train by maximum likelihood, align, find the competitors, and train by boosted MMI."""
        run, options = self.run, self.run.settings(MixtureOptions)
        (model, adaptation), data = self.train_ml(sample, out, earlier), self.features(sample.data)
        ali, denlats, folds = out / "ali", out / "denlats", out / "folds" if options.folds else None

        system = ModelDir(model)
        transforms = self._transforms(system, adaptation) if system.kind.TAKES_TRANSFORMS else None
        aligning = run.for_model(run.aligning(AlignDirOptions, transforms), system)
        align_directory(data, run.lang, model, ali, aligning, run.jobs)
        if folds:
            train_folds(data, ali, folds, options.folds, sample.weights, run.jobs)
        if run.options.score_learners == "needed" and not (options.mmi.num_iters or folds):
            return Member(self.learner(out, ali, adaptation), out, [system], data, ali)
        search = dataclasses.replace(run.options.denlats, transform_dir=transforms and ali)
        make_denlats(data, run.lang, model, denlats, run.for_model(search, system), run.jobs, folds)

        models = [system, *self.train_mmi(sample, out)]
        return Member(self.learner(out, ali, adaptation), out, models, data, ali, denlats, folds)

    def train_mmi(self, sample: Sample, out: Path) -> list[ModelDir]:
        """Return the model after each iteration of boosted MMI with the round's weights."""
        options = self.run.settings(MixtureOptions).mmi
        if options.num_iters:
            given = self.features(sample.data), self.run.lang, out / "ali", out / "denlats"
            weighted = dataclasses.replace(options, frame_weights=sample.weights)
            train_mmi(*given, out / "mmi", weighted, self.run.jobs)
        return [ModelDir(out / "mmi", out / f"mmi/{n + 1}.mdl") for n in range(options.num_iters)]


class AdaptedMixtures(MixtureTrainer):
    """Speaker-adapted mixtures.

    ``sat`` keeps the feature space of ALI, so that one set of test transforms serves all such
    learners. ``lda-mllt-sat`` makes a space of its own, in ``EXP/N/lda``; so does the first ``sat``
    learner of another feature set, and the later ones keep that.
    """

    def check(self) -> None:
        """Refuse sizes and options that make no sense."""
        super().check()
        if self.kind == "sat" and self._has_features_of_ali:
            self.own(self.run.settings(TreeOptions))

    def train_ml(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> tuple[Path, str]:
        """Train on the weighted frames. Return the model directory, and its ``adaptation``."""
        options, jobs = self.own(self._options(sample, earlier)), self.run.jobs
        sat = recast(SatOptions, options, fmllr_iters=())
        source = self.kind == "sat" and adapted_source(self.run, earlier, self.feature_set)
        ali, adaptation = self.run.ali, ""
        if source:
            ali, adaptation = source.alignments, source.learner.adaptation
        elif not self._has_features_of_ali or self.kind != "sat":
            start = self._training(sample, self._latest_alignments(earlier), out / "lda")
            ml_training.train_lda_mllt(start, variety.shortened(options, _LDA_ITERS), jobs)
            ali, adaptation, sat = start.exp, out.name, recast(SatOptions, options)
        ml_training.train_sat(self._training(sample, ali, out / "ml"), sat, jobs)
        return out / "ml", adaptation


def adapted_source(run: Run, earlier: Sequence[Member], feature_set: str) -> Member | None:
    """Return the latest mixtures in the usual adapted space of a feature set."""
    for member in aligned_by_mixtures(earlier):
        learner = member.learner
        is_usual = feature_set or not run.has_features_of_ali or not learner.adaptation
        if learner.adapted and learner.feature_set == feature_set and is_usual:
            return member
    return None


class GivenModel(MixtureTrainer):
    """``--first-model``: a finished model, which is only aligned and given its competitors."""

    def train_ml(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> tuple[Path, str]:
        """Return the model as it is."""
        given = self.run.settings(MixtureOptions).first_model
        assert given
        return given, ""

    def _has_tree_of_ali(self, model: ModelDir) -> bool:
        return model.has_tree_of(self.run.ali)

    def train_mmi(self, sample: Sample, out: Path) -> list[ModelDir]:
        """Leave the model as it is."""
        return []


KINDS = dict.fromkeys(("varied", "lda-mllt", "deltas"), MixtureTrainer)
KINDS |= dict.fromkeys(("sat", "lda-mllt-sat"), AdaptedMixtures)
