"""The parts of one boosting round, each resumable, laid out under ``EXP/N``.

``ml`` is the weighted maximum-likelihood system; ``ali``, ``folds`` and ``denlats`` are made with
it; ``mmi`` has its MMI iterations. ``EXP/N`` itself is the learner, and ``weights`` has its scores.
"""

import contextlib
import dataclasses
import os
import shutil
from pathlib import Path
from typing import Any

from boostkit.boosting.method import MethodOptions
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.own.ensemble import Round
from boostkit.formats.text import read_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import Options
from boostkit.pipeline.boost import variety
from boostkit.pipeline.boost.boost_options import BoostOptions
from boostkit.pipeline.boost.weights_dir import RoundInputs, WeightsOptions, get_frame_weights
from boostkit.pipeline.decode.alignment_dir import AlignDirOptions, align_directory
from boostkit.pipeline.decode.forced_alignment import AlignOptions
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir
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


def _link_or_copy(source: str, target: str) -> None:
    """Results are replaced, never changed in place, so they can share their storage. Logs grow."""
    with contextlib.suppress(OSError):
        if not source.endswith(".log"):
            os.link(source, target)
            return
    shutil.copy2(source, target)


def share_first(other: Path, exp: Path) -> None:
    """Start from another ensemble's round 1. What does not fit is then made again."""
    source, target, partial = other / "1", exp / "1", exp / ".1.sharing"
    if not (source / "final.mdl").is_file():
        raise BoostkitError(f"{source / 'final.mdl'}: no such file. Check --share-with.")
    shutil.rmtree(partial, ignore_errors=True)
    if not target.exists():
        own = shutil.ignore_patterns("weights", ".lock", ".*.work")
        shutil.copytree(source, partial, ignore=own, copy_function=_link_or_copy)
        partial.rename(target)


def _fields_for(kind: type[Options], source: Options) -> dict[str, Any]:
    return {
        f.name: getattr(source, f.name) for f in dataclasses.fields(kind) if hasattr(source, f.name)
    }


