"""Boosting by filtering (Cook and Robinson): choosing the next learner's sentences."""

from collections.abc import Mapping


def hardest(errors: Mapping[str, float], count: int, *, with_easiest: bool = False) -> list[str]:
    """Choose the sentences with the highest error rates, or half those and half the lowest.

    Of equal ones, the first in the mapping count as the easier.

    >>> errors = {"a": 0.3, "b": 0.9, "c": 0.1, "d": 0.5}
    >>> hardest(errors, 2), hardest(errors, 2, with_easiest=True)
    (['d', 'b'], ['c', 'b'])
    """
    ranked = sorted(errors, key=errors.__getitem__)
    easy = count // 2 if with_easiest else 0
    return ranked[:easy] + ranked[len(ranked) - count + easy :]
