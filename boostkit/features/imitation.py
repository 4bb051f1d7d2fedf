"""Recordings as people make them, from clips that were trimmed to the speech."""

from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Doubles, Floats

_SPEED = 0.1
_PAUSE_SECONDS = 0.05, 0.5
_PAUSE_DECIBELS, _NOISE_DECIBELS = (15, 75), (15, 40)  # below the speech
_NOISY_SHARE, _TRIMMED_SHARE = 0.3, 0.5


def _noise(samples: int, rng: np.random.Generator) -> Doubles:
    """Return white, pink or brown noise of power 1."""
    size = 1 << samples.bit_length()
    spectrum = np.fft.rfft(rng.normal(size=size))
    spectrum /= np.linspace(0.02, 1.02, len(spectrum)) ** rng.choice([0, 0, 0.5, 1])
    noise = np.fft.irfft(spectrum)
    return np.asarray(noise[:samples] / noise.std())


def joined_with_pauses(clips: Sequence[Floats], rate: float, rng: np.random.Generator) -> Floats:
    """Put faint pauses around clips, change their speed a little, and at times add noise.

    A single clip may stay trimmed, as the recordings that are to be recognised may be.
    """
    import soxr

    speed = rng.uniform(1 - _SPEED, 1 + _SPEED)
    clips = [soxr.resample(clip, rate * speed, rate) for clip in clips]
    level = np.concatenate(clips).std()
    lengths = (rate * rng.uniform(*_PAUSE_SECONDS, len(clips) + 1)).astype(int)
    quiet = _noise(int(lengths.sum()), rng) * level * 10 ** (-rng.uniform(*_PAUSE_DECIBELS) / 20)
    first, *pauses = np.split(quiet, np.cumsum(lengths[:-1]))
    parts = [first, *(part for pair in zip(clips, pauses, strict=True) for part in pair)]
    is_trimmed = len(clips) == 1 and rng.random() < _TRIMMED_SHARE
    whole = np.concatenate(parts[1:2] if is_trimmed else parts, dtype=np.float64)
    if rng.random() < _NOISY_SHARE:
        whole += _noise(len(whole), rng) * level * 10 ** (-rng.uniform(*_NOISE_DECIBELS) / 20)
    return np.asarray(whole * min(1, 32767 / (np.abs(whole).max() + 1)), np.float32)
