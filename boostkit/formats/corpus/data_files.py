"""A data directory as a whole: which files it has, what keys each, and cutting them all alike."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import group_by_speaker
from boostkit.formats.text import encode, split_fields

Tables = dict[str, dict[str, str]]
"""The value of each key, by file name."""

UTTERANCE, SPEAKER, RECORDING = "utterance", "speaker", "recording"
NAMED_FILES = ("text", "segments", "wav.scp", "feats.scp", "vad.scp", "cmvn.scp")
_MAP_NAME = re.compile(r"(utt|spk|reco)2(?!utt$)\w+")


def keyed_files(directory: Path) -> list[str]:
    """Name the files of ``KEY VALUE`` lines, apart from those derived from others (spk2utt)."""
    if not directory.is_dir():
        raise BoostkitError(f"{directory}: no such directory.")
    names = sorted(path.name for path in directory.iterdir() if not path.is_dir())
    return [name for name in names if name in NAMED_FILES or _MAP_NAME.fullmatch(name)]


def level_of(name: str, tables: Tables) -> str:
    """Tell what the keys of a file are. Those of cmvn.scp may be speakers or utterances."""
    if name == "cmvn.scp":
        keys, utt2spk = tables[name].keys(), tables["utt2spk"]
        by_utterance = len(keys & utt2spk.keys()) > len(keys & set(utt2spk.values()))
        return UTTERANCE if by_utterance else SPEAKER
    if name == "wav.scp" or name.startswith("reco2"):
        return RECORDING
    return SPEAKER if name.startswith("spk2") else UTTERANCE


def keys_by_level(tables: Tables, utterances: Iterable[str]) -> dict[str, dict[str, str]]:
    """Map each utterance to its key at each level. One with no segment has no recording."""
    own = {utterance: utterance for utterance in utterances}
    recordings = own
    if (segments := tables.get("segments")) is not None:
        recordings = {u: split_fields(segments[u])[0] for u in own if segments.get(u)}
    return {UTTERANCE: own, SPEAKER: {u: tables["utt2spk"][u] for u in own}, RECORDING: recordings}


def restrict(tables: Tables, utterances: Collection[str], levels: Mapping[str, str] = {}) -> Tables:
    """Keep what belongs to some utterances, and derive spk2utt. ``levels`` places other files."""
    keys = keys_by_level(tables, sorted(utterances, key=encode))
    wanted = {level: set(mapping.values()) for level, mapping in keys.items()}
    kept = {}
    for name, table in tables.items():
        own = wanted[levels.get(name) or level_of(name, tables)]
        kept[name] = {key: value for key, value in table.items() if key in own}
    speakers = group_by_speaker(keys[SPEAKER])
    return kept | {"spk2utt": {speaker: " ".join(group) for speaker, group in speakers.items()}}
