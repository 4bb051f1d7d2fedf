"""A recurrent network, on the tree and features of some alignments. It needs the extra 'nnet'."""

from collections.abc import Sequence
from pathlib import Path

from boostkit.acoustic.recurrent import load_torch
from boostkit.errors import BoostkitError
from boostkit.pipeline.boost.rounds import Member, Sample, Trainer, outdated
from boostkit.pipeline.boost.trainers.mixtures import adapted_source, aligned_by_mixtures
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_training import NetworkOptions, train_network


class Network(Trainer):
    """It follows adapted mixtures if it can, else the first mixtures of its feature set, or ALI."""

    family = "networks"

    def _options(self, sample: Sample, number: int) -> NetworkOptions:
        seed = self.run.settings(NetworkOptions, direction="forward").seed + number
        changes = {"direction": "forward", "frame_weights": sample.weights, "seed": seed}
        return self.own(self.run.settings(NetworkOptions, **changes))

    def check(self) -> None:
        """Refuse bad options, or a missing PyTorch."""
        self._options(Sample(self.run.data), 0)
        load_torch()

    def _source(self, earlier: Sequence[Member]) -> Member | None:
        adapted = adapted_source(self.run, earlier, self.feature_set)
        if adapted or (self.run.transforms and not self.feature_set):
            return adapted
        own = [m for m in aligned_by_mixtures(earlier) if m.learner.feature_set == self.feature_set]
        if self.feature_set and not own:
            raise BoostkitError(
                f"--learners: a network on {self.feature_set} needs mixtures on those features in "
                "an earlier round, whose alignments it learns."
            )
        return own[-1] if own else None

    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        """Train a network in ``out`` itself."""
        source, data = self._source(earlier), self.features(sample.data)
        ali, options = (
            source.alignments if source else self.run.ali,
            self._options(sample, len(earlier)),
        )
        train_network(data, self.run.lang, ali, out, options, self.run.jobs, outdated(out))
        learner = self.learner(out, ali, source.learner.adaptation if source else "")
        return Member(learner, out, [ModelDir(out)], data, ali)


KINDS = {"network": Network}
