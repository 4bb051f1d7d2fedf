"""Audio named by a ``wav.scp`` entry: a file, a command, or a place in an archive of WAV files."""

import contextlib
import io
import itertools
import logging
import mmap
import os
import re
import shutil
import struct
import tempfile
from collections.abc import Collection, Generator, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats
from boostkit.errors import BoostkitError, FormatError
from boostkit.formats import streams
from boostkit.formats.corpus import mp4
from boostkit.formats.corpus.audio_framing import Data, find_streams

log = logging.getLogger(__name__)

FULL_SCALE = 32768
"""Samples of every format are scaled to the range of 16-bit integers."""

_VIDEO = (".mp4", ".webm", ".mkv", ".mov", ".avi", ".mpg", ".mpeg", ".m4v", ".3gp")
SUFFIXES = (
    *(".wav", ".flac", ".sph", ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".au", ".caf"),
    *(".w64", ".m4a", ".m4b", ".mka", ".aac", ".wma", ".amr", ".spx", ".mp2", ".wv", ".aifc"),
    *_VIDEO,
)
"""Of the files that are taken for recordings in a folder."""

# MP4 and M4A, WebM, WMA, AAC and AMR, which libsndfile does not read.
_FOR_FFMPEG = re.compile(rb"....ftyp|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|\xff[\xf1\xf9]|#!AMR", re.S)
_FFMPEG_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,dts,eac3,flac,flv,loas,matroska,mov,mp3,mpc,mpc8,mpeg,"
    "mpegts,nistsphere,ogg,rm,shn,tta,voc,w64,wav,wv"
)
"""Not playlists, which would make ffmpeg open other files and addresses."""
_CANCELLED = 0.5
"""Channels cancel if their mean has less than this share of the power that unrelated ones give."""
_HELD_BYTES = 16 << 20
_BLOCK = 1 << 20  # samples decoded at once, so that only the chosen channel is ever whole
_UNKNOWN_SIZE = 0x7FFF0000  # writers that cannot seek put 0, or a number from here up
_LOWEST_RATE = 1000


class Audio(NamedTuple):
    """One channel at the rate asked for, and how it was stored."""

    samples: Floats
    stored_rate: int
    stored_channels: int


class AudioStream(NamedTuple):
    """Like ``Audio``, but decoded as it is read."""

    blocks: Iterator[Floats]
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


def _scratch(stack: contextlib.ExitStack) -> IO[bytes]:
    return stack.enter_context(tempfile.TemporaryFile())


