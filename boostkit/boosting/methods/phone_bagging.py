"""Bagging of aligned phone segments (Dimitrakakis and Bengio)."""

from boostkit.boosting.interface import Method

METHOD = Method(judges="segments", resampled=True, system_weights="uniform")
