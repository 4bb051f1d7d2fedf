"""AdaBoost.M2 with pdfs as classes (Zweig and Padmanabhan). Its rules are in ``mislabels``."""

import dataclasses

from boostkit.boosting.interface import Method
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class Settings(Options):
    """Where the weights start."""

    equal_priors: bool = option(False, "m2: start with the same total weight on every class")


METHOD = Method(judges="classes")
