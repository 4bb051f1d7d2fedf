"""The states of a pretrained speech encoder, as ordinary features.

An encoder gives hundreds of values every 20 ms. They are projected to fewer dimensions, and
interpolated to the frames that MFCC have, so that alignments and frame weights carry over.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np

from boostkit.arrays import Array, Doubles, Floats
from boostkit.errors import BoostkitError
from boostkit.features.encoder_network import FAMILIES, RATE, EncoderNetwork, load_network
from boostkit.features.extractor import Extractor
from boostkit.features.filterbank import FilterbankOptions
from boostkit.formats import pretrained
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.pretrained import Pretrained
from boostkit.formats.streams import atomic_path
from boostkit.options import option, recast

USUAL_MODEL = "openai/whisper-tiny"
FIXED_DIM, FITTED_DIM = 128, 80
"""The usual sizes of a projection. One that is fitted to alignments needs fewer dimensions."""

_MATRIX = "encoder.mat"
_BLOCK = 4096  # frames that are interpolated at once


@dataclasses.dataclass(frozen=True, eq=False)
class EncoderOptions(Extractor):
    """The settings of ``encoder.conf``, and the projection of ``encoder.mat``."""

    model: str = option("", "name on the Hugging Face Hub, or a folder")
    revision: str = option("", "branch or commit on the Hub")
    weights_sha256: str = option("", "digest of the weights; any others are refused")
    layers: tuple[int, ...] = option((), "layers whose states are joined", least=0)
    projection: Floats | None = None
    """(dimension, layers * width)."""
    kept_states: Path | None = None
    """A folder where ``keep_states`` may have left an utterance's states."""
    do_normalize: bool | None = option(None, "takes the place of preprocessor_config.json's")
    add_filterbank: bool = option(False, "put a filterbank and pitch before the states")

    is_slow = True
    incidental = (*Extractor.incidental, "model", "revision", "kept_states")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sample_frequency != RATE:
            raise BoostkitError(f"an encoder needs --sample-frequency={RATE}. Audio is resampled.")

    @classmethod
    def files(cls) -> tuple[str, ...]:
        """Name the settings and the projection."""
        return "encoder.conf", _MATRIX

    @classmethod
    def read(cls, conf: Path) -> "EncoderOptions":
        """Read the settings and the projection. The model is not needed until it runs."""
        found = cls.from_config(conf / "encoder.conf")
        if not (found.model and found.weights_sha256 and found.layers):
            raise BoostkitError(
                f"{conf / 'encoder.conf'} must give --model, --weights-sha256 and --layers. Copy "
                "it again from the training data's conf/."
            )
        projection = read_object(conf / _MATRIX, "matrix").astype(np.float32)
        if not projection.size or not np.isfinite(projection).all():
            raise BoostkitError(f"{conf / _MATRIX}: the projection is empty or holds NaN.")
        return dataclasses.replace(found, model=_moved(found.model, conf), projection=projection)

    def write(self, conf: Path) -> None:
        """Write the settings and the projection."""
        super().write(conf)
        write_object(conf / _MATRIX, self.projection)

    @property
    def is_per_utterance(self) -> bool:  # type: ignore[override]
        """A filterbank is normalised so."""
        return self.add_filterbank

    @property
    def _filterbank(self) -> FilterbankOptions:
        return recast(FilterbankOptions, self, add_pitch=True)

    @property
    def centres(self) -> Doubles | None:
        """The frequencies of any bands."""
        return self._filterbank.centres if self.add_filterbank else None

    @property
    def settings_elsewhere(self) -> dict[str, object]:
        """How the model wants its audio."""
        return dict(self.model_files.preprocessor)

    def stamped(self) -> "EncoderOptions":
        """Leave out the temporary folder."""
        return dataclasses.replace(self, kept_states=None)

    @property
    def model_files(self) -> Pretrained:
        """The model's files, which must hold the weights that the features were made with."""
        files = _find(self.model, self.revision)
        if self.weights_sha256 not in ("", files.digest):
            raise BoostkitError(
                f"{self.model} now holds other weights (SHA-256 {files.digest[:12]}) than those "
                f"that the features were made with ({self.weights_sha256[:12]}), and a model "
                "trained on them would give nonsense. Put the earlier weights back, or set --model "
                "in conf/encoder.conf to a folder that has them."
            )
        if self.do_normalize is None:
            return files
        return files._replace(preprocessor=files.preprocessor | {"do_normalize": self.do_normalize})

    @property
    def network(self) -> EncoderNetwork:
        """The loaded model."""
        network = load_network(self.model_files)
        if max(self.layers, default=0) > network.depth:
            raise BoostkitError(
                f"{self.model} has no layer {max(self.layers)}. Its layers are 1 to "
                f"{network.depth}, and 0 is their input."
            )
        width = len(self.layers) * network.width
        if self.projection is not None and self.projection.shape[1] != width:
            raise BoostkitError(
                f"{_MATRIX} has {self.projection.shape[1]} columns, but the layers of encoder.conf "
                f"give {width} values. Copy both files from the training data's conf/."
            )
        return network

    def settled(self) -> "EncoderOptions":
        """Pin the weights, and choose the layer and the projection if they are still open."""
        name = self.model or USUAL_MODEL
        name = os.path.abspath(name) if pretrained.is_folder(name) and Path(name).is_dir() else name
        named = dataclasses.replace(self, model=name)
        files = named.model_files
        # This is recorded, since earlier releases made features without processor_config.json.
        normalises = files.preprocessor.get("do_normalize", True)
        if (
            not self.weights_sha256
            and files.processor.get("do_normalize", normalises) != normalises
        ):
            named = dataclasses.replace(named, do_normalize=not normalises)
        network = named.network
        layers = self.layers or (network.usual_layer(network.depth),)
        fixed = fixed_projection(FIXED_DIM, len(layers) * network.width)
        return dataclasses.replace(
            named,
            revision=files.revision,
            weights_sha256=files.digest,
            layers=layers,
            projection=fixed if self.projection is None else self.projection,
        )

    def state_positions(self, frames: int) -> Doubles:
        """Return where the centre of each frame lies, counted in states."""
        network, first = self.network, (self.length if self.snip_edges else self.shift) / 2
        return np.asarray((np.arange(frames) * self.shift + first - network.centre) / network.hop)

    def _kept(self, samples: Floats, layers: Sequence[int]) -> Path | None:
        if self.kept_states is None:
            return None
        digest = hashlib.sha256(np.ascontiguousarray(samples).data).hexdigest()
        return self.kept_states / f"{digest}.{'.'.join(map(str, layers))}.npy"

    def states(self, samples: Floats, layers: Sequence[int]) -> Iterator[Array]:
        """Yield blocks (states, layers, width), at the half precision in which they are kept."""
        if (path := self._kept(samples, layers)) and path.is_file():
            return iter([np.load(path)])
        return (block.astype(np.float16) for block in self.network.states(samples, layers))

    def keep_states(self, samples: Floats, layers: Sequence[int]) -> Array:
        """Return an utterance's states, and store them so that the encoder need not run again."""
        states, path = (
            np.concatenate(list(self.states(samples, layers))),
            self._kept(samples, layers),
        )
        assert path
        with atomic_path(path) as temporary, open(temporary, "wb") as file:
            np.save(file, states)
        return states

    def joined(self, states: Array, layers: Sequence[int]) -> Floats:
        """Return this extractor's layers, side by side, out of the states of ``layers``."""
        own = states[:, [layers.index(layer) for layer in self.layers]]
        return own.reshape(len(states), -1).astype(np.float32)

    @property
    def shared_work(self) -> Hashable:
        """One pass through a model gives all its layers."""
        return self.weights_sha256 or self.model, self.do_normalize

    def compute(self, samples: Floats, seed: int = 0) -> Floats:
        """Return (frames, dimension)."""
        return self.compute_together([self], samples, seed)[0]

    @classmethod
    def compute_together(
        cls, group: Sequence["EncoderOptions"], samples: Floats, seed: int
    ) -> list[Floats]:
        """Run the encoder once. Its states are projected as they come, so few are ever held."""
        group = [one if one.projection is not None else one.settled() for one in group]
        positions = [one.state_positions(one.count_frames(len(samples))) for one in group]
        layers, parts = all_layers(group), [list[Floats]() for _ in group]
        for states in group[0].states(samples, layers):
            for one, own in zip(group, parts, strict=True):
                assert one.projection is not None
                own.append(one.joined(states, layers) @ one.projection.T)
        found = [interpolated(np.concatenate(parts.pop(0)), places) for places in positions]
        return [
            np.hstack([one._filterbank.compute(samples, seed), own]) if one.add_filterbank else own
            for one, own in zip(group, found, strict=True)
        ]


