"""AdaBoost.M2 within clusters of the classes that learner 1 confuses."""

import dataclasses

from boostkit.boosting.interface import Method
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class Settings(Options):
    """The clusters."""

    clusters: int = option(15, "m2-hierarchical: number of clusters of classes", least=1)


METHOD = Method(judges="classes", form="hierarchical")
