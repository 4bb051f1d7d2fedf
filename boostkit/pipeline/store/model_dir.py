"""Model and alignment directories: the model, its tree, and how its features are made."""

import dataclasses
import functools
import shlex
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.errors import BoostkitError, about
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.config import convert, read_config, split_options
from boostkit.formats.kaldi.job_tables import has_table, job_files, read_job_table
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.formats.own.network import NAME as NETWORK
from boostkit.formats.own.network import Network, read_network
from boostkit.formats.text import read_fields, read_joined, write_lines
from boostkit.options import Settings, flag
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.learners import KINDS
from boostkit.pipeline.store.learners.interface import (
    CHAIN_SCALE,
    SUBSAMPLING_FILE,
    Learner,
    Nnet3Options,
    SpeakerInputs,
)
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.learners.network import NetworkLearner

FRONT_END_FILES = ("cmvn_opts", "splice_opts", "delta_opts", "final.mat", "full.mat")
_ACOUSTIC_FILES = ("final.mdl", "final.alimdl", "final.occs", "clusters", NETWORK)
_STAMPED = (*_ACOUSTIC_FILES, "tree", "phones.txt", *FRONT_END_FILES)
"""A stage's stamp records these even where they are absent, so the list must not change."""
_NOT_READ = {
    "*.fmpe": "an fMMI transform",
    "raw_trans.1": "a table of raw-feature fMLLR transforms",
    "tandem": "the mark of a tandem system's features",
    "final.nnet": "an nnet1 network",
}
"""Files without which a directory's mixtures give wrong scores."""
SCALE_FILE = "likelihood_scale"
MODEL_FILES = tuple(
    dict.fromkeys((*_STAMPED, SCALE_FILE, *(name for kind in KINDS for name in kind.FILES)))
)
_LEAST_CHAIN_ACWT = 0.3


def table_files(directory: Path | None, table: str) -> list[Path]:
    """List a per-job table's archives, if the directory has that table."""
    return job_files(directory, table) if directory and has_table(directory, table) else []


@dataclasses.dataclass(frozen=True)
class ModelDir:
    """Each file is read when it is first needed."""

    path: Path
    model_file: Path | None = None
    """Another model than ``final.mdl``, with the same tree and features."""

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
    def model_path(self) -> Path:
        """Where the model is."""
        return self.model_file or self.path / "final.mdl"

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

    @functools.cached_property
    def subsampling(self) -> int:
        """Frames of the features per frame that the model scores."""
        path, chain2 = self.path / SUBSAMPLING_FILE, self.path / "init/info.txt"
        if path.is_file():
            text = read_joined(path)
        elif chain2.is_file():
            path, rows = chain2, (fields for _, fields in read_fields(chain2))
            text = next((row[-1] for row in rows if row[0] == SUBSAMPLING_FILE), "1")
        else:
            return 1
        if not (text.isascii() and text.isdigit() and int(text)):
            raise BoostkitError(f"{path} holds '{text[:40]}', but a factor such as 3 is needed.")
        return int(text)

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
    def network(self) -> Network:
        """The network."""
        network = read_network(self.path)
        if len(network.outputs) != self.transitions.num_pdfs:
            raise mismatch(self.path / NETWORK, self.path)
        return network

    @functools.cached_property
    def transitions(self) -> TransitionModel:
        """The transitions, which open the model file of every kind."""
        transitions: TransitionModel = read_object(self.model_path, "transition-model")
        return transitions

    @functools.cached_property
    def model(self) -> Model:
        """The Gaussian mixture model."""
        if not self.has_mixtures:
            raise BoostkitError(
                f"{self.path} holds {self.kind.NOUN}, but this needs Gaussian mixtures."
            )
        for pattern, noun in _NOT_READ.items():
            if found := sorted(self.model_path.parent.glob(pattern)):
                raise BoostkitError(
                    f"{found[-1]} is {noun}, which boostkit cannot apply, and the model would be "
                    "wrong without it. Use the system that this one was trained from, or combine "
                    "its decode directories with nbest_rover."
                )
        model: Model = read_object(self.model_path, "model")
        return model

    @functools.cached_property
    def tree(self) -> Tree:
        """The decision tree."""
        tree: Tree = read_object(self.path / "tree", "tree")
        return tree

    @functools.cached_property
    def cmvn_opts(self) -> str:
        """The text of that file, with the options of any ``--config`` in its place.

        Kaldi's recipes name the config as seen from their own folder, which lies above the model.
        """
        text = read_joined(path) if (path := self.path / "cmvn_opts").exists() else ""
        if "--config" not in text:
            return text
        values = split_options(text)
        name = values.pop("config", "")
        places = (folder / name for folder in (*self.path.absolute().parents, Path()))
        if not (config := next(filter(Path.is_file, places), None)):
            raise BoostkitError(
                f"{path} names {name}, which is neither in the current folder nor in one above "
                f"the model. Write that file's options into {path.name} instead."
            )
        return shlex.join(f"{flag(n)}={v}" for n, v in (read_config(config) | values).items())

    def front_end(self, dataset: Dataset, transform_dir: Path | None = None) -> FrontEnd:
        """Return the feature pipeline, checked against the data and the model."""
        splice, deltas = [
            read_joined(path) if path.exists() else ""
            for path in (self.path / "splice_opts", self.path / "delta_opts")
        ]
        matrix = self.path / "final.mat"
        transform = read_transform(matrix) if matrix.exists() else None
        front_end = FrontEnd(self.cmvn_opts, splice, deltas, transform)
        dim = output_dim(front_end, dataset, self.path)
        wanted = len(self.network.mean) if self.is_network else dim
        wanted = self.model.mixtures.dim if self.has_mixtures else wanted
        if dim != wanted:
            raise BoostkitError(
                f"{self.model_path} needs features of dimension {wanted}, but "
                f"those of {dataset.path} come to {dim}. Make them as for its training data."
            )
        return adapted(front_end, transform_dir, dataset, dim) if transform_dir else front_end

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


