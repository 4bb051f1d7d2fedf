"""One resumable piece of work in an output directory.

Files are built in a hidden folder and moved into place together. A stamp then records the inputs
and settings, so the same call does nothing, and a changed one says what changed and does the work
again. A user's file that is in the way is kept in ``.backup``.
"""

import contextlib
import dataclasses
import fcntl
import logging
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from boostkit.errors import BoostkitError, some
from boostkit.formats import backups, digests, moved
from boostkit.formats.own.stamp import ReleaseStamp, Stamp, read_stamp, stamp_file, version_of
from boostkit.formats.streams import atomic_path
from boostkit.jobs import codec, release_stamps
from boostkit.jobs.kinds import STAGE_KINDS, refuse_other_kind
from boostkit.jobs.sources import Portable, Sources
from boostkit.options import Options

log = logging.getLogger(__name__)

_PROOFS = ("ensemble.json", "final.mdl", "num_jobs", "feats.scp", "HCLG.fst", "L.fst", "text")
"""Files whose presence says that a directory is finished: the first to go, the last to come."""
_ARCHIVE = "archive:"
"""Begins the name in a stamp of a file that lies in the stage's folder of archives."""

_locked: set[Path] = set()
_guards: list[Callable[[Sequence[Path]], None]] = []


def fingerprint(inputs: Sequence[Path], settings: object) -> str:
    """Digest the content of files, and some settings."""
    return Sources(Path(), inputs, settings).digest


def portable(options: Options) -> Portable:
    """Return settings without the names of files, so that moving those redoes nothing.

    The files must be among the stage's inputs, where their content counts.
    """
    return Portable(options)


def _proofs_last(path: Path) -> tuple[int, Path]:
    if path.name in _PROOFS:
        return -_PROOFS.index(path.name), path
    return -len(_PROOFS) - (path.suffix != ".scp"), path  # a script comes after its archives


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


@contextlib.contextmanager
def before_replacing(guard: Callable[[Sequence[Path]], None]) -> Iterator[None]:
    """Let each stage of the block tell ``guard`` which files it is about to write or remove."""
    _guards.append(guard)
    try:
        yield
    finally:
        _guards.remove(guard)


