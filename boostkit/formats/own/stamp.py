"""``.NAME.done``: what a stage was made from, and what it wrote.

Version 1, which has no version field, holds one fingerprint of all inputs and settings, and of
each file its size or a fingerprint. Version 2 holds a digest of each. Names are relative to the
stamp's folder.
"""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from boostkit.formats import digests, moved
from boostkit.formats.digests import Version

_VERSION = 2


def version_of(path: Path, earlier: Version | None = None) -> Version | None:
    """Describe a file as stamps do, for which rewriting the paths in a script is no change."""
    return digests.version_of(moved.as_first_written(path), earlier)


@dataclasses.dataclass(frozen=True)
class Stamp:
    """Version 2."""

    inputs: list[tuple[str, Version]]
    """Those that exist, in order."""
    settings: dict[str, list[str]]
    """One or more spellings of each. A setting is unchanged if any of them is."""
    files: dict[str, Version] = dataclasses.field(default_factory=dict)
    unsure: list[str] = dataclasses.field(default_factory=list)
    """Files taken over from version 1, which may have been edited before that."""

    def holds(self, name: str, path: Path) -> bool:
        """Tell whether a file is as the stage left it."""
        now = version_of(path, self.files[name]) if name in self.files else None
        return now is not None and now.digest == self.files[name].digest

    def wrote(self, name: str, path: Path) -> bool:
        """Tell whether a file certainly holds nothing but the stage's output."""
        return name not in self.unsure and self.holds(name, path)

    def encode(self) -> bytes:
        """Return the file's content."""
        return json.dumps({"version": _VERSION, **vars(self)}).encode() + b"\n"


@dataclasses.dataclass(frozen=True)
class ReleaseStamp:
    """Version 1."""

    fingerprint: str
    files: dict[str, int | str]
    mtime_ns: int

    def holds(self, name: str, path: Path) -> bool:
        """Tell whether a file is as the stage left it, as far as its size or fingerprint shows."""
        if name not in self.files or not path.is_file():
            return False
        path = moved.as_first_written(path)
        if isinstance(mark := self.files[name], int):
            return mark == path.stat().st_size
        content = path.read_bytes()
        return mark == hashlib.sha256(b"null%d:" % len(content) + content).hexdigest()

    def wrote(self, name: str, path: Path) -> bool:
        """Tell whether a file certainly holds nothing but the stage's output."""
        return self.holds(name, path) and (
            isinstance(self.files[name], str) or path.stat().st_mtime_ns <= self.mtime_ns
        )


def stamp_file(directory: Path, name: str) -> Path:
    """Name a stage's stamp."""
    return directory / f".{name}.done"


def read_stamp(path: Path) -> Stamp | ReleaseStamp | None:
    """Read a stamp. One that is absent, damaged or of a later version vouches for nothing."""
    try:
        data: dict[str, Any] = dict(json.loads(path.read_bytes()))
        if "version" not in data:
            return ReleaseStamp(data["fingerprint"], dict(data["files"]), path.stat().st_mtime_ns)
        if data["version"] == _VERSION:
            return Stamp(
                [(str(name), Version(*version)) for name, version in data["inputs"]],
                {name: list(map(str, spellings)) for name, spellings in data["settings"].items()},
                {name: Version(*version) for name, version in data["files"].items()},
                list(data["unsure"]),
            )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return None
