"""How the results of two shards become one."""

from typing import Any


def merge(total: Any, part: Any) -> Any:
    """Add numbers and arrays, join lists, and merge tuples and dicts item by item.

    A type with another rule has a ``merged`` method. ``total`` may be changed in place.

    >>> merge((1, ["a"], {"u1": 0}), (2, ["b"], {"u2": 5}))
    (3, ['a', 'b'], {'u1': 0, 'u2': 5})
    """
    if total is None or part is None:
        return part if total is None else total
    if hasattr(total, "merged"):
        return total.merged(part)
    if isinstance(total, tuple):
        items = map(merge, total, part)
        return type(total)(*items) if hasattr(total, "_fields") else tuple(items)
    if isinstance(total, dict):
        total.update({key: merge(total.get(key), value) for key, value in part.items()})
    else:
        total += part
    return total
