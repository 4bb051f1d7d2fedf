"""One resumable piece of work in an output directory.

Files are built in a hidden folder and moved into place together. A stamp then records the inputs
and settings, so the same call does nothing, and a changed one does the work again.
"""

import contextlib
import dataclasses
import fcntl
import hashlib
import json
import logging
import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from boostkit.arrays import Array
from boostkit.errors import BoostkitError
from boostkit.formats.streams import write_bytes
from boostkit.jobs import codec
from boostkit.options import Options

log = logging.getLogger(__name__)

_HASHED_BYTES = 64 << 20  # larger inputs are known by size and time
_PROOFS = ("ensemble.json", "final.mdl", "num_jobs", "feats.scp", "HCLG.fst", "L.fst", "text")
"""Files whose presence says that a directory is finished: the first to go, the last to come."""

_locked: set[Path] = set()


def fingerprint(inputs: Iterable[Path], settings: object) -> str:
    """Digest the content of input files, and any settings that ``codec`` can store."""
    arrays: list[Array] = []
    digest = hashlib.sha256(json.dumps(codec.flatten(settings, arrays)).encode())
    for array in arrays:
        digest.update(array.tobytes())
    for path in inputs:
        status = path.stat() if path.is_file() else None
        if status and status.st_size <= _HASHED_BYTES:
            digest.update(b"%d:" % status.st_size + path.read_bytes())
        else:
            digest.update(repr(status and (status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def portable(options: Options) -> object:
    """Return settings without the names of files, so that moving those redoes nothing.

    The files must be among the stage's inputs, where their content counts.
    """
    values = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    return type(options).__name__, {
        name: bool(value) if isinstance(value, Path) or name == "frame_weights" else value
        for name, value in values.items()
    }


def _mark(path: Path) -> object:
    """Recognise an output. Another step's model can have the same size, so proofs are hashed."""
    size = path.stat().st_size
    return fingerprint([path], None) if path.name in _PROOFS and size <= _HASHED_BYTES else size


@contextlib.contextmanager
def locked(directory: Path, *, wait: bool = False) -> Iterator[None]:
    """Create a directory, and keep other processes out of it. A killed process frees it."""
    directory.mkdir(parents=True, exist_ok=True)
    real = directory.resolve()
    if real in _locked:
        yield
        return
    with open(directory / ".lock", "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise BoostkitError(
                f"{directory} is in use by another run. Wait for it, or choose another directory."
            ) from None
        except OSError:
            log.warning("%s: this file system has no locks; do not start two runs.", directory)
        _locked.add(real)
        try:
            yield
        finally:
            _locked.discard(real)


class Stage:
    """Use as ``with Stage(...) as stage: if not stage.done: write files under stage.output``.

    ``replaces`` lists patterns of older files that must not outlive the work, such as
    ``ali.*.gz``. ``in_place`` allows inputs that lie in the directory itself.
    """

    def __init__(
        self,
        directory: Path,
        name: str,
        inputs: Sequence[Path],
        settings: object = None,
        *,
        replaces: Sequence[str] = (),
        in_place: bool = False,
    ) -> None:
        self.directory, self._name, self._replaces = directory, name, replaces
        self._inputs, self._settings = inputs, settings
        self._work = directory / f".{name}.work"
        self._stamp = directory / f".{name}.done"
        self.output = self._work / "output"
        self.scratch = self._work / "scratch"
        """For intermediate files. It survives an interrupted run that saved a checkpoint."""
        self.log_file = directory / "log" / f"{name}.log"
        self.done = False
        self._stack = contextlib.ExitStack()
        if not in_place and directory.resolve() in {path.parent.resolve() for path in inputs}:
            raise BoostkitError(f"{directory} is also an input. Choose another output directory.")

    def __enter__(self) -> "Stage":
        with self._stack as stack:
            stack.enter_context(locked(self.directory))
            self._fingerprint = fingerprint(self._inputs, self._settings)
            stamp = self._read_stamp()
            self.done = stamp.get("fingerprint") == self._fingerprint and all(
                (self.directory / name).is_file() and _mark(self.directory / name) == mark
                for name, mark in stamp["files"].items()
            )
            if self.done or not self._checkpoint_file.exists():
                shutil.rmtree(self._work, ignore_errors=True)
            if self.done:
                log.info("%s is up to date (%s).", self.directory, self._name)
            else:
                shutil.rmtree(self.output, ignore_errors=True)
                for folder in (self.output, self.scratch, self.log_file.parent):
                    folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(self._logging())
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with self._stack:
            if error is not None:
                if isinstance(error, OSError) and error.strerror and not error.filename:
                    error.filename = str(self.directory)  # a failed write does not name its file
                log.debug("Stopped: %s", error)
                keep = self._checkpoint_file.exists()
                shutil.rmtree(self.output if keep else self._work, ignore_errors=True)
            elif not self.done:
                self._publish()

    @contextlib.contextmanager
    def _logging(self) -> Iterator[None]:
        handler = logging.FileHandler(self.log_file, encoding="utf-8", errors="surrogateescape")
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        handler.handleError = lambda record: None  # type: ignore[method-assign]  # a full disk
        logger = logging.getLogger("boostkit")
        logger.addHandler(handler)
        log.debug("# %s", shlex.join(sys.argv))
        try:
            yield
        finally:
            logger.removeHandler(handler)
            with contextlib.suppress(OSError):
                handler.close()

    def _read_stamp(self) -> dict[str, Any]:
        try:
            stamp = json.loads(self._stamp.read_bytes())
            return {"fingerprint": stamp["fingerprint"], "files": dict(stamp["files"])}
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    @property
    def _checkpoint_file(self) -> Path:
        return self._work / f"{self._fingerprint}.npz"

    def save_checkpoint(self, state: object) -> None:
        """Store what a later run with the same inputs needs to go on from here."""
        codec.save(self._checkpoint_file, state)

    def load_checkpoint(self) -> Any:
        """Return the last saved state, or None."""
        return codec.load(self._checkpoint_file) if self._checkpoint_file.exists() else None

    def drop_checkpoint(self) -> None:
        """Forget a saved state before overwriting the files that it refers to."""
        self._checkpoint_file.unlink(missing_ok=True)

    def _publish(self) -> None:
        def proofs_last(path: Path) -> tuple[int, Path]:
            return -_PROOFS.index(path.name) if path.name in _PROOFS else -len(_PROOFS), path

        new = sorted((p for p in self.output.rglob("*") if p.is_file()), key=proofs_last)
        marks = {str(path.relative_to(self.output)): _mark(path) for path in new}
        old = {self.directory / name for name in marks if Path(name).name in _PROOFS}
        old.update(path for pattern in self._replaces for path in self.directory.glob(pattern))
        # Write the stamp before touching anything, so that a full disk loses no earlier result.
        stamp = {"fingerprint": self._fingerprint, "files": marks}
        write_bytes(self._work / "stamp", json.dumps(stamp, indent=1).encode())
        self._stamp.unlink(missing_ok=True)
        for path in sorted(old, key=proofs_last, reverse=True):
            path.unlink(missing_ok=True)
        for path, name in zip(new, marks, strict=True):
            (self.directory / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(path, self.directory / name)
        os.replace(self._work / "stamp", self._stamp)
        shutil.rmtree(self._work, ignore_errors=True)
