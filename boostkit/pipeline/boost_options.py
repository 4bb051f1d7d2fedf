"""The settings of ``train_boost``, beyond those of maximum-likelihood training."""

import dataclasses
from pathlib import Path

from boostkit.boosting.method import MethodOptions
from boostkit.errors import BoostkitError
from boostkit.formats.config import parse_options
from boostkit.options import option
from boostkit.pipeline.decode import DecodeOptions
from boostkit.pipeline.denlats import DenlatsOptions
from boostkit.pipeline.mmi import MmiOptions


@dataclasses.dataclass(frozen=True)
class BoostOptions(MethodOptions):
    """The rounds, and what follows maximum-likelihood training in each."""

    rounds: int = option(3, "number of learners", least=1, most=1000)
    first_model: Path | None = option(None, "a trained model directory to take as round 1")
    share_with: Path | None = option(None, "another ensemble, whose round 1 is reused if it fits")
    features: str = option(
        "auto",
        "the learners' features; auto is sat if ALI has trans.*, else lda-mllt",
        choices=("auto", "lda-mllt", "deltas", "sat"),
    )
    folds: int = option(
        0,
        "find errors with so many models, each blind to some speakers; 0 is off",
        least=0,
        most=20,
    )
    mmi_iters: int = option(MmiOptions.num_iters, "boosted MMI updates of each learner", least=0)
    boost: float = option(0.1, "boosted MMI's bonus for each wrong frame", least=0)
    mmi_opts: str = option("", "further options of train_mmi, such as '--tau 800'")
    denlats_opts: str = option("", "options of make_denlats, such as '--beam 15'")
    regenerate_lattices: bool = option(False, "score frames on new lattices from the MMI model")
    dev: Path | None = option(
        None, "held-out data that picks MMI iterations, system weights and when to stop"
    )
    dev_lang: Path | None = option(
        None, "lang directory with G.fst for --dev; else LANG_test, or LANG itself"
    )
    dev_opts: str = option("", "options of decode for --dev, such as '--beam 15'")
    patience: int = option(
        2, "stop after so many rounds without a gain on --dev; 0 keeps all rounds", least=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mmi, self.denlats, self.dev_search  # noqa: B018  # refuses bad strings at once
        if self.folds == 1:
            raise BoostkitError("--folds 1 would leave nothing to train on. Give 0, or 2 or more.")
        if (self.dev_lang or self.dev_opts) and not self.dev:
            raise BoostkitError("--dev-lang and --dev-opts have no effect without --dev.")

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

    @property
    def dev_search(self) -> DecodeOptions:
        """The options of decoding the dev set."""
        return parse_options(DecodeOptions(), self.dev_opts, "--dev-opts")
