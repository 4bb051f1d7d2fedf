"""One decoding pass for all the learners of an ensemble."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.joint_tree import stacked_leaves
from boostkit.arrays import Doubles, Ints
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import portable
from boostkit.pipeline.decode.decode_dir import DecodeOptions, decode_directory
from boostkit.pipeline.decode.graph import graph_for
from boostkit.pipeline.decode.joint_model import joint_of
from boostkit.pipeline.decode.lattice_search import Acoustics, OneLearner
from boostkit.pipeline.decode.learner_search import Found
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.learners.interface import SpeakerInputs, scaled
from boostkit.pipeline.store.learners.joint import JointClassifier, JointLearner
from boostkit.pipeline.store.likelihood_scale import mean_scale
from boostkit.pipeline.store.model_dir import ModelDir, table_files
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import SearchGraph
from boostkit.search.single_stream import single_stream_graph


class Members(NamedTuple):
    """The learners that search together."""

    exp: Path
    kind: str
    systems: list[ModelDir]
    adapted: list[bool]
    weights: Doubles
    """Positive, with sum 1."""


class SingleStream(NamedTuple):
    """Each phone of a path is scored by one member."""

    learner: JointLearner
    sizes: list[int]
    """Each member's number of pdfs."""

    def lay_out(self, fst: Fst, ids: TransitionIds) -> SearchGraph:
        """Give each member its own copy of the phones."""
        columns = stacked_leaves(self.learner.leaves, self.sizes)
        return single_stream_graph(fst, ids, columns, self.learner.weights)

    def search(self, graph: SearchGraph, start: int, beams: Beams, shard: Shard) -> Iterator[Found]:
        """Decode, with as many states alive for each member as for one alone."""
        decoder = Decoder(graph, beams._replace(max_active=beams.max_active * len(self.sizes)))
        for scores in self.learner.score(shard):
            tables = [part.table() for part in scores.parts]
            for table in tables if scores.levelled else ():
                table -= table.max(axis=1, keepdims=True)
            yield decoder.decode(start, scaled(np.hstack(tables), scores.scale))


def _acoustics(
    members: Members, leaves: Ints, combine: str, dataset: Dataset, transforms: Path | None
) -> Acoustics:
    _, kind, systems, adapted, weights = members
    inputs = [SpeakerInputs(transforms if is_adapted else None) for is_adapted in adapted]
    given, summed = list(zip(systems, inputs, strict=True)), combine == "sum"
    if kind in ("classifiers", "networks"):
        for system in systems[1:]:
            systems[0].check_made(system.path)
        classifiers = [system.kind.load_classifier(system, dataset, own) for system, own in given]
        return OneLearner(JointClassifier.of(systems[0], classifiers, weights, summed=summed))
    # A likelihood_scale applies to the combination, and not to each member.
    learners = [system.kind.load(system, dataset, own) for system, own in given]
    joint = JointLearner(learners, leaves, weights, summed, scale=mean_scale(systems, weights))
    if combine == "single-stream":
        return SingleStream(joint, [system.transitions.num_pdfs for system in systems])
    return OneLearner(joint)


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
