"""Who speaks in a user's recordings where nothing says so, and names that are fit for keys."""

import logging
import os
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from boostkit.errors import counted, some
from boostkit.formats.text import canonical, encode

log = logging.getLogger(__name__)

RULES = ("auto", "folder", "prefix", "recording")
_PART = r"(train(ing)?|test(ing)?|devel(opment)?|valid(ation|ated)?|eval(uation)?|dev|val)"
_NOT_A_SPEAKER = re.compile(
    rf"{_PART}([\W_]*(\d+\b|set|data|clean|other|audio|wavs?|clips))*|(audios?|clips?|wavs?|flac|mp3"
    r"|sounds?|recordings?|media|videos?|data|files)([\W_]*(files|clips|\d+k(hz)?))?",
    re.I,
)
_ALSO_NAMES = {"dev", "val"}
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


def _by_folder(paths: list[Path]) -> list[str]:
    """Name the folders that may be a speaker's. A recording that has none counts by itself."""
    parts = {part for path in paths for part in path.parent.parts}
    others = set(filter(_NOT_A_SPEAKER.fullmatch, parts))
    if not any(re.match("train|test", part, re.I) for part in others):
        others = {part for part in others if part.lower() not in _ALSO_NAMES}
    folders = ["/".join(part for part in path.parent.parts if part not in others) for path in paths]
    loose = {path for path, folder in zip(paths, folders, strict=True) if not folder}
    if 2 * len(loose) > len(set(paths)) or len(set(folders)) == 1:
        return _by_recording(paths)
    return [folder or own for folder, own in zip(folders, _by_recording(paths), strict=True)]


def _as_released(paths: list[Path]) -> list[str]:
    """Name the speakers as ``auto`` did in the releases that distrusted unequal folders."""
    folders = Counter(str(path.parent) for path in set(paths))
    is_unequal = max(folders.values()) > 2 / 3 * folders.total()
    return _by_recording(paths) if is_unequal else [str(path.parent) for path in paths]


def guess_speakers(recordings: list[Path], rule: str, known: Collection[str] = ()) -> list[str]:
    """Name the speaker of each recording by one of ``RULES``, and say what that gave.

    ``known`` has the keys of the speakers with whom a work directory was begun.
    """
    paths = _below_common_folder(recordings)
    if rule == "recording":
        return _by_recording(paths)
    if rule == "prefix":
        names = [re.split("[-_]", path.stem)[0] for path in paths]
    elif rule == "folder" and len({path.parent for path in paths}) > 1:
        names = [str(path.parent) for path in paths]
    else:
        names, before = _by_folder(paths), _as_released(paths)
        kept, new = (len(set(speaker_keys(one).values()) & set(known)) for one in (before, names))
        if kept > new:
            log.info("Keeping the speakers that this work was begun with. See --speakers.")
            return before
    if rule != "prefix" and names == _by_recording(paths):
        if len(set(paths)) > 1:  # no folder or prefix could divide one recording
            log.warning(
                "nothing tells the speakers apart, so each recording counts as one. %s", _ADVICE
            )
        return names
    if rule != "prefix" and len(set(names)) == len(set(paths)):
        log.info("Each recording has a folder to itself, and counts as one speaker.")
        return names
    sizes = [f"{name} ({count})" for name, count in Counter(names).most_common()]
    how = "the start of each name" if rule == "prefix" else "folder"
    log.info("%s, told apart by %s: %s.", counted(len(sizes), "speaker"), how, some(sizes))
    return names
