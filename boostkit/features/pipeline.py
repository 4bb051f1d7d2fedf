"""The one place that turns stored features into a model's input.

The stages are CMVN, then deltas or a spliced transform, then any speaker's fMLLR transform.
"""

import dataclasses
import functools
import hashlib
from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Floats, Longs
from boostkit.errors import FormatError
from boostkit.features.context import DeltaOptions, SpliceOptions, delta_matrix, spliced_blocks
from boostkit.formats.config import parse_options
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class CmvnOptions(Options):
    """The contents of ``cmvn_opts``."""

    norm_means: bool = option(True, "subtract the mean")
    norm_vars: bool = option(False, "divide by the standard deviation")


def transformed(features: Floats, matrix: Floats) -> Floats:
    """Apply a linear matrix, or an affine one, whose extra column is the offset."""
    dim = features.shape[1]
    if matrix.shape[1] not in (dim, dim + 1):
        raise FormatError(f"a transform has {matrix.shape[1]} columns, but its input has {dim}.")
    product = features @ matrix[:, :dim].T
    return product + matrix[:, dim] if matrix.shape[1] > dim else product


@dataclasses.dataclass(frozen=True, eq=False)
class FrontEnd:
    """A model directory's feature settings. The strings are its files of the same names."""

    cmvn_opts: str = ""
    splice_opts: str = ""
    delta_opts: str = ""
    matrix: Floats | None = None
    """``final.mat``. Without one, deltas are added."""
    adaptation: dict[str, Floats] | None = None
    """fMLLR transforms by speaker or by utterance."""

    @functools.cached_property
    def cmvn(self) -> CmvnOptions:
        """The parsed ``cmvn_opts``."""
        return parse_options(CmvnOptions(), self.cmvn_opts, "cmvn_opts")

    @functools.cached_property
    def splice(self) -> SpliceOptions:
        """The parsed ``splice_opts``."""
        return parse_options(SpliceOptions(), self.splice_opts, "splice_opts")

    @functools.cached_property
    def deltas(self) -> DeltaOptions:
        """The parsed ``delta_opts``."""
        return parse_options(DeltaOptions(), self.delta_opts, "delta_opts")

    @functools.cached_property
    def digest(self) -> str:
        """Equal for front ends that give equal features."""
        digest = hashlib.sha256(repr((self.cmvn, self.splice, self.deltas)).encode())
        for matrix in (self.matrix, *(self.adaptation or {}).values()):
            digest.update(b"" if matrix is None else matrix.tobytes())
        return digest.hexdigest()

    def unadapted(self) -> "FrontEnd":
        """Return the speaker-independent part."""
        return dataclasses.replace(self, adaptation=None)

    def project(self, normalised: Floats, bounds: Longs) -> Floats:
        """Add deltas, or splice and transform. ``bounds`` cuts the rows into utterances."""
        splice, matrix = self.splice, self.matrix
        if matrix is None:
            splice, matrix = self.deltas.splice, delta_matrix(normalised.shape[1], self.deltas)
        out = np.empty((len(normalised), len(matrix)), np.float32)
        for rows, spliced in spliced_blocks(normalised, bounds, splice):
            out[rows] = transformed(spliced, matrix)
        return out

    def adapt(
        self, features: Floats, bounds: Longs, keys: Sequence[str], speakers: Sequence[str]
    ) -> None:
        """Apply each utterance's fMLLR transform in place, if there are any."""
        if self.adaptation is None:
            return
        for index, (key, speaker) in enumerate(zip(keys, speakers, strict=True)):
            rows = slice(bounds[index], bounds[index + 1])
            matrix = self.adaptation[speaker if speaker in self.adaptation else key]
            features[rows] = transformed(features[rows], matrix)


AS_STORED = FrontEnd(delta_opts="--delta-order=0")
"""The stored features, less their mean."""
