"""The sound of MP4 and M4A files, decoded in this process by PyAV.

Starting the ffmpeg program takes ten times as long as decoding a sentence, and a corpus may have
thousands of them.
"""

import struct
from typing import IO

_MOST_MISSING_SECONDS = 0.2
_OPEN = 0xFFFFFFFF  # the length in a header that does not know it


def decode_to_au(source: IO[bytes], sound: IO[bytes]) -> bool:
    """Write the sound as 16-bit AU, and tell whether that went well.

    A file that is damaged or has several sound tracks is left to the program, which can go on
    after an error and say what it was.
    """
    import av

    source.seek(0)
    try:
        with av.open(source, "r", format="mov", metadata_errors="ignore") as container:
            if len(container.streams.audio) != 1:
                return False
            track, resampler, seconds = container.streams.audio[0], av.AudioResampler("s16"), 0.0
            for frame in container.decode(track):
                if not sound.tell():
                    channels = len(frame.layout.channels)
                    sound.write(struct.pack(">4s5I", b".snd", 24, _OPEN, 3, frame.rate, channels))
                for block in resampler.resample(frame):
                    sound.write(block.to_ndarray().astype(">i2").tobytes())
                seconds += frame.samples / frame.rate
            stated = float((track.duration or 0) * (track.time_base or 0))
    except (av.FFmpegError, ValueError, OSError):
        return False
    sound.flush()
    return seconds > max(stated - _MOST_MISSING_SECONDS, 0)