EXTRACTOR = EncoderOptions


def all_layers(group: Sequence[EncoderOptions]) -> list[int]:
    """List the layers that any of the extractors reads."""
    return sorted({layer for one in group for layer in one.layers})


def fixed_projection(dim: int, width: int) -> Floats:
    """Return orthonormal rows that depend on no data, so that all data sets get the same.

    >>> rows = fixed_projection(3, 8)
    >>> rows.shape, np.allclose(rows @ rows.T, np.eye(3), atol=1e-6)
    ((3, 8), True)
    """
    # NumPy keeps the raw bits of a generator the same in all versions, but not its distributions.
    bits = np.random.PCG64(0).random_raw((width, min(dim, width)))
    basis, triangle = np.linalg.qr(bits / 2.0**64 - 0.5)
    return np.ascontiguousarray((basis * np.sign(np.diag(triangle))).T, np.float32)


def interpolated(rows: Floats, positions: Doubles) -> Floats:
    """Return the rows at fractional positions. Beyond the ends, the outermost row stands.

    >>> interpolated(np.float32([[0], [4]]), np.array([-1, 0.25, 3])).ravel().tolist()
    [0.0, 1.0, 4.0]
    """
    out = np.empty((len(positions), rows.shape[1]), np.float32)
    for first in range(0, len(positions), _BLOCK):
        places = np.clip(positions[first : first + _BLOCK], 0, len(rows) - 1)
        before = places.astype(np.intp)
        step = rows[np.minimum(before + 1, len(rows) - 1)] - rows[before]
        out[first : first + _BLOCK] = rows[before] + (places - before)[:, None] * step
    return out


def _moved(model: str, conf: Path) -> str:
    """Find a model's folder that has moved with ``conf``, or was copied into a folder above it."""
    recorded = Path(model)
    if recorded.is_absolute() and not recorded.is_dir():
        tails = [Path(*recorded.parts[start:]) for start in range(1, len(recorded.parts))]
        for folder in conf.resolve().parents:
            for tail in tails:
                if (folder / tail / "config.json").is_file():
                    return str(folder / tail)
    return model


def _find(model: str, revision: str) -> Pretrained:
    if pretrained.is_folder(model):
        return pretrained.find_model(model, "", FAMILIES)
    return _from_hub(model, revision)


@functools.lru_cache(maxsize=8)
def _from_hub(model: str, revision: str) -> Pretrained:
    if len(revision) == 40:  # A commit. A mirror may lack it, and the digest will tell any other.
        with contextlib.suppress(BoostkitError):
            return pretrained.find_model(model, revision, FAMILIES)
        revision = ""
    return pretrained.find_model(model, revision, FAMILIES)
