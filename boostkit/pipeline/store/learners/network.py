"""boostkit's own networks. Its ``final.mdl`` has only the transitions."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from boostkit.acoustic import recurrent, time_delay
from boostkit.arrays import Floats
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.own.network import NAME, Network
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.learners.interface import Learner, SpeakerInputs

if TYPE_CHECKING:
    from boostkit.pipeline.store.model_dir import ModelDir

NETWORK_SCALE = 1.6
"""Unscaled, a network's best LM weight is near 9, and that of mixtures is 15."""
_STEEPER = np.float32(2.0)
"""Below the level of chance, a time-delay network's log posteriors fall so much faster again.
Unlikely states then leave the beam sooner, which halves the search."""


def running_of(network: Network) -> recurrent.Running | time_delay.Running:
    """Make a network of either kind ready to score utterances."""
    return recurrent.Running(network) if network.is_recurrent else time_delay.Running(network)


@dataclasses.dataclass(frozen=True, eq=False)
class NetworkLearner(Learner):
    """Posteriors, divided by the priors."""

    NOUN = "a network"
    FILES = (NAME,)
    TAKES_TRANSFORMS = True

    network: Network
    front_end: FrontEnd
    scale: float = dataclasses.field(default=NETWORK_SCALE, kw_only=True)

    @property
    def look_ahead(self) -> float:
        """This much cost a time-delay network no accuracy on our dev set."""
        return 0.0 if self.network.is_recurrent else 0.08

    @classmethod
    def holds(cls, system: "ModelDir") -> bool:
        """Look for the network's file."""
        return (system.path / NAME).exists()

    @classmethod
    def load(cls, system: "ModelDir", dataset: Dataset, inputs: SpeakerInputs) -> "NetworkLearner":
        """Read the network."""
        return cls(system.network, system.front_end(dataset, inputs.transform_dir))

    def log_likelihoods(self, shard: Shard) -> Iterator[Floats]:
        """Run the network on each utterance."""
        network = self.network
        running, log_priors = running_of(network), network.log_priors[network.outputs]
        chance = np.float32(-np.log(len(network.log_priors)))
        for (features,) in feature_cache.by_utterance(shard, [self.front_end]):
            table = running.log_posteriors(features)
            if not network.is_recurrent:
                table += _STEEPER * np.minimum(table - chance, 0)
            yield table - log_priors


KIND = NetworkLearner
