"""Training lattices, unpacked once so that any shard can find its own."""

import shutil
from pathlib import Path

from boostkit.acoustic.alignments import fits_model
from boostkit.errors import BoostkitError, about
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.tables import scan_archive, script_entries
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.formats.streams import atomic_path, open_file, open_input
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.trellis import Trellis, to_trellis
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.store.model_files import mismatch


def unpack_archive(task: tuple[TransitionIds, Path, Path], archive: Path) -> list[tuple[str, str]]:
    """Decompress an archive and check it against a model. Return its keys and scp entries."""
    ids, model_dir, stem = task
    plain, offsets = stem.with_name(f"{stem.name}.{archive.stem}"), list[tuple[str, str]]()
    with (
        atomic_path(plain) as temporary,
        open_input(archive) as source,
        open(temporary, "wb") as target,
    ):
        shutil.copyfileobj(source, target, 1 << 20)
    with open_file(plain) as stream:
        for key, offset, lattice in scan_archive(stream, archive, "lattice"):
            if not fits_model(ids, lattice.transition_ids, lattice.offsets):
                raise mismatch(f"{archive} (key {key})", model_dir)
            if len(lattice.source):
                offsets += script_entries(plain, {key: offset}).items()
    return offsets


def store_lattices(
    dataset: Dataset, name: str, directory: Path, system: ModelDir, stage: Stage, jobs: Jobs
) -> None:
    """Attach ``lat.*.gz`` to the shards. Utterances without a lattice count as skipped."""
    system.check_made(directory)
    task = system.transitions.ids, system.path, stage.scratch / name
    entries = jobs.run(unpack_archive, task, job_files(directory, "lat"), stage, f"unpack_{name}")
    dataset.attach_lattices(name, dict(entries))


def read_trellis(
    reader: EntryReader, shard: Shard, name: str, index: int, directory: Path
) -> Trellis | None:
    """Return an utterance's lattice, checked against its frames, or None if it has no path."""
    if not (entry := shard.lattices[name][index]):
        return None
    where = f"{directory}/lat.*.gz: utterance {shard.keys[index]}"
    with about(where):
        trellis = to_trellis(reader.value(entry, "lattice", where))
    frames = shard.bounds[index + 1] - shard.bounds[index]
    if trellis is not None and (trellis.time[-1] != frames or not trellis.is_timed):
        raise BoostkitError(
            f"{where} has {frames} frames in {shard.data / 'feats.scp'}, but "
            + (f"{trellis.time[-1]}" if trellis.is_timed else "paths of several lengths")
            + " in its lattice. Was it made from other features? Make it again from these."
        )
    return trellis