class Stage:
    """Use as ``with Stage(...) as stage: if not stage.done: write files under stage.output``.

    ``replaces`` lists patterns of older files that must not outlive the work, such as
    ``ali.*.gz``. ``in_place`` allows inputs that lie in the directory itself. ``kind`` says what
    the directory will be, as in ``jobs.kinds``. Files written under ``stage.pending`` go to the
    folder ``archives``. ``released`` gives the inputs and settings as release 0.1.0 listed them,
    where more has changed than ``jobs.release_stamps`` allows for.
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
        kind: str | None = None,
        archives: Path | None = None,
        released: tuple[Sequence[Path], object] | None = None,
    ) -> None:
        self.directory, self._name, self._replaces = directory, name, replaces
        self._inputs, self._settings = inputs, settings
        self._released, self._archives = released or (inputs, settings), archives or directory
        self._work = directory / f".{name}.work"
        self._stamp_file = stamp_file(directory, name)
        self.output = self._work / "output"
        self.scratch = self._work / "scratch"
        """For intermediate files. It survives an interrupted run that saved a checkpoint."""
        tag = digests.of_bytes(os.fsencode(os.path.relpath(self._work, self._archives)))[:8]
        self.pending = self._archives / f".{name}.{tag}.work"
        self.log_file = directory / "log" / f"{name}.log"
        self.done = False
        self._stack = contextlib.ExitStack()
        if not in_place and directory.resolve() in {path.parent.resolve() for path in inputs}:
            raise BoostkitError(f"{directory} is also an input. Choose another output directory.")
        if kind := kind or STAGE_KINDS.get(name):
            refuse_other_kind(directory, kind)

    def __enter__(self) -> "Stage":
        with self._stack as stack:
            stack.enter_context(locked(self.directory))
            changes = self.changes()
            self.done = not changes
            if self.done or not self._checkpoint_file.exists():
                shutil.rmtree(self._work, ignore_errors=True)
            if self.done:
                with contextlib.suppress(OSError, BoostkitError):  # it may be read-only
                    self._refresh()
                log.info("%s is up to date (%s).", self.directory, self._name)
            else:
                for folder in (self.output, self.pending):
                    shutil.rmtree(folder, ignore_errors=True)
                stack.callback(shutil.rmtree, self.pending, ignore_errors=True)
                for folder in (self.output, self.scratch, self.log_file.parent):
                    folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(self._logging())
                if self._earlier:
                    why = some(changes, 3)
                    log.info("Redoing %s (%s), because %s.", self.directory, self._name, why)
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

    def _place(self, name: str) -> Path:
        if name.startswith(_ARCHIVE):
            return self._archives / name.removeprefix(_ARCHIVE)
        return self.directory / name

    def changes(self) -> list[str]:
        """Word why the work is needed, or return nothing if it is done. This writes nothing."""
        earlier = self._earlier = read_stamp(self._stamp_file)
        self._sources = Sources(self.directory, self._inputs, self._settings, earlier)
        if earlier is None:
            return ["it has not been done"]
        if isinstance(earlier, Stamp) and (changes := self._sources.changes(earlier)):
            return changes
        spoilt = [self._place(n) for n in earlier.files if not earlier.holds(n, self._place(n))]
        if isinstance(earlier, ReleaseStamp):
            spoilt += [path for path, is_whole in self._release_archives().items() if not is_whole]
            if not spoilt and not release_stamps.matches(
                self.directory, self._name, *self._released
            ):
                return ["an input or a setting has changed since boostkit 0.1.0 made it"]
        return [f"{path} {'has changed' if path.exists() else 'is missing'}" for path in spoilt]

    def _release_archives(self) -> dict[Path, bool]:
        if not isinstance(self._earlier, ReleaseStamp):
            return {}
        return release_stamps.archives_of(self.directory, self._name, self._archives)

    def _refresh(self) -> None:
        """Bring a finished stage's stamp and scripts to this version, place and time."""
        earlier = self._earlier
        assert earlier
        names = [*earlier.files, *(_ARCHIVE + path.name for path in self._release_archives())]
        if isinstance(earlier, Stamp):
            known, unsure = earlier.files, earlier.unsure
        else:
            known, unsure = {}, [n for n in earlier.files if not earlier.wrote(n, self._place(n))]
        self._settle_scripts(names)
        files = {n: version for n in names if (version := version_of(self._place(n), known.get(n)))}
        stamp = dataclasses.replace(self._sources.stamp, files=files, unsure=unsure)
        if stamp != earlier:
            with atomic_path(self._stamp_file) as temporary:
                temporary.write_bytes(stamp.encode())

    def _settle_scripts(self, names: Sequence[str]) -> None:
        """Correct the paths in the stage's scripts, and note the place of others beside them."""
        own = set(filter(moved.is_script, map(self._place, names)))
        for script in own | set(
            filter(moved.is_script, self.directory.glob("*.scp") if own else ())
        ):
            moved.settle(script, rewrite=script in own)

    @property
    def _checkpoint_file(self) -> Path:
        return self._work / f"{self._sources.digest}.npz"

    def save_checkpoint(self, state: object) -> None:
        """Store what a later run with the same inputs needs to go on from here."""
        codec.save(self._checkpoint_file, state)

    def load_checkpoint(self) -> Any:
        """Return the last saved state, or None."""
        return codec.load(self._checkpoint_file) if self._checkpoint_file.exists() else None

    def drop_checkpoint(self) -> None:
        """Forget a saved state before overwriting the files that it refers to."""
        self._checkpoint_file.unlink(missing_ok=True)

    def _users_files(self, old: Sequence[Path], new: dict[Path, Path]) -> list[Path]:
        """Pick, of the files that are to go, those that nothing could bring back."""
        own = {path for path, is_whole in self._release_archives().items() if is_whole}
        if earlier := self._earlier:
            own |= {self._place(n) for n in earlier.files if earlier.wrote(n, self._place(n))}
        users = backups.foreign([path for path in old if path not in own])
        return [p for p in users if p not in new or not digests.same_content(p, new[p])]

    def _surplus_archives(self, names: Collection[str]) -> set[Path]:
        """Return the last run's ``STEM.N.ark`` where this one has fewer parts."""
        stems = {name.rsplit(".", 2)[0] for name in names if name.startswith(_ARCHIVE)}
        earlier = self._earlier.files if self._earlier else {}
        return {self._place(n) for n in earlier if n not in names and n.rsplit(".", 2)[0] in stems}

    def _publish(self) -> None:
        if changed := self._sources.changed_meanwhile():
            shutil.rmtree(self._work, ignore_errors=True)
            raise BoostkitError(
                f"{some(changed, 3)} changed while {self.directory} was being made from it, so the "
                "result was not kept. Run the step again when nothing else is writing its inputs."
            )
        built = {str(p.relative_to(self.output)): p for p in self.output.rglob("*") if p.is_file()}
        built |= {_ARCHIVE + path.name: path for path in self.pending.glob("*")}
        new = {self._place(name): path for name, path in built.items()}
        # A script that differs from the old one only by a move is no change for later stages.
        firsts = {
            script: moved.as_first_written(script).read_bytes()
            for script in filter(moved.is_script, new)
            if (moved.followed(script) or script.read_bytes()) == new[script].read_bytes()
        }
        files = {
            name: version
            for name, path in built.items()
            if (version := digests.version_of(path)) is not None
        }
        for name in built:
            if (first := firsts.get(self._place(name))) is not None:
                files[name] = files[name]._replace(digest=digests.of_bytes(first))
        matched = {path for pattern in self._replaces for path in self.directory.glob(pattern)}
        matched |= self._surplus_archives(built)
        old = sorted({p for p in matched | new.keys() if not p.is_dir()}, key=_proofs_last)[::-1]
        users = self._users_files([path for path in old if path not in firsts], new)
        # Write the stamp before touching anything, so that a full disk loses no earlier result.
        stamp = dataclasses.replace(self._sources.stamp, files=files)
        with atomic_path(self._work / "stamp") as temporary:
            temporary.write_bytes(stamp.encode())
        for guard in _guards:
            guard(old)
        for home in dict.fromkeys([self.directory, self._archives]):
            is_archive = home != self.directory
            here = [
                p for p in users if (p.parent == self._archives != self.directory) == is_archive
            ]
            backups.keep(here, home)
        self._stamp_file.unlink(missing_ok=True)
        for path in old:
            if path in matched or path.name in _PROOFS or path.suffix == ".scp":
                path.unlink(missing_ok=True)
        for path in sorted(new, key=_proofs_last):
            path.parent.mkdir(parents=True, exist_ok=True)
            os.replace(new[path], path)
        for script in filter(moved.is_script, new):
            moved.note_place(script, firsts.get(script))
        self._settle_scripts(list(built))
        os.replace(self._work / "stamp", self._stamp_file)
        shutil.rmtree(self._work, ignore_errors=True)
