"""AdaBoost.M1 over aligned phone segments (Dimitrakakis and Bengio)."""

from boostkit.boosting.interface import Method

METHOD = Method(judges="segments")
