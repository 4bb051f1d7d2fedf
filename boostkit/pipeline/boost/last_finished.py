"""Keeping a finished ensemble usable while it is trained again in the same directory.

Before the first of its files is replaced, its learners are linked into ``EXP/.finished``, and
``ensemble.json`` is pointed there. The new ensemble's record then takes the place of that one.
"""

import contextlib
import json
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import ADAPTER, read_ensemble, read_record
from boostkit.formats.streams import write_bytes
from boostkit.jobs.stage import before_replacing

log = logging.getLogger(__name__)

_FOLDER = ".finished"
_WORK = ("ml", "mmi", "ali", "denlats", "weights", "dev", "log", "graph_*", ".*")


def link_or_copy(source: str, target: str) -> None:
    """Results are replaced, never changed in place, so they can share their storage. Logs grow."""
    with contextlib.suppress(OSError):
        if not source.endswith(".log"):
            os.link(os.path.realpath(source), target)
            return
    shutil.copy2(source, target)


def learners_in_place(exp: Path) -> list[str]:
    """Name the folders of a finished ensemble's learners, unless they have been set aside."""
    with contextlib.suppress(BoostkitError):
        return [one.path for one in read_ensemble(exp).learners if not one.path.startswith(_FOLDER)]
    return []


def _set_aside(exp: Path, folders: Sequence[str]) -> None:
    shutil.rmtree(exp / _FOLDER, ignore_errors=True)
    ignored = shutil.ignore_patterns(*_WORK)
    for name in folders:
        if (exp / name).is_dir():
            places = exp / name, exp / _FOLDER / name
            shutil.copytree(*places, ignore=ignored, copy_function=link_or_copy, dirs_exist_ok=True)
    record = read_record(exp / "ensemble.json", "train_boost")
    for learner in record["learners"]:
        learner["path"] = f"{_FOLDER}/{learner['path']}"
    write_bytes(exp / "ensemble.json", json.dumps(record, indent=2).encode() + b"\n")
    log.info("Until this training ends, %s goes on recognising with its earlier learners.", exp)


@contextlib.contextmanager
def kept_usable(exp: Path) -> Iterator[None]:
    """Guard the ensemble in ``exp``, if there is one. The block ends by writing a new one."""

    def guard(paths: Sequence[Path]) -> None:
        touched = {path.parent.name for path in paths if path.parent.parent == exp}
        if touched and (own := learners_in_place(exp)) and touched & {*own, ADAPTER}:
            _set_aside(exp, [*own, ADAPTER])

    with before_replacing(guard):
        yield
    shutil.rmtree(exp / _FOLDER, ignore_errors=True)
