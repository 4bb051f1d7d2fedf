"""Settings of maximum-likelihood training. The defaults are those of Kaldi's scripts."""

import dataclasses
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats import limits
from boostkit.formats.config import parse_options
from boostkit.options import Options, option
from boostkit.pipeline.decode.forced_alignment import ForcedAlignOptions
from boostkit.pipeline.store.frame_store import WeightsOption

CEPSTRAL_DIM, ENCODER_DIM = 40, 60
ENCODER_SPLICE = "--left-context=1 --right-context=1"
ENCODER_DELTAS = "--delta-order=0"
"""An encoder's states have context in them already, and many more dimensions than cepstra."""


@dataclasses.dataclass(frozen=True)
class Resuming(Options):
    """Kaldi's way to resume, which is automatic here."""

    stage: int | None = option(
        None, "for Kaldi's recipes: whatever its value, finished work is kept and the rest is done"
    )


@dataclasses.dataclass(frozen=True)
class ContextOptions(Options):
    """The contents of ``--context-opts``."""

    context_width: int = option(3, "phones in the window", least=1, most=limits.CONTEXT_WIDTH)
    central_position: int = option(1, "place of the phone itself in the window", least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.central_position >= self.context_width:
            raise BoostkitError("--central-position must be less than --context-width.")


@dataclasses.dataclass(frozen=True)
class MlOptions(WeightsOption, ForcedAlignOptions):
    """What all kinds of training share."""

    num_iters: int = option(35, "one more than the number of updates, as in Kaldi", least=1)
    max_iter_inc: int = option(25, "last iteration that adds Gaussians", least=1)
    realign_iters: tuple[int, ...] = option((10, 20, 30), "iterations that realign first")
    power: float = option(
        0.25, "a pdf's Gaussians follow its frames to this power", least=0, most=2
    )
    seed: int = option(0, "seed for splitting Gaussians and drawing questions", least=0)


@dataclasses.dataclass(frozen=True)
class NormalisingOptions(MlOptions):
    """Training that starts from stored features."""

    cmvn_opts: str = option("", "--norm-means (true) and --norm-vars (false)")
    norm_vars: bool = option(False, "the same as --cmvn-opts --norm-vars=true")

    @property
    def all_cmvn_opts(self) -> str:
        """The contents of the ``cmvn_opts`` file."""
        return ("--norm-vars=true " * self.norm_vars + self.cmvn_opts).strip()


@dataclasses.dataclass(frozen=True)
class WithDeltas(NormalisingOptions):
    """Training on features with their derivatives."""

    delta_opts: str = option(
        "", "--delta-order (2, or 0 for an encoder's features) and --delta-window (2)"
    )


@dataclasses.dataclass(frozen=True)
class MonoOptions(WithDeltas):
    """Monophones from a flat start."""

    num_iters: int = option(40, "one more than the number of updates, as in Kaldi", least=1)
    max_iter_inc: int = option(30, "last iteration that adds Gaussians", least=1)
    realign_iters: tuple[int, ...] = option(
        (*range(1, 10), *range(10, 20, 2), *range(20, 39, 3)), "iterations that realign first"
    )
    totgauss: int = option(1000, "number of Gaussians to reach", least=1)
    initial_beam: float = option(6.0, "alignment beam of the first iteration", above=0)
    quiet_is_silence: bool = option(
        False, "start with the quiet frames as silence, which helps if pauses are long"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.quiet_is_silence and not (self.num_iters > 1 and 1 in self.realign_iters):
            raise BoostkitError("--quiet-is-silence needs iteration 1 among the --realign-iters.")


@dataclasses.dataclass(frozen=True)
class TreeOptions(MlOptions):
    """Training that builds a decision tree."""

    context_opts: str = option("", "for quinphones, '--context-width=5 --central-position=2'")
    cluster_thresh: float = option(
        -1.0, "leaves merge if that loses less likelihood; -1 is the weakest split's gain"
    )
    question_share: float = option(
        1.0, "share of the questions, drawn at random, that each node may ask", above=0, most=1
    )

    @property
    def context(self) -> ContextOptions:
        """The parsed ``context_opts``."""
        return parse_options(ContextOptions(), self.context_opts, "--context-opts")


@dataclasses.dataclass(frozen=True)
class DeltasOptions(TreeOptions, WithDeltas):
    """Context-dependent phones on delta features."""


@dataclasses.dataclass(frozen=True)
class LdaMlltOptions(TreeOptions, NormalisingOptions):
    """Context-dependent phones on spliced, projected and rotated features."""

    dim: int | None = option(
        None,
        f"dimension after LDA (default: {CEPSTRAL_DIM}, or {ENCODER_DIM} on an encoder)",
        least=1,
    )
    splice_opts: str = option(
        "", "--left-context and --right-context (4 each, or 1 for an encoder's features)"
    )
    mllt_iters: tuple[int, ...] = option((2, 4, 6, 12), "iterations that estimate MLLT first")
    use_lda_mat: Path | None = option(None, "matrix to start from, instead of estimating LDA")


@dataclasses.dataclass(frozen=True)
class SatOptions(TreeOptions):
    """Speaker-adaptive training, on the features of the alignment directory."""

    power: float = option(0.2, "a pdf's Gaussians follow its frames to this power", least=0, most=2)
    fmllr_iters: tuple[int, ...] = option((2, 4, 6, 12), "iterations that estimate fMLLR first")
    silence_weight: float = option(0.0, "weight of silence in fMLLR", least=0, most=1)
