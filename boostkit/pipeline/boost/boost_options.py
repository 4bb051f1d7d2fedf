"""The settings of the boosting loop, and of the learners and methods that have their own."""

import dataclasses
from pathlib import Path

from boostkit.boosting.interface import FROM_STATES
from boostkit.boosting.method import METHODS, MethodOptions, settings_of
from boostkit.errors import BoostkitError
from boostkit.formats.config import parse_options
from boostkit.options import Options, option, redeclared
from boostkit.pipeline.decode.decode_dir import GuidedOptions
from boostkit.pipeline.store.frame_store import WeightsOption
from boostkit.pipeline.train.denlats import DenlatsOptions
from boostkit.pipeline.train.mmi import MmiOptions

_SMOOTHING = 4
_MMI_SCALE = 0.05  # half of Kaldi's: flatter posteriors bring in more competitors
_DENLATS = DenlatsOptions(beam=11.0, lattice_beam=6.0)


@dataclasses.dataclass(frozen=True)
class LoopOptions(MethodOptions):
    """The rounds, the method and the dev set, for every kind of learner."""

    method: str = option("frame-anyboost", "boosting method", choices=tuple(METHODS))
    rounds: int = option(3, "most rounds", least=1, most=1000)
    share_with: Path | None = option(None, "another ensemble, whose plan and round 1 are reused")
    start_from: Path | None = option(
        None, "an ensemble of the same learners and ALI's tree, whose networks go on learning"
    )
    score_learners: str = option(
        "all",
        "which are scored on the training data: all, those whose frame weights a later one needs, "
        "or those and the first, for find_bad_transcripts. The rest get equal system weights",
        choices=("all", "needed", "first"),
    )
    smooth_frames: int | None = option(  # type: ignore[assignment]
        None,
        f"frames to each side over which log weights are averaged (default: {_SMOOTHING} for the "
        "anyboost methods, but 0 with --gamma or --max-weight)",
        least=0,
        most=1000,
    )
    numerator: str = option(
        "auto",
        "the states that count as right on a frame: an alignment, one that a search backward in "
        "time has verified, or lattices of all ways to say the transcript; auto is verified, "
        "unless the preset says otherwise",
        choices=("auto", "alignment", "verified", "lattices"),
    )
    denlats_opts: str = option("", "options of make_denlats, such as '--beam 15'")
    regenerate_lattices: bool = option(False, "score frames on new lattices from the MMI model")
    dev: Path | None = option(
        None, "held-out data that picks MMI iterations, system weights and when to stop"
    )
    dev_lang: Path | None = option(
        None, "lang directory with G.fst for --dev; else LANG_test, or LANG itself"
    )
    dev_opts: str = option("", "options of decode for --dev and after, as '--beam 15'")
    rescore: Path | None = option(
        None, "language model that rescores the lattices of --dev, and later those of transcribe"
    )
    patience: int = option(
        2, "stop after so many rounds without a gain on --dev; 0 keeps all rounds", least=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.denlats, self.dev_search  # noqa: B018  # refuses bad strings at once

    @property
    def smoothing_reach(self) -> int:
        """``smooth_frames``, settled. Explicit settings give the paper's formula as it is."""
        is_plain = self.gamma is not None or self.max_weight is not None
        usual = 0 if is_plain or not METHODS[self.method].tempered else _SMOOTHING
        return usual if self.smooth_frames is None else self.smooth_frames

    @property
    def denlats(self) -> DenlatsOptions:
        """The options of each round's lattices."""
        return parse_options(_DENLATS, self.denlats_opts, "--denlats-opts")

    @property
    def dev_search(self) -> GuidedOptions:
        """The options of decoding the dev set."""
        return parse_options(GuidedOptions(), self.dev_opts, "--dev-opts")


@dataclasses.dataclass(frozen=True)
class MixtureOptions(Options):
    """What follows maximum-likelihood training, for learners with a tree of their own."""

    first_model: Path | None = option(None, "a trained model directory to take as round 1")
    later_iters: int = option(
        19,
        "most --num-iters after round 1, without realignment; 0 trains all rounds alike",
        least=0,
    )
    folds: int = option(
        0,
        "find errors with so many models, each blind to some speakers; 0 is off",
        least=0,
        most=20,
    )
    mmi_iters: int = option(2, "boosted MMI updates of each learner", least=0)
    boost: float = option(0.5, "boosted MMI's bonus for each wrong frame", least=0)
    mmi_opts: str = option("", "further options of train_mmi, such as '--tau 800'")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mmi  # noqa: B018  # refuses a bad string at once
        if self.folds == 1:
            raise BoostkitError("--folds 1 would leave nothing to train on. Give 0, or 2 or more.")

    @property
    def mmi(self) -> MmiOptions:
        """The options of each round's MMI."""
        return parse_options(
            MmiOptions(num_iters=self.mmi_iters, boost=self.boost, acwt=_MMI_SCALE),
            self.mmi_opts,
            "--mmi-opts",
        )


@dataclasses.dataclass(frozen=True)
class GuessOptions(Options):
    """Learning from speech that has no transcripts."""

    untranscribed: Path | None = option(
        None, "data directory that the ensemble labels, for further rounds of a deep network"
    )
    untranscribed_rounds: int = option(
        2, "most such rounds; each labels it anew, and must gain on --dev", least=1, most=100
    )


@dataclasses.dataclass(frozen=True)
class StateMethodOptions(*settings_of(FROM_STATES), WeightsOption):  # type: ignore[misc]
    """The settings of the methods that need a fixed tree."""

    method: str = redeclared(LoopOptions, "method", "phone-bagging")
    gamma: float | None = option(
        None,
        "expectation: blame of a wrong word's frame over that of another, 2 if not given; "
        "anyboost: exponent of the weights",
        above=0,
    )
    seed: int = option(0, "seed for resampling and for splitting Gaussians", least=0)
