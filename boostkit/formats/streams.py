"""Kaldi's extended file names: files, ``-``, gzip and pipes, read fully or written atomically."""

import contextlib
import dataclasses
import gzip
import io
import os
import shutil
import signal
import stat
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from boostkit.errors import BoostkitError
from boostkit.formats import backups, moved

Name = str | Path
"""A ``Path`` is always a file. A ``str`` may also be ``-``, ``command |`` or ``| command``."""

GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)

_children: set["subprocess.Popen[bytes]"] = set()
_temporaries: set[Path] = set()


@dataclasses.dataclass
class PipePolicy:
    """Which commands this process may run: those typed by the user, and those found in files."""

    typed: bool = True
    in_files: bool = True
    own_groups: bool = True
    """A launcher's job keeps its commands in its process group, so that they end with it."""


pipes = PipePolicy()


def is_pipe(name: Name) -> bool:
    """Tell whether reading this name runs a command."""
    return isinstance(name, str) and name.rstrip().endswith("|")


def check_listed_command(entry: str, where: str) -> None:
    """Refuse an scp entry that is a command, if the policy says so."""
    if is_pipe(entry) and not (pipes.typed and pipes.in_files):
        remedy = "Drop --no-pipes" if not pipes.typed else "Pass --run-commands true"
        raise BoostkitError(f"{where} is the command '{entry}'. {remedy} to let it run.")


