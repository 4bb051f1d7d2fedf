"""Pitch features, and cepstra with them appended, as Kaldi's make_mfcc_pitch.sh writes them."""

import dataclasses
from pathlib import Path
from typing import TypeVar

import numpy as np

from boostkit.arrays import Doubles, Floats
from boostkit.errors import BoostkitError
from boostkit.features.context import DeltaOptions, delta_matrix
from boostkit.features.extractor import Extractor
from boostkit.features.pitch_tracking import PitchOptions, track_pitch
from boostkit.formats import config
from boostkit.options import Options, flag, option, recast

Pitched = TypeVar("Pitched", bound="WithPitch")

_TRACKING, _PROCESSING = "pitch.conf", "pitch_postprocess.conf"
_KALDI_ONLY = {
    "frames_per_chunk": "0",
    "max_frames_latency": "0",
    "nccf_ballast_online": "false",
    "preemphasis_coefficient": "0",
    "recompute_frame": "500",
    "simulate_first_pass_online": "false",
}


@dataclasses.dataclass(frozen=True)
class PitchProcessing(Options):
    """The settings of ``pitch_postprocess.conf``."""

    add_pov_feature: bool = option(True, "give a measure of voicing")
    add_normalized_log_pitch: bool = option(True, "give the log pitch less its local mean")
    add_delta_pitch: bool = option(True, "give the slope of the log pitch")
    add_raw_log_pitch: bool = option(False, "give the log pitch")
    pov_scale: float = option(2.0, "factor on the measure of voicing")
    pov_offset: float = option(0.0, "added to the measure of voicing")
    pitch_scale: float = option(2.0, "factor on the normalised log pitch")
    normalization_left_context: int = option(75, "earlier frames in the local mean", least=0)
    normalization_right_context: int = option(75, "later frames in the local mean", least=0)
    delta_pitch_scale: float = option(10.0, "factor on the slope")
    delta_pitch_noise_stddev: float = option(0.005, "noise added to the slope", least=0)
    delta_window: int = option(2, "frames on each side of the slope", least=1, most=10)


def _voicing(correlation: Doubles) -> Doubles:
    """Return the probability that a frame is voiced, by the paper's fit to the Keele database."""
    size = np.minimum(np.abs(correlation), 1)
    rising = 5.4 * np.exp(7.5 * (size - 1)) + 4.2 * np.exp(20 * (size - 1))
    return np.asarray(1 / (1 + np.exp(5.2 - 4.8 * size + 2 * np.exp(-10 * size) - rising)))


def _moving_sum(values: Doubles, left: int, right: int) -> Doubles:
    sums, places = np.append(0, np.cumsum(values)), np.arange(len(values))
    ends = np.minimum(places + right + 1, len(values))
    return np.asarray(sums[ends] - sums[np.maximum(places - left, 0)])


def pitch_features(
    pitch: Doubles, correlation: Doubles, options: PitchProcessing, seed: int = 0
) -> Floats:
    """Return the columns that the options ask for, from a pitch track of at least one frame."""
    logs, voiced, columns = np.log(pitch), _voicing(correlation), []
    if options.add_pov_feature:
        warped = (1.0001 - np.clip(correlation, -1, 1)) ** 0.15 - 1
        columns.append(options.pov_scale * warped + options.pov_offset)
    if options.add_normalized_log_pitch:
        sides = options.normalization_left_context, options.normalization_right_context
        mean = _moving_sum(voiced * logs, *sides) / _moving_sum(voiced, *sides)
        columns.append(options.pitch_scale * (logs - mean))
    if options.add_delta_pitch:
        ramp = delta_matrix(1, DeltaOptions(1, options.delta_window))[1]
        slope = np.correlate(np.pad(logs, options.delta_window, "edge"), ramp)
        noise = np.random.default_rng(seed).normal(0, options.delta_pitch_noise_stddev, len(logs))
        columns.append(options.delta_pitch_scale * (slope + noise))
    if options.add_raw_log_pitch:
        columns.append(logs)
    return np.array(columns, np.float32).reshape(len(columns), len(logs)).T


