"""Tables stored one archive per job: ``ali.N.gz``, ``lat.N.gz``, ``trans.N`` and the like."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.text import read_int

_FILES = {"ali": "ali.{}.gz", "lat": "lat.{}.gz", "trans": "trans.{}", "scores": "scores.{}.gz"}
KINDS = {"ali": "int-vector", "lat": "lattice", "trans": "matrix", "scores": "matrix"}


def job_file(directory: Path, table: str, job: int | str) -> Path:
    """Name one job's archive of ``ali``, ``lat`` or ``trans``."""
    return directory / _FILES[table].format(job)


def has_table(directory: Path, table: str) -> bool:
    """Tell whether a directory holds this table."""
    return job_file(directory, table, 1).exists()


def job_files(directory: Path, table: str) -> list[Path]:
    """List the archives: as many as ``num_jobs`` says, or as exist if there is no such file."""
    count = 1
    if (directory / "num_jobs").exists():
        count = max(1, read_int(directory / "num_jobs"))
    else:
        while job_file(directory, table, count + 1).exists():
            count += 1
    paths = []
    for job in range(1, count + 1):
        paths.append(job_file(directory, table, job))
        if not paths[-1].is_file():
            raise BoostkitError(f"{paths[-1]}: no such file. Did the step that makes it finish?")
    return paths


def read_job_table(directory: Path, table: str) -> Iterator[tuple[str, Any]]:
    """Yield the keys and objects of all jobs."""
    for path in job_files(directory, table):
        yield from read_table(path, KINDS[table])
