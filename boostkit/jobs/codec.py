"""Tasks, results and checkpoints on disk: JSON and arrays in one .npz file, with no pickle."""

import dataclasses
import importlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.arrays import Array
from boostkit.errors import BoostkitError
from boostkit.formats.streams import atomic_path

_STORED_AS = {
    "boostkit.pipeline.dev_choices:Choice": "boostkit.pipeline.boost.dev_choices:Choice",
    "boostkit.pipeline.nbest_rover:NbestRoverOptions": (
        "boostkit.pipeline.combine.nbest_rover:NbestRoverOptions"
    ),
    "boostkit.pipeline.tune_combination:Tuning": (
        "boostkit.pipeline.combine.tune_combination:Tuning"
    ),
}
"""The records in finished directories of format version 1, and where their types are defined."""


def qualified_name(thing: Any) -> str:
    """Name a class or function of the library."""
    return f"{thing.__module__}:{thing.__qualname__}"


def resolve(name: str) -> Any:
    """Find what ``qualified_name`` named. Only the library's own definitions are allowed."""
    module, _, attribute = _STORED_AS.get(name, name).partition(":")
    if module.startswith("boostkit."):
        found = getattr(importlib.import_module(module), attribute, None)
        if getattr(found, "__module__", None) == module:
            return found
    raise BoostkitError(f"{name} is not part of this boostkit. Do all machines run one version?")


def _is_record(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


def flatten(value: Any, arrays: list[Array]) -> Any:
    """Return plain JSON data, moving arrays to ``arrays``."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, Path):
        return {"path": str(value)}
    if _is_record(type(value)):
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        fields = {name: flatten(getattr(value, name), arrays) for name in names}
        return {"class": qualified_name(type(value)), "fields": fields}
    if isinstance(value, dict):
        return {"dict": [[flatten(k, arrays), flatten(v, arrays)] for k, v in value.items()]}
    items = [flatten(item, arrays) for item in value]
    return {"tuple": items} if isinstance(value, tuple) else items


def _restore(data: Any, arrays: Any) -> Any:
    if isinstance(data, list):
        return [_restore(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    if "array" in data:
        return arrays[f"arr_{data['array']}"]
    if "path" in data:
        return Path(data["path"])
    if "tuple" in data:
        return tuple(_restore(data["tuple"], arrays))
    if "dict" in data:
        return dict(_restore(data["dict"], arrays))
    kind = resolve(data["class"])
    if not _is_record(kind):
        raise BoostkitError(f"{data['class']} is not a record type.")
    return kind(**{name: _restore(item, arrays) for name, item in data["fields"].items()})


def save(path: Path, value: Any) -> None:
    """Store numbers, strings, paths, arrays, containers, named tuples and dataclasses."""
    arrays: list[Array] = []
    outline = np.frombuffer(json.dumps(flatten(value, arrays)).encode(), np.uint8)
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, *arrays, outline=outline)


def load(path: Path) -> Any:
    """Read what ``save`` stored."""
    with np.load(path, allow_pickle=False) as arrays:
        return _restore(json.loads(arrays["outline"].tobytes()), arrays)
