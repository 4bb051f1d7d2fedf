"""Cutting audio of any length into pieces of speech, while holding only one piece's worth."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from boostkit.arrays import Bools, Doubles, Floats

LONGEST_SECONDS = 20
_BRIEF_SECONDS = 2

FRAMES_A_SECOND = _RATE = 100  # the rest are counted in frames
_MARGIN = 30  # kept on each side of speech, so a pause is at least twice as long
_SMOOTHING = 5
_ABOVE_NOISE = 4.0  # in power, so 6 dB: low, since a lost word costs more than a decoded pause
_BELOW_SPEECH = 0.01  # in power, so 20 dB: breath and echo are weaker
_DIGITAL_SILENCE = 0.25  # in power, on the 16-bit scale


def _smoothed(values: Doubles, width: int) -> Doubles:
    padded = np.pad(values, (width // 2, (width - 1) // 2), "edge")
    return np.convolve(padded, np.full(width, 1 / width), "valid")


def _above_noise(frames: Floats) -> Bools:
    power = frames.var(axis=1, dtype=np.float64)
    level = _smoothed(power, _SMOOTHING)
    # Digital silence, and the frames that smoothing mixes with it, say nothing about the noise.
    live = level[_smoothed(1.0 * (power < _DIGITAL_SILENCE), _SMOOTHING + 2) == 0]
    return level > _ABOVE_NOISE * (np.percentile(live, 5) if len(live) else _DIGITAL_SILENCE)


def _speech(frames: Floats) -> list[tuple[int, int]]:
    """Return the stretches between pauses, with margins. The last may end after the frames."""
    # Differences of samples bring out speech that a hum or a rumble covers.
    loud = np.flatnonzero(_above_noise(frames) | _above_noise(np.diff(frames, axis=1)))
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > 2 * _MARGIN) + 1) if len(loud) else []
    return [(max(int(run[0]) - _MARGIN, 0), int(run[-1]) + 1 + _MARGIN) for run in runs]


def _finished(frames: Floats) -> tuple[list[tuple[int, int]], int]:
    """Return the stretches that no later audio can extend, and the frame to go on from."""
    spans, count = _speech(frames), len(frames)
    if not spans or spans[-1][1] + _MARGIN <= count:
        return spans, count - _MARGIN
    if spans[-1][0] > 0:
        return spans[:-1], spans[-1][0]
    quietest = _quietest(frames, count // 2, count - _RATE)
    return [(0, quietest)], quietest


def _quietest(frames: Floats, first: int, stop: int) -> int:
    level = _smoothed(frames.var(axis=1, dtype=np.float64), _MARGIN)
    return first + int(level[first:stop].argmin())


def speech_frames(blocks: Iterable[Floats], rate: float) -> Bools:
    """Mark the frames of a whole recording that are about as loud as its speech."""
    powers, held, done = [np.zeros(0)], np.zeros(0, np.float32), 0
    for block in blocks:
        held, first = np.concatenate([held, block]), int(done * rate / _RATE)
        count = int((first + len(held)) * _RATE / rate) - done
        edges = (np.arange(done, done + count + 1) * rate / _RATE).astype(int) - first
        if count > 0:
            changes = np.diff(held[: edges[-1]], prepend=held[0]).astype(np.float64)  # without hum
            powers.append(np.add.reduceat(changes**2, edges[:-1]) / np.diff(edges))
            held, done = held[edges[-1] :], done + count
    if not done:
        return np.zeros(0, bool)
    level = _smoothed(np.concatenate(powers), _SMOOTHING)
    noise, speech = np.percentile(level, [5, 90])
    return level > max(_ABOVE_NOISE * noise, _BELOW_SPEECH * speech, _DIGITAL_SILENCE)


def quiet_middle(samples: Floats, rate: float) -> int:
    """Return the place in the middle third of some speech where it is quietest."""
    hop = round(rate / _RATE)
    count = len(samples) // hop
    return hop * _quietest(samples[: count * hop].reshape(-1, hop), count // 3, 2 * count // 3)


def padded(samples: Floats, rate: float, seconds: float) -> Floats:
    """Put silence around a brief recording, which may have been trimmed to its word.

    >>> padded(np.ones(2, np.float32), 10, 0.1).tolist()
    [0.0, 1.0, 1.0, 0.0]
    >>> len(padded(np.ones(30, np.float32), 10, 0.1))
    30
    """
    return np.pad(samples, round(seconds * rate) * (len(samples) < _BRIEF_SECONDS * rate))


def cut_at_pauses(blocks: Iterable[Floats], rate: float) -> Iterator[tuple[int, Floats]]:
    """Yield the first sample's number and the samples of each piece. Long pauses are left out.

    Speech that goes on for ``LONGEST_SECONDS`` is cut where it is quietest.
    """
    hop = round(rate / _RATE)
    window, held, offset = LONGEST_SECONDS * _RATE * hop, np.zeros(0, np.float32), 0
    for block in itertools.chain(blocks, [None]):
        held = held if block is None else np.concatenate([held, block])
        while len(held) > window or (block is None and len(held) >= hop):
            frames = held[: min(window, len(held) // hop * hop)].reshape(-1, hop)
            spans, used = (
                _finished(frames) if len(held) > window else (_speech(frames), len(frames))
            )
            for start, end in spans:
                yield offset + start * hop, held[start * hop : end * hop]
            held, offset = held[used * hop :], offset + used * hop
