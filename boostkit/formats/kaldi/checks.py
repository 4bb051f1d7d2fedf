"""Checks of the arrays inside objects, shared by readers and by writers of objects users build."""

import numpy as np
from numpy.typing import ArrayLike

from boostkit.arrays import Array, Floats, Ints, Longs
from boostkit.errors import FormatError


def _array(name: str, values: ArrayLike, shape: tuple[int, ...], kinds: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise FormatError(f"{name} must be an array, but its rows differ in length.") from None
    if array.size and array.dtype.kind not in kinds:
        wanted = "numbers" if "f" in kinds else "integers"
        raise FormatError(f"{name} must hold {wanted}, not {array.dtype}.")
    if array.ndim != len(shape) or any(n not in (-1, array.shape[i]) for i, n in enumerate(shape)):
        needed = str(shape).replace("-1", "n")
        raise FormatError(f"{name} has the shape {array.shape}, but {needed} is needed.")
    return array


def ints(name: str, values: ArrayLike, *shape: int) -> Ints:
    """Return the values as int32, if they fit and have this shape. A size of -1 is any size."""
    array = _array(name, values, shape, "iu")
    if (
        array.dtype != np.int32
        and array.size
        and not -(2**31) <= array.min() <= array.max() < 2**31
    ):
        raise FormatError(f"{name} has a value that does not fit 32 bits.")
    return np.ascontiguousarray(array, np.int32)


def floats(name: str, values: ArrayLike, *shape: int) -> Floats:
    """Return the values as float32, if they have this shape."""
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(_array(name, values, shape, "iuf"), np.float32)


def offsets(name: str, values: ArrayLike, runs: int, total: int) -> Longs:
    """Return the bounds of ``runs`` runs (-1 for any number) that cover ``total`` elements."""
    array = _array(name, values, (-1 if runs < 0 else runs + 1,), "iu").astype(np.int64, copy=False)
    if not len(array) or array[0] != 0 or array[-1] != total or (array[1:] < array[:-1]).any():
        raise FormatError(f"{name} must rise from 0 to {total}.")
    return array


def whole(name: str, value: object, least: int, most: int) -> int:
    """Return an integer that lies between two bounds."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise FormatError(f"{name} must be an integer from {least} to {most}, not {value}.")
    return int(value)


def costs(what: str, *arrays: Floats) -> None:
    """Refuse costs that cannot be compared and added. Infinity is the cost of no path."""
    with np.errstate(all="ignore"):
        if not all(array.min(initial=0) > -np.inf for array in arrays):
            raise FormatError(f"the {what} has a cost that is NaN or minus infinity.")
