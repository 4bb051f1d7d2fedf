"""Naming the file at fault when decoding fails, and not a copy of it that decoding has made."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from boostkit.errors import BoostkitError, some
from boostkit.formats.digests import same_content
from boostkit.formats.own.stamp import read_stamp


def _changed(folder: Path) -> Iterator[str]:
    """Word how the files of a folder differ from what its stages wrote."""
    stamps = list(filter(None, map(read_stamp, folder.glob(".*.done"))))
    for name in sorted({name for stamp in stamps for name in stamp.files}):
        if not any(stamp.holds(name, folder / name) for stamp in stamps):
            yield f"{folder / name} {'has changed' if (folder / name).exists() else 'is missing'}"


def _with_originals(message: str, sources: Sequence[Path], out: Path) -> str:
    graphs = [graph for source in sources for graph in source.glob("graph_*")]
    for root in (out, *graphs):
        for folder, _, names in os.walk(root, followlinks=True):
            for copy in (Path(folder, name) for name in names):
                if str(copy) in message:
                    homes = (home for source in sources for home in (source, source / "phones"))
                    same = (h / copy.name for h in homes if same_content(h / copy.name, copy))
                    message = message.replace(str(copy), str(next(same, copy)))
    return message


@contextlib.contextmanager
def naming_damage(sources: Sequence[Path], out: Path) -> Iterator[None]:
    """Reword an error of the block, which decodes into ``out`` with the files of ``sources``."""
    try:
        yield
    except BoostkitError as error:
        message = _with_originals(str(error), sources, out)
        if changed := [text for source in sources for text in _changed(source)]:
            message += f" Since boostkit wrote it, {some(changed, 3)}. Restore that from a copy."
        error.args = (message,)
        raise
