"""Refusing, before any work, an output that is plainly another kind of thing."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from boostkit.errors import BoostkitError

_SIGNS: dict[str, list[tuple[str, ...]]] = {
    "data": [("utt2spk", "wav.scp"), ("utt2spk", "feats.scp"), ("utt2spk", "text")],
    "lang": [("L.fst", "words.txt", "phones.txt")],
    "dict": [("lexicon*.txt", "nonsilence_phones.txt")],
    "ensemble": [("ensemble.json",)],
    "graph": [("HCLG.fst",)],
}
"""A directory is of a kind if it has all the files of one of that kind's sets."""
_TRAINING_SIGNS = (".train*.done", ".keep.done", ".export.done", "log/update.*", "[0-9]*.mdl")

_SOURCES = ("data", "lang", "dict")
_NOT_INTO = {
    "data": ("lang", "dict", "model", "ensemble", "graph"),
    "lang": ("data", "dict", "model", "ensemble", "graph"),
    "dict": ("data", "lang", "model", "ensemble", "graph"),
    "model": (*_SOURCES, "ensemble", "graph"),
    "alignments": (*_SOURCES, "model", "ensemble", "graph"),
    "decode": (*_SOURCES, "model", "ensemble", "graph"),
    "graph": (*_SOURCES, "model", "ensemble"),
    "ensemble": (*_SOURCES, "graph"),
    "results": _SOURCES,
}
"""For each kind of output, the kinds of directory that it would spoil."""

STAGE_KINDS = {
    "subset_data_dir": "data",
    **dict.fromkeys(("prepare_lang", "format_lm"), "lang"),
    **dict.fromkeys(("train", "train_mmi", "export"), "model"),
    **dict.fromkeys(("align", "denlats"), "alignments"),
    **dict.fromkeys(("decode", "rescore", "lmrescore"), "decode"),
    "mkgraph": "graph",
    "get_prons": "dict",
    **dict.fromkeys(("combine", "frame_weights", "train_reranker", "tune"), "results"),
}
"""The kind of directory that a stage of each name writes, unless it states one."""

_LONGEST_NAME = 255  # bytes
_PARTS = ("ensemble.json", "round.json", "reranker.json", "network.safetensors")
_PART_SUFFIXES = (".mdl", ".alimdl", ".mat", ".fst", ".scp", ".ark", ".wav", ".flac")


def _has(directory: Path, pattern: str) -> bool:
    return next(directory.glob(pattern), None) is not None


def _is_trained(directory: Path) -> bool:
    """Alignment and lattice directories hold a copy of a model too."""
    if not (directory / "final.mdl").exists():
        return False
    if any(_has(directory, sign) for sign in _TRAINING_SIGNS):
        return True
    tables = ("ali.*", "lat.*", ".align.done", ".decode.done", ".rescore.done", "log/align*")
    return (directory / "tree").exists() and not any(_has(directory, name) for name in tables)


def kinds_of(directory: Path) -> list[str]:
    """Name the kinds of which a directory has the files."""
    kinds = [
        kind
        for kind, signs in _SIGNS.items()
        if any(all(_has(directory, pattern) for pattern in sign) for sign in signs)
    ]
    return kinds + ["model"] * _is_trained(directory)


def refuse_other_kind(directory: Path, kind: str) -> None:
    """Refuse to write a kind of output, a key of ``_NOT_INTO``, where it would spoil another."""
    if directory.is_file():
        raise BoostkitError(f"{directory} is a file. Name a directory for the output.")
    found = kinds_of(directory) if directory.is_dir() else []
    if kind not in found and (others := [one for one in found if one in _NOT_INTO[kind]]):
        article = "an" if others[0] == "ensemble" else "a"
        raise BoostkitError(
            f"{directory} is {article} {others[0]} directory, which this step's output would "
            "spoil. Nothing was changed. Name a new directory for the output."
        )


def refuse_unwritable(folder: Path, files: Iterable[Path] = ()) -> None:
    """Refuse a folder that cannot be made or written to, or that cannot take these files."""
    paths = [folder / name for name in files]
    for home in dict.fromkeys([folder, *(path.parent for path in paths)]):
        existing = next(path for path in (home, *home.parents) if os.path.lexists(path))
        try:
            tempfile.TemporaryFile(dir=existing).close()
        except OSError as error:
            fault = error.strerror if os.path.isdir(existing) else f"{existing} is not a folder"
            raise BoostkitError(
                f"cannot write to {home}: {fault}. Name another folder for the output."
            ) from None
    for path in paths:
        if any(len(os.fsencode(part)) > _LONGEST_NAME for part in path.parts):
            raise BoostkitError(f"cannot write {path}: the name is too long. Shorten it.")
        if path.is_dir():
            raise BoostkitError(f"cannot write {path}: a folder is in its way. Move that folder.")


def refuse_as_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write a report or a transcript over an input, or over part of a system."""
    if not os.path.isfile(path):
        return
    if any(os.path.isfile(other) and os.path.samefile(path, other) for other in inputs):
        raise BoostkitError(f"{path} is also an input. Choose another name for the output.")
    kinds = kinds_of(path.parent)
    is_part = path.name in _PARTS or path.suffix in _PART_SUFFIXES
    if is_part or (kinds and path.name in ("text", "utt2spk", "segments", "tree", "words.txt")):
        raise BoostkitError(
            f"{path} is another kind of file than this command writes. Nothing was changed. "
            "Choose another name for the output."
        )
