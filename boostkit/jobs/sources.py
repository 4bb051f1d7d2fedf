"""What a stage is made from, spelt so that it can be compared, and a change named.

Files count by their content, records by their fields' names and not their modules, and a path
among the settings is unchanged if it is the same absolutely or as seen from the stage.
"""

import dataclasses
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boostkit.formats import digests
from boostkit.formats.own.stamp import Stamp, version_of
from boostkit.options import Options, flag

_MOST_ITEMS = 12  # a longer list is one setting
_MOST_SHOWN = 60


class Portable(NamedTuple):
    """Options whose files count by their content alone."""

    options: Options


class JobCount(int):
    """``--nj``, which settings hold without its name where it is the number of archives."""


class Files(NamedTuple):
    """Many files as one setting. They are read only if a name, size or time has changed."""

    paths: list[str]

    def versions(self) -> Iterator[tuple[str, str]]:
        """Yield the size and time of each, and its name."""
        for path in self.paths:
            try:
                status = os.stat(path)
                yield f"{status.st_size}:{status.st_mtime_ns}", path
            except (OSError, ValueError):
                yield "absent", path

    def spellings(self, earlier: Sequence[str]) -> list[str]:
        """Return the digests of their contents, and one digest of their versions."""
        quick = "versions:" + digests.of_bytes(json.dumps(list(self.versions())).encode())
        if quick in earlier:
            return list(earlier)
        return [" ".join(map(_short_digest, self.paths)), quick]

    def changes(self, old: str, new: str) -> list[str]:
        """Name the files whose digests differ between two first spellings."""
        before, now = old.split(), new.split()
        if len(before) != len(now):
            return [f"it has {len(now)} source files, not {len(before)}"]
        return [
            f"{path} {'is missing' if digest == '-' else 'has changed'}"
            for path, earlier, digest in zip(self.paths, before, now, strict=True)
            if digest != earlier
        ]


def _short_digest(path: str) -> str:
    try:
        return (digests.version_of(path) or "-")[0][:16]
    except OSError:  # the step will say what it cannot read
        return "-"


def fields_of(value: Any) -> dict[str, Any] | None:
    """Return the fields of a named tuple, a dataclass or ``Portable`` options. Else None."""
    if isinstance(value, Portable):
        return {
            name: bool(item) if isinstance(item, Path) or name == "frame_weights" else item
            for name, item in (fields_of(value.options) or {}).items()
        }
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return dict(value._asdict()) if hasattr(value, "_fields") else None


def kind_of(record: Any) -> type:
    """Return the class of what ``fields_of`` takes."""
    return type(record.options if isinstance(record, Portable) else record)


def is_default(record: Any, name: str) -> bool:
    """Tell whether a record's field has its default value."""
    record = record.options if isinstance(record, Portable) else record
    defaults = getattr(record, "_field_defaults", {})
    if dataclasses.is_dataclass(record):
        defaults = {
            field.name: field.default_factory()
            if callable(field.default_factory)
            else field.default
            for field in dataclasses.fields(record)
        }
    return name in defaults and repr(getattr(record, name)) == repr(defaults[name])


class _Setting(NamedTuple):
    name: str
    """Its place among the settings, such as ``0.beam``."""
    value: Any
    is_default: bool = False
    label: str = "a setting"


def _split(setting: _Setting) -> Iterator[_Setting]:
    """Take records and short lists apart."""
    name, value, default, label = setting
    if isinstance(value, Files):
        yield setting
    elif isinstance(value, JobCount):
        yield setting._replace(label="--nj")
    elif (fields := fields_of(value)) is not None:
        is_options = issubclass(kind_of(value), Options)
        yield _Setting(f"{name}.class", kind_of(value).__name__, default, "the kind of step")
        for key, item in fields.items():
            item = bool(item) if key == "frame_weights" and is_options else item  # an input
            own = flag(key) if is_options else key.replace("_", " ")
            yield from _split(
                _Setting(f"{name}.{key}", item, default or is_default(value, key), own)
            )
    elif isinstance(value, dict) and len(value) <= _MOST_ITEMS:
        for key, item in value.items():
            yield from _split(_Setting(f"{name}.{key}", item, default, str(key)))
    elif (
        isinstance(value, tuple | list)
        and len(value) <= _MOST_ITEMS
        and (not name or any(not isinstance(item, str | int | float) for item in value))
    ):
        for number, item in enumerate(value):
            yield from _split(_Setting(f"{name}.{number}", item, default, label))
    else:
        yield setting


