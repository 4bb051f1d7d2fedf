"""The boosting methods by name, and their options."""

import dataclasses
import importlib
import pkgutil

from boostkit.boosting import methods
from boostkit.boosting.interface import FROM_LATTICES, Judged, Method
from boostkit.errors import BoostkitError
from boostkit.options import Options, option

SYSTEM_WEIGHTS = ("adaw", "anyw", "pseudo-loss", "uniform")

_MODULES = {
    found.name.replace("_", "-"): importlib.import_module(f"{methods.__name__}.{found.name}")
    for found in pkgutil.iter_modules(methods.__path__)
}
METHODS: dict[str, Method] = {name: module.METHOD for name, module in _MODULES.items()}


def settings_of(judged: tuple[Judged, ...]) -> list[type[Options]]:
    """List the ``Settings`` of the methods that judge these things."""
    modules = (module for module in _MODULES.values() if module.METHOD.judges in judged)
    return [module.Settings for module in modules if hasattr(module, "Settings")]


@dataclasses.dataclass(frozen=True)
class MethodOptions(*settings_of(FROM_LATTICES), Options):  # type: ignore[misc]
    """How a round's scores become weights: what methods share, and the settings of each."""

    method: str = option(
        "frame-anyboost",
        "boosting method",
        choices=[name for name, method in METHODS.items() if method.judges in FROM_LATTICES],
    )
    effective_share: float = option(
        0.6, "share of the frames that each round's weights stay worth", above=0, most=1
    )
    gamma: float | None = option(
        None, "exponent of the weights; if not given, it follows --effective-share", least=0
    )
    max_weight: float | None = option(
        None, "ceiling T_w on the weights, before the exponent; likewise", least=1
    )
    likelihood_scale: float = option(1.0, "exponent of the likelihoods in a frame's f", above=0)
    smooth_frames: int = option(
        0, "frames to each side over which log weights are averaged", least=0, most=1000
    )
    system_weights: str = option(
        "", "how learners are weighted, if not as the method prefers", choices=("", *SYSTEM_WEIGHTS)
    )
    smoothing: float = option(
        1.0, "power on sentences' scores, after the acoustic scale", above=0, most=1000
    )
    nbest: int = option(100, "wrong hypotheses paired with each utterance", least=1, most=100_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.system_weights == "pseudo-loss" and METHODS[self.method].judges != "pairs":
            raise BoostkitError(
                f"--method {self.method} has no pseudo-loss. Choose other --system-weights."
            )
