"""The parts of one boosting round, each resumable, laid out under ``EXP/N``.

``ml`` is the weighted maximum-likelihood system, ``ali`` and ``denlats`` are made with it,
``EXP/N`` itself is the learner after MMI, and ``weights`` has its scores.
"""

import dataclasses
from pathlib import Path
from typing import Any

from boostkit.boosting.method import MethodOptions
from boostkit.errors import BoostkitError
from boostkit.formats.config import parse_options
from boostkit.formats.ensemble import Round
from boostkit.formats.job_tables import has_table
from boostkit.formats.text import read_lines
from boostkit.jobs.executors import Jobs
from boostkit.options import Options, option
from boostkit.pipeline import ml_training
from boostkit.pipeline.align import AlignDirOptions, align_directory
from boostkit.pipeline.aligning import AlignOptions
from boostkit.pipeline.denlats import DenlatsOptions, make_denlats
from boostkit.pipeline.ml_options import DeltasOptions, LdaMlltOptions, SatOptions, TreeOptions
from boostkit.pipeline.ml_training import Training
from boostkit.pipeline.mmi import MmiOptions, train_mmi
from boostkit.pipeline.model_dir import ModelDir
from boostkit.pipeline.weights_dir import RoundInputs, WeightsOptions, get_frame_weights


@dataclasses.dataclass(frozen=True)
class BoostOptions(MethodOptions):
    """The rounds, and what follows maximum-likelihood training in each."""

    rounds: int = option(3, "number of learners", least=1, most=1000)
    first_model: Path | None = option(None, "a trained model directory to take as round 1")
    features: str = option(
        "auto",
        "the learners' features; auto is sat if ALI has trans.*, else lda-mllt",
        choices=("auto", "lda-mllt", "deltas", "sat"),
    )
    mmi_iters: int = option(MmiOptions.num_iters, "boosted MMI updates of each learner", least=0)
    boost: float = option(0.1, "boosted MMI's bonus for each wrong frame", least=0)
    mmi_opts: str = option("", "further options of train_mmi, such as '--tau 800'")
    denlats_opts: str = option("", "options of make_denlats, such as '--beam 15'")
    regenerate_lattices: bool = option(False, "score frames on new lattices from the MMI model")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mmi, self.denlats  # noqa: B018  # refuses bad strings before any training

    @property
    def mmi(self) -> MmiOptions:
        """The options of each round's MMI."""
        return parse_options(
            MmiOptions(num_iters=self.mmi_iters, boost=self.boost), self.mmi_opts, "--mmi-opts"
        )

    @property
    def denlats(self) -> DenlatsOptions:
        """The options of each round's lattices."""
        return parse_options(DenlatsOptions(), self.denlats_opts, "--denlats-opts")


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
        return "sat" if has_table(self.run.ali, "trans") else "lda-mllt"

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
        if self.features == "lda-mllt":
            ml_training.train_lda_mllt(run, options, self.jobs)
        elif self.features == "deltas":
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

    def make_denlats(self, number: int, model: Path, name: str = "denlats") -> Path:
        """Find the model's competitors on the training data."""
        out, ali = self.directory(number) / name, self.directory(number) / "ali"
        options = dataclasses.replace(
            self.options.denlats, transform_dir=ali if self.is_adapted(number) else None
        )
        make_denlats(self.run.data, self.run.lang, model, out, options, self.jobs)
        return out

    def train_mmi(self, number: int, ali: Path, denlats: Path, *, skip: bool = False) -> Path:
        """Make the learner, by boosted MMI with the round's weights, or else as a plain copy."""
        options = dataclasses.replace(self.options.mmi, frame_weights=self._weights(number))
        options = dataclasses.replace(options, num_iters=0) if skip else options
        learner = self.directory(number)
        # An ensemble ends the moment that one of its learners is replaced, and no sooner.
        outdated = ("../ensemble.json",) if (learner / "final.mdl").exists() else ()
        train_mmi(self.run.data, self.run.lang, ali, denlats, learner, options, self.jobs, outdated)
        return learner

    def score(self, number: int, ali: Path, denlats: Path) -> Round:
        """Score the frames, and set the learner's system weight and the next frame weights."""
        learner = self.directory(number)
        options = WeightsOptions(
            **_fields_for(MethodOptions, self.options),
            previous=self.directory(number - 1) / "weights" if number > 1 else None,
            frame_weights=self.ml_options.frame_weights,
            acwt=self.options.mmi.acwt,
            seed=self.ml_options.seed,
        )
        given = RoundInputs(self.run.data, self.run.lang, learner, ali, denlats)
        return get_frame_weights(given, learner / "weights", options, self.jobs)
