"""What say each system has in a combination."""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Doubles
from boostkit.errors import BoostkitError, some
from boostkit.options import Options, option

log = logging.getLogger(__name__)


def per_system(given: Sequence[float], defaults: Sequence[float], name: str) -> list[float]:
    """Return the given values, one for each system, or the defaults if none are given."""
    if len(given) not in (0, len(defaults)):
        raise BoostkitError(
            f"{name} has {len(given)} values for {len(defaults)} systems. "
            "Give one for each system, in their order, joined by colons."
        )
    return list(given if len(given) else defaults)


@dataclasses.dataclass(frozen=True)
class WeightOptions(Options):
    """How much each system counts."""

    weights: tuple[float, ...] = option(
        (), "a weight per system, as in 2:1:1; 0 drops a system; equal if not given", least=0
    )

    def shares(self, defaults: Sequence[float]) -> Doubles:
        """Return the weights, scaled to sum to 1.

        >>> WeightOptions((1, 0, 3)).shares([1, 1, 1]).tolist()
        [0.25, 0.0, 0.75]
        """
        weights = np.array(per_system(self.weights, defaults, "--weights"), np.float64)
        if not weights.any():
            raise BoostkitError("all system weights are zero. At least one must be positive.")
        weights /= weights.max()
        return np.asarray(weights / weights.sum())


def warn_of_absent(name: object, absent: list[str], total: int, *, abstains: bool = False) -> None:
    """Say for which utterances a system has nothing."""
    if absent and abstains:
        log.info("%s lacks %d utterances (%s), and abstains.", name, len(absent), some(absent, 3))
    elif absent:
        message = "%s lacks %d of %d utterances (%s), and votes for no word in them."
        log.warning(message, name, len(absent), total, some(absent, 3))
