"""One decoding pass for all the learners of an ensemble."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.joint_tree import stacked_leaves
from boostkit.acoustic.scoring import Scorer, score_all
from boostkit.arrays import Doubles, Floats, Ints
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import portable
from boostkit.pipeline.decode.decode_dir import DecodeOptions, decode_directory
from boostkit.pipeline.decode.graph import graph_for
from boostkit.pipeline.decode.joint_model import joint_of
from boostkit.pipeline.decode.lattice_search import Acoustics
from boostkit.pipeline.decode.learner_search import Found
from boostkit.pipeline.decode.posterior_acoustics import Posteriors
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.learners.network import NetworkLearner
from boostkit.pipeline.store.likelihood_scale import mean_scale
from boostkit.pipeline.store.model_dir import ModelDir, table_files
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import SearchGraph, search_graph
from boostkit.search.single_stream import single_stream_graph


class Members(NamedTuple):
    """The learners that search together."""

    exp: Path
    kind: str
    systems: list[ModelDir]
    adapted: list[bool]
    weights: Doubles
    """Positive, with sum 1."""


class Models(NamedTuple):
    """Gaussian mixtures and perhaps networks, and the pdf in each of every joint pdf."""

    scorers: list[Scorer]
    """That of a network has no Gaussians."""
    front_ends: list[FrontEnd]
    networks: list[NetworkLearner | None]
    leaves: Ints
    weights: Doubles

    @property
    def levelled(self) -> bool:
        """Scores of different features or kinds have different units, and need a common level."""
        return any(self.networks) or len({front_end.digest for front_end in self.front_ends}) > 1

    def inputs(self, shard: Shard) -> Iterator[list[Floats]]:
        """Yield for each utterance the features of the mixtures, and the networks' scores."""
        scores = [network.score(shard) if network else None for network in self.networks]
        for features in feature_cache.by_utterance(shard, self.front_ends):
            pairs = zip(scores, features, strict=True)
            yield [next(own).table() if own else frames for own, frames in pairs]


class StateLocked(NamedTuple):
    """All models are in the same state, whose score is their weighted sum or product."""

    models: Models
    summed: bool

    def lay_out(self, fst: Fst, ids: TransitionIds) -> SearchGraph:
        """Label the arcs with joint pdfs."""
        return search_graph(fst, ids.pdf)

    def search(self, graph: SearchGraph, start: int, beams: Beams, shard: Shard) -> Iterator[Found]:
        """Decode, scoring only what the search reaches."""
        from boostkit.search.committee import Committee  # imports numba
        from boostkit.search.joint import JointDecoder

        (scorers, _, networks, leaves, weights), decoder = self.models, None
        for features in self.models.inputs(shard):
            widths = [own.shape[1] for own in features]
            dims = [0 if net else width for net, width in zip(networks, widths, strict=True)]
            decoder = decoder or JointDecoder(
                graph,
                beams,
                Committee.of(scorers, dims, leaves, weights, self.summed, self.models.levelled),
            )
            padded = np.zeros((len(dims), len(features[0]), max(widths)), np.float32)
            for own, place in zip(features, padded, strict=True):
                place[:, : own.shape[1]] = own
            yield decoder.decode(start, padded)


class SingleStream(NamedTuple):
    """Each phone of a path is scored by one model."""

    models: Models

    def lay_out(self, fst: Fst, ids: TransitionIds) -> SearchGraph:
        """Give each model its own copy of the phones."""
        sizes = [len(scorer.offsets) - 1 for scorer in self.models.scorers]
        columns = stacked_leaves(self.models.leaves, sizes)
        return single_stream_graph(fst, ids, columns, self.models.weights)

    def search(self, graph: SearchGraph, start: int, beams: Beams, shard: Shard) -> Iterator[Found]:
        """Decode, with as many states alive for each model as for one alone."""
        scorers = self.models.scorers
        decoder = Decoder(graph, beams._replace(max_active=beams.max_active * len(scorers)))
        for features in self.models.inputs(shard):
            pairs = zip(scorers, features, strict=True)
            tables = [score_all(one, own) if one.most else own for one, own in pairs]
            for table in tables if self.models.levelled else ():
                table -= table.max(axis=1, keepdims=True)
            yield decoder.decode(start, np.hstack(tables))


class Scaled(NamedTuple):
    """Acoustics whose combined log-likelihoods count ``scale`` times, in the lattices too."""

    acoustics: Acoustics
    scale: float

    def lay_out(self, fst: Fst, ids: TransitionIds) -> SearchGraph:
        """Leave it to the acoustics."""
        return self.acoustics.lay_out(fst, ids)

    def search(self, graph: SearchGraph, start: int, beams: Beams, shard: Shard) -> Iterator[Found]:
        """Decode with the scale in the pruning, and then put it into the costs."""
        beams = beams._replace(acoustic_scale=beams.acoustic_scale * self.scale)
        for found, whole in self.acoustics.search(graph, start, beams, shard):
            yield found and found._replace(acoustic_cost=found.acoustic_cost * self.scale), whole


def _scorer(system: ModelDir) -> Scorer:
    if not system.is_network:
        return Scorer.of(system.model.mixtures)
    return Scorer(np.zeros(system.transitions.num_pdfs + 1, np.int64), np.zeros((0, 0), "f4"), 0)


def _acoustics(
    members: Members, leaves: Ints, combine: str, dataset: Dataset, transforms: Path | None
) -> Acoustics:
    front_ends = [
        system.front_end(dataset, transforms if adapted else None)
        for system, adapted in zip(members.systems, members.adapted, strict=True)
    ]
    if members.kind in ("classifiers", "networks"):
        return Posteriors.of(members.systems, front_ends, members.weights, linear=combine == "sum")
    networks = [
        NetworkLearner(system.network, front_end) if system.is_network else None
        for system, front_end in zip(members.systems, front_ends, strict=True)
    ]
    scorers = list(map(_scorer, members.systems))
    models = Models(scorers, front_ends, networks, leaves, members.weights)
    way = (
        SingleStream(models)
        if combine == "single-stream"
        else StateLocked(models, combine == "sum")
    )
    scale = mean_scale(members.systems, members.weights)
    return way if scale == 1 else Scaled(way, scale)


def decode_jointly(
    members: Members,
    combine: str,
    lang: Path,
    data: Path,
    out: Path,
    options: DecodeOptions,
    jobs: Jobs,
) -> None:
    """Make the decode directory ``out`` by one search."""
    joint = joint_of(members.systems, members.exp, out / "tree_of_tuples")
    graph = graph_for(lang, joint.system.path, out / "graph")
    files = [path for system in members.systems for path in system.files]
    files += table_files(options.transform_dir, "trans")
    settings = portable(options), combine, members.kind, members.adapted, members.weights
    with decode_directory(graph, data, out, files, settings, jobs) as work:
        if work:
            acoustics = _acoustics(
                members, joint.leaves, combine, work.dataset, options.transform_dir
            )
            work.run(joint.system, acoustics, joint.transitions.ids, options.beams)
