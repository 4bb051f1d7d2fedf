"""Searching utterances with one learner's scores, freely or guided by earlier lattices."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from boostkit.acoustic.scoring import Scorer
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.trellis import Trellis
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.lattice_store import read_trellis, unpack_archives
from boostkit.pipeline.store.learners.interface import Scores
from boostkit.pipeline.store.learners.mixtures import MixtureScores
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import SearchGraph
from boostkit.search.guide import Guide, PhoneGroups

if TYPE_CHECKING:
    from boostkit.search.joint import JointDecoder

MANY_GAUSSIANS = 6000
"""From here on, scoring only the pdfs in the beam is faster than scoring them all."""

Found = tuple[Trellis | None, bool]
"""An utterance's state-level lattice, and whether it ends in final states."""


class LearnerSearch:
    """Searches one graph. It keeps its arrays between utterances, so each thread needs its own."""

    def __init__(self, graph: SearchGraph, start: int, beams: Beams) -> None:
        self._graph, self._start, self._beams = graph, start, beams
        self._for_tables = Decoder(graph, beams)
        self._for_mixtures: dict[int, tuple[Scorer, JointDecoder]] = {}

    def _decoder_of(self, scores: MixtureScores) -> "JointDecoder":
        from boostkit.search.committee import Committee  # imports numba
        from boostkit.search.joint import JointDecoder

        scorer, features, scale = scores
        if id(scorer) not in self._for_mixtures:
            leaves = np.arange(len(scorer.offsets) - 1, dtype=np.int32)[:, None]
            alone = Committee.of(
                [scorer], [features.shape[1]], leaves, np.full(1, scale), False, False
            )
            self._for_mixtures[id(scorer)] = scorer, JointDecoder(self._graph, self._beams, alone)
        return self._for_mixtures[id(scorer)][1]

    def decode(self, scores: Scores, guide: Guide | None = None) -> Found:
        """Search one utterance. A guide confines Gaussian mixtures, unless it leaves no path."""
        if not isinstance(scores, MixtureScores):
            return self._for_tables.decode(self._start, scores.table())
        features = np.ascontiguousarray(scores.features[None])
        if guide and (found := self._decoder_of(scores).decode(self._start, features, guide))[1]:
            return found
        if len(scores.scorer.rows) < MANY_GAUSSIANS:
            return self._for_tables.decode(self._start, scores.table())
        return self._decoder_of(scores).decode(self._start, features)


class Lattices(NamedTuple):
    """Archives of a data set's lattices, and the model whose transition-ids they have."""

    archives: Sequence[Path]
    system: ModelDir


class Guides(NamedTuple):
    """Lattices that are attached to the shards, as guides for one model."""

    name: str
    groups: PhoneGroups
    directory: Path

    @staticmethod
    def attach(
        name: str, lattices: Lattices, system: ModelDir, dataset: Dataset, stage: Stage, jobs: Jobs
    ) -> "Guides":
        """Prepare to guide ``system``. An utterance without a lattice will be searched freely."""
        entries = unpack_archives(name, lattices.archives, lattices.system, stage, jobs)
        for shard in dataset.shards:
            shard.lattices[name] = [entries.get(key, "") for key in shard.keys]
        groups = PhoneGroups.of(system.transitions.ids, lattices.system.transitions.ids)
        return Guides(name, groups, lattices.archives[0].parent)

    def of(self, shard: Shard) -> Iterator[Guide | None]:
        """Yield each utterance's guide."""
        with EntryReader() as reader:
            for index in range(len(shard.keys)):
                trellis = read_trellis(reader, shard, self.name, index, self.directory)
                yield trellis and self.groups.guide(trellis)
