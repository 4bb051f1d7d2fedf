"""Per-frame values of a whole data set, on disk, one array per shard.

Alignments and weights are checked and copied here once, whatever order their tables have.
"""

import contextlib
import dataclasses
import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import fits_model
from boostkit.arrays import Array, Floats
from boostkit.errors import BoostkitError, some
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.tables import parse_specifier, read_table
from boostkit.formats.streams import Name, is_pipe, write_bytes
from boostkit.options import Options, option
from boostkit.pipeline.store.dataset import Dataset, Shard, script_files
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.store.model_files import mismatch

log = logging.getLogger(__name__)

_USUAL_MEANS = 0.2, 5.0
_START = np.zeros(1, np.int64)


@dataclasses.dataclass(frozen=True)
class WeightsOption(Options):
    """The user's own frame weights, for every step that takes them."""

    frame_weights: str = option("", "table of your own weight per frame, such as scp:weights.scp")


class FrameStore(NamedTuple):
    """A folder of raw arrays. Frames that were never written are 0."""

    folder: Path
    dtype: str
    shape: tuple[int, ...] = ()
    """Of each frame's values, if it has several."""

    def path(self, shard: Shard) -> Path:
        """Name a shard's file."""
        return self.folder / str(shard.number)

    def read(self, shard: Shard) -> Array:
        """Return a shard's values."""
        values = np.fromfile(self.path(shard), (self.dtype, self.shape))
        if len(values) != shard.bounds[-1]:
            raise BoostkitError(f"{self.path(shard)} is damaged. Delete {self.folder.parent}.")
        return values

    def write(self, shard: Shard, values: Array) -> None:
        """Replace a shard's values."""
        write_bytes(self.path(shard), values.astype(self.dtype, copy=False).tobytes())

    def items(self, shard: Shard) -> Iterator[tuple[str, Array]]:
        """Yield each utterance's key and values."""
        values = self.read(shard)
        return ((key, values[shard.rows(index)]) for index, key in enumerate(shard.keys))

    def remove(self) -> None:
        """Delete the files."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def fill(
        self, dataset: Dataset, table: Iterable[tuple[str, Array, object]], noun: str
    ) -> list[str]:
        """Copy (key, values, their file), and return the utterances that had none."""
        self.folder.mkdir(parents=True, exist_ok=True)
        size, places = np.dtype((self.dtype, self.shape)).itemsize, dict[str, tuple[Shard, int]]()
        for shard in dataset.shards:
            with open(self.path(shard), "wb") as empty:
                empty.truncate(size * int(shard.bounds[-1]))
            places |= {key: (shard, index) for index, key in enumerate(shard.keys)}
        with contextlib.ExitStack() as stack:
            current = None
            for key, values, source in table:
                if key not in dataset.frames:
                    continue
                if key not in places:
                    raise BoostkitError(f"{source}: utterance {key} occurs twice. Keep one.")
                if len(values) != dataset.frames[key]:
                    raise BoostkitError(
                        f"{source}: utterance {key} has {len(values)} {noun} but "
                        f"{dataset.frames[key]} frames in {dataset.path / 'feats.scp'}. Were they "
                        "computed from other features? Make them again from this data directory."
                    )
                shard, index = places.pop(key)
                if shard is not current:
                    stack.close()
                    current, file = shard, stack.enter_context(open(self.path(shard), "r+b"))
                file.seek(size * int(shard.bounds[index]))
                file.write(values.astype(self.dtype, copy=False).tobytes())
        return list(places)


def store_alignments(
    dataset: Dataset, directory: Path, system: ModelDir, folder: Path
) -> FrameStore:
    """Read ``ali.*.gz``, which must suit the model. Utterances without one count as skipped."""
    system.check_made(directory)

    def checked() -> Iterator[tuple[str, Array, object]]:
        for path in job_files(directory, "ali"):
            for key, alignment in read_table(path, "int-vector"):
                if not fits_model(system.transitions.ids, alignment, _START):
                    raise mismatch(f"{path} (key {key})", system.path)
                yield key, alignment, path

    store = FrameStore(folder, "<i4")
    missing = store.fill(dataset, checked(), "aligned frames")
    dataset.skipped |= dict.fromkeys(missing, f"no alignment in {directory}")
    return store


def store_vectors(dataset: Dataset, table: Name, folder: Path, noun: str, sign: int) -> FrameStore:
    """Read a vector for every utterance. Values must be finite, and zero or of the given sign."""
    name = parse_specifier(table)[1]

    def checked() -> Iterator[tuple[str, Array, object]]:
        for key, values in read_table(table, "vector"):
            bad = ~((sign * values >= 0) & (sign * values < 1e30))
            if bad.any():
                raise BoostkitError(
                    f"{name}: utterance {key} has {values[bad][0]:g} on frame {bad.argmax()}, but "
                    f"{noun} must be finite and not {'negative' if sign > 0 else 'positive'}."
                )
            yield key, values, name

    store = FrameStore(folder, "<f4")
    if missing := store.fill(dataset, checked(), noun):
        raise BoostkitError(
            f"{name} has no {noun} for {some(missing)} of {dataset.path}. "
            "Run get_frame_weights on this data directory."
        )
    return store


def store_weights(dataset: Dataset, table: Name | None, folder: Path) -> FrameStore | None:
    """Read frame weights, if there are any."""
    if not table:
        return None
    store = store_vectors(dataset, table, folder, "weights", 1)
    total = sum(store.read(shard).sum(dtype=np.float64) for shard in dataset.shards)
    name, mean = parse_specifier(table)[1], total / sum(dataset.frames.values())
    if not mean:
        raise BoostkitError(f"{name}: all weights are zero.")
    if not _USUAL_MEANS[0] <= mean <= _USUAL_MEANS[1]:
        log.warning(
            "%s: the mean weight is %.3g. Weights count as frames against the thresholds of "
            "training, so scale them to mean 1.",
            *(name, mean),
        )
    return store


def frame_weights(store: FrameStore | None, shard: Shard) -> Floats:
    """Return a shard's weights, which are ones without a store."""
    return np.ones(shard.bounds[-1], np.float32) if store is None else store.read(shard)


def table_inputs(table: Name | None) -> tuple[list[Path], str]:
    """Return the files behind a table, and for a stream a token that no later run will match."""
    if not table:
        return [], ""
    flags, name = parse_specifier(table)
    if name == "-" or is_pipe(name) or not os.path.isfile(name):
        return [], os.urandom(8).hex()
    return script_files(Path(name)) if "scp" in flags else [Path(name)], ""
