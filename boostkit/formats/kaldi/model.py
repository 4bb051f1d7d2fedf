"""``final.mdl``: a transition model and one diagonal Gaussian mixture per pdf."""

import dataclasses
import functools
import re
import struct
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Floats, Longs, offsets_of
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi import checks
from boostkit.formats.kaldi.transitions import TransitionModel, read_transitions, write_transitions
from boostkit.formats.kaldi.values.matrix import read_matrix, read_vector, write_array
from boostkit.formats.kaldi.wire import Reader, Writer

_OPENING = b"<DiagGMM> <GCONSTS> "
_MOST_USUAL = 1 << 20  # numbers in a matrix


class Mixtures(NamedTuple):
    """All Gaussians in one set of arrays. Pdf ``p`` owns rows ``offsets[p]:offsets[p + 1]``."""

    offsets: Longs
    gconsts: Floats
    """The log of each Gaussian's weighted density at zero."""
    weights: Floats
    means_invvars: Floats
    inv_vars: Floats

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return int(self.inv_vars.shape[1])

    @property
    def variances(self) -> Doubles:
        """(Gaussians, dim)."""
        return 1.0 / self.inv_vars.astype(np.float64)

    @property
    def means(self) -> Doubles:
        """(Gaussians, dim)."""
        return self.means_invvars / self.inv_vars.astype(np.float64)

    @staticmethod
    def from_moments(offsets: Longs, weights: Array, means: Array, variances: Array) -> "Mixtures":
        """Convert weights, means and variances to the stored form."""
        inverse = 1.0 / variances
        scaled = means * inverse
        sums = np.log(inverse.astype(np.float32)).sum(axis=1, dtype=np.float64)
        sums -= np.einsum("gd,gd->g", means, scaled) + means.shape[1] * np.log(2 * np.pi)
        parts = (np.log(weights) + 0.5 * sums, weights, scaled, inverse)
        return Mixtures(offsets, *(np.ascontiguousarray(part, np.float32) for part in parts))


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """An acoustic model."""

    transitions: TransitionModel
    mixtures: Mixtures


@functools.lru_cache(maxsize=256)
def _usual_form(size: int, dim: int) -> re.Pattern[bytes]:
    """Match a binary mixture of single-precision numbers, with a group for each of its arrays."""
    rows, columns = (re.escape(struct.pack("<bi", 4, count)) for count in (size, dim))
    vector = b"FV %s(.{%d})" % (rows, 4 * size)
    matrix = b"FM %s%s(.{%d})" % (rows, columns, 4 * size * dim)
    form = b"%s%s<WEIGHTS> %s<MEANS_INVVARS> %s<INV_VARS> %s</DiagGMM> "
    return re.compile(form % (_OPENING, vector, vector, matrix, matrix), re.DOTALL)


def _read_usual(reader: Reader, dim: int) -> tuple[Array, Array, Array, Array] | None:
    """Read a mixture in one step if it has the form that nearly all have."""
    size = int.from_bytes(reader.peek(len(_OPENING) + 8)[-4:], "little")
    if not (reader.binary and size > 0 and 0 < size * dim < _MOST_USUAL):
        return None
    if not (found := _usual_form(size, dim).match(reader.view(8 * size * (dim + 1) + 128))):
        return None
    reader.skip(found.end())
    gconsts, weights, scaled, inverse = (np.frombuffer(part, "<f4") for part in found.groups())
    return gconsts, weights, scaled.reshape(size, dim), inverse.reshape(size, dim)


