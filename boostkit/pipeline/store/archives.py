"""Stages of a data directory whose archives lie elsewhere, as features and CMVN statistics do."""

import contextlib
import dataclasses
import glob
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.formats import backups
from boostkit.formats.config import show
from boostkit.formats.kaldi.scp import archive_of
from boostkit.formats.kaldi.tables import read_script
from boostkit.formats.streams import atomic_path
from boostkit.formats.text import write_lines
from boostkit.jobs.sources import Files
from boostkit.jobs.stage import Stage, locked
from boostkit.options import Options, flag


class Places(NamedTuple):
    """Kaldi's three arguments ``DATA [LOG_DIR [FEAT_DIR]]``."""

    data: Path
    log_dir: Path | None = None
    feat_dir: Path | None = None

    @property
    def name(self) -> str:
        """What tells this data directory's logs and archives from those of others.

        It is the directory's own name, with a number if another of that name uses ``FEAT_DIR``.
        """
        own = Path(os.path.abspath(self.data)).name
        names = itertools.chain([own], (f"{own}-{number}" for number in itertools.count(2)))
        return next(filter(self._may_use, names)) if self._is_shared else own

    @property
    def _is_shared(self) -> bool:
        return not self.archives.is_relative_to(os.path.abspath(self.data))

    def _owner_link(self, name: str) -> Path:
        return self.archives / f".{name}.owner"

    def _may_use(self, name: str) -> bool:
        with contextlib.suppress(OSError):
            owner = self.archives.resolve() / os.fsdecode(self._owner_link(name).read_bytes())
            return owner.samefile(self.data)
        taken = {path.name for path in self.archives.glob(f"*_{glob.escape(name)}.*ark")}
        scripts = [self.data / script for script in ("feats.scp", "cmvn.scp")]
        used = {archive_of(e) for s in scripts if s.is_file() for _, e, _ in read_script(s)}
        return not taken or any(
            os.path.basename(path) in taken
            and Path(path).parent.resolve() == self.archives.resolve()
            for path in filter(None, used)
        )

    def claim_name(self) -> str:
        """Return ``name``, and keep other data directories from using it in ``FEAT_DIR``."""
        if not self._is_shared:
            return self.name
        with locked(self.archives, wait=True):
            name, way = self.name, os.path.relpath(self.data.resolve(), self.archives.resolve())
            with atomic_path(self._owner_link(name)) as temporary:
                temporary.write_bytes(os.fsencode(way))
        return name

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


def file_versions(paths: Iterable[str | Path]) -> Files:
    """Return a setting that changes with the content of many files, such as recordings."""
    return Files(list(map(str, paths)))


def _keep_previous(script: Path) -> None:
    """Copy a script to ``.backup``, as Kaldi does, unless that would replace a user's copy."""
    backup = script.parent / ".backup" / script.name
    if script.is_file() and not backups.foreign([backup]):
        with atomic_path(backup) as temporary:
            shutil.copyfile(script, temporary)
        backups.mark_written(backup)


@contextlib.contextmanager
def archive_stage(
    places: Places, step: str, script: str, inputs: Sequence[Path], settings: object
) -> Iterator[tuple[Stage, Path]]:
    """Give a stage in the data directory, and a folder whose files become the archives.

    ``script`` is the file of the data directory that points into them. An older one goes to
    ``.backup`` before they change. The work is done again if an archive is lost or overwritten.
    """
    settings = step, settings, places.archives
    stage = Stage(places.data, script, inputs, settings, in_place=True, archives=places.archives)
    name = places.claim_name()
    stage.log_file = (places.log_dir or places.data / "log") / f"{step}_{name}.log"
    with stage:
        yield stage, stage.pending
        if not stage.done:
            _keep_previous(places.data / script)
