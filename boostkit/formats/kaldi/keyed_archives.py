"""Reading archives by key, without holding them in memory."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from boostkit.arrays import Array
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.tables import scan_archive, script_entries
from boostkit.formats.streams import open_file


def index_archive(archive: Path, kind: str) -> dict[str, str]:
    """Return an scp entry per key. Unlike a stored script file, it survives a move."""
    with open_file(archive) as stream:
        offsets = {key: offset for key, offset, _ in scan_archive(stream, archive, kind)}
    return script_entries(archive, offsets)


def side_by_side(
    archives: Sequence[Path], kind: str | list[str]
) -> Iterator[tuple[str, list[Array]]]:
    """Yield each utterance with its vector from every archive. They must be of one length.

    ``kind`` is that of all the archives, or a list with that of each.
    """
    kinds = [kind] * len(archives) if isinstance(kind, str) else kind
    indexes = list(map(index_archive, archives, kinds))
    with contextlib.ExitStack() as stack:
        readers = [stack.enter_context(EntryReader()) for _ in archives]
        for key in sorted(set().union(*indexes)):
            vectors: list[Array] = []
            for archive, own, index, reader in zip(archives, kinds, indexes, readers, strict=True):
                where = f"{archive}: utterance {key}"
                values = reader.value(index[key], own, where) if key in index else None
                if values is None or (vectors and len(values) != len(vectors[0])):
                    raise BoostkitError(
                        f"{where} is missing, or of another length than in the other directories. "
                        "Score all learners on the same data."
                    )
                vectors.append(values)
            yield key, vectors