def _read_mixture(reader: Reader, dim: int) -> tuple[Array, Array, Array, Array]:
    if usual := _read_usual(reader, dim):
        return usual
    reader.expect(b"<DiagGMM>", b"<DiagGMMBegin>")
    gconsts = None
    if reader.expect(b"<GCONSTS>", b"<WEIGHTS>") == b"<GCONSTS>":
        gconsts = read_vector(reader)
        reader.expect(b"<WEIGHTS>")
    weights = read_vector(reader)
    reader.expect(b"<MEANS_INVVARS>")
    scaled = read_matrix(reader)
    reader.expect(b"<INV_VARS>")
    inverse = read_matrix(reader)
    reader.expect(b"</DiagGMM>", b"<DiagGMMEnd>")
    if not len(weights) or not scaled.shape == inverse.shape == (len(weights), dim):
        raise FormatError(f"a mixture is empty, or its parts are not all of dimension {dim}.")
    if gconsts is None or len(gconsts) != len(weights):
        moments = weights, scaled / inverse, 1 / inverse
        gconsts = Mixtures.from_moments(offsets_of([len(weights)]), *moments).gconsts
    return gconsts, weights, scaled, inverse


@np.errstate(all="ignore")
def _checked(transitions: TransitionModel, given: Mixtures) -> Model:
    inv_vars = checks.floats("Mixtures.inv_vars", given.inv_vars, -1, -1)
    mixtures = Mixtures(
        checks.offsets("Mixtures.offsets", given.offsets, -1, len(inv_vars)),
        checks.floats("Mixtures.gconsts", given.gconsts, len(inv_vars)),
        checks.floats("Mixtures.weights", given.weights, len(inv_vars)),
        checks.floats("Mixtures.means_invvars", given.means_invvars, *inv_vars.shape),
        inv_vars,
    )
    if (count := len(mixtures.offsets) - 1) < transitions.num_pdfs:
        raise FormatError(f"there are {count} mixtures for {transitions.num_pdfs} pdfs.")
    if not inv_vars.size or not np.diff(mixtures.offsets).all():
        raise FormatError("a mixture is empty.")
    if not (
        all(np.isfinite(part).all() for part in mixtures[2:])
        and (mixtures.gconsts < np.inf).all()
        and mixtures.weights.min() >= 0
        and mixtures.inv_vars.min() > 0
    ):
        raise FormatError("a Gaussian has a NaN, a negative weight or a variance of zero or less.")
    return Model(transitions, mixtures)


@np.errstate(all="ignore")
def read_mixtures(reader: Reader, transitions: TransitionModel) -> Model:
    """Read and check the rest of a GMM model, after its transition model."""
    if (tag := b"" if reader.at_end() else reader.token()) != b"<DIMENSION>":
        kind = "a neural model" if b"Nnet" in tag else "no Gaussian mixtures"
        kind = "an SGMM" if tag == b"<SGMM>" else kind
        raise FormatError(f"the file holds {kind}, but a GMM model is needed.")
    dim = reader.integer()
    reader.expect(b"<NUMPDFS>")
    if not (count := reader.count("pdfs", limits.PDFS)):
        raise FormatError("the model has no mixtures.")
    parts = list(zip(*(_read_mixture(reader, dim) for _ in range(count)), strict=True))
    offsets = offsets_of([len(weights) for weights in parts[1]])
    return _checked(transitions, Mixtures(offsets, *map(np.concatenate, parts)))


def read_model(reader: Reader) -> Model:
    """Read and check a GMM model."""
    return read_mixtures(reader, read_transitions(reader))


def write_model(writer: Writer, model: Model) -> None:
    """Write a GMM model."""
    write_transitions(writer, model.transitions)
    model = _checked(model.transitions, model.mixtures)
    offsets = model.mixtures.offsets.tolist()
    writer.token(b"<DIMENSION>")
    writer.integer(model.mixtures.dim)
    writer.token(b"<NUMPDFS>")
    writer.integer(len(offsets) - 1)
    tags = (b"<GCONSTS>", b"<WEIGHTS>", b"<MEANS_INVVARS>", b"<INV_VARS>")
    for span in map(slice, offsets, offsets[1:]):
        writer.token(b"<DiagGMM>", newline=True)
        for tag, values in zip(tags, model.mixtures[1:], strict=True):
            writer.token(tag)
            write_array(writer, values[span])
        writer.token(b"</DiagGMM>", newline=True)
