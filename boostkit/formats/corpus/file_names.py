"""Finding files by names that may be in another Unicode normal form, as those from macOS are."""

import os
from pathlib import Path

from boostkit.formats.text import canonical


class FileFinder:
    """Lists each folder at most once."""

    def __init__(self) -> None:
        self._folders: dict[Path, dict[str, str]] = {}

    def names(self, folder: Path) -> dict[str, str]:
        """Return the stored name for each canonical name in a folder."""
        if folder not in self._folders:
            try:
                stored = sorted(os.listdir(folder))
            except (OSError, ValueError):
                stored = []
            self._folders[folder] = {canonical(name): name for name in stored}
        return self._folders[folder]

    def _as_stored(self, path: Path) -> Path:
        if str(path).isascii() or os.path.exists(path):
            return path
        parent = self._as_stored(path.parent)
        return parent / self.names(parent).get(canonical(path.name), path.name)

    def find(self, path: Path) -> Path | None:
        """Return the path as it is stored, if it is a file."""
        stored = self._as_stored(path)
        return stored if os.path.isfile(stored) else None