@dataclasses.dataclass(frozen=True)
class Rounds:
    """Runs the parts of any round. ``number`` counts from 1."""

    run: Training
    options: BoostOptions
    ml_options: LdaMlltOptions
    jobs: Jobs

    @property
    def features(self) -> str:
        """The kind of system that each round trains."""
        if self.options.features != "auto":
            return self.options.features
        return "sat" if has_table(self.run.ali, "trans") else "varied"

    def directory(self, number: int) -> Path:
        """Name the learner's directory."""
        return self.run.exp / str(number)

    def _weights(self, number: int) -> str:
        return (
            f"ark:{self.directory(number - 1)}/weights/weights.ark"
            if number > 1
            else self.ml_options.frame_weights
        )

    def _inherited(self, name: str) -> str:
        """Return a feature option of the alignment directory."""
        path = self.run.ali / name
        return " ".join(line for _, line in read_lines(path)) if path.exists() else ""

    def train_ml(self, number: int) -> Path:
        """Train a whole system, with its own tree, on the round's weighted frames."""
        exp, given = self.directory(number) / "ml", self.ml_options
        options = dataclasses.replace(
            given,
            frame_weights=self._weights(number),
            seed=given.seed + number - 1,
            cmvn_opts=given.cmvn_opts or ("" if given.norm_vars else self._inherited("cmvn_opts")),
            splice_opts=given.splice_opts or self._inherited("splice_opts"),
        )
        follows = number > 1 and (self.features != "sat" or self.is_adapted(number - 1))
        run = self.run._replace(
            exp=exp, ali=self.directory(number - 1) / "ali" if follows else self.run.ali
        )
        features = self.features
        if features == "varied":
            variant = variety.VARIANTS[(number - 1) % len(variety.VARIANTS)]
            options = variety.varied(options, variant, Dataset(run.data, self.jobs).dim)
            features = variant.features
        if number > 1:
            options = variety.shortened(options, self.options.later_iters)
        if features == "lda-mllt":
            ml_training.train_lda_mllt(run, options, self.jobs)
        elif features == "deltas":
            deltas = DeltasOptions(
                **_fields_for(DeltasOptions, options), delta_opts=self._inherited("delta_opts")
            )
            ml_training.train_deltas(run, deltas, self.jobs)
        else:
            # All learners keep ALI's feature space, so one set of test transforms serves them all.
            ml_training.train_sat(
                run, SatOptions(**_fields_for(TreeOptions, options), fmllr_iters=()), self.jobs
            )
        return exp

    def align(self, number: int, model: Path) -> Path:
        """Align the training data for the numerator, and for the next round to start from."""
        out, transforms = self.directory(number) / "ali", None
        # Kaldi's MMI directories lack final.alimdl, but have the tree of their alignments.
        if ModelDir(model).is_adapted or (
            has_table(self.run.ali, "trans") and ModelDir(model).has_tree_of(self.run.ali)
        ):
            transforms = next((d for d in (self.run.ali, model) if has_table(d, "trans")), None)
            if transforms is None:
                raise BoostkitError(f"{self.run.ali} has no trans.* for {model}. Run align_fmllr.")
        options = AlignDirOptions(
            **_fields_for(AlignOptions, self.ml_options), transform_dir=transforms
        )
        align_directory(self.run.data, self.run.lang, model, out, options, self.jobs)
        return out

    def is_adapted(self, number: int) -> bool:
        """Tell whether a learner that has been aligned needs fMLLR transforms."""
        return has_table(self.directory(number) / "ali", "trans")

    def _folds(self, number: int) -> Path | None:
        return self.directory(number) / "folds" if self.options.folds else None

    def _search(self, number: int, model: Path, name: str, folds: Path | None) -> Path:
        out, ali = self.directory(number) / name, self.directory(number) / "ali"
        options = dataclasses.replace(
            self.options.denlats, transform_dir=ali if self.is_adapted(number) else None
        )
        make_denlats(self.run.data, self.run.lang, model, out, options, self.jobs, folds)
        return out

    def make_denlats(self, number: int, model: Path, ali: Path) -> Path:
        """Find the model's competitors on the training data."""
        if folds := self._folds(number):
            count, weights = self.options.folds, self._weights(number)
            train_folds(self.run.data, ali, folds, count, weights, self.jobs)
        return self._search(number, model, "denlats", folds)

    def regenerate_denlats(self, number: int) -> Path:
        """Find the competitors of the finished learner."""
        return self._search(number, self.directory(number), "learner_denlats", None)

    def train_mmi(self, number: int, ali: Path, denlats: Path) -> list[ModelDir]:
        """Return the model after each iteration of boosted MMI with the round's weights."""
        options = dataclasses.replace(self.options.mmi, frame_weights=self._weights(number))
        out = self.directory(number) / "mmi"
        if options.num_iters:
            train_mmi(self.run.data, self.run.lang, ali, denlats, out, options, self.jobs)
        return [ModelDir(out, out / f"{n + 1}.mdl") for n in range(options.num_iters)]

    def keep(self, number: int, model: ModelDir) -> None:
        """Make a model the round's learner."""
        learner, ali = self.directory(number), ModelDir(self.directory(number) / "ali")
        # An ensemble ends the moment that one of its learners is replaced, and no sooner.
        outdated = ("../ensemble.json",) if (learner / "final.mdl").exists() else ()
        inputs = [model.model_path, *ali.files, ali.path / "num_jobs"]
        with Stage(learner, "keep", inputs, replaces=(*MODEL_FILES, *outdated)) as stage:
            if not stage.done:
                ali.copy_to(stage.output, (*MODEL_FILES, "num_jobs"))
                shutil.copyfile(model.model_path, stage.output / "final.mdl")

    def score(self, number: int, ali: Path, denlats: Path) -> Round:
        """Score the frames, and set the learner's system weight and the next frame weights."""
        learner = self.directory(number)
        method = _fields_for(MethodOptions, self.options)
        method["smooth_frames"] = self.options.smoothing_reach
        options = WeightsOptions(
            **method,
            previous=self.directory(number - 1) / "weights" if number > 1 else None,
            frame_weights=self.ml_options.frame_weights,
            acwt=self.options.denlats.acwt,
            seed=self.ml_options.seed,
        )
        folds = self._folds(number) if denlats.name == "denlats" else None
        given = RoundInputs(self.run.data, self.run.lang, learner, ali, denlats, folds)
        return get_frame_weights(given, learner / "weights", options, self.jobs)
