"""Finding features that have been computed before, by what they were computed from.

Beside ``feats.scp`` lies a hidden index. Its first line is a digest of the settings, and each other
line says where an utterance's features are, and digests their source. A directory looks in its own
index and in those of its neighbours, since utterances move between training and dev sets. An index
is only a hint: bytes that no longer have their checksum are computed again.
"""

import contextlib
import json
import os
import zlib
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor
from boostkit.formats import digests
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.streams import atomic_path
from boostkit.jobs.sources import Sources
from boostkit.pipeline.prepare.utterance_audio import Notes, Recording, files_named

_INDEX = ".feats.index"
_LEAVING_INDEX, _LEAVING = ".leaving.index", ".leaving"
"""The features of utterances that have moved to a neighbour, which has yet to copy them."""

_further_roots: list[Path] = []


class StoredFeatures(NamedTuple):
    """One utterance's matrix in an archive, and what reading its audio found."""

    source: str
    archive: str
    offset: int
    size: int
    checksum: int
    frames: int
    seconds: float
    resampled_from: int
    """In Hz, or 0."""
    is_multichannel: bool

    def read(self) -> bytes | None:
        """Return the matrix as it is stored, unless the archive has changed."""
        with contextlib.suppress(OSError, ValueError, TypeError), open(self.archive, "rb") as file:
            data = os.pread(file.fileno(), self.size, self.offset)
            return data if zlib.crc32(data) == self.checksum else None
        return None

    def add_to(self, notes: Notes, key: str, recording: str) -> None:
        """Note what reading the audio again would."""
        notes.seconds[key] = self.seconds
        if self.resampled_from:
            notes.resampled[recording] = self.resampled_from
        if self.is_multichannel and notes.multichannel[-1:] != [recording]:
            notes.multichannel.append(recording)


def noted(notes: Notes, key: str, recording: str) -> tuple[float, int, bool]:
    """Return the last fields of ``StoredFeatures``, for the utterance that was read last."""
    is_multichannel = notes.multichannel[-1:] == [recording]
    return notes.seconds[key], notes.resampled.get(recording, 0), is_multichannel


def sources_of(recording: Recording) -> dict[str, str]:
    """Digest all that each utterance's features depend on, but for the settings.

    That includes its key, which seeds the dither. A source that no file vouches for is empty.
    """
    audio = list[str]()
    with contextlib.suppress(OSError):  # extraction will say what it cannot read
        names = list(files_named([recording.entry]))
        audio = [version.digest for version in map(digests.version_of, names) if version]
        audio += [recording.entry] * (bool(audio) and names != [recording.entry])  # a command
    return {
        one.key: digests.of_bytes(json.dumps([audio, one]).encode()) if audio else ""
        for one in recording.utterances
    }


@contextlib.contextmanager
def also_from(data_root: Path) -> Iterator[None]:
    """Let extraction within the block copy from the data directories in one more folder."""
    _further_roots.append(data_root)
    try:
        yield
    finally:
        _further_roots.remove(data_root)


class FeatureIndex(NamedTuple):
    """That of a data directory or a feature set which is about to get its features."""

    directory: Path
    settings: str
    neighbours: list[Path]
    """The other directories that have an index, of whatever settings."""

    @staticmethod
    def of(directory: Path, data: Path, extractor: Extractor, compress: bool) -> "FeatureIndex":
        """``data`` is the data directory that lists the audio."""
        roots, own = (Path(os.path.abspath(data)).parent, *_further_roots), directory.resolve()
        found = {
            path.parent.resolve(): None
            for root in roots
            for pattern in (f"*/{_INDEX}", f"*/features/*/{_INDEX}")
            for path in _matches(root, pattern)
        }
        shaping = extractor.stamped(), compress, json.dumps(extractor.settings_elsewhere)
        settings = Sources(Path("/"), [], shaping).digest
        return FeatureIndex(own, settings, [folder for folder in found if folder != own])

    def _rows(self, path: Path) -> Iterator[tuple[str, StoredFeatures]]:
        """Read an index of the same settings, as far as it is sound."""
        with contextlib.suppress(OSError, ValueError, TypeError), open(path, "rb") as file:
            # Deleting feats.scp forces the work.
            if (
                json.loads(file.readline()) == self.settings
                and (path.parent / "feats.scp").exists()
            ):
                for key, source, archive, *rest in map(json.loads, file):
                    yield key, StoredFeatures(source, os.path.join(path.parent, archive), *rest)

    def _held(self, *folders: Path) -> Iterator[tuple[str, StoredFeatures]]:
        for folder in folders:
            for name in (_LEAVING_INDEX, _INDEX):
                yield from self._rows(folder / name)

    def find(self, sources: Mapping[str, str]) -> dict[str, StoredFeatures]:
        """Return the features that exist, given the source of each utterance."""
        rows = self._held(*self.neighbours, self.directory)
        return {key: one for key, one in rows if one.source and sources.get(key) == one.source}

    def _write(self, path: Path, stored: Mapping[str, StoredFeatures]) -> None:
        archives = {one.archive for one in stored.values()}
        ways = {name: os.path.relpath(os.path.realpath(name), self.directory) for name in archives}
        with atomic_path(path) as temporary, open(temporary, "w", encoding="ascii") as file:
            print(json.dumps(self.settings), file=file)
            for key, one in stored.items():
                print(json.dumps([key, *one._replace(archive=ways[one.archive])]), file=file)

    def _awaited(self, staying: Container[str]) -> dict[str, StoredFeatures]:
        """Return what is about to be dropped here, and that a neighbour lists but lacks."""
        leaving = {key: one for key, one in self._held(self.directory) if key not in staying}
        awaited = set[str]()
        for folder in self.neighbours if leaving else ():
            if held := {key for key, _ in self._rows(folder / _INDEX)}:
                with contextlib.suppress(BoostkitError):
                    awaited |= DataDir(folder).utt2spk.keys() - held
        return {key: one for key, one in leaving.items() if key in awaited}

    def write(self, output: Path, stored: Mapping[str, StoredFeatures]) -> None:
        """Put the new index among a stage's output, while the old archives still exist."""
        self._write(output / _INDEX, stored)
        index, archive, kept = self.directory / _LEAVING_INDEX, self.directory / _LEAVING, {}
        if not (awaited := self._awaited(stored)):
            index.unlink(missing_ok=True)
            archive.unlink(missing_ok=True)
            return
        with atomic_path(archive) as temporary, open(temporary, "wb") as file:
            for key, one in awaited.items():
                kept[key] = one._replace(archive=str(archive), offset=file.tell())
                file.write(one.read() or b"")
        self._write(index, kept)


def _matches(root: Path, pattern: str) -> list[Path]:
    with contextlib.suppress(OSError):
        return sorted(root.glob(pattern))
    return []
