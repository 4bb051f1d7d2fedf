"""From samples to mel filter bank energies: the part that MFCC and PLP share."""

import dataclasses
import functools
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from boostkit.arrays import Array, Doubles, Floats
from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor
from boostkit.options import option

Cepstra = TypeVar("Cepstra", bound="CepstrumOptions")

FLOOR = float(np.finfo(np.float32).eps)
"""The least energy, which keeps the logarithms of digital silence finite."""

_BLOCK = 256  # frames whose spectra stay in the processor's cache
_WINDOWS = ("povey", "hamming", "hanning", "sine", "rectangular", "blackman")


@dataclasses.dataclass(frozen=True)
class CepstrumOptions(Extractor):
    """Settings of both kinds of feature, named as in Kaldi's config files."""

    dither: float = option(1.0, "standard deviation of added noise", least=0, most=32768)
    remove_dc_offset: bool = option(True, "subtract each frame's mean")
    preemphasis_coefficient: float = option(0.97, "of the high-pass filter", least=0, most=1)
    window_type: str = option("povey", "window", choices=_WINDOWS)
    blackman_coeff: float = option(0.42, "constant of the Blackman window", least=0, most=1)
    round_to_power_of_two: bool = option(True, "pad frames with zeros to a power of two")
    num_mel_bins: int = option(23, "number of mel filters", least=3, most=1000)
    low_freq: float = option(20.0, "lower edge of the filters in Hz", least=0)
    high_freq: float = option(0.0, "upper edge in Hz; if not positive, added to the Nyquist rate")
    vtln_warp: float = option(1.0, "vocal tract length factor", above=0)
    vtln_low: float = option(100.0, "lower knee of the warping in Hz")
    vtln_high: float = option(-500.0, "upper knee; if negative, added to the Nyquist rate")
    num_ceps: int = option(13, "number of coefficients, the zeroth included", least=1)
    cepstral_lifter: float = option(22.0, "constant of the scaling of coefficients; 0 is none")
    use_energy: bool = option(True, "put the log energy in place of the zeroth coefficient")
    raw_energy: bool = option(True, "measure energy before pre-emphasis and window")
    energy_floor: float = option(0.0, "least energy", least=0)
    htk_compat: bool = option(False, "put the energy or zeroth coefficient last")
    subtract_mean: bool = option(False, "subtract each utterance's mean")

    is_cepstral = True

    def __post_init__(self) -> None:
        super().__post_init__()
        mel_bank(self)  # refuses impossible filters before any audio is read

    def warped(self: Cepstra, factor: float) -> Cepstra:
        """Return the settings with warped filters."""
        return dataclasses.replace(self, vtln_warp=factor)

    @property
    def padded(self) -> int:
        """Samples in a Fourier transform."""
        return 1 << (self.length - 1).bit_length() if self.round_to_power_of_two else self.length


class MelBank(NamedTuple):
    """Triangular filters, evenly spaced in mels."""

    weights: Floats
    """(2 * frequencies, filters): applies to squared real and imaginary parts, interleaved."""
    centres: Doubles
    """In Hz."""


def _mel(hertz: Array | float) -> Doubles:
    return np.asarray(1127 * np.log1p(np.asarray(hertz) / 700))


def _warped(hertz: Doubles, low: float, high: float, options: CepstrumOptions) -> Doubles:
    """Divide frequencies by the warp factor between two knees, and keep the edges in place."""
    warp, upper = options.vtln_warp, options.vtln_high
    upper += options.sample_frequency / 2 if upper < 0 else 0
    knees = options.vtln_low * max(1, warp), upper * min(1, warp)
    if not (low < options.vtln_low and knees[0] < knees[1] and upper < high):
        raise BoostkitError(
            f"with the warp factor {warp}, --vtln-low and --vtln-high must lie in that order "
            "between --low-freq and --high-freq."
        )
    return np.interp(hertz, [low, *knees, high], [low, knees[0] / warp, knees[1] / warp, high])


@functools.lru_cache(maxsize=128)
def mel_bank(options: CepstrumOptions) -> MelBank:
    """Return the filters for these settings."""
    nyquist = options.sample_frequency / 2
    low, high = options.low_freq, options.high_freq + (nyquist if options.high_freq <= 0 else 0)
    if not low < high <= nyquist:
        raise BoostkitError(
            f"--low-freq and --high-freq give {low:g} to {high:g} Hz, but must give a band "
            f"below {nyquist:g} Hz, which is half of --sample-frequency."
        )
    corners = 700 * np.expm1(np.linspace(_mel(low), _mel(high), options.num_mel_bins + 2) / 1127)
    if options.vtln_warp != 1:
        corners = _warped(corners, low, high, options)
    edges = _mel(corners)
    mels = _mel(np.fft.rfftfreq(options.padded, 1 / options.sample_frequency))[:, None]
    rising = (mels - edges[:-2]) / (edges[1:-1] - edges[:-2])
    falling = (edges[2:] - mels) / (edges[2:] - edges[1:-1])
    weights = np.minimum(rising, falling)
    weights[weights < 1e-9] = 0
    if not weights.any(axis=0).all():
        raise BoostkitError(
            f"--num-mel-bins {options.num_mel_bins} leaves a filter with no frequency in it. "
            "Lower it, or raise --frame-length."
        )
    return MelBank(np.repeat(weights, 2, axis=0).astype(np.float32), corners[1:-1])


