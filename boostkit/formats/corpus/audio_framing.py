"""Finding all the audio in a file whose header does not tell the truth about it.

libsndfile stops where the first header says that the audio ends, and guesses the length of an MP3
file that has no such header. So the frames are counted here, without decoding them, and a file
that needs it is taken apart into streams that each state their true length.
"""

import functools
import mmap
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

Data = bytes | mmap.mmap


class Stream(NamedTuple):
    """A file that a decoder reads whole."""

    pieces: list[bytes | slice]
    """New bytes, and ranges of the original file."""
    added: int = 0
    """Samples at its start that are not in the original."""
    is_cut_short: bool = False
    needs_ffmpeg: bool = False
    """Whether its length is wrong, and only decoding it can tell the true one."""


class _Frame(NamedTuple):
    """What the header of an MPEG audio frame says."""

    size: int
    samples: int
    kind: tuple[int, int, bool]
    """Layer, sample rate, and whether it is mono. A decoder needs these to stay the same."""
    tag_at: int
    """Where a Xing or Info tag would start."""


_KILOBITS = {
    (True, 1): tuple(range(32, 449, 32)),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
"""Bit rates, by whether the version is MPEG-1, and by layer."""
_MPEG_OR_ID3 = re.compile(rb"\xff[\xe2-\xff]|ID3")
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_FLAC_BLOCKS = (0, 192, 576, 1152, 2304, 4608, 0, 0, *(256 << n for n in range(8)))
_FLAC_TAIL = 1 << 20  # bytes in which the last frame is looked for
_MPEG_IN_WAV = (b"\x50\0", b"\x55\0")


@functools.lru_cache(maxsize=4096)
def _frame(header: bytes) -> _Frame | None:
    bits = int.from_bytes(header, "big")
    version, layer, speed, rate = bits >> 19 & 3, 4 - (bits >> 17 & 3), bits >> 12 & 15, bits >> 10
    if bits >> 21 != 0x7FF or version == 1 or layer == 4 or speed in (0, 15) or rate & 3 == 3:
        return None
    is_first, is_mono = version == 3, bits >> 6 & 3 == 3
    rate = (44100, 48000, 32000)[rate & 3] // {3: 1, 2: 2, 0: 4}[version]
    samples, slot = (384, 4) if layer == 1 else (1152 if is_first or layer == 2 else 576, 1)
    slots = samples * 125 * _KILOBITS[is_first, layer][speed - 1] // (rate * slot) + (bits >> 9 & 1)
    side = ((17, 9), (32, 17))[is_first][is_mono]
    return _Frame(slots * slot, samples, (layer, rate, is_mono), 4 + side)


def _after_id3(data: Data, at: int) -> int:
    while (tag := data[at : at + 10])[:3] == b"ID3" and len(tag) == 10 and max(tag[6:]) < 128:
        size = sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1]))
        at += 10 + size + 10 * (tag[5] >> 4 & 1)
    return at


def _starts_mpeg(data: Data, at: int, end: int) -> bool:
    """Other data can look like one header by chance, but not like three in a row."""
    kinds = set()
    for _ in range(3):
        if not (frame := _frame(data[at : at + 4])):
            return False
        kinds.add(frame.kind)
        if (at := at + frame.size) == end:
            break
    return len(kinds) == 1


def _mpeg_frames(data: Data, at: int, end: int) -> Iterator[tuple[int, _Frame]]:
    """Yield each whole frame and its place, passing over tags and other data between frames."""
    while at < end:
        if _starts_mpeg(data, at, end):
            while (frame := _frame(data[at : at + 4])) and at + frame.size <= end:
                yield at, frame
                at += frame.size
        if (after := _after_id3(data, at)) > at and after <= end:
            at = after
        else:
            at = found.start() if (found := _MPEG_OR_ID3.search(data, at + 1, end)) else end


def _is_tagged(data: Data, at: int, frame: _Frame) -> bool:
    return data[at + frame.tag_at : at + frame.tag_at + 4] in (b"Xing", b"Info")


def _mpeg_stream(data: Data, first: _Frame, ranges: list[slice], count: int) -> Stream | None:
    """Give a run of frames its true length. Return None if it states that already."""
    start, tag = ranges[0].start, first.tag_at
    head = bytearray(data[start : start + first.size])
    if _is_tagged(data, start, first) and len(head) >= tag + 16 and head[tag + 7] & 1:
        (stated,) = struct.unpack_from(">I", head, tag + 8)
        if stated == count - 1 and len(ranges) == 1:
            return None
        struct.pack_into(">I", head, tag + 8, count - 1)
        if head[tag + 7] & 2:
            struct.pack_into(">I", head, tag + 12, sum(r.stop - r.start for r in ranges) % 2**32)
        pieces = [slice(start + first.size, ranges[0].stop), *ranges[1:]]
        return Stream([bytes(head), *pieces], is_cut_short=stated > count)
    # The decoder guesses the length from the first frame's size. After a silent frame of the
    # lowest bit rate, its guess is never too short, and it stops where the frames do.
    header = bytes([0xFF, head[1] | 1, 0x10 | head[2] & 0x0C, head[3] & 0xC0])
    silent = header.ljust((_frame(header) or first).size, b"\0")
    return Stream([silent, *ranges], added=first.samples)


