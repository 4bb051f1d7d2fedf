"""Fetching corpus files and unpacking archives. Nothing half-fetched keeps its final name."""

import gzip
import logging
import os
import shutil
import tarfile
import zlib
from pathlib import Path, PurePosixPath

from boostkit.errors import BoostkitError
from boostkit.formats.streams import atomic_path
from boostkit.jobs.stage import locked

log = logging.getLogger(__name__)

_TIMEOUT = 60  # seconds without an answer


def fetch(url: str, target: Path) -> None:
    """Download a file, unless it is there already."""
    if target.exists():
        return
    import pooch
    import requests

    log.info("Downloading %s", url)
    with atomic_path(target) as temporary:
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT, chunk_size=1 << 20)(url, temporary, None)
        except requests.RequestException as error:
            reason = type(error).__name__
            if error.response is not None:
                reason = f"HTTP status {error.response.status_code}"
            raise BoostkitError(
                f"cannot download {url} ({reason}). Check the network, name a mirror (see --help), "
                f"or fetch it another way and save it as {target}."
            ) from None


def _unpack(archive: Path, into: Path) -> None:
    """Extract files without their top folder. Links and devices are left out."""
    with gzip.open(archive) as stream, tarfile.open(fileobj=stream, mode="r|") as members:
        for member in members:
            name = PurePosixPath(member.name)
            if name.is_absolute() or ".." in name.parts:
                raise tarfile.TarError(f"'{member.name}' would lie outside the folder")
            if member.isfile() and name.parts[1:] and (source := members.extractfile(member)):
                target = into.joinpath(*name.parts[1:])
                target.parent.mkdir(parents=True, exist_ok=True)
                with open(target, "wb") as file:
                    shutil.copyfileobj(source, file)
        while stream.read(1 << 20):  # gzip's checksum comes last
            pass


def fetch_archive(url: str, directory: Path, proof: str) -> None:
    """Download a .tar.gz, and move what its top folder holds into ``directory``.

    ``proof`` is an entry of that folder. It is moved last, and no existing entry is replaced.
    """
    if (directory / proof).exists():
        return
    archive = directory / (url.rpartition("/")[2].removesuffix(".tar.gz") + ".tar.gz")
    work = directory / ".unpacking"
    with locked(directory):
        ours = not archive.exists()  # one that the user put there is kept
        fetch(url, archive)
        try:
            shutil.rmtree(work, ignore_errors=True)
            _unpack(archive, work)
            if not (work / proof).exists():
                raise tarfile.TarError(f"it holds no {proof}")
            for path in sorted(work.iterdir(), key=lambda path: path.name == proof):
                if not (directory / path.name).exists():
                    os.replace(path, directory / path.name)
        except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise BoostkitError(
                f"{url if ours else archive} is damaged or not the expected archive: {error}. "
                + ("Try again, or name a mirror (see --help)." if ours else "Remove it.")
            ) from None
        finally:
            shutil.rmtree(work, ignore_errors=True)
            if ours:
                archive.unlink()
