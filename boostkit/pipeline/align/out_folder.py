"""Keeping the output of ``align`` apart from the transcripts that it reads, and from older runs."""

import functools
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.own.stamp import read_stamp, stamp_file
from boostkit.pipeline.prepare.own.folder import ALIGN_STAGE
from boostkit.pipeline.prepare.own.items import Item


def transcripts_of(items: Iterable[Item]) -> set[Path]:
    """Return the manifests and files of tiers or subtitles, with which the items' places begin."""
    is_file, found = functools.cache(os.path.isfile), set[str]()
    for item in items:
        parts = item.place.split(": ")
        found.update(filter(is_file, (": ".join(parts[:n]) for n in range(1, len(parts)))))
    return set(map(Path, found))


def refuse_mixing(corpus: Path, items: Sequence[Item], out: Path, files: Sequence[Path]) -> None:
    """Refuse to write files that would replace a transcript, or be taken for one the next time.

    Plain text files are safe, since they are preferred to whatever else lies beside a recording.
    """
    targets = {(out / name).resolve() for name in files}
    folders, whole = {(out / name).parent.resolve() for name in files}, corpus.resolve()
    for path in sorted(transcripts_of(items)):
        is_manifest = path.resolve() == whole and path.suffix.lower() not in (".textgrid", ".eaf")
        is_beside = path.parent.resolve() in folders and not is_manifest
        if is_beside or path.resolve() in targets or out.resolve() == whole:
            raise BoostkitError(
                f"{path} is a transcript of the corpus, and the output in {out} would replace it "
                f"or be mistaken for it. Nothing was changed. Name a new folder, such as "
                f"{out / 'aligned'}."
            )


def left_over(out: Path, known: Iterable[Path], new: Collection[Path]) -> list[Path]:
    """List what earlier runs wrote and this one does not. The last of those runs left ``known``."""
    stamp = read_stamp(stamp_file(out, ALIGN_STAGE))
    earlier = {*known, *map(Path, stamp.files if stamp else ())}
    return sorted(name for name in earlier.difference(new) if (out / name).is_file())
