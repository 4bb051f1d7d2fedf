"""Model and alignment directories: their kind of learner, and copying and comparing them."""

import dataclasses
import functools
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.errors import BoostkitError
from boostkit.formats.config import convert
from boostkit.formats.kaldi.job_tables import has_table, job_files
from boostkit.formats.kaldi.model import Model
from boostkit.formats.own.network import NAME as NETWORK
from boostkit.formats.text import read_joined, write_lines
from boostkit.options import Settings, flag
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.learners import KINDS
from boostkit.pipeline.store.learners.interface import (
    CHAIN_SCALE,
    Learner,
    Nnet3Options,
    SpeakerInputs,
)
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.learners.network import NetworkLearner
from boostkit.pipeline.store.model_files import SUBSAMPLING_FILE, ModelFiles, mismatch

FRONT_END_FILES = ("cmvn_opts", "splice_opts", "delta_opts", "final.mat", "full.mat")
_ACOUSTIC_FILES = ("final.mdl", "final.alimdl", "final.occs", "clusters", NETWORK)
_STAMPED = (*_ACOUSTIC_FILES, "tree", "phones.txt", *FRONT_END_FILES)
"""A stage's stamp records these even where they are absent, so the list must not change."""
SCALE_FILE = "likelihood_scale"
MODEL_FILES = tuple(
    dict.fromkeys((*_STAMPED, SCALE_FILE, *(name for kind in KINDS for name in kind.FILES)))
)
_LEAST_CHAIN_ACWT = 0.3


def table_files(directory: Path | None, table: str) -> list[Path]:
    """List a per-job table's archives, if the directory has that table."""
    return job_files(directory, table) if directory and has_table(directory, table) else []