def mismatch(directory: object, model_dir: Path) -> BoostkitError:
    """Word the error for transition-ids that belong to another model."""
    return BoostkitError(
        f"{directory} was made with another tree than the model in {model_dir}, so its "
        "transition-ids mean other things. Make it again with that model."
    )


def read_transform(path: Path) -> np.ndarray:
    """Read a feature transform."""
    matrix: np.ndarray = read_object(path, "matrix").astype(np.float32)
    if not matrix.size or not np.isfinite(matrix).all():
        raise BoostkitError(f"{path}: the transform is empty or holds NaN.")
    return matrix


def output_dim(front_end: FrontEnd, dataset: Dataset, where: object) -> int:
    """Try the pipeline on one frame, and return the dimension that it gives."""
    try:
        with about("final.mat", f"Are the features of {dataset.path} of the kind it was made for?"):
            front_end.digest  # noqa: B018  # parses the options
            frame = front_end.project(np.zeros((1, dataset.dim), np.float32), np.array([0, 1]))
    except BoostkitError as error:
        raise BoostkitError(f"{where}: {error}") from None
    return int(frame.shape[1])


def adapted(front_end: FrontEnd, transform_dir: Path, dataset: Dataset, dim: int) -> FrontEnd:
    """Add the fMLLR transforms of ``trans.*``, which must cover the data."""
    stored, used = dict(read_job_table(transform_dir, "trans")), {}
    for shard in dataset.shards:
        for key, speaker in zip(shard.keys, shard.speakers, strict=True):
            name = speaker if speaker in stored else key
            if name not in stored:
                raise BoostkitError(
                    f"{transform_dir}/trans.* has no transform for the speaker {speaker} of "
                    f"{dataset.path}. Were the transforms estimated on other data?"
                )
            used[name] = stored[name].astype(np.float32, copy=False)
    for name, matrix in used.items():
        if matrix.shape not in ((dim, dim), (dim, dim + 1)) or not np.isfinite(matrix).all():
            raise BoostkitError(
                f"{transform_dir}/trans.*: the transform of {name} holds NaN or is not for "
                f"features of dimension {dim}. Estimate it again with this model."
            )
    return dataclasses.replace(front_end, adaptation=used)


def write_front_end(output: Path, front_end: FrontEnd) -> None:
    """Write the files from which ``ModelDir.front_end`` and Kaldi's scripts build the pipeline."""
    write_lines(output / "cmvn_opts", [front_end.cmvn_opts])
    if front_end.matrix is not None:
        write_lines(output / "splice_opts", [front_end.splice_opts])
        write_object(output / "final.mat", front_end.matrix)
    elif front_end.delta_opts:
        write_lines(output / "delta_opts", [front_end.delta_opts])
