"""Checking the values that users give per system."""

from collections.abc import Sequence

from boostkit.errors import BoostkitError


def per_system(given: Sequence[float], defaults: Sequence[float], name: str) -> list[float]:
    """Return the given values, one for each system, or the defaults if none are given."""
    if len(given) not in (0, len(defaults)):
        raise BoostkitError(
            f"{name} has {len(given)} values for {len(defaults)} systems. "
            "Give one for each system, in their order, joined by colons."
        )
    return list(given if len(given) else defaults)


def shares(weights: Sequence[float]) -> list[float]:
    """Scale system weights to sum to 1.

    >>> shares([1, 0, 3])
    [0.25, 0.0, 0.75]
    """
    if not max(weights, default=0) > 0:
        raise BoostkitError("all system weights are zero. At least one must be positive.")
    scaled = [weight / max(weights) for weight in weights]
    return [weight / sum(scaled) for weight in scaled]
