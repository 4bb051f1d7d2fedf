"""What passes between the parts of the boosting loop: trainers, learners and methods."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, NewType

from boostkit.boosting.interface import Method
from boostkit.boosting.method import METHODS
from boostkit.formats.config import parse_options
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.own.ensemble import LearnerEntry
from boostkit.formats.own.plan import EnsemblePlan
from boostkit.jobs.executors import JobCountOption, Jobs
from boostkit.jobs.kinds import refuse_other_kind
from boostkit.options import Options, Settings, Typed, recast
from boostkit.pipeline.boost.boost_options import LoopOptions, MixtureOptions
from boostkit.pipeline.boost.planning import plans
from boostkit.pipeline.boost.planning.facts import Facts, facts_of
from boostkit.pipeline.boost.planning.presets import PLAIN
from boostkit.pipeline.decode.forced_alignment import ForcedAlignOptions
from boostkit.pipeline.prepare.feature_sets import feature_set
from boostkit.pipeline.store.feature_settings import is_cepstral
from boostkit.pipeline.store.frame_store import WeightsOption
from boostkit.pipeline.store.learners.interface import Nnet3Options
from boostkit.pipeline.store.likelihood_scale import has_scale
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_training import FurtherSpeech

_VERIFY_BEAM = 300.0


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """The arguments of a command that boosts."""

    data: Path
    lang: Path
    ali: Path
    exp: Path
    options: LoopOptions
    jobs: Jobs
    training: Options = dataclasses.field(default_factory=Options)
    """Further options, of the trainers."""
    sizes: tuple[int, int] = 0, 0
    """The leaves and Gaussians of a learner that builds its own tree."""
    shared: dict[type, Any] = dataclasses.field(default_factory=dict)
    """What trainers and the method load once and use together, by its type."""
    plan: EnsemblePlan = dataclasses.field(default_factory=lambda: EnsemblePlan(PLAIN))

    def __post_init__(self) -> None:
        refuse_other_kind(self.exp, "ensemble")

    def planned(self, command: str, typed: Typed) -> "Run":
        """Return the run with its options completed from the preset and from earlier runs."""
        kinds = type(self.options), type(self.training)
        both = dataclasses.make_dataclass("Both", [], bases=(JobCountOption, *kinds), frozen=True)
        plan, options = plans.settle(
            self.exp, command, both(), typed, self._facts, is_adapted=bool(self.transforms)
        )
        own, training = recast(kinds[0], options), recast(kinds[1], options)
        jobs = dataclasses.replace(self.jobs, nj=options.nj)
        return dataclasses.replace(self, options=own, training=training, jobs=jobs, plan=plan)

    def _facts(self) -> Facts:
        facts = facts_of(self.data, self.jobs, is_adapted=bool(self.transforms))
        first = self.settings(MixtureOptions).first_model
        is_foreign = first and not ModelDir(first).has_mixtures
        return dataclasses.replace(facts, front_end="other") if is_foreign else facts

    @property
    def method(self) -> Method:
        """The method in use."""
        return METHODS[self.options.method]

    @property
    def has_features_of_ali(self) -> bool:
        """False if DATA has an encoder's features, and ALI was made on cepstra."""
        return is_cepstral(self.data) or has_scale(self.ali)

    @property
    def transforms(self) -> Path | None:
        """Where the training data's fMLLR transforms are, if it has any."""
        return self.ali if has_table(self.ali, "trans") and self.has_features_of_ali else None

    @property
    def scratch(self) -> Path:
        """A folder for what the rounds share, which is removed when the run ends."""
        return self.exp / ".rounds.work"

    def settings(self, kind: type[Settings], **changes: Any) -> Settings:
        """Return those of the command's options that one operation takes."""
        return recast(kind, self.options, self.training, **changes)

    def for_model(self, options: Settings, model: ModelDir) -> Settings:
        """Give a step's options those of the command's nnet3 options that a model takes."""
        usual, given = vars(Nnet3Options()), vars(self.settings(Nnet3Options))
        changes = {name: value for name, value in given.items() if value != usual[name]}
        return model.suited(dataclasses.replace(options, **changes))

    def aligning(self, kind: type[Settings], transforms: Path | None) -> Settings:
        """Return the options of the alignments that say which states are right."""
        beam = self.settings(ForcedAlignOptions).verify_beam
        if self.options.numerator != "alignment":
            beam = beam or _VERIFY_BEAM
        return self.settings(kind, transform_dir=transforms, verify_beam=beam)