def _mpeg_streams(data: Data, start: int, end: int) -> list[Stream]:
    firsts, ranges, counts = list[_Frame](), list[list[slice]](), list[int]()
    for at, frame in _mpeg_frames(data, start, end):
        if not firsts or frame.kind != firsts[-1].kind or _is_tagged(data, at, frame):
            firsts.append(frame)
            ranges.append([slice(at, at)])
            counts.append(0)
        begin = ranges[-1].pop().start if ranges[-1][-1].stop == at else at
        ranges[-1].append(slice(begin, at + frame.size))
        counts[-1] += 1
    return [
        _mpeg_stream(data, first, own, count) or Stream([*own])
        for first, own, count in zip(firsts, ranges, counts, strict=True)
        if count > 1  # a decoder cannot start on less
    ]


def _ogg_streams(data: Data) -> list[Stream]:
    """Split a chain. Each link opens with one page, or several, marked as a beginning."""
    starts, positions, at, was_beginning = [0], [[0]], 0, True
    while at >= 0 and len(header := data[at : at + 27]) == 27:
        is_beginning = bool(header[5] & 2)
        if is_beginning and not was_beginning:
            starts.append(at)
            positions.append([0])
        if (position := int.from_bytes(header[6:14], "little", signed=True)) >= 0:
            positions[-1].append(position)  # the samples so far; the last is taken for the length
        was_beginning, body = is_beginning, at + 27 + header[26]
        after = body + sum(data[at + 27 : body])
        at = after if data[after : after + 5] == b"OggS\0" else data.find(b"OggS\0", at + 27)
    return [
        Stream([slice(start, end)], needs_ffmpeg=own != sorted(own))
        for start, end, own in zip(starts, [*starts[1:], len(data)], positions, strict=True)
    ]


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 7 * (crc >> 7)) & 0xFF
    return crc


def _flac_frame_end(header: bytes, usual_block: int) -> int | None:
    """Return the number of samples up to the end of a frame, if these bytes start one."""
    length = max(8 - (header[4] ^ 0xFF).bit_length(), 1)  # the number is coded as in UTF-8
    number = header[4] & (0x7F if length == 1 else 0x7F >> length)
    for byte in header[5 : 4 + length]:
        number = number << 6 | byte & 0x3F
    at, code = 4 + length, header[2] >> 4
    extra = {6: 1, 7: 2}.get(code, 0)
    block = _FLAC_BLOCKS[code] or int.from_bytes(header[at : at + extra], "big") + 1
    at += extra + {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0)
    if _crc8(header[: at + 1]):
        return None
    return block + (number if header[1] & 1 else number * usual_block)


def _flac_stream(data: Data, start: int, end: int) -> Stream:
    """Make the header's number of samples reach the end of the last frame."""
    at, is_last = start + 4, False
    while not is_last and at + 4 < end:  # past the metadata
        is_last, at = data[at] > 127, at + 4 + int.from_bytes(data[at + 1 : at + 4], "big")
    first, head = data[at : at + 4], data[start : start + 26]
    field = int.from_bytes(head[18:], "big")
    stated, place = field % 2**36, end
    while (
        len(first) == 4 and (place := data.rfind(first[:2], max(at, end - _FLAC_TAIL), place)) > 0
    ):
        header = data[place : place + 16].ljust(16, b"\0")
        if (header[2] ^ first[2]) & 15 or (header[3] ^ first[3]) & 15:  # rate and sample size
            continue
        if total := _flac_frame_end(header, int.from_bytes(head[10:12], "big")):
            if stated < total < 2**36:
                head = head[:18] + (field - stated + total).to_bytes(8, "big")
                return Stream([head, slice(start + 26, end)])
            break
    return Stream([slice(start, end)])


def _flac_streams(data: Data, start: int) -> list[Stream]:
    starts = [match.start() for match in _FLAC_START.finditer(data, start)]
    ends = [*starts[1:], len(data)]
    return [_flac_stream(data, *span) for span in zip(starts, ends, strict=True)]


def _wav_streams(data: Data) -> list[Stream]:
    """Split WAV files that were joined end to end, and take MPEG audio out of its wrapping."""
    if data[12:16] == b"fmt " and data[20:22] in _MPEG_IN_WAV and (at := data.find(b"data")) > 0:
        return _mpeg_streams(data, at + 8, len(data))
    starts = [0]
    while True:
        at = starts[-1] + 8 + int.from_bytes(data[starts[-1] + 4 : starts[-1] + 8], "little")
        at += data[at : at + 1] == b"\0"
        if data[at : at + 4] != b"RIFF" or data[at + 8 : at + 12] != b"WAVE":
            break
        starts.append(at)
    return [Stream([slice(*span)]) for span in zip(starts, [*starts[1:], len(data)], strict=True)]


def find_streams(data: Data) -> list[Stream]:
    """Return the streams that a file holds, or none if it can be decoded as it is."""
    start, streams = _after_id3(data, 0), []
    if data[:4] == b"OggS":
        streams = _ogg_streams(data)
    elif data[:4] == b"RIFF" and data[8:12] == b"WAVE":
        streams = _wav_streams(data)
    elif _FLAC_START.match(data, start):
        streams = _flac_streams(data, start)
    elif _frame(data[start : start + 4]) or (start and data[start : start + 1] == b"\0"):
        streams = _mpeg_streams(data, start, len(data))
    return [] if streams == [Stream([slice(0, len(data))])] else streams
