"""Finding and running the programs of the user's Kaldi."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, cast

from boostkit.arrays import Array
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.objects import value_bytes
from boostkit.formats.streams import child
from boostkit.formats.text import encode

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def find_program(name: str, purpose: str) -> str:
    """Return a program's path. ``purpose`` completes "... is needed" if there is none."""
    root = os.environ.get("KALDI_ROOT")
    folders = [*sorted(Path(root).glob("src/*bin")), Path(root, "bin")] if root else []
    found = shutil.which(name) or shutil.which(name, path=os.pathsep.join(map(str, folders)))
    if found:
        return os.path.abspath(found)
    under_root = f"{root}/src/*bin and {root}/bin" if root else "KALDI_ROOT, which is not set"
    raise BoostkitError(
        f"Kaldi's program {name} is needed {purpose}, but it was not found. Looked in PATH "
        f"({os.environ.get('PATH', '')}) and in {under_root}. Run '. ./path.sh' in your recipe's "
        "directory, set KALDI_ROOT, or install conda-forge's package kaldi."
    )


def name_of(file: IO[bytes]) -> str:
    """Name a finished temporary file for a program. Having no path, it cannot be left behind."""
    file.seek(0)
    return f"/dev/fd/{file.fileno()}"


def archive_in(file: IO[bytes], items: Iterable[tuple[str, Array]]) -> str:
    """Fill a temporary file with a table, and return its rspecifier."""
    file.writelines(encode(key) + b" " + value_bytes(values) for key, values in items)
    return "ark:" + name_of(file)


def _complaint(messages: IO[bytes]) -> str:
    """Return Kaldi's first error line, or else the end of what it said."""
    messages.seek(0)
    lines = [line.strip() for line in messages.read().decode(errors="replace").splitlines()]
    errors = [line for line in lines if line.startswith(("ERROR", "ASSERTION"))]
    return " ".join(errors[:1] or lines[-3:])[-1000:] or "no message"


@contextlib.contextmanager
def output_of(argv: list[str], files: Sequence[IO[bytes]] = ()) -> Iterator[IO[bytes]]:
    """Run a program on one thread, without a shell, and give its output to read to the end.

    It can open ``files`` under the names that ``name_of`` gives them.
    """
    environment = dict.fromkeys(_THREADS, "1") | dict(os.environ)
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    shared = [file.fileno() for file in files]
    with (
        tempfile.TemporaryFile() as messages,
        child(argv, stderr=messages, env=environment, pass_fds=shared, **streams) as process,
    ):
        try:
            yield cast("IO[bytes]", process.stdout)
            process.communicate()
        except BoostkitError:
            # A program that died explains short output better than the parser can.
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(timeout=2)
            if not process.returncode:
                raise
        if process.returncode:
            raise BoostkitError(
                f"{argv[0]} failed with status {process.returncode}: {_complaint(messages)}"
            )
