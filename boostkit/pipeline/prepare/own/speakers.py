"""Who speaks in a user's recordings where nothing says so, and names that are fit for keys."""

import logging
import os
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from boostkit.errors import some
from boostkit.formats.text import canonical, encode

log = logging.getLogger(__name__)

RULES = ("auto", "folder", "prefix", "recording")
_MOST_IN_ONE_FOLDER = 2 / 3
_ADVICE = "Results are better with a folder per speaker, a speaker column, or --speakers prefix."


def key_part(text: str) -> str:
    """Make part of a key. It has no hyphen, so keys that start with it sort as it does.

    >>> key_part("Mary-Ann (2)")
    'Mary_Ann_2'
    """
    kept = (c if unicodedata.category(c)[0] in "LMN" else " " for c in canonical(text))
    return "_".join("".join(kept).split())[-80:] or "_"


def speaker_keys(names: Iterable[str]) -> dict[str, str]:
    """Give each speaker a key. Names that would share one get a checksum after it.

    >>> speaker_keys(["a-b", "a_b", "c d"])
    {'a-b': 'a_b_35c2229e', 'a_b': 'a_b', 'c d': 'c_d'}
    """
    keys = {name: key_part(name) for name in names}
    sharing = Counter(key for key, _ in {(key, canonical(name)) for name, key in keys.items()})
    return {
        name: f"{key}_{zlib.crc32(encode(canonical(name))):08x}"
        if sharing[key] > 1 and key != canonical(name)
        else key
        for name, key in keys.items()
    }


def _below_common_folder(paths: list[Path]) -> list[Path]:
    if not all(map(Path.is_absolute, paths)):
        return paths
    root = Path(os.path.commonpath(list({path.parent for path in paths})))
    return [path.relative_to(root) for path in paths]


def _by_recording(paths: list[Path]) -> list[str]:
    sharing = Counter(canonical(path.stem) for path in set(paths))
    return [path.stem if sharing[canonical(path.stem)] == 1 else str(path) for path in paths]


def guess_speakers(recordings: list[Path], rule: str) -> list[str]:
    """Name the speaker of each recording by one of ``RULES``, and say what that gave."""
    paths = _below_common_folder(recordings)
    folders = Counter(str(path.parent) for path in set(paths))
    largest, count = folders.most_common(1)[0]
    if rule in ("auto", "folder") and len(folders) == 1:
        log.warning(
            "nothing tells the speakers apart, so each recording counts as one. %s", _ADVICE
        )
        return _by_recording(paths)
    if rule == "auto" and count > _MOST_IN_ONE_FOLDER * folders.total():
        log.warning(
            "%d of the %d recordings are in one folder (%s), so folders are not taken for "
            "speakers, and each recording counts as one. If they are, pass --speakers folder. %s",
            *(count, folders.total(), largest, _ADVICE),
        )
        return _by_recording(paths)
    if rule == "recording":
        return _by_recording(paths)
    by_prefix = rule == "prefix"
    names = [re.split("[-_]", path.stem)[0] if by_prefix else str(path.parent) for path in paths]
    sizes = [f"{name} ({count})" for name, count in Counter(names).most_common()]
    how = "the start of each name" if by_prefix else "folder"
    log.info("%d speakers, told apart by %s: %s.", len(sizes), how, some(sizes))
    return names
