"""boostkit's own networks. Its ``final.mdl`` has only the transitions."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from boostkit.arrays import Floats
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.own.network import NAME, Network
from boostkit.networks import recurrent, time_delay
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.learners.interface import PosteriorLearner, SpeakerInputs
from boostkit.pipeline.store.model_files import ModelFiles

NETWORK_SCALE = 1.6
"""Unscaled, a network's best LM weight is near 9, and that of mixtures is 15."""
_STEEPER = np.float32(2.0)
"""Below the level of chance, a time-delay network's log posteriors fall so much faster again.
Unlikely states then leave the beam sooner, which halves the search."""


def running_of(network: Network) -> recurrent.RecurrentRunning | time_delay.Running:
    """Make a network of either kind ready to score utterances."""
    return (
        recurrent.RecurrentRunning(network) if network.is_recurrent else time_delay.Running(network)
    )


@dataclasses.dataclass(frozen=True, eq=False)
class NetworkLearner(PosteriorLearner):
    """Posteriors, divided by the priors."""

    NOUN = "a network"
    FILES = (NAME,)
    TAKES_TRANSFORMS = SHARES_SEARCH = True

    network: Network
    front_end: FrontEnd
    scale: float = dataclasses.field(default=NETWORK_SCALE, kw_only=True)

    @property
    def look_ahead(self) -> float:
        """This much cost a time-delay network no accuracy on our dev set."""
        return 0.0 if self.network.is_recurrent else 0.08

    @classmethod
    def holds(cls, system: ModelFiles) -> bool:
        """Look for the network's file."""
        return (system.path / NAME).exists()

    @classmethod
    def load(cls, system: ModelFiles, dataset: Dataset, inputs: SpeakerInputs) -> "NetworkLearner":
        """Read the network."""
        return cls(system.network, system.front_end(dataset, inputs.transform_dir))

    load_classifier = load

    @classmethod
    def input_dim(cls, system: ModelFiles) -> int:
        """Return the width of its input."""
        return len(system.network.mean)

    def log_priors(self) -> Floats:
        """Return that of each pdf's output."""
        return self.network.log_priors[self.network.outputs]

    def log_posteriors(self, shard: Shard) -> Iterator[Floats]:
        """Run the network on each utterance."""
        running = running_of(self.network)
        for (features,) in feature_cache.by_utterance(shard, [self.front_end]):
            yield running.log_posteriors(features)

    def log_likelihoods(self, shard: Shard) -> Iterator[Floats]:
        """Divide by the priors."""
        chance, log_priors = np.float32(-np.log(len(self.network.log_priors))), self.log_priors()
        for table in self.log_posteriors(shard):
            if not self.network.is_recurrent:
                table += _STEEPER * np.minimum(table - chance, 0)
            yield table - log_priors


KIND = NetworkLearner
