"""A learner scores the frames of a shard. Alignment, lattices and frame weights need no more."""

import dataclasses
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from boostkit.arrays import Floats, Ints
from boostkit.errors import BoostkitError
from boostkit.options import Options, option, recast
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.model_files import ModelFiles

CHAIN_SCALE = 10.0
"""Kaldi's ``--post-decode-acwt``, which gives a chain model the LM weights of other models."""


@dataclasses.dataclass(frozen=True)
class Nnet3Options(Options):
    """What Kaldi's scripts take for an nnet3 model, under the same names."""

    online_ivector_dir: Path | None = option(None, "nnet3: directory of the data's i-vectors")
    frames_per_chunk: int = option(50, "nnet3: frames that are computed together", least=1)
    extra_left_context: int = option(0, "recurrent nnet3: more frames before a chunk", least=0)
    extra_right_context: int = option(0, "recurrent nnet3: more frames after a chunk", least=0)
    extra_left_context_initial: int = option(
        -1, "recurrent nnet3: --extra-left-context of the first chunk, unless -1", least=-1
    )
    extra_right_context_final: int = option(
        -1, "recurrent nnet3: --extra-right-context of the last chunk, unless -1", least=-1
    )


class SpeakerInputs(NamedTuple):
    """What a learner may need of a data set besides its features."""

    transform_dir: Path | None = None
    """Holds ``trans.*``."""
    nnet3: Nnet3Options = Nnet3Options()

    @staticmethod
    def of(options: Options) -> "SpeakerInputs":
        """Take them from those of a step's options that it has."""
        return SpeakerInputs(getattr(options, "transform_dir", None), recast(Nnet3Options, options))


class Scores(Protocol):
    """One utterance's scaled log-likelihoods. They may be computed only when asked for."""

    def table(self, pdfs: Ints | None = None) -> Floats:
        """Return (frames, pdfs), for the given pdfs or all."""

    def pairs(self, frames: Ints, pdfs: Ints) -> Floats:
        """Return the score of ``pdfs[i]`` on ``frames[i]``, for each ``i``."""


class _Table(NamedTuple):
    values: Floats

    def table(self, pdfs: Ints | None = None) -> Floats:
        return self.values if pdfs is None else self.values.take(pdfs, axis=1)

    def pairs(self, frames: Ints, pdfs: Ints) -> Floats:
        return self.values[frames, pdfs]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Learner:
    """A model that is ready to score one data set. Jobs get it, so it must suit ``codec.save``.

    A kind of learner defines ``holds``, ``load`` and ``log_likelihoods``.
    """

    NOUN: ClassVar[str]
    """Completes "DIR holds ..." in messages."""
    FILES: ClassVar[tuple[str, ...]] = ()
    """Names or patterns of its own files in a model directory, which are copied with the model."""
    RANK: ClassVar[int] = 0
    """Kinds that are known by a file of their own come before those known by ``final.mdl``."""
    TAKES_TRANSFORMS: ClassVar[bool] = False
    """Whether its features can be adapted by fMLLR."""
    SHARES_SEARCH: ClassVar[bool] = False
    """Whether it can be a member of a sum or product of learners."""
    LM_WEIGHT: ClassVar[float | None] = None
    """At which it votes in an ensemble that has not been tuned, if not at that of mixtures."""

    scale: float = 1.0
    """Brings its log-likelihoods to the range of mixtures', so that all kinds suit the same beams
    and LM weights, and can vote together. Lattices hold the scaled scores."""
    subsampling: int = 1
    """Frames of the features per frame that it scores."""

    @property
    def look_ahead(self) -> float:
        """The default of ``--look-ahead``. It suits only scores that change slowly."""
        return 0.0

    @classmethod
    def holds(cls, system: ModelFiles) -> bool:
        """Tell whether a model directory is of this kind."""
        raise NotImplementedError

    @classmethod
    def load(cls, system: ModelFiles, dataset: Dataset, inputs: SpeakerInputs) -> "Learner":
        """Read the model, and check that it can score the data set."""
        raise NotImplementedError

    @classmethod
    def load_classifier(
        cls, system: ModelFiles, dataset: Dataset, inputs: SpeakerInputs
    ) -> "PosteriorLearner":
        """Like ``load``, for a kind that can also give posteriors."""
        raise BoostkitError(f"{system.path} holds {cls.NOUN}, which gives no posteriors.")

    @classmethod
    def input_dim(cls, system: ModelFiles) -> int | None:
        """Return the dimension that the model's front end must give, if that can be told."""
        return None

    @classmethod
    def input_files(cls, system: ModelFiles, data: Path, inputs: SpeakerInputs) -> list[Path]:
        """List what its scores of one data directory depend on, besides features and model."""
        return []

    @classmethod
    def options_used(cls, system: ModelFiles) -> Collection[str]:
        """Name the fields of ``Nnet3Options`` that it obeys."""
        return ()

    @classmethod
    def is_chain(cls, system: ModelFiles) -> bool:
        """Tell whether the model was trained to be searched at an acoustic scale of 1."""
        return False

    def log_likelihoods(self, shard: Shard) -> Iterator[Floats]:
        """Yield each utterance's (frames, pdfs), with the frames of ``shard.subsampled``."""
        raise NotImplementedError

    def score(self, shard: Shard) -> Iterator[Scores]:
        """Yield each utterance's scores. A kind that can score single pdfs faster redefines it."""
        for table in self.log_likelihoods(shard):
            yield _Table(scaled(np.ascontiguousarray(table, np.float32), self.scale))


@dataclasses.dataclass(frozen=True, eq=False)
class PosteriorLearner(Learner):
    """A learner whose likelihoods are posteriors, divided by the priors."""

    def log_priors(self) -> Floats:
        """Return that of each pdf."""
        raise NotImplementedError

    def log_posteriors(self, shard: Shard) -> Iterator[Floats]:
        """Yield each utterance's (frames, pdfs)."""
        raise NotImplementedError

    def log_likelihoods(self, shard: Shard) -> Iterator[Floats]:
        """Divide by the priors."""
        log_priors = self.log_priors()
        return (table - log_priors for table in self.log_posteriors(shard))


def scaled(scores: Floats, scale: float) -> Floats:
    """Multiply scores in place."""
    if scale != 1:
        scores *= scale
    return scores