@dataclasses.dataclass(frozen=True)
class ModelDir(ModelFiles):
    """A model's files, with the kind of learner that they make."""

    @property
    def files(self) -> list[Path]:
        """The files that results depend on."""
        others = [self.path / name for name in MODEL_FILES if name not in _STAMPED]
        stamped = [self.path / name for name in _STAMPED]
        return [*stamped, self.model_path, *filter(Path.exists, others)]

    @property
    def tables(self) -> list[Path]:
        """The files of its kind that are known by a pattern. Each may serve other data."""
        return sorted(path for name in MODEL_FILES if "*" in name for path in self.path.glob(name))

    @property
    def is_adapted(self) -> bool:
        """Whether the model expects fMLLR transforms."""
        return (self.path / "final.alimdl").exists() and self.model_path.suffix != ".alimdl"

    def unadapted(self) -> "ModelDir":
        """Return the model for features that have no fMLLR transform yet."""
        return ModelDir(self.path, self.path / "final.alimdl") if self.is_adapted else self

    @functools.cached_property
    def kind(self) -> type[Learner]:
        """The kind of learner that the directory holds."""
        return next(kind for kind in KINDS if kind.holds(self))

    @property
    def has_mixtures(self) -> bool:
        """Whether it holds Gaussian mixtures, which alone can be adapted and re-estimated."""
        return self.kind is MixtureLearner

    @property
    def is_network(self) -> bool:
        """Whether it holds one of boostkit's own networks."""
        return self.kind is NetworkLearner

    @functools.cached_property
    def scale(self) -> float:
        """The factor on its log-likelihoods, beside the usual one of its kind."""
        if not (path := self.path / SCALE_FILE).exists():
            return 1.0
        scale = convert(read_joined(path), float, str(path))
        if not 0 < scale < np.inf:
            raise BoostkitError(f"{path} holds {scale:g}, but a number above zero is needed.")
        return float(scale)

    def acoustic_scale(self, given: float) -> float:
        """Return the scale on its learner's scores. For a chain model, Kaldi's 1 means our 0.1."""
        is_kaldis = given >= _LEAST_CHAIN_ACWT and self.kind.is_chain(self)
        return given / CHAIN_SCALE if is_kaldis else given

    @property
    def takes_ivectors(self) -> bool:
        """Whether it needs an ``--online-ivector-dir``."""
        return "online_ivector_dir" in self.kind.options_used(self)

    def suited(self, options: Settings) -> Settings:
        """Reset the nnet3 options that are not for this model, as in an ensemble of mixed kinds."""
        used, usual = self.kind.options_used(self), vars(Nnet3Options())
        unused = {name: usual[name] for name in usual.keys() & vars(options) if name not in used}
        return dataclasses.replace(options, **unused)

    def input_files(self, data: Path, inputs: SpeakerInputs) -> list[Path]:
        """List what its scores depend on, besides ``files``, the features and any transforms."""
        return self.kind.input_files(self, data, inputs)

    def learner(self, dataset: Dataset, inputs: SpeakerInputs = SpeakerInputs()) -> Learner:  # noqa: B008
        """Return what scores the frames of a data set."""
        if inputs.transform_dir and not self.kind.TAKES_TRANSFORMS:
            raise BoostkitError(
                f"{self.path} holds {self.kind.NOUN}, which takes no fMLLR transforms. "
                "Drop --transform-dir."
            )
        suited = self.suited(inputs.nnet3)
        for name in vars(Nnet3Options()):
            if getattr(suited, name) != getattr(inputs.nnet3, name):
                raise BoostkitError(
                    f"{self.path} holds {self.kind.NOUN}, and this model has no use for "
                    f"{flag(name)}. Drop the option."
                )
        learner = self.kind.load(self, dataset, inputs)
        return dataclasses.replace(learner, scale=learner.scale * self.scale)

    @functools.cached_property
    def model(self) -> Model:
        """The Gaussian mixture model."""
        if not self.has_mixtures:
            raise BoostkitError(
                f"{self.path} holds {self.kind.NOUN}, but this needs Gaussian mixtures."
            )
        return super().model

    @property
    def input_dim(self) -> int | None:
        """The dimension that its kind needs."""
        return self.kind.input_dim(self)

    def copy_to(self, output: Path, names: tuple[str, ...] = MODEL_FILES) -> None:
        """Copy the files that exist with these names or patterns, so that they serve anywhere."""
        for name in names:
            for path in filter(Path.is_file, self.path.glob(name)):
                shutil.copyfile(path, output / path.name)
                if name == "cmvn_opts" and "--config" in read_joined(path):
                    write_lines(output / name, [self.cmvn_opts])
        if SUBSAMPLING_FILE in names and self.subsampling > 1:
            write_lines(output / SUBSAMPLING_FILE, [str(self.subsampling)])

    def has_tree_of(self, directory: Path) -> bool:
        """Tell whether another directory has the same tree."""
        if (self.path / "tree").read_bytes() == (directory / "tree").read_bytes():
            return True
        pairs: Iterable[Any] = zip(self.tree, ModelDir(directory).tree, strict=True)
        return all(np.array_equal(ours, theirs) for ours, theirs in pairs)

    def has_states_of(self, other: "ModelDir") -> bool:
        """Tell whether another model has the same tree and transitions, and so the same graphs."""
        ours, theirs = self.transitions, other.transitions
        return (
            ours.same_ids(theirs)
            and np.array_equal(ours.log_probs, theirs.log_probs)
            and self.has_tree_of(other.path)
        )

    def check_tree(self) -> None:
        """Refuse a tree that is missing, or is not the model's."""
        if self.tree.num_pdfs != len(self.model.mixtures.offsets) - 1:
            raise BoostkitError(
                f"{self.path / 'tree'} and {self.model_path} differ in their number of pdfs, so "
                "they are not a pair. Copy both from the directory that they were trained in."
            )

    def check_made(self, directory: Path) -> None:
        """Refuse alignments or lattices whose directory has another tree."""
        if (
            (self.path / "tree").is_file()
            and (directory / "tree").is_file()
            and not self.has_tree_of(directory)
        ):
            raise mismatch(directory, self.path)
