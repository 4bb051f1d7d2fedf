"""Audio named by a ``wav.scp`` entry: a file, a command, or a place in an archive of WAV files."""

import contextlib
import io
import logging
import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats
from boostkit.errors import BoostkitError
from boostkit.formats import streams

log = logging.getLogger(__name__)

FULL_SCALE = 32768
"""Samples of every format are scaled to the range of 16-bit integers."""

_BLOCK = 1 << 20  # samples decoded at once, so that only the chosen channel is ever whole
_UNKNOWN_SIZE = 0x7FFF0000  # writers that cannot seek put 0, or a number from here up
_LOWEST_RATE = 1000


class Audio(NamedTuple):
    """One channel at the rate asked for, and how it was stored."""

    samples: Floats
    stored_rate: int
    stored_channels: int


def _data_chunk(stream: IO[bytes]) -> tuple[int, int] | None:
    """Return where the samples of a WAV file start and their stated size."""
    head = stream.read(12)
    if head[:4] != b"RIFF" or head[8:] != b"WAVE":
        return None
    while len(header := stream.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return stream.tell(), size
        stream.seek(size + size % 2, os.SEEK_CUR)
    return None


def _with_true_size(stream: IO[bytes], where: str) -> IO[bytes]:
    """Return the stream from its start, or a copy with the size that a WAV header left open."""
    chunk = _data_chunk(stream)
    end = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if chunk is None:
        return stream
    start, stated = chunk
    if stated == 0 or (stated >= _UNKNOWN_SIZE and stated != end - start):
        copy = io.BytesIO(stream.read())
        for place in (8, start):
            struct.pack_into("<I", copy.getbuffer(), place - 4, min(end - place, 0xFFFFFFFF))
        return copy
    if stated > end - start:
        log.warning("%s has %d of %d bytes of audio. Is it cut short?", where, end - start, stated)
    return stream


@contextlib.contextmanager
def _seekable(entry: str) -> Iterator[IO[bytes]]:
    member = re.fullmatch(r"(.+):(\d{1,18})", entry)
    if member and not os.path.exists(entry):
        with streams.open_file(member[1]) as archive:
            archive.seek(int(member[2]))
            head = archive.read(8)
            size = min(int.from_bytes(head[4:], "little"), streams.file_size(archive) or 0)
            yield io.BytesIO(head + archive.read(size))
        return
    with streams.open_input(entry if streams.is_pipe(entry) else Path(entry)) as stream:
        if streams.file_size(stream) is not None:
            yield stream
            return
        data = stream.read()
    yield io.BytesIO(data)  # only now is a command known to have succeeded


def _decode(sound: Any, rate: float, channel: int) -> Floats:
    resampler = None
    if sound.samplerate != rate:
        import soxr

        resampler = soxr.ResampleStream(sound.samplerate, rate, 1)
    # 16-bit samples are the common case, and reading them as they are is the quickest.
    dtype, scale = ("int16", 1) if sound.subtype == "PCM_16" else ("float32", FULL_SCALE)
    size = min(_BLOCK // sound.channels, sound.frames + 1)
    parts: list[Array] = []
    last = False
    while not last:
        block = sound.read(size, dtype, always_2d=True)[:, channel]
        last = len(block) < size
        with np.errstate(over="ignore"):
            samples = np.multiply(block, scale, dtype=np.float32)
        if dtype == "float32" and not (np.abs(samples) < FULL_SCALE**2 * 2).all():
            raise BoostkitError("has samples that are NaN or far beyond full scale.")
        parts.append(resampler.resample_chunk(samples, last) if resampler else samples)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _read(stream: IO[bytes], rate: float, channel: int) -> Audio:
    import soundfile

    head = stream.read(1024)
    stream.seek(0)
    if not head:
        raise BoostkitError("is empty.")
    source: IO[bytes] | int = stream
    if not isinstance(stream, io.BytesIO):  # by descriptor, decoding needs no GIL
        os.lseek(stream.fileno(), 0, os.SEEK_SET)
        source = os.dup(stream.fileno())  # libsndfile closes it, even if it fails to open it
    try:
        with soundfile.SoundFile(source) as sound:
            # Else soundfile seeks after each read, which is slow, and fails at the end of a FLAC
            # stream whose header gives no length.
            sound.seekable = lambda: False
            if channel >= sound.channels:
                raise BoostkitError(
                    f"has no channel {channel}: it has {sound.channels}, numbered from 0."
                )
            if sound.samplerate < _LOWEST_RATE:
                raise BoostkitError(f"claims {sound.samplerate} samples a second. It is damaged.")
            return Audio(_decode(sound, rate, channel), sound.samplerate, sound.channels)
    except soundfile.LibsndfileError as error:
        converter = "ffmpeg -i FILE -f wav -"
        if head.startswith(b"NIST") and b"shorten" in head:
            converter = "sph2pipe -f wav FILE"
        raise BoostkitError(
            f"cannot be read as audio ({error.error_string.strip(' .')}). If it is not damaged, "
            f"convert it with a command in wav.scp, such as '{converter} |'."
        ) from None


def read_audio(entry: str, rate: float, *, channel: int = 0, where: str = "audio") -> Audio:
    """Read one channel, resampled to ``rate``. ``where`` names the entry's place in errors."""
    streams.check_listed_command(entry, where)
    with contextlib.ExitStack() as stack:
        try:
            stream = stack.enter_context(_seekable(entry))
        except BoostkitError as error:
            raise BoostkitError(f"{where}: {error}") from None
        try:
            return _read(_with_true_size(stream, f"{where}: {entry}"), rate, channel)
        except BoostkitError as error:
            raise BoostkitError(f"{where}: '{entry}' {error}") from None


def write_wav(path: Path, samples: Array, rate: int) -> None:
    """Write one channel as 16-bit WAV, clipping what is beyond full scale."""
    import wave

    data = np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype("<i2")
    with streams.open_output(path) as stream, wave.open(stream, "wb") as file:
        file.setparams((1, 2, rate, len(data), "NONE", ""))
        file.writeframes(data.tobytes())
