"""What a boosting method sees and gives.

A method is one module in ``boosting/methods``, named as ``--method`` spells it, with

``log_weights(evidence, options)``  the next round's raw weights, as logarithms;
``TEMPERED``                        whether they then pass through ``min(w, ceiling) ** gamma``;
``SYSTEM_WEIGHTS``                  its default way to weigh the learners.
"""

import dataclasses
import importlib
import pkgutil
from typing import NamedTuple, Protocol, cast

from boostkit.arrays import Bools, Doubles, Longs
from boostkit.boosting import methods
from boostkit.options import Options, option

NAMES = tuple(module.name.replace("_", "-") for module in pkgutil.iter_modules(methods.__path__))
SYSTEM_WEIGHTS = ("adaw", "anyw", "uniform")


@dataclasses.dataclass(frozen=True)
class MethodOptions(Options):
    """How a round's scores become weights."""

    method: str = option("frame-anyboost", "boosting method", choices=NAMES)
    gamma: float = option(1.0, "exponent of the weights", least=0)
    max_weight: float = option(10.0, "ceiling T_w on raw weights, before the exponent", least=1)
    system_weights: str = option(
        "", "how learners are weighted, if not as the method prefers", choices=("", *SYSTEM_WEIGHTS)
    )


class Evidence(NamedTuple):
    """Per frame of some utterances, what the rounds so far have found."""

    log_ensemble: Doubles
    """log F: the learners' scores f, averaged under their system weights."""
    wrong: Bools
    """Whether the latest learner's best path has the wrong phone."""
    log_weights: Doubles
    """Those that the latest learner was trained with."""
    keys: list[str]
    bounds: Longs
    rounds: int
    """How many learners there are."""


class Method(Protocol):
    """The interface of a method's module."""

    TEMPERED: bool
    SYSTEM_WEIGHTS: str

    def log_weights(self, evidence: Evidence, options: MethodOptions) -> Doubles:
        """Return the raw weights of the next round."""


def load(name: str) -> Method:
    """Return a method's module."""
    return cast(Method, importlib.import_module(f"{methods.__name__}.{name.replace('-', '_')}"))