@contextlib.contextmanager
def child(argv: list[str], **streams: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a process in its own group, and leave none of the group behind on an error."""
    process = subprocess.Popen(argv, start_new_session=pipes.own_groups, **streams)
    _children.add(process)
    try:
        yield process
    except BaseException:
        _end(process)
        raise
    finally:
        _children.discard(process)
        for stream in (process.stdin, process.stdout):
            if stream:
                with contextlib.suppress(OSError):
                    stream.close()


def _end(process: "subprocess.Popen[bytes]") -> None:
    # SIGTERM first, so that a queue launcher can cancel its jobs.
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if pipes.own_groups:
                os.killpg(process.pid, number)
            else:
                process.send_signal(number)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(timeout=5)


def abandon_all() -> None:
    """End every child and remove every unfinished file, whichever thread owns it."""
    for process in list(_children):
        _end(process)
    for path in list(_temporaries):
        _remove(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


@contextlib.contextmanager
def _pipe(command: str, *, reading: bool) -> Iterator[IO[bytes]]:
    if not pipes.typed:
        raise BoostkitError(f"--no-pipes forbids the command '{command}'. Give a file instead.")
    if "\0" in command:
        raise BoostkitError(f"the command {command[:80]!r} holds a NUL byte.")
    side = {"stdout": subprocess.PIPE} if reading else {"stdin": subprocess.PIPE}
    with (
        tempfile.TemporaryFile() as errors,
        child(["bash", "-o", "pipefail", "-c", command], stderr=errors, **side) as process,
    ):

        def failure() -> BoostkitError:
            errors.seek(max(0, errors.seek(0, os.SEEK_END) - 1000))
            said = " ".join(errors.read().decode(errors="replace").split()) or "no message"
            return BoostkitError(
                f"the command '{command}' failed with status {process.returncode}: {said}"
            )

        stream = cast("IO[bytes]", process.stdout if reading else process.stdin)
        try:
            yield stream
            while reading and stream.read(1 << 16):
                pass
            stream.close()
        except (BoostkitError, BrokenPipeError) as error:
            # A command that died explains a short or refused stream better than the parser can.
            with contextlib.suppress(subprocess.TimeoutExpired):
                if process.wait(timeout=0.5):
                    raise failure() from None
            if isinstance(error, BrokenPipeError):
                raise BoostkitError(f"the command '{command}' stopped reading its input.") from None
            raise
        if process.wait():
            raise failure()


def open_file(path: Name) -> io.BufferedReader:
    """Open a file as it is stored, for seeking."""
    try:
        return open(path, "rb")
    except FileNotFoundError:
        if os.path.islink(path):
            raise BoostkitError(
                f"{path}: it is a link to {os.readlink(path)}, which does not exist."
            ) from None
        raise BoostkitError(f"{path}: no such file.") from None
    except OSError as error:
        raise BoostkitError(f"{path}: cannot read it: {error.strerror}.") from None
    except ValueError:
        raise BoostkitError(f"{str(path)[:80]!r} is not a file name.") from None


def file_size(stream: IO[bytes]) -> int | None:
    """Return the size of a plain file, or None for a pipe or a gzip stream."""
    if not isinstance(stream, io.BufferedReader) or isinstance(stream.raw, io.BytesIO):
        return None
    status = os.fstat(stream.fileno())
    return status.st_size if stat.S_ISREG(status.st_mode) else None


@contextlib.contextmanager
def open_input(name: Name) -> Iterator[IO[bytes]]:
    """Read a file, standard input or a command's output. Gzip is recognised by its content.

    The paths in a script file are followed, if it has been moved with the files that they name.
    """
    with contextlib.ExitStack() as stack:
        if name == "-":
            raw: Any = sys.stdin.buffer
        elif is_pipe(name):
            raw = stack.enter_context(_pipe(str(name).rstrip()[:-1].strip(), reading=True))
        else:
            raw = stack.enter_context(open_file(name))
            if moved.is_script(name) and (content := moved.followed(Path(name))):
                raw = io.BufferedReader(cast(Any, io.BytesIO(content)))
        if raw.peek(2)[:2] != b"\x1f\x8b":
            yield raw
            return
        try:
            yield cast("IO[bytes]", stack.enter_context(gzip.GzipFile(fileobj=raw, mode="rb")))
        except GZIP_ERRORS as error:
            raise BoostkitError(f"{name}: {damaged_gzip(error)}") from None


def damaged_gzip(error: Exception) -> str:
    """Word a decompression failure."""
    return f"the gzip data is cut short or damaged ({error}). Copy or make the file again."


@contextlib.contextmanager
def _write_errors(name: Name) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BoostkitError(f"{name}: cannot write it: {error.strerror or error}.") from None


@contextlib.contextmanager
def transient(path: Path) -> Iterator[None]:
    """Remove a file or folder after the block, or when the process is interrupted."""
    _temporaries.add(path)
    try:
        yield
    finally:
        _remove(path)
        _temporaries.discard(path)


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Give a temporary name beside ``path``, renamed to it if the block succeeds."""
    if not path.name or "\0" in str(path):
        raise BoostkitError(f"{str(path)[:80]!r} is not a file name.")
    temporary = path.with_name(f".{path.name[:200]}.{os.urandom(6).hex()}.tmp")
    with transient(temporary), _write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        os.replace(temporary, path)


@contextlib.contextmanager
def open_output(name: Name) -> Iterator[IO[bytes]]:
    """Write to a file, standard output or a command. A name that ends in .gz is compressed.

    A symbolic link is written through, as Kaldi's storage directories need. In a command, a file
    of the user's that is in the way is kept, as ``backups`` describes.
    """
    if name == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif isinstance(name, str) and name.lstrip().startswith("|"):
        with _pipe(name.lstrip()[1:].strip(), reading=False) as stream:
            yield stream
    elif str(name).startswith(("/dev/std", "/dev/fd/")) or (
        os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)
    ):
        with _write_errors(name), open(name, "wb") as device:
            yield device
    else:
        path = Path(os.path.realpath(name) if os.path.islink(name) else name)
        is_guarded = backups.is_guarded(path)
        with atomic_path(path) as temporary:
            with open(temporary, "wb") as file:
                if str(name).endswith(".gz"):
                    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
                        yield cast("IO[bytes]", packed)
                else:
                    yield file
            if is_guarded:
                backups.make_way(path, temporary)
        if is_guarded:
            backups.mark_written(path)


def write_bytes(name: Name, data: bytes) -> None:
    """Write a whole file atomically."""
    with open_output(name) as stream:
        stream.write(data)
