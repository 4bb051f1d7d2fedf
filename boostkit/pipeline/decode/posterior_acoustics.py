"""Decoding with learners that give posteriors: networks, and mixtures used as classifiers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import posteriors
from boostkit.acoustic.posteriors import Classifier
from boostkit.acoustic.scoring import Scorer
from boostkit.arrays import Doubles, Floats, Ints
from boostkit.errors import BoostkitError
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.formats.own.network import Network
from boostkit.pipeline.decode.learner_search import Found
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.learners.network import NETWORK_SCALE, running_of
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import SearchGraph, search_graph


def _learner(system: ModelDir) -> tuple[Classifier | Network, Floats]:
    """Return a learner, and the log prior of each pdf."""
    if system.is_network:
        return system.network, system.network.log_priors[system.network.outputs]
    mixtures, counts = system.model.mixtures, read_object(system.path / "final.occs", "vector")
    if len(counts) != len(mixtures.offsets) - 1 or not 0 <= counts.min() <= counts.max() > 0:
        raise BoostkitError(f"{system.path / 'final.occs'} is not its model's. Train it again.")
    log_priors = posteriors.log_shares(counts)
    return Classifier.of(Scorer.of(mixtures), mixtures.dim, log_priors), log_priors


def _clusters(system: ModelDir, pdfs: int) -> Ints | None:
    if not (path := system.path / "clusters").exists():
        return None
    clusters = read_object(path, "int-vector")
    if len(clusters) != pdfs:
        raise BoostkitError(f"{path} is not its model's. Train it again.")
    return np.unique(clusters, return_inverse=True)[1].astype(np.int32)


class Posteriors(NamedTuple):
    """The learners' posteriors are merged, then divided by their priors, merged in the same way."""

    learners: list[Classifier | Network]
    front_ends: list[FrontEnd]
    weights: Doubles
    linear: bool
    log_priors: Floats
    clusters: Ints | None

    @staticmethod
    def of(
        systems: Sequence[ModelDir], front_ends: list[FrontEnd], weights: Doubles, *, linear: bool
    ) -> "Posteriors":
        """Load learners that have one tree. The weights are positive, with sum 1."""
        for system in systems[1:]:
            systems[0].check_made(system.path)
        learners, priors = zip(*map(_learner, systems), strict=True)
        log_priors = posteriors.merged(iter(priors), weights, linear=linear)
        clusters = _clusters(systems[0], len(log_priors))
        return Posteriors(list(learners), front_ends, weights, linear, log_priors, clusters)

    def log_posteriors(self, shard: Shard) -> Iterator[Floats]:
        """Yield each utterance's merged posteriors, as (frames, pdfs)."""
        ready = [running_of(one) if isinstance(one, Network) else one for one in self.learners]
        for features in feature_cache.by_utterance(shard, self.front_ends):
            tables = (one.log_posteriors(own) for one, own in zip(ready, features, strict=True))
            yield posteriors.merged(
                posteriors.within_clusters(tables, self.clusters), self.weights, linear=self.linear
            )

    def scores(self, shard: Shard) -> Iterator[Floats]:
        """Yield each utterance's scaled log-likelihoods."""
        for table in self.log_posteriors(shard):
            table -= self.log_priors
            if isinstance(self.learners[0], Network):
                table *= NETWORK_SCALE
            yield table

    def lay_out(self, fst: Fst, ids: TransitionIds) -> SearchGraph:
        """Label the arcs with the pdfs, which the learners share."""
        return search_graph(fst, ids.pdf)

    def search(self, graph: SearchGraph, start: int, beams: Beams, shard: Shard) -> Iterator[Found]:
        """Decode each utterance of a shard."""
        decoder = Decoder(graph, beams)
        return (decoder.decode(start, table) for table in self.scores(shard))
