"""Knowing a file by its content, without reading a large one again and again."""

import hashlib
import os
import stat
from pathlib import Path
from typing import NamedTuple

LARGE = 4 << 20
"""A file of more bytes is taken to be unchanged while its size and time are."""

_LENGTH = 32
_known: dict[tuple[int, ...], str] = {}


class Version(NamedTuple):
    """What a file held, and the size and time that spare reading it again."""

    digest: str
    size: int
    mtime_ns: int


def of_bytes(data: bytes) -> str:
    """Digest some bytes."""
    return hashlib.sha256(data).hexdigest()[:_LENGTH]


def version_of(path: Path | str, earlier: Version | None = None) -> Version | None:
    """Describe a file, or return None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    quick = status.st_size, status.st_mtime_ns
    key = (status.st_dev, status.st_ino, *quick)
    if status.st_size > LARGE and earlier and earlier[1:] == quick:
        _known.setdefault(key, earlier.digest)
        return earlier
    if key in _known:
        return Version(_known[key], *quick)
    digest = hashlib.sha256()
    with open(path, "rb", buffering=0) as file:
        while block := file.read(1 << 20):
            digest.update(block)
    if status.st_size > LARGE:
        _known[key] = digest.hexdigest()[:_LENGTH]
    return Version(digest.hexdigest()[:_LENGTH], *quick)


def same_content(one: Path, other: Path) -> bool:
    """Tell whether two files exist and hold the same bytes."""
    if not (one.is_file() and other.is_file()) or one.stat().st_size != other.stat().st_size:
        return False
    ours, theirs = version_of(one), version_of(other)
    return bool(ours and theirs and ours.digest == theirs.digest)
