"""Tracking pitch without a decision on voicing, so that every frame has a value.

The method is that of Ghahremani et al., "A pitch extraction algorithm tuned for automatic speech
recognition" (ICASSP 2014): the smoothest path of lags with a high normalised cross-correlation.
"""

import dataclasses
import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from boostkit.arrays import Array, Doubles, Floats
from boostkit.errors import BoostkitError
from boostkit.jit import kernel
from boostkit.options import Options, option

_BLOCK = 1024  # frames that are correlated at once, or samples times 64 that are filtered


@dataclasses.dataclass(frozen=True)
class PitchOptions(Options):
    """The settings of ``pitch.conf``."""

    sample_frequency: float = option(16000.0, "rate of the audio in Hz", least=1000, most=1e6)
    frame_length: float = option(25.0, "in milliseconds", least=2, most=1000)
    frame_shift: float = option(10.0, "in milliseconds", least=1, most=1000)
    snip_edges: bool = option(True, "use only whole frames")
    min_f0: float = option(50.0, "lowest pitch in Hz", least=10)
    max_f0: float = option(400.0, "highest pitch in Hz", above=0)
    soft_min_f0: float = option(10.0, "a higher value favours high pitch more", least=0)
    penalty_factor: float = option(0.1, "cost of a change of pitch", above=0)
    delta_pitch: float = option(0.005, "ratio of neighbouring pitches, less one", least=0.0005)
    nccf_ballast: float = option(7000.0, "a higher value trusts quiet frames less", least=0)
    lowpass_cutoff: float = option(1000.0, "in Hz", least=100)
    lowpass_filter_width: int = option(1, "zero crossings on each side", least=1, most=100)
    resample_frequency: float = option(4000.0, "rate of the correlation in Hz", least=1000)
    upsample_filter_width: int = option(5, "zero crossings on each side", least=1, most=100)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.min_f0 < self.max_f0 <= self.resample_frequency / self.upsample_filter_width:
            raise BoostkitError(
                "--max-f0 must lie between --min-f0 and --resample-frequency divided by "
                "--upsample-filter-width."
            )
        if not 2 * self.lowpass_cutoff <= self.resample_frequency <= self.sample_frequency:
            raise BoostkitError(
                "--resample-frequency must lie between twice --lowpass-cutoff and "
                "--sample-frequency."
            )

    @property
    def framing(self) -> tuple[int, int]:
        """A frame's length and shift, in samples at the rate of the correlation."""
        rate = self.resample_frequency
        return int(rate * self.frame_length / 1000), int(rate * self.frame_shift / 1000)

    def count_frames(self, samples: int) -> int:
        """Return how many frames this many samples of the audio give."""
        length, shift = self.framing
        count = math.ceil(samples * self.resample_frequency / self.sample_frequency)
        if count < length:
            return 0
        return 1 + (count - length) // shift if self.snip_edges else (count + shift // 2) // shift

    @property
    def periods(self) -> Doubles:
        """The candidates, in seconds."""
        steps = math.log(self.max_f0 / self.min_f0) / math.log1p(self.delta_pitch)
        return np.asarray((1 + self.delta_pitch) ** np.arange(int(steps) + 1) / self.max_f0)

    @property
    def lags(self) -> range:
        """The whole numbers of samples between which the candidates are interpolated."""
        rate, margin = self.resample_frequency, self.upsample_filter_width / 2
        return range(math.ceil(rate / self.max_f0 - margin), int(rate / self.min_f0 + margin) + 1)


def _low_pass(seconds: Array, cutoff: float, crossings: int) -> Doubles:
    """Return the impulse response of an ideal filter under a Hann window."""
    phase = 2 * cutoff * seconds
    window = np.cos(np.pi / 2 * np.clip(phase / crossings, -1, 1)) ** 2
    return np.asarray(2 * cutoff * np.sinc(phase) * window)


@functools.lru_cache(maxsize=8)
def _filters(options: PitchOptions) -> tuple[Floats, Doubles]:
    """Return the taps that downsample, and those that lead from lags to the candidates."""
    rate, cutoff = round(options.sample_frequency), options.lowpass_cutoff
    target, width = round(options.resample_frequency), options.lowpass_filter_width
    reach, common = math.ceil(rate * width / (2 * cutoff)) + 1, math.gcd(rate, target)
    # An output sample lies at one of a few fractions between two input samples.
    offsets = np.arange(-reach, reach + 1) - np.arange(0, target, common)[:, None] / target
    taps = (_low_pass(offsets / rate, cutoff, width) / rate).astype(np.float32)
    slow = options.resample_frequency
    distances = options.periods[:, None] - np.array(options.lags) / slow
    return taps, _low_pass(distances, slow / 2, options.upsample_filter_width) / slow