@functools.lru_cache(maxsize=8)
def _window(kind: str, length: int, blackman: float) -> Floats:
    angle = np.linspace(0, 2 * np.pi, length)
    hann = 0.5 - 0.5 * np.cos(angle)
    shapes = {
        "povey": hann**0.85,
        "hamming": 0.08 + 0.92 * hann,
        "hanning": hann,
        "sine": np.sin(angle / 2),
        "rectangular": np.ones(length),
        "blackman": blackman - 0.5 * np.cos(angle) + (0.5 - blackman) * np.cos(2 * angle),
    }
    return np.asarray(shapes[kind], np.float32)


def mel_energies(samples: Array, options: CepstrumOptions, seed: int) -> tuple[Floats, Floats]:
    """Return the filter outputs (frames, filters) and, if it is used, each frame's energy."""
    count, length, shift = options.count_frames(len(samples)), options.length, options.shift
    if count and not options.snip_edges:
        before = length // 2 - shift // 2
        samples = np.pad(samples, (max(before, 0), length), "symmetric")[max(-before, 0) :]
    window = _window(options.window_type, length, options.blackman_coeff)
    bank, random = mel_bank(options).weights, np.random.default_rng(seed)
    emphasis = np.float32(options.preemphasis_coefficient)
    mels, energy = np.empty((count, bank.shape[1]), np.float32), np.ones(count, np.float32)
    buffer = np.zeros((min(count, _BLOCK), options.padded), np.float32)
    spectra: Array = np.empty((len(buffer), len(bank) // 2), np.complex64)
    for first in range(0, count, _BLOCK):
        rows = slice(first, min(first + _BLOCK, count))
        wave = np.asarray(samples[first * shift : (rows.stop - 1) * shift + length], np.float32)
        if options.dither:  # uniform noise has the spectrum of Gaussian noise, and is cheaper
            wave = wave + (random.random(len(wave), np.float32) - 0.5) * (options.dither * 12**0.5)
        raw = sliding_window_view(wave, length)[::shift]
        padded = buffer[: len(raw)]
        frames = padded[:, :length]
        means = np.einsum("ij->i", raw)[:, None] / length * options.remove_dc_offset
        if options.use_energy and options.raw_energy:
            np.subtract(raw, means, out=frames)
            energy[rows] = np.einsum("ij,ij->i", frames, frames)
        # Frames overlap, so filter the wave once. The filter scales a frame's mean by
        # 1 - emphasis, and a frame's first sample counts as its own predecessor.
        filtered = sliding_window_view(wave[1:] - emphasis * wave[:-1], length - 1)[::shift]
        np.subtract(filtered, (1 - emphasis) * means, out=frames[:, 1:])
        frames[:, :1] = (1 - emphasis) * (raw[:, :1] - means)
        frames *= window
        if options.use_energy and not options.raw_energy:
            energy[rows] = np.einsum("ij,ij->i", frames, frames)
        # With its default scale, numpy transforms in double precision, seven times more slowly.
        parts = np.fft.rfft(padded, norm="ortho", out=spectra[: len(raw)]).view(np.float32)
        np.matmul(np.square(parts, out=parts), bank, out=mels[rows])
    return np.maximum(mels * options.padded, FLOOR), energy


def finish_cepstra(cepstra: Array, energy: Floats, options: CepstrumOptions) -> Floats:
    """Apply the lifter, the energy, HTK's order and mean subtraction, as the settings ask."""
    if lifter := options.cepstral_lifter:
        cepstra = cepstra * (1 + lifter / 2 * np.sin(np.pi * np.arange(options.num_ceps) / lifter))
    if options.use_energy:
        cepstra[:, 0] = np.log(np.maximum(energy, max(FLOOR, options.energy_floor)))
    if options.htk_compat:
        cepstra = np.roll(cepstra, -1, axis=1)
    if options.subtract_mean and len(cepstra):
        cepstra = cepstra - cepstra.mean(axis=0)
    return np.ascontiguousarray(cepstra, np.float32)
