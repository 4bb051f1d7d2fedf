"""What every front end has in common, and finding one by its name.

A front end is a module of this package whose ``EXTRACTOR`` is a subclass of ``Extractor``. A data
directory or an ensemble keeps its settings in ``conf/NAME.conf``.
"""

import dataclasses
import importlib
import pkgutil
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from boostkit import features
from boostkit.arrays import Doubles, Floats
from boostkit.errors import BoostkitError
from boostkit.formats import config
from boostkit.options import Options, option

Kind = TypeVar("Kind", bound="Extractor")
Name = TypeVar("Name")

_KALDI_ONLY = {
    "output_format": "kaldi",
    "debug_mel": "false",
    "max_feature_vectors": "-1",
    "vtln_map": "",
    "utt2spk": "",
}
READING = ("allow_downsample", "allow_upsample", "channel", "min_duration")
"""The settings that choose the audio, and say nothing of the features."""


@dataclasses.dataclass(frozen=True)
class Extractor(Options):
    """Settings that turn audio into frames. A subclass adds its own, and ``compute``."""

    sample_frequency: float = option(16000.0, "rate of analysis in Hz", least=1000, most=1e6)
    allow_downsample: bool = option(True, "resample audio of a higher rate")
    allow_upsample: bool = option(True, "resample audio of a lower rate")
    channel: int = option(-1, "channel to use, from 0; -1 is the first, with a notice", least=-1)
    min_duration: float = option(0.0, "skip utterances of fewer seconds", least=0)
    frame_length: float = option(25.0, "in milliseconds", above=0, most=1000)
    frame_shift: float = option(10.0, "in milliseconds", above=0, most=1000)
    snip_edges: bool = option(True, "use only whole frames; else mirror the audio at its ends")

    # These have no annotations, so that they are not options.
    is_cepstral = False
    """Whether Kaldi's usual scales and splicing suit the features. If not, each model that is
    trained on them gets a fitted scale."""
    is_per_utterance = False
    """Whether each utterance is normalised by itself, so that no speaker need be known."""
    is_slow = False
    """Whether extraction takes long enough to be cut into many parts, and to report progress."""
    incidental = tuple[str, ...]((*READING, "dither"))
    """The settings in which two extractors may differ and still suit the same models."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length < 2 or self.shift < 1:
            raise BoostkitError(
                "--frame-length and --frame-shift are too short: give milliseconds."
            )

    def compute(self, samples: Floats, seed: int = 0) -> Floats:
        """Return (``count_frames``, dimension) for samples on the 16-bit scale.

        ``seed`` fixes any noise that is added.
        """
        raise NotImplementedError

    @property
    def centres(self) -> Doubles | None:
        """The frequency of each band in Hz, if the features begin with a filterbank."""
        return None

    @property
    def shared_work(self) -> Hashable:
        """Equal for extractors that ``compute_together`` serves at the cost of one."""
        return id(self)

    @classmethod
    def compute_together(cls, group: Sequence[Any], samples: Floats, seed: int) -> list[Floats]:
        """Return the features of each of several extractors with the same ``shared_work``."""
        return [extractor.compute(samples, seed) for extractor in group]

    def warped(self: Kind, factor: float) -> Kind:
        """Return the settings for a speaker with this vocal tract length factor."""
        return self

    @property
    def length(self) -> int:
        """Samples in a frame."""
        return int(self.sample_frequency * 0.001 * self.frame_length)

    @property
    def shift(self) -> int:
        """Samples from one frame to the next."""
        return int(self.sample_frequency * 0.001 * self.frame_shift)

    def count_frames(self, samples: int) -> int:
        """Return how many frames this many samples give."""
        if self.snip_edges:
            return max(0, 1 + (samples - self.length) // self.shift)
        return (samples + self.shift // 2) // self.shift

    @classmethod
    def name(cls) -> str:
        """Return the name of the front end, which is that of its module."""
        return cls.__module__.rpartition(".")[2]

    @classmethod
    def files(cls) -> tuple[str, ...]:
        """Name the files of ``conf/`` that record the settings."""
        return (f"{cls.name()}.conf",)

    @classmethod
    def optional_files(cls) -> tuple[str, ...]:
        """Name further files of ``conf/`` that count if they are there."""
        return ()

    @classmethod
    def from_config(cls: type[Kind], path: Path | None, channel: int | None = None) -> Kind:
        """Read the file ``path``, or else ``conf/NAME.conf`` if the current folder has it."""
        usual = Path("conf") / f"{cls.name()}.conf"
        values = config.read_config(path or usual) if path or usual.exists() else {}
        if channel is not None:
            values["channel"] = str(channel)
        return config.apply_options(cls(), values, path or usual, _KALDI_ONLY)

    @classmethod
    def read(cls: type[Kind], conf: Path) -> Kind:
        """Read what ``write`` put in a folder."""
        return cls.from_config(conf / f"{cls.name()}.conf")

    def write(self, conf: Path) -> None:
        """Record all that is needed to compute the same features again."""
        config.write_config(conf / f"{self.name()}.conf", self)

    @property
    def settings_elsewhere(self) -> dict[str, object]:
        """Those that shape the features, but that a file of someone else's holds."""
        return {}

    def stamped(self: Kind) -> Kind:
        """Return the settings whose change makes stored features out of date."""
        return self

    def gives_same(self, other: "Extractor") -> bool:
        """Tell whether a model trained on these features suits those of ``other``."""
        names = [f.name for f in dataclasses.fields(self) if f.name not in self.incidental]
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )


def extractors() -> dict[str, type[Extractor]]:
    """Return every front end by its name."""
    names = sorted(module.name for module in pkgutil.iter_modules(features.__path__))
    modules = {name: importlib.import_module(f"{features.__name__}.{name}") for name in names}
    return {name: one.EXTRACTOR for name, one in modules.items() if hasattr(one, "EXTRACTOR")}


def compute_sets(
    samples: Floats, sets: Mapping[Name, Extractor], seed: int = 0
) -> dict[Name, Floats]:
    """Compute several kinds of features from samples at the rate that they all expect.

    An encoder runs once, however many of them use it.
    """
    groups: dict[Hashable, dict[Name, Extractor]] = {}
    for name, extractor in sets.items():
        groups.setdefault(extractor.shared_work, {})[name] = extractor
    found: dict[Name, Floats] = {}
    for group in groups.values():
        members = list(group.values())
        found |= zip(group, members[0].compute_together(members, samples, seed), strict=True)
    return {name: found[name] for name in sets}


def with_frames(matrix: Floats, count: int) -> Floats:
    """Drop or repeat the last rows, to even out the ways in which front ends count frames.

    >>> with_frames(np.array([[1.0], [2.0]]), 3).ravel().tolist()
    [1.0, 2.0, 2.0]
    """
    if count <= len(matrix):
        return matrix[:count]
    return np.pad(matrix, ((0, count - len(matrix)), (0, 0)), "edge")
