"""What the state-level methods share: the training data, and fitting mixtures to it."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from boostkit.acoustic import ml
from boostkit.acoustic.scoring import Scorer
from boostkit.arrays import Array, Doubles
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.model import Mixtures, Model
from boostkit.jobs.executors import Jobs, Result, Task
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.decode import forced_alignment
from boostkit.pipeline.decode.forced_alignment import Aligner, AlignOptions, Lexicon
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import FrameStore, frame_weights
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train import ml_jobs
from boostkit.pipeline.train.ml_jobs import Labels

_LEAST_WEIGHT = 1e-6  # of the mean: a state that lost all its frames is trained on all of them


@dataclasses.dataclass(frozen=True)
class ExpertOptions(AlignOptions):
    """The rounds, and the training of each learner."""

    rounds: int = option(5, "most learners", least=1, most=1000)
    num_iters: int = option(12, "updates of each learner", least=1)
    frame_weights: str = option("", "table of a weight per frame, which multiplies the method's")
    seed: int = option(0, "seed for resampling and for splitting Gaussians", least=0)


class Expert(NamedTuple):
    """One learner."""

    mixtures: Mixtures
    counts: Doubles
    """The weight of each pdf's frames in its training set."""


class Verdict(NamedTuple):
    """What a method makes of a new learner."""

    alpha: float
    """0 if it is no use."""
    figures: dict[str, float]
    stop: str = ""
    """Why no round can follow."""


@dataclasses.dataclass(frozen=True)
class Workshop:
    """The aligned data, and where work on it runs. Rounds count from 1."""

    dataset: Dataset
    lang: LangDir
    base: ModelDir
    labels: Labels
    options: ExpertOptions
    stage: Stage
    jobs: Jobs

    def store(self, name: str, number: int, dtype: str = "<f8") -> FrameStore:
        """Name per-frame values of a round. Those called ``weights`` are what it trains on."""
        return FrameStore(self.stage.scratch / f"{name}.{number}", dtype)

    def run(self, function: Callable[[Task, Shard], Result], task: Task, name: str) -> Result:
        """Run a job over the shards."""
        return self.jobs.run(function, task, self.dataset.shards, self.stage, name)

    def counts(self, weights: FrameStore | None = None) -> Doubles:
        """Sum the weights of each pdf's frames, or else count them."""
        ids, total = self.labels.ids, np.zeros(self.base.tree.num_pdfs)
        for shard in self.dataset.shards:
            alignment, given = self.labels.read(shard)
            own = given * frame_weights(weights, shard)
            total += np.bincount(ids.pdf[alignment], own, len(total))
        return total

    def _balanced(self, number: int) -> Labels:
        """Scale each pdf's weights to mean 1, since the thresholds of training count frames."""
        weights, plain = self.store("weights", number), self.counts()
        counts, balanced = self.counts(weights), self.store("balanced", number, "<f4")
        floor = _LEAST_WEIGHT * counts.sum() / plain.sum() or 1.0
        scales = plain / np.maximum(counts + floor * plain, 1e-300)
        for shard in self.dataset.shards:
            alignment, given = self.labels.read(shard)
            scale: Array = scales[self.labels.ids.pdf[alignment]]
            balanced.write(shard, given * (weights.read(shard) + floor) * scale)
        return self.labels._replace(weights=balanced)

    def _realigned(self, labels: Labels, mixtures: Mixtures, number: int) -> Labels:
        model, store = (
            Model(self.base.model.transitions, mixtures),
            self.store("ali", number, "<i4"),
        )
        lexicon = Lexicon.read(self.lang)
        aligner = Aligner.of(lexicon, self.base.tree, model, labels.front_end, self.options)
        self.run(forced_alignment.align_shard, (aligner, store), f"align.{number}")
        return labels._replace(alignments=store)

    def fit(self, number: int, *, viterbi: bool) -> Expert:
        """Train a round's mixtures on its weights.

        They grow from one Gaussian to the base model's sizes, on its alignments. With ``viterbi``
        they start as the base model instead, and align the data again halfway.
        """
        labels, mixtures = self._balanced(number), self.base.model.mixtures
        sizes, iterations = np.diff(mixtures.offsets), self.options.num_iters
        if not viterbi:
            per_pdf = self.run(ml_jobs.accumulate_pdfs, labels, f"acc.{number}.0")
            mixtures = ml.single_gaussians(per_pdf).stored()
        growing = max(2 * iterations // 3, 1)
        for iteration in range(1, iterations + 1):
            if viterbi and iteration == iterations // 2 + 1:
                labels = self._realigned(labels, mixtures, number)
            task = labels, Scorer.of(mixtures), False
            stats = self.run(ml_jobs.accumulate, task, f"acc.{number}.{iteration}")
            gaussians = ml.update(mixtures, stats.moments)
            if not viterbi and iteration <= growing:
                targets = np.ceil(sizes * iteration / growing).astype(np.int64)
                random = np.random.default_rng([self.options.seed, number, iteration])
                gaussians = ml.split(gaussians, targets, random)
            mixtures = gaussians.stored()
        self.store("balanced", number).remove()
        self.store("ali", number).remove()
        return Expert(mixtures, self.counts(self.store("weights", number)))

    def unadapted(self, mixtures: Mixtures, number: int) -> Mixtures:
        """Move a learner's Gaussians to the features before fMLLR, for a speaker's first pass."""
        task = self.labels, Scorer.of(mixtures), True
        stats = self.run(ml_jobs.accumulate, task, f"acc_alimdl.{number}")
        return ml.update(mixtures, stats.moments, remove=False).stored()


class Method(Protocol):
    """A rule that judges learners and weighs frames. Its state lies in the workshop's stores."""

    @property
    def kind(self) -> str:
        """As in ``ensemble.json``."""

    @property
    def viterbi(self) -> bool:
        """As in ``Workshop.fit``."""

    def first(self) -> Expert:
        """Return learner 1, which has the base model's mixtures."""

    def judge(self, experts: list[Expert], alphas: list[float]) -> Verdict:
        """Judge the last learner, given the others' alphas, and store the next round's weights."""


def sampled_frames(shard: Shard, stride: int) -> Array:
    """Pick every so many frames of each utterance, the same ones however the data is cut."""
    lengths = np.diff(shard.bounds)
    within = np.arange(shard.bounds[-1]) - np.repeat(shard.bounds[:-1] - lengths // 2, lengths)
    return within % stride == 0
