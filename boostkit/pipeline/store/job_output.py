"""Writing per-job tables: each shard writes a part, and a job's parts are joined."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from boostkit.arrays import Floats
from boostkit.formats.kaldi.job_tables import job_file
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.text import encode, write_lines
from boostkit.pipeline.store.dataset import Dataset, Shard


def part_file(folder: Path, shard: Shard) -> Path:
    """Name a shard's part of a gzipped table."""
    return folder / f"part.{shard.number}.gz"


def join_parts(folder: Path, dataset: Dataset, output: Path, table: str) -> None:
    """Write ``ali.N.gz`` or ``lat.N.gz``, and ``num_jobs``. Gzip files may simply be joined."""
    for job in range(1, dataset.num_jobs + 1):
        target = job_file(output, table, job)
        write_table(target, [])
        parts = [part_file(folder, shard) for shard in dataset.shards if shard.job == job]
        if parts:
            parts[0].replace(target)
        with open(target, "ab") as joined:
            for part in parts[1:]:
                with open(part, "rb") as source:
                    shutil.copyfileobj(source, joined)
                part.unlink()
    write_lines(output / "num_jobs", [str(dataset.num_jobs)])


def write_transforms(transforms: Mapping[str, Floats], dataset: Dataset, output: Path) -> None:
    """Write ``trans.N``, each with the speakers of that job."""
    for job in range(1, dataset.num_jobs + 1):
        shards = [shard for shard in dataset.shards if shard.job == job]
        names = {name for s in shards for name in (*s.speakers, *s.keys) if name in transforms}
        items = ((name, transforms[name]) for name in sorted(names, key=encode))
        write_table(job_file(output, "trans", job), items)
