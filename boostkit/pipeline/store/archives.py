"""Stages of a data directory whose archives lie elsewhere, as features and CMVN statistics do."""

import contextlib
import dataclasses
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.formats.config import show
from boostkit.formats.streams import atomic_path
from boostkit.formats.text import read_lines, split_key, write_lines
from boostkit.jobs.stage import Stage
from boostkit.options import Options, flag


class Places(NamedTuple):
    """Kaldi's three arguments ``DATA [LOG_DIR [FEAT_DIR]]``."""

    data: Path
    log_dir: Path | None = None
    feat_dir: Path | None = None

    @property
    def name(self) -> str:
        """What tells this data directory's logs and archives from those of others."""
        return Path(os.path.abspath(self.data)).name

    @property
    def archives(self) -> Path:
        """The absolute path of the folder of archives."""
        return Path(os.path.abspath(self.feat_dir or self.data / "data"))


def write_settings(path: Path, options: Options) -> None:
    """Record the settings that differ from their defaults, as a config file."""
    lines = []
    for field in dataclasses.fields(options):
        if (value := getattr(options, field.name)) != field.default:
            lines.append(f"{flag(field.name)}={show(value).removesuffix('.0').replace(' ', ':')}")
    write_lines(path, lines)


def file_versions(paths: Iterable[str | Path]) -> list[str]:
    """Know files by size and time, where reading them all would cost as much as the work."""
    versions = []
    for path in paths:
        try:
            status = os.stat(path)
            versions.append(f"{status.st_size}:{status.st_mtime_ns} {path}")
        except (OSError, ValueError):
            versions.append(f"absent {path}")
    return versions


@contextlib.contextmanager
def archive_stage(
    places: Places, step: str, script: str, inputs: Sequence[Path], settings: object
) -> Iterator[tuple[Stage, Path]]:
    """Give a stage in the data directory, and a folder whose files become the archives.

    ``script`` is the file of the data directory that points into them. An older one goes to
    ``.backup`` before they change. The work is done again if an archive is lost or overwritten.
    """
    record = places.data / f".{script}.archives"
    if record.exists():
        versions = [line for _, line in read_lines(record)]
        if versions != file_versions(split_key(line)[1] for line in versions):
            record.unlink(missing_ok=True)
    stage = Stage(places.data, script, inputs, (step, settings, places.archives), in_place=True)
    stage.log_file = (places.log_dir or places.data / "log") / f"{step}_{places.name}.log"
    pending = places.archives / f".{step}_{places.name}.work"
    with stage:
        try:
            shutil.rmtree(pending, ignore_errors=True)
            yield stage, pending
            if stage.done:
                return
            if (places.data / script).exists():
                with atomic_path(places.data / ".backup" / script) as backup:
                    os.replace(places.data / script, backup)
            new = [path.replace(places.archives / path.name) for path in sorted(pending.iterdir())]
            write_lines(stage.output / record.name, file_versions(new))
        finally:
            shutil.rmtree(pending, ignore_errors=True)
