"""Script files whose folder has been moved or copied, along with the files that they point into.

Kaldi's programs need absolute paths in ``feats.scp`` and its kin, so after a move those name the
old place. Reading follows them to the new one. Two hidden files beside a script help:

``.NAME.place``  The folder that the paths are right for, and samples of the files that they name.
``.NAME.first``  The script before its paths were rewritten. Stamps go on counting it as that.
"""

import contextlib
import functools
import json
import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from boostkit.formats import digests

log = logging.getLogger(__name__)

_LINE = re.compile(rb"^(\S+[ \t]+)(/[^\n\0]*?)((?::\d+)?(?:\[[\d:, ]*\])?[ \t\r]*)$", re.M)
_MOST_BYTES = 1 << 30
_SAMPLES, _SAMPLE_BYTES = 32, 4096
_LEVELS = 6  # how many folders, from a script's own upwards, may have moved with it
_reported: set[str] = set()


def is_script(path: Path | str) -> bool:
    """Tell whether a file is one whose paths are followed."""
    return str(path).endswith(".scp") and os.path.isfile(path)


def _hidden(script: Path, kind: str) -> Path:
    return script.with_name(f".{script.name}.{kind}")


def _folder(script: Path) -> str:
    return os.path.dirname(os.path.abspath(script))


def _place(script: Path) -> dict[str, Any]:
    try:
        place = json.loads(_hidden(script, "place").read_bytes())
        return place | {"folder": str(place["folder"]), "samples": dict(place["samples"])}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _paths(content: bytes) -> list[str]:
    found = dict.fromkeys(match[2] for match in _LINE.finditer(content))
    return [os.fsdecode(path) for path in found if not path.endswith(b"|")]


def _sample(path: str) -> str | None:
    """Digest a file's size and both ends. Archives of one name and size are common."""
    if not os.path.isfile(path):
        return None
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        head, size = file.read(_SAMPLE_BYTES), file.seek(0, os.SEEK_END)
        file.seek(max(0, size - _SAMPLE_BYTES))
        return digests.of_bytes(b"%d" % size + head + file.read())
    return None


def _recorded_moves(paths: Sequence[str], place: dict[str, Any], folder: str) -> dict[str, str]:
    """Look for each file where it would be, had it moved with the script."""

    def beside(path: str) -> str:
        return os.path.normpath(os.path.join(folder, os.path.relpath(path, place["folder"])))

    came_along = any(
        beside(path) != path and _sample(beside(path)) == sample
        for path, sample in place["samples"].items()
    )
    return {
        path: new
        for path, new in zip(paths, map(beside, paths), strict=True)
        if os.path.isfile(new) and (came_along or not os.path.exists(path))
    }


def _guessed_moves(paths: Sequence[str], folder: str) -> dict[str, str]:
    """Without a record, take a file near the script that is a copy, or whose original is gone."""
    near = [Path(folder), *Path(folder).parents][:_LEVELS]
    exists = functools.cache(os.path.isdir)

    @functools.cache
    def homes(old: str) -> list[tuple[int, str]]:
        """List, nearest first, the folders that end as ``old`` does, and in how many names."""
        parts = Path(old).parts[1:]
        found = [
            (len(parts) - start, os.path.join(root, *parts[start:]))
            for root in near
            for start in range(len(parts))
            if exists(os.path.join(root, parts[start]))
        ]
        return [(length, home) for length, home in found if exists(home)]

    def candidates(path: str) -> Iterator[str]:
        old, name = os.path.split(path)
        if not homes(old) or homes(old)[0][1] == old:
            return
        sample = _sample(path)
        for _, home in homes(old) if sample else sorted(homes(old), key=lambda one: -one[0]):
            found = _sample(os.path.join(home, name))
            if found and sample in (None, found):
                yield os.path.join(home, name)

    return {path: next(candidates(path), path) for path in paths}


def _moves(script: Path, content: bytes, place: dict[str, Any]) -> dict[str, str]:
    paths, folder = _paths(content), _folder(script)
    moves = _recorded_moves(paths, place, folder) if place else _guessed_moves(paths, folder)
    return {old: new for old, new in moves.items() if old != new}


def followed(script: Path) -> bytes | None:
    """Return a script with the present paths of its files, or None if it has those already."""
    place = _place(script)
    if place.get("folder") == _folder(script) or script.stat().st_size > _MOST_BYTES:
        return None
    content = script.read_bytes()
    if not (moves := _moves(script, content, place)):
        return None
    if _folder(script) not in _reported:
        _reported.add(_folder(script))
        old, new = map(os.path.dirname, next(iter(moves.items())))
        log.info("%s has been moved or copied: reading from %s, not %s.", script, new, old)
    new_paths = {os.fsencode(old): os.fsencode(new) for old, new in moves.items()}
    return _LINE.sub(lambda line: line[1] + new_paths.get(line[2], line[2]) + line[3], content)


def as_first_written(path: Path) -> Path:
    """Return the file to digest for ``path``: itself, unless only its paths have been rewritten."""
    if path.suffix == ".scp" and _hidden(path, "first").is_file() and path.is_file():
        now = digests.version_of(path)
        if now and now.digest == _place(path).get("rewritten"):
            return _hidden(path, "first")
    return path


def roots(script: Path) -> tuple[Path, Path] | None:
    """Return the folder that a script was first written under, and what that has become."""
    now = _paths(followed(script) or script.read_bytes())
    for pair in zip(_paths(as_first_written(script).read_bytes()), now, strict=False):
        old, new = map(Path, pair)
        if old != new:
            while old.name == new.name:
                old, new = old.parent, new.parent
            return old, new
    return None


def _store(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{path.name}.{os.urandom(6).hex()}.tmp")
    try:
        temporary.write_bytes(content)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _note(script: Path, content: bytes, first: bytes | None) -> None:
    paths = _paths(content)
    samples = {path: _sample(path) for path in paths[:: len(paths) // _SAMPLES + 1]}
    place = {"folder": _folder(script), "samples": {p: s for p, s in samples.items() if s}}
    if first not in (None, content):
        _store(_hidden(script, "first"), first or b"")
        place["rewritten"] = digests.of_bytes(content)
    else:
        _hidden(script, "first").unlink(missing_ok=True)
    _store(_hidden(script, "place"), json.dumps(place).encode())


def note_place(script: Path, first: bytes | None = None) -> None:
    """Record that a script's paths are right where it lies, and what it was before a move."""
    _note(script, script.read_bytes(), first)


def settle(script: Path, *, rewrite: bool) -> None:
    """Record a script's place if its paths are right. If not, ``rewrite`` corrects them."""
    if _place(script).get("folder") == _folder(script):
        return
    first, content = as_first_written(script).read_bytes(), followed(script)
    if content is None:
        note_place(script, first)
    elif rewrite:
        _store(script, content)
        _note(script, content, first)
