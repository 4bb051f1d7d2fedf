"""Networks, on the tree and features of some alignments."""

from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.pipeline.boost.rounds import Member, Sample, Trainer
from boostkit.pipeline.boost.trainers.mixtures import adapted_source, aligned_by_mixtures
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_options import (
    NetworkOptions,
    TimeDelayOptions,
    TrainingOptions,
)
from boostkit.pipeline.train.network_training import train_network


class Network(Trainer):
    """A recurrent network, which needs the extra 'nnet'.

    It follows adapted mixtures if it can, else the first mixtures of its feature set, or ALI.
    """

    family = "networks"

    def _options(self, sample: Sample, number: int) -> TrainingOptions:
        seed = self.run.settings(NetworkOptions, direction="forward").seed + number
        changes = {"direction": "forward", "frame_weights": sample.weights, "seed": seed}
        return self.own(self.run.settings(NetworkOptions, **changes))

    def check(self) -> None:
        """Refuse bad options, or a missing PyTorch."""
        self._options(Sample(self.run.data), 0).check_tools()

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
        train_network(data, self.run.lang, ali, out, options, self.run.jobs)
        learner = self.learner(out, ali, source.learner.adaptation if source else "")
        return Member(learner, out, [ModelDir(out)], data, ali)


class TimeDelayNetwork(Network):
    """A time-delay network. It is judged on the competitors of the mixtures that it follows."""

    def _options(self, sample: Sample, number: int) -> TrainingOptions:
        seed = self.run.settings(TimeDelayOptions).seed + number
        return self.own(
            self.run.settings(TimeDelayOptions, frame_weights=sample.weights, seed=seed)
        )

    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        """Train a network in ``out`` itself."""
        member, source = super().train(sample, out, earlier), self._source(earlier)
        is_shared = source and source.data == member.data
        return member._replace(denlats=source.denlats) if source and is_shared else member


KINDS = {"network": Network, "tdnn": TimeDelayNetwork}
