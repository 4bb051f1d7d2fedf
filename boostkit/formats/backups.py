"""A file that boostkit did not write, or that has been edited since, is never lost.

Before it is replaced or deleted, it moves to ``.backup/DATE-TIME/`` nearby. A stage's own files
are known from its stamp. Other output is marked when it is written: in the folder ``.written``
where a step keeps its work, and elsewhere by an extended attribute, which leaves no clutter.
"""

import contextlib
import functools
import itertools
import logging
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from boostkit.errors import some
from boostkit.formats import digests
from boostkit.formats.own.stamp import read_stamp

log = logging.getLogger(__name__)

_ATTRIBUTE = "user.boostkit.written"
_STAMP_LEVELS = 4  # a stage's files lie at most so many folders below its stamp
_commands_running = 0


@contextlib.contextmanager
def guarding() -> Iterator[None]:
    """Apply the rule to all output, as commands do. ``write_table`` alone is like ``open``."""
    global _commands_running
    _commands_running += 1
    try:
        yield
    finally:
        _commands_running -= 1


def is_guarded(path: Path) -> bool:
    """Tell whether the rule applies to a plain write. A stage's hidden work folder is its own."""
    is_work = any(part[0] == "." and part.endswith(".work") for part in path.parent.parts)
    return bool(_commands_running) and not is_work


def _mark_of(path: Path) -> bytes:
    status = path.stat()
    if status.st_size > digests.LARGE:
        return b"%d:%d" % (status.st_size, status.st_mtime_ns)
    return digests.of_bytes(path.read_bytes()).encode()


def _mark_file(path: Path) -> Path:
    return path.parent / ".written" / path.name


def mark_written(path: Path) -> None:
    """Note that boostkit has just written this file. Where that fails, it counts as the user's."""
    with contextlib.suppress(OSError):
        mark = _mark_of(path)
        # Attributes do not survive a plain copy of a work directory.
        if not any((folder / ".lock").exists() for folder in path.absolute().parents[:2]):
            with contextlib.suppress(OSError, AttributeError):
                os.setxattr(path, _ATTRIBUTE, mark)
                return
        _mark_file(path).parent.mkdir(exist_ok=True)
        _mark_file(path).write_bytes(mark)


def _is_marked(path: Path) -> bool:
    marks = []
    with contextlib.suppress(OSError, AttributeError):
        marks.append(os.getxattr(path, _ATTRIBUTE))
    with contextlib.suppress(OSError):
        marks.append(_mark_file(path).read_bytes())
    return bool(marks) and _mark_of(path) in marks


def foreign(paths: Sequence[Path]) -> list[Path]:
    """Return those of the paths that exist, and that nothing shows to be boostkit's own output."""

    @functools.cache
    def stamps(folder: Path) -> list:
        return list(filter(None, map(read_stamp, folder.glob(".*.done"))))

    def is_own(path: Path) -> bool:
        return _is_marked(path) or any(
            stamp.wrote(str(path.relative_to(folder)), path)
            for folder in path.parents[:_STAMP_LEVELS]
            for stamp in stamps(folder)
        )

    return [
        path
        for path in paths
        if path.is_symlink() or (path.is_file() and not is_own(Path(os.path.abspath(path))))
    ]


def keep(paths: Sequence[Path], directory: Path) -> None:
    """Move files of a directory into a new folder under its ``.backup``, and say so."""
    if not paths:
        return
    moment = directory / ".backup" / time.strftime("%Y%m%d-%H%M%S")
    names = [Path(os.path.relpath(path, directory)) for path in paths]
    names = [Path(name.name) if ".." in name.parts else name for name in names]
    folders = itertools.chain([moment], (Path(f"{moment}.{n}") for n in itertools.count(2)))
    folder = next(f for f in folders if not any(os.path.lexists(f / name) for name in names))
    # A link keeps its meaning, unless it points to a file that moves with it.
    moving = {os.path.abspath(path) for path in paths}
    targets = {
        path: os.path.abspath(path.parent / os.readlink(path))
        for path in paths
        if path.is_symlink()
    }
    for path, name in zip(paths, names, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if path in targets and targets[path] not in moving:
            (folder / name).symlink_to(targets[path])
            path.unlink()
        else:
            shutil.move(path, folder / name)
    listed = some(list(map(str, names)))
    log.warning("moved the old %s to %s, in case the content is your own.", listed, folder)


def make_way(path: Path, new: Path) -> None:
    """Keep ``path`` if it is the user's and ``new``, which is about to replace it, differs."""
    is_empty = path.is_file() and not path.stat().st_size  # as mktemp leaves it
    if not is_empty and foreign([path]) and not digests.same_content(path, new):
        keep([path], path.parent)


def discard(*paths: Path) -> None:
    """Delete those outdated files that are boostkit's own, and keep the rest. None need exist."""
    if users := foreign(paths):
        keep(users, Path(os.path.commonpath([path.parent for path in users])))
    for path in paths:
        path.unlink(missing_ok=True)