def _private_copy(stream: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
    """Copy the rest of a stream: into memory, or to a nameless file if it is long."""
    head = stream.read(_HELD_BYTES)
    if len(head) < _HELD_BYTES:
        return io.BytesIO(head)
    copy = _scratch(stack)
    copy.write(head)
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


def _with_true_size(stream: IO[bytes], where: str, stack: contextlib.ExitStack) -> IO[bytes]:
    """Return the stream from its start, or a copy with the size that a WAV header left open."""
    chunk = _data_chunk(stream)
    end = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if chunk is None:
        return stream
    start, stated = chunk
    if stated == 0 or (stated >= _UNKNOWN_SIZE and stated != end - start):
        stream = _private_copy(stream, stack)
        for place in (8, start):
            stream.seek(place - 4)
            stream.write(struct.pack("<I", min(end - place, 0xFFFFFFFF)))
        stream.flush()
        stream.seek(0)
    elif stated > end - start:
        log.warning("%s has %d of %d bytes of audio. Is it cut short?", where, end - start, stated)
    return stream


def _seekable(entry: streams.Name, stack: contextlib.ExitStack) -> IO[bytes]:
    member = isinstance(entry, str) and re.fullmatch(r"(.+):(\d{1,18})", entry)
    if member and not os.path.exists(entry):
        with streams.open_file(member[1]) as archive:
            archive.seek(int(member[2]))
            head = archive.read(8)
            size = min(int.from_bytes(head[4:], "little"), streams.file_size(archive) or 0)
            return io.BytesIO(head + archive.read(size))
    name = entry if streams.is_pipe(entry) else Path(entry)
    with contextlib.ExitStack() as own:  # only when it closes is a command known to have succeeded
        stream = own.enter_context(streams.open_input(name))
        if streams.file_size(stream) is None:
            return _private_copy(stream, stack)
        stack.enter_context(own.pop_all())
        return stream


def _through_ffmpeg(stream: IO[bytes], where: str, stack: contextlib.ExitStack) -> IO[bytes]:
    """Decode to Sun's AU, whose header needs no length."""
    if not (ffmpeg := shutil.which("ffmpeg")):
        raise FormatError("is in a format that needs ffmpeg. Install it, or convert it to WAV.")
    source, sound, errors = (_scratch(stack) for _ in range(3))
    stream.seek(0)
    shutil.copyfileobj(stream, source)  # these formats cannot be read from a pipe
    source.seek(0)
    command = [ffmpeg, "-nostdin", "-v", "error", "-format_whitelist", _FFMPEG_CONTAINERS]
    command += ["-i", "/dev/stdin", "-vn", "-f", "au", "-"]
    with streams.child(command, stdin=source, stdout=sound, stderr=errors) as process:
        status = process.wait()
    errors.seek(0)
    said = " ".join(errors.read(300).decode(errors="replace").split())
    sound.seek(4)
    if status or int.from_bytes(sound.read(4), "big") >= sound.seek(0, os.SEEK_END):
        raise FormatError(f"cannot be read by ffmpeg ({said or 'no samples'}). Is it damaged?")
    if said and not said.startswith("[au @"):  # the writer only complains of time stamps
        log.warning("%s may be damaged, and was read as far as ffmpeg can (%s).", where, said)
    return sound


def _sound_file(stream: IO[bytes], stack: contextlib.ExitStack) -> Any:
    import soundfile

    source: IO[bytes] | int = stream
    if not isinstance(stream, io.BytesIO):  # by descriptor, decoding needs no GIL
        os.lseek(stream.fileno(), 0, os.SEEK_SET)
        source = os.dup(stream.fileno())  # libsndfile closes it, even if it fails to open it
    sound = stack.enter_context(soundfile.SoundFile(source))
    # Else soundfile seeks after each read, which is slow, and fails at the end of a FLAC stream
    # whose header gives no length.
    sound.seekable = lambda: False
    if sound.samplerate < _LOWEST_RATE:
        raise FormatError(f"claims {sound.samplerate} samples a second. It is damaged.")
    return sound


def _decoder(stream: IO[bytes], where: str, stack: contextlib.ExitStack) -> Any:
    """Open a stream with libsndfile, or else through ffmpeg."""
    import soundfile

    head = stream.read(16)
    stream.seek(0)
    if head[4:8] == b"ftyp" and mp4.decode_to_au(stream, sound := _scratch(stack)):
        return _sound_file(sound, stack)
    if _FOR_FFMPEG.match(head):
        return _sound_file(_through_ffmpeg(stream, where, stack), stack)
    try:
        return _sound_file(_with_true_size(stream, where, stack), stack)
    except soundfile.LibsndfileError:
        with contextlib.suppress(FormatError):
            return _sound_file(_through_ffmpeg(stream, where, stack), stack)
        raise


def _joined(data: Data, pieces: list[bytes | slice], stack: contextlib.ExitStack) -> IO[bytes]:
    copy = io.BytesIO() if len(data) < _HELD_BYTES else _scratch(stack)
    for piece in pieces:
        if isinstance(piece, bytes):
            copy.write(piece)
            continue
        for start in range(piece.start, piece.stop, _HELD_BYTES):
            copy.write(data[start : min(start + _HELD_BYTES, piece.stop)])
    copy.seek(0)
    return copy


def _decoders(stream: IO[bytes], where: str) -> Generator[tuple[Any, int], None, None]:
    """Open each of a file's streams in turn. Also yield how many samples to drop at its start."""
    with contextlib.ExitStack() as stack:
        data: Data
        if isinstance(stream, io.BytesIO):
            data = stream.getvalue()
        else:
            data = stack.enter_context(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
        if not (parts := find_streams(data)):
            yield _decoder(stream, where, stack), 0
        for part in parts:
            if part.is_cut_short:
                log.warning("%s has less audio than its header says. Is it cut short?", where)
            with contextlib.ExitStack() as own:
                copy = _joined(data, part.pieces, own)
                if part.needs_ffmpeg:
                    yield _sound_file(_through_ffmpeg(copy, where, own), own), 0
                else:
                    yield _decoder(copy, where, own), part.added


class _Channels:
    """Makes one channel of a block of several."""

    def __init__(self, chosen: int | None, where: str) -> None:
        self._chosen, self._where = chosen, where
        self._instead_of_mean: int | None = None

    def __call__(self, block: Array) -> Array:
        count = block.shape[1]
        if self._chosen is not None or count == 1 or not len(block):
            return block[:, min(self._chosen or 0, count - 1)]
        mean: Array = block.mean(axis=1, dtype=np.float32)
        powers = [block[:, n].var(dtype=np.float32) for n in range(count)]
        if not mean.var() < _CANCELLED * np.mean(powers) / count:
            return mean
        if self._instead_of_mean is None:
            self._instead_of_mean = int(np.argmax(powers))
            log.warning(
                "%s has channels that cancel when mixed, so channel %d is used where they do.",
                *(self._where, self._instead_of_mean),
            )
        return block[:, min(self._instead_of_mean, count - 1)]


def _blocks(sound: Any, dropped: int, rate: float, channels: _Channels) -> Iterator[Floats]:
    resampler = None
    if rate != sound.samplerate:
        import soxr

        resampler = soxr.ResampleStream(sound.samplerate, rate, 1)
    # 16-bit samples are the common case, and reading them as they are is the quickest.
    dtype, scale = ("int16", 1) if sound.subtype == "PCM_16" else ("float32", FULL_SCALE)
    left, last = sound.frames, False
    while not last:
        size = min(_BLOCK // sound.channels, left)  # reading on would run into a tag at the end
        block = sound.read(size, dtype, always_2d=True)
        left -= len(block)
        last = len(block) < size or not left
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.multiply(channels(block[dropped:]), scale, dtype=np.float32)
        dropped = max(dropped - len(block), 0)
        if dtype == "float32" and not (np.abs(samples) < FULL_SCALE**2 * 2).all():
            raise FormatError("has samples that are NaN or far beyond full scale.")
        yield resampler.resample_chunk(samples, last) if resampler else samples


def _unreadable(head: bytes, reason: str, *, in_scp: bool) -> str:
    converter = "ffmpeg -i FILE -f wav -"
    if head.startswith(b"NIST") and b"shorten" in head:
        converter = "sph2pipe -f wav FILE"
    how = f"with a command in wav.scp, such as '{converter} |'" if in_scp else "to WAV"
    install = "" if shutil.which("ffmpeg") else "install ffmpeg, or "
    return f"cannot be read as audio ({reason}). If it is not damaged, {install}convert it {how}."


@contextlib.contextmanager
def open_audio(
    entry: streams.Name, rate: float | None, *, channel: int | None = 0, where: str = ""
) -> Iterator[AudioStream]:
    """Read one channel in blocks, or with None the mean of all, resampled unless ``rate`` is None.

    A ``Path`` is always a file. ``where`` names the entry's place in errors. Of a file that holds
    several streams one after another, all are read, and the first gives the rate and channels.
    """
    import soundfile

    prefix = f"{where}: " if where else ""
    if isinstance(entry, str):
        streams.check_listed_command(entry, where or "audio")
    with contextlib.ExitStack() as stack:
        try:
            stream = _seekable(entry, stack)
        except BoostkitError as error:
            raise BoostkitError(f"{prefix}{error}") from None
        head, name = stream.read(1024), f"{prefix}{entry}"
        stream.seek(0)
        try:
            if not head:
                raise FormatError("is empty.")
            decoders = stack.enter_context(contextlib.closing(_decoders(stream, name)))
            first = next(decoders)
            stored_rate, count = first[0].samplerate, first[0].channels
            if (channel or 0) >= count:
                raise FormatError(f"has no channel {channel}: it has {count}, numbered from 0.")
            channels = _Channels(channel, name)
            blocks = itertools.chain.from_iterable(
                _blocks(*decoder, rate or stored_rate, channels)
                for decoder in itertools.chain([first], decoders)
            )
            yield AudioStream(blocks, stored_rate, count)
        except FormatError as error:
            raise BoostkitError(f"{prefix}'{entry}' {error}") from None
        except soundfile.LibsndfileError as error:
            fault = _unreadable(head, error.error_string.strip(" ."), in_scp=bool(where))
            raise BoostkitError(f"{prefix}'{entry}' {fault}") from None


def read_audio(entry: str, rate: float, *, channel: int = 0, where: str = "audio") -> Audio:
    """Read one whole channel, resampled to ``rate``."""
    with open_audio(entry, rate, channel=channel, where=where) as (blocks, *stored):
        parts = list(blocks)
    return Audio(parts[0] if len(parts) == 1 else np.concatenate(parts), *stored)


def audio_files(folder: Path, suffixes: Collection[str] = SUFFIXES) -> list[Path]:
    """List the recordings in a folder and below it, by their names. Hidden files are left out."""
    found, seen = list[Path](), set[str]()
    for parent, folders, names in os.walk(folder, followlinks=True):
        is_new = (real := os.path.realpath(parent)) not in seen  # links may form a loop
        seen.add(real)
        folders[:] = sorted(name for name in folders if is_new and not name.startswith("."))
        paths = (Path(parent, name) for name in names if is_new and not name.startswith("."))
        found += [path for path in paths if path.suffix.lower() in suffixes]
    return sorted(found)


def without_repeated_video(recordings: list[Path]) -> list[Path]:
    """Leave out each video whose sound has been saved beside it, as ELAN's users do.

    >>> [p.name for p in without_repeated_video([Path("a.mov"), Path("a.wav"), Path("b.mp4")])]
    ['a.wav', 'b.mp4']
    """
    sounds = {path.with_suffix("") for path in recordings if path.suffix.lower() not in _VIDEO}
    return [
        p for p in recordings if p.suffix.lower() not in _VIDEO or p.with_suffix("") not in sounds
    ]


def write_wav(path: Path, samples: Array, rate: int) -> None:
    """Write a channel, or a column for each, as 16-bit WAV, clipping what is beyond full scale."""
    import wave

    data = np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype("<i2")
    with streams.open_output(path) as stream, wave.open(stream, "wb") as file:
        file.setparams((data.shape[1] if data.ndim > 1 else 1, 2, rate, len(data), "NONE", ""))
        file.writeframes(data.tobytes())