def _usual_tracking(cepstra: Extractor) -> PitchOptions:
    """Kaldi's tracker never sees the cepstra's settings. Only these two must agree with them."""
    return PitchOptions(sample_frequency=cepstra.sample_frequency, frame_shift=cepstra.frame_shift)


@dataclasses.dataclass(frozen=True)
class WithPitch(Extractor):
    """Put it before a class of cepstra, among the bases of a class, to append pitch to them."""

    pitch: PitchOptions | None = None
    """None stands for the defaults, at the rate and the frame shift of the cepstra."""
    processing: PitchProcessing = dataclasses.field(default_factory=PitchProcessing)

    @classmethod
    def _cepstra(cls) -> type[Extractor]:
        return cls.__bases__[-1]

    @property
    def _tracking(self) -> PitchOptions:
        return self.pitch or _usual_tracking(self)

    @classmethod
    def files(cls) -> tuple[str, ...]:
        """Name the files that Kaldi's script leaves."""
        return *cls._cepstra().files(), _TRACKING

    @classmethod
    def optional_files(cls) -> tuple[str, ...]:
        """Name the file that Kaldi's script does not record."""
        return (_PROCESSING,)

    @classmethod
    def from_config(
        cls: type[Pitched],
        path: Path | None,
        channel: int | None = None,
        tracking: Path | None = None,
        processing: Path | None = None,
    ) -> Pitched:
        """Read the three config files. The first two are looked for in conf/ if not given."""
        cepstra, usual = cls._cepstra().from_config(path, channel), Path("conf") / _TRACKING
        pitch, finish = _usual_tracking(cepstra), PitchProcessing()
        if tracking := tracking or (usual if usual.exists() else None):
            pitch = config.apply_options(pitch, config.read_config(tracking), tracking, _KALDI_ONLY)
        if processing:
            values = config.read_config(processing)
            finish = config.apply_options(finish, values, processing, {"delay": "0", "srand": "0"})
        for name in ("sample_frequency", "frame_shift"):
            if getattr(pitch, name) != (wanted := getattr(cepstra, name)):
                raise BoostkitError(f"{tracking}: {flag(name)} must be the cepstra's, {wanted:g}.")
        return recast(cls, cepstra, pitch=pitch, processing=finish)

    @classmethod
    def read(cls: type[Pitched], conf: Path) -> Pitched:
        """Read what ``write`` or Kaldi's script put in a folder."""
        processing = conf / _PROCESSING if (conf / _PROCESSING).is_file() else None
        return cls.from_config(conf / cls.files()[0], None, conf / _TRACKING, processing)

    def write(self, conf: Path) -> None:
        """Write each program's settings to a file of its own."""
        recast(self._cepstra(), self).write(conf)
        config.write_config(conf / _TRACKING, self._tracking)
        config.write_config(conf / _PROCESSING, self.processing)

    def _tracked_frames(self, samples: int) -> int:
        pitch = self._tracking
        if (pitch.frame_length, pitch.snip_edges) == (self.frame_length, self.snip_edges):
            return super().count_frames(samples)
        return pitch.count_frames(samples)

    def count_frames(self, samples: int) -> int:
        """Count the frames of the shorter part, as Kaldi's ``paste-feats`` keeps only those."""
        return min(super().count_frames(samples), self._tracked_frames(samples))

    def compute(self, samples: Floats, seed: int = 0) -> Floats:
        """Return the cepstra, and then the pitch features."""
        cepstra = super().compute(samples, seed)
        # Audio without a frame is tracked as one, to learn the number of columns.
        heard = samples if len(cepstra) else np.zeros(self.length, np.float32)
        frames = max(self._tracked_frames(len(samples)), 1)
        track = track_pitch(np.asarray(heard, np.float32), self._tracking, frames)
        return np.hstack([cepstra, pitch_features(*track, self.processing, seed)[: len(cepstra)]])