UserWeights = NewType("UserWeights", str)
"""The user's table of a weight per frame, or '' for all ones. Every learner obeys it."""
BoostingWeights = NewType("BoostingWeights", str)
"""The same from the method. A learner may decline it."""
Teacher = Callable[[LearnerEntry, Path], FurtherSpeech]
"""Takes the learner that is to be trained, and the alignments whose tree it has."""


class Sample(NamedTuple):
    """What a learner is trained on."""

    data: Path
    user: UserWeights = UserWeights("")
    boosting: BoostingWeights = BoostingWeights("")
    are_factors: bool = False
    """Whether the trainer multiplies the two. Else the method's table is already their product."""
    teacher: Teacher | None = None
    """Labels further speech. Neither table covers that, so boosting cannot raise a guess."""

    @property
    def weights(self) -> str:
        """The table to train on."""
        return self.boosting if self.boosting or self.are_factors else self.user

    @property
    def prior(self) -> str:
        """A table that the trainer must multiply ``weights`` by."""
        return self.user if self.are_factors else ""

    def unweighted(self) -> "Sample":
        """Return the sample under the user's weights alone."""
        return self._replace(boosting=BoostingWeights(""))


class Member(NamedTuple):
    """A trained learner, with what scoring it on its training data needs."""

    learner: LearnerEntry
    directory: Path
    models: list[ModelDir]
    """From less to more trained. One of them becomes the learner in ``directory``."""
    data: Path
    alignments: Path
    """Of ``data``, for the learner's tree, with any transforms."""
    denlats: Path | None = None
    """The competitors that training has already found."""
    folds: Path | None = None


class Verdict(NamedTuple):
    """What a method makes of the latest learner."""

    alphas: list[float]
    """The system weights of all learners so far."""
    figures: dict[str, float]
    stop: str = ""
    """Why no round can follow. The learner is then left out if its alpha is 0."""


@dataclasses.dataclass(frozen=True)
class Trainer(abc.ABC):
    """Trains one learner on weighted frames.

    A module of ``trainers`` defines ``KINDS``, which maps names for ``--learners`` to subclasses.
    """

    family: ClassVar[str] = "mixtures"
    """The ``kind`` in ``ensemble.json`` of an ensemble of such learners."""

    run: Run
    kind: str
    feature_set: str = ""
    own_options: str = ""
    """As typed after the kind in ``--learners``."""
    is_unweighted: bool = False
    """Whether it declines the boosting weights."""

    def __post_init__(self) -> None:
        self.check()

    def check(self) -> None:  # noqa: B027
        """Refuse bad options or missing tools, before any training."""

    def own(self, defaults: Settings) -> Settings:
        """Apply this learner's own options."""
        return parse_options(defaults, self.own_options, f"--learners: {self.kind}")

    def features(self, data: Path) -> Path:
        """Return the data directory that holds this learner's features."""
        return feature_set(data, self.feature_set)

    def learner(self, out: Path, alignments: Path, adaptation: str = "") -> LearnerEntry:
        """Describe the learner in ``out``, which is adapted if its alignments are."""
        adapted = has_table(alignments, "trans")
        return LearnerEntry(out.name, 1.0, adapted, {}, self.feature_set, adaptation * adapted)

    @abc.abstractmethod
    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        """Train in ``out``, which is ``EXP/N``, unless that has been done."""


class Reweighting(abc.ABC):
    """Runs the methods that judge one kind of thing."""

    trainer: str | None = None
    """The only kind of learner that it can work with, if there is such a limit."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.user_weights = UserWeights(run.settings(WeightsOption).frame_weights)

    @abc.abstractmethod
    def sample(self, number: int, members: Sequence[Member]) -> Sample:
        """Return the weighted data of a round, counted from 1, given the learners before it."""

    @abc.abstractmethod
    def judge(self, members: Sequence[Member]) -> Verdict:
        """Score the latest learner on the training data."""


def latest_weights(members: Sequence[Member]) -> BoostingWeights:
    """Name the table that the method wrote when it judged the latest learner."""
    return BoostingWeights(f"ark:{members[-1].directory}/weights/weights.ark" if members else "")
