"""Expectation boosting (Dimitrakakis and Bengio). ``boosting.expectation`` has its rules."""

import dataclasses

from boostkit.boosting.interface import Method
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class Settings(Options):
    """The loss of a sentence, and the blame of its frames."""

    eta: float = option(10.0, "expectation: sharpness of the loss 1 - exp(-eta * WER)", above=0)
    time_prior: str = option(
        "flat", "expectation: where in a sentence errors lie", choices=("flat", "exponential")
    )
    time_decay: float = option(
        0.995, "the exponential prior's factor per frame back from the end", above=0, most=1
    )


METHOD = Method(judges="words", resampled=True)