def _downsampled(samples: Floats, options: PitchOptions) -> Floats:
    rate, target = round(options.sample_frequency), round(options.resample_frequency)
    taps, common = _filters(options)[0], math.gcd(rate, target)
    reach = taps.shape[1] // 2
    around = sliding_window_view(np.pad(samples, reach), 2 * reach + 1)
    out = np.empty(-(-len(samples) * target // rate), np.float32)
    for first in range(0, len(out), 64 * _BLOCK):
        whole, part = np.divmod(np.arange(first, min(first + 64 * _BLOCK, len(out))) * rate, target)
        out[first : first + len(whole)] = np.einsum("ij,ij->i", around[whole], taps[part // common])
    return out


def _correlations(stretches: Floats, length: int, lags: range) -> tuple[Doubles, Doubles]:
    """Return, by frame and lag, the inner product of two windows and that of their energies."""
    centred = stretches - stretches[:, :length].mean(axis=1, keepdims=True, dtype=np.float64)
    windows = sliding_window_view(centred, length, axis=1)
    first, later = windows[:, 0], windows[:, lags.start : lags.stop]
    energies = np.einsum("fls,fls->fl", later, later) * (first**2).sum(axis=1, keepdims=True)
    return np.einsum("fs,fls->fl", first, later), energies


def _normalised(products: Doubles, energies: Doubles) -> Doubles:
    return np.asarray(products / np.sqrt(np.maximum(energies, 1e-300)))


@kernel
def _extend_paths(costs: Doubles, stiffness: float, totals: Doubles, sources: Array) -> None:
    """Extend the best path into each candidate by some frames, noting where each came from.

    A jump costs ``stiffness`` times its square. So the best source follows the lower envelope of
    one parabola per candidate, which takes linear time (Felzenszwalb and Huttenlocher, 2012).
    """
    size = len(totals)
    lowest, begins, before = np.zeros(size, np.int64), np.empty(size + 1), np.empty(size)
    for frame in range(len(costs)):
        top, begins[0] = 0, -np.inf
        for j in range(size):
            before[j] = totals[j]
        for j in range(1, size):
            while True:
                k = lowest[top]
                crossing = (j + k + (before[j] - before[k]) / (stiffness * (j - k))) / 2
                if top == 0 or crossing > begins[top]:
                    break
                top -= 1
            top += 1
            lowest[top], begins[top] = j, crossing
        for i in range(size - 1, -1, -1):
            while top and begins[top] >= i:
                top -= 1
            k = sources[frame, i] = lowest[top]
            totals[i] = before[k] + stiffness * (i - k) ** 2 + costs[frame, i]


@kernel
def _trace_back(sources: Array, place: int, path: Array) -> None:
    for frame in range(len(path) - 1, -1, -1):
        path[frame], place = place, sources[frame, place]


def track_pitch(samples: Floats, options: PitchOptions, frames: int) -> tuple[Doubles, Doubles]:
    """Return each frame's pitch in Hz, and the normalised cross-correlation at that pitch."""
    signal, to_periods = _downsampled(samples, options), _filters(options)[1]
    length, shift = options.framing
    lags, periods = options.lags, options.periods
    span = length + lags[-1]
    lead = 0 if options.snip_edges else span // 2 - shift // 2
    padded = np.pad(signal, (max(lead, 0), span + max(0, frames * shift - len(signal))))
    stretches = sliding_window_view(padded, span)[::shift][:frames]

    # The ballast shrinks the correlation of quiet frames, so that the path runs straight there.
    ballast = options.nccf_ballast * (signal.var(dtype=np.float64) * length) ** 2
    stiffness = options.penalty_factor * math.log1p(options.delta_pitch) ** 2
    totals, sources = np.zeros(len(periods)), np.empty((frames, len(periods)), np.int16)
    plain = np.empty((frames, len(lags)), np.float32)
    for rows in (slice(first, first + _BLOCK) for first in range(0, frames, _BLOCK)):
        products, energies = _correlations(stretches[rows], length, lags)
        plain[rows] = _normalised(products, energies)
        gains = _normalised(products, energies + ballast) @ to_periods.T
        _extend_paths(gains * (options.soft_min_f0 * periods - 1), stiffness, totals, sources[rows])

    _trace_back(sources, int(totals.argmin()), path := np.empty(frames, np.intp))
    return 1 / periods[path], np.einsum("fl,fl->f", plain, to_periods[path])
