"""The files of a model directory, as each kind of learner reads them."""

import dataclasses
import functools
import shlex
from pathlib import Path

import numpy as np

from boostkit.errors import BoostkitError, about
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.config import read_config, split_options
from boostkit.formats.kaldi.job_tables import read_job_table
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.formats.own.network import NAME as NETWORK
from boostkit.formats.own.network import Network, read_network
from boostkit.formats.text import read_fields, read_joined, write_lines
from boostkit.options import flag
from boostkit.pipeline.store.dataset import Dataset

SUBSAMPLING_FILE = "frame_subsampling_factor"
_NOT_READ = {
    "*.fmpe": "an fMMI transform",
    "raw_trans.1": "a table of raw-feature fMLLR transforms",
    "tandem": "the mark of a tandem system's features",
    "final.nnet": "an nnet1 network",
}
"""Files without which a directory's mixtures give wrong scores."""


@dataclasses.dataclass(frozen=True)
class ModelFiles:
    """Each file is read when it is first needed."""

    path: Path
    model_file: Path | None = None
    """Another model than ``final.mdl``, with the same tree and features."""

    @property
    def model_path(self) -> Path:
        """Where the model is."""
        return self.model_file or self.path / "final.mdl"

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

    @property
    def input_dim(self) -> int | None:
        """The dimension that ``front_end`` must give, if it is known."""
        return None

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
        if dim != (wanted := self.input_dim or dim):
            raise BoostkitError(
                f"{self.model_path} needs features of dimension {wanted}, but "
                f"those of {dataset.path} come to {dim}. Make them as for its training data."
            )
        return adapted(front_end, transform_dir, dataset, dim) if transform_dir else front_end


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
    """Write the files from which ``front_end`` and Kaldi's scripts build the pipeline."""
    write_lines(output / "cmvn_opts", [front_end.cmvn_opts])
    if front_end.matrix is not None:
        write_lines(output / "splice_opts", [front_end.splice_opts])
        write_object(output / "final.mat", front_end.matrix)
    elif front_end.delta_opts:
        write_lines(output / "delta_opts", [front_end.delta_opts])
