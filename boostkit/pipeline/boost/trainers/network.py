"""Networks, on the tree of some alignments."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from boostkit.features.pipeline import AS_STORED
from boostkit.formats.own.network import NAME
from boostkit.pipeline.boost.rounds import Member, Sample, Trainer
from boostkit.pipeline.boost.trainers.mixtures import adapted_source, aligned_by_mixtures
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_options import (
    DeepOptions,
    NetworkOptions,
    TimeDelayOptions,
    TrainingOptions,
)
from boostkit.pipeline.train.network_training import train_network


class NetworkTrainer(Trainer):
    """A recurrent network, which needs the extra 'nnet'.

    It takes the labels and the inputs of adapted mixtures if it can, else of the first mixtures of
    its feature set, or of ALI. A feature set that no mixtures have is read as it is stored, with
    ALI's labels.
    """

    family = "networks"

    def _usual(self, **changes: object) -> TrainingOptions:
        return self.run.settings(NetworkOptions, direction="forward", **changes)

    def _options(self, sample: Sample, number: int) -> TrainingOptions:
        seed, start = self._usual().seed + number, self.run.options.start_from
        if start and not (start := start / str(number + 1)).joinpath(NAME).is_file():
            start = None
        return self.own(self._usual(frame_weights=sample.weights, seed=seed, start_from=start))

    def check(self) -> None:
        """Refuse bad options, or a missing PyTorch."""
        self._options(Sample(self.run.data), 0).check_tools()

    def _source(self, earlier: Sequence[Member]) -> Member | None:
        adapted = adapted_source(self.run, earlier, self.feature_set)
        if adapted or (self.run.transforms and not self.feature_set):
            return adapted
        own = [m for m in aligned_by_mixtures(earlier) if m.learner.feature_set == self.feature_set]
        return own[-1] if own else None

    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        """Train a network in ``out`` itself."""
        source, data = self._source(earlier), self.features(sample.data)
        ali = source.alignments if source else self.run.ali
        options, stored = self._options(sample, len(earlier)), self.feature_set and not source
        inputs = AS_STORED if stored else None
        learner = self.learner(out, ali, source.learner.adaptation if source else "")
        learner = dataclasses.replace(learner, adapted=False) if stored else learner
        further = [sample.teacher(learner, ali)] if sample.teacher else []
        train_network(data, self.run.lang, ali, out, options, self.run.jobs, inputs, further)
        return Member(learner, out, [ModelDir(out)], data, ali)


class TimeDelayNetwork(NetworkTrainer):
    """A time-delay network. It is judged on the competitors of the mixtures that it follows."""

    def _usual(self, **changes: object) -> TrainingOptions:
        return self.run.settings(TimeDelayOptions, **changes)

    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        """Train a network in ``out`` itself."""
        member, source = super().train(sample, out, earlier), self._source(earlier)
        is_shared = source and source.data == member.data
        return member._replace(denlats=source.denlats) if source and is_shared else member


class DeepNetwork(TimeDelayNetwork):
    """A deeper one, which is sized by the hours of speech."""

    def _usual(self, **changes: object) -> TrainingOptions:
        return self.run.settings(DeepOptions, **changes)


KINDS = {"network": NetworkTrainer, "tdnn": TimeDelayNetwork, "deep-tdnn": DeepNetwork}