def _plain(value: Any, start: str | None) -> Any:
    """Return JSON data, with paths absolute or relative to ``start``."""
    if isinstance(value, Path) or (isinstance(value, str) and value.startswith("/")):
        return os.path.relpath(value, start) if start else os.path.abspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return [value.shape, digests.of_bytes(value.tobytes())]
    if isinstance(value, Files):
        return value.spellings(())[0]
    fields = value if isinstance(value, dict) else fields_of(value)
    return [_plain(item, start) for item in (value if fields is None else fields.items())]


def _spellings(value: Any, directory: Path) -> list[str]:
    texts = [json.dumps(_plain(value, start)) for start in (None, os.path.abspath(directory))]
    return [
        text if len(text) <= _MOST_SHOWN else "digest:" + digests.of_bytes(text.encode())
        for text in dict.fromkeys(texts)
    ]


class Sources:
    """A stage's inputs and settings as they are now. ``earlier`` spares reading large files."""

    def __init__(
        self, directory: Path, inputs: Sequence[Path], settings: object, earlier: object = None
    ) -> None:
        before = earlier if isinstance(earlier, Stamp) else Stamp([], {})
        self._directory, known = directory, dict(before.inputs)
        self._paths = {os.path.relpath(path, directory): path for path in inputs}
        self._settings = {one.name: one for one in _split(_Setting("", settings))}
        versions = {name: version_of(path, known.get(name)) for name, path in self._paths.items()}
        names = (os.path.relpath(path, directory) for path in inputs)
        self._absent = {name for name, version in versions.items() if not version}
        self.stamp = Stamp(
            [(name, version) for name in names if (version := versions[name])],
            {
                name: one.value.spellings(before.settings.get(name, ()))
                if isinstance(one.value, Files)
                else _spellings(one.value, directory)
                for name, one in self._settings.items()
            },
        )

    @property
    def digest(self) -> str:
        """One name for all of them, which a move of the work directory leaves as it is."""
        inputs = [version.digest for _, version in self.stamp.inputs]
        settings = {
            name: spellings[0 if isinstance(self._settings[name].value, Files) else -1]
            for name, spellings in self.stamp.settings.items()
        }
        return digests.of_bytes(json.dumps([inputs, settings]).encode())

    def changed_meanwhile(self) -> list[str]:
        """Name the inputs that no longer hold what they held when this was made."""
        return [
            str(self._paths[name])
            for name, version in dict(self.stamp.inputs).items()
            if (version_of(self._paths[name], version) or "-")[0] != version.digest
        ]

    def changes(self, earlier: Stamp) -> list[str]:
        """Word how these differ from a stamp's. A setting that it lacks counts unless default."""
        return [*self._changed_settings(earlier), *self._changed_inputs(earlier)]

    def _changed_inputs(self, earlier: Stamp) -> list[str]:
        old, new = ([(n, v.digest) for n, v in s.inputs] for s in (earlier, self.stamp))
        known, contents = dict(old), {digest for _, digest in old}
        if [d for _, d in old] == [d for _, d in new] and self._absent.isdisjoint(known):
            return []
        changes = [
            f"{self._paths[name]} {'has changed' if name in known else 'is a new input'}"
            for name, digest in dict(new).items()
            if (known[name] != digest if name in known else digest not in contents)
        ]
        left = {digest for _, digest in new}
        changes += [
            f"{os.path.normpath(self._directory / name)} is no longer an input"
            for name, digest in known.items()
            if name in self._absent or (name not in self._paths and digest not in left)
        ]
        return changes or ["its inputs come in another order"]

    def _changed_settings(self, earlier: Stamp) -> list[str]:
        changes = []
        for name, new in self.stamp.settings.items():
            old, setting = earlier.settings.get(name), self._settings[name]
            if (setting.is_default and old is None) or not set(new).isdisjoint(old or ()):
                continue
            if isinstance(setting.value, Files):
                changes += setting.value.changes(old[0] if old else "", new[0])
            elif name.endswith(".class") and old:
                return ["another kind of step made it"]
            elif old and not f"{old[0]} {new[0]}".count("digest:"):
                changes.append(f"{setting.label} has changed from {old[0]} to {new[0]}")
            else:
                changes.append(f"{setting.label} has changed")
        if not changes and earlier.settings.keys() - self.stamp.settings.keys():
            return ["it has fewer settings"]
        return list(dict.fromkeys(changes))
