"""Decoding shards into lattices, for test sets and for denominator lattices."""

import contextlib
import dataclasses
import functools
import itertools
import logging
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from boostkit.errors import about
from boostkit.formats import resident
from boostkit.formats.kaldi.fst import ILABEL, TARGET, Fst
from boostkit.formats.kaldi.lattice import Lattice
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.determinize import determinize
from boostkit.options import Options, option
from boostkit.pipeline.decode.guides import Guides
from boostkit.pipeline.decode.learner_search import Found, LearnerSearch
from boostkit.pipeline.decode.stored_layout import stored_layout
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.job_output import part_file
from boostkit.pipeline.store.learners.interface import Learner
from boostkit.pipeline.store.model_files import mismatch
from boostkit.search.decoder import Beams
from boostkit.search.graph import SearchGraph, search_graph
from boostkit.search.guide import NO_GUIDE

log = logging.getLogger(__name__)

PIECES = 8
"""Shards per worker: the cost of a frame varies severalfold between speakers."""

_CHECKED_ARCS = 100_000
_lock = threading.Lock()
_graphs: dict[tuple[str, Path], tuple[SearchGraph, int]] = {}


@dataclasses.dataclass(frozen=True)
class SearchOptions(Options):
    """The width of the search."""

    beam: float = option(13.0, "search beam", above=0)
    lattice_beam: float = option(6.0, "paths within this of the best are kept", above=0)
    max_active: int = option(7000, "most states alive on a frame", least=1)
    min_active: int = option(200, "the beam widens to keep so many states alive", least=1)
    acwt: float = option(0.083333, "acoustic scale for pruning", above=0)
    look_ahead: float | None = option(
        None,
        "further scale on the latest frame's score in pruning; 0.125 nearly halves the search with "
        "mixtures, for some more errors (default: 0.08 for a time-delay network, else 0)",
        least=0,
    )

    @property
    def beams(self) -> Beams:
        """The form that the decoder takes."""
        actives = self.max_active, self.min_active
        return Beams(self.acwt, self.beam, self.lattice_beam, *actives, self.look_ahead)


class Acoustics(Protocol):
    """What scores the frames in a pass. Jobs get it, so it must suit ``codec.save``."""

    def lay_out(self, fst: Fst, ids: TransitionIds) -> SearchGraph:
        """Prepare the graph, keeping the number of its start state."""

    def search(self, graph: SearchGraph, start: int, beams: Beams, shard: Shard) -> Iterator[Found]:
        """Decode each utterance of a shard."""


class OneLearner(NamedTuple):
    """The acoustics of one learner of any kind."""

    learner: Learner
    retry: bool = False
    guides: Guides | None = None

    def lay_out(self, fst: Fst, ids: TransitionIds) -> SearchGraph:
        """Label the arcs with the model's pdfs."""
        return search_graph(fst, ids.pdf)

    def search(self, graph: SearchGraph, start: int, beams: Beams, shard: Shard) -> Iterator[Found]:
        """Decode each utterance of a shard."""
        if beams.look_ahead is None:
            beams = beams._replace(look_ahead=self.learner.look_ahead)
        search = LearnerSearch(graph, start, beams, self.retry)
        guides = self.guides.of(shard) if self.guides else itertools.repeat(NO_GUIDE)
        return map(search.decode, self.learner.score(shard), guides)


class Search(NamedTuple):
    """One decoding pass."""

    graph: Path
    model_dir: Path
    acoustics: Acoustics
    ids: TransitionIds
    beams: Beams
    parts: Path
    partial: bool = True
    """Whether to keep lattices that reach no final state."""


def _fits(graph: Fst, ids: TransitionIds) -> bool:
    """Under another tree's numbering, self-loops leave their states and phones break off."""
    if graph.arcs[:, ILABEL].max(initial=0) >= len(ids.pdf):
        return False
    labels, targets = graph.arcs[:_CHECKED_ARCS, ILABEL], graph.arcs[:_CHECKED_ARCS, TARGET]
    loops = np.flatnonzero(ids.is_loop[labels])
    inside = (labels > 0) & ~ids.is_loop[labels] & ~ids.ends_phone[labels]
    inside &= np.diff(graph.offsets)[targets] > 0
    following = graph.arcs[graph.offsets[targets[inside] + 1] - 1, ILABEL]
    return bool(
        (np.searchsorted(graph.offsets, loops, "right") - 1 == targets[loops]).all()
        and (ids.phone[following] == ids.phone[labels[inside]])[following > 0].all()
    )


def _laid_out(task: Search) -> tuple[SearchGraph, int]:
    fst = read_object(task.graph, "fst")
    if not _fits(fst, task.ids):
        raise mismatch(task.graph, task.model_dir)
    with about(task.graph):
        return task.acoustics.lay_out(fst, task.ids), fst.start


def _shared_graph(task: Search, owner: str) -> tuple[SearchGraph, int]:
    """Load the graph once for all of this process's threads."""
    with _lock:
        if (owner, task.graph) not in _graphs:
            _graphs.clear()
            load = functools.partial(_laid_out, task)
            # Other layouts depend on system weights.
            if isinstance(task.acoustics, OneLearner) and resident.is_kept(task.graph):
                load = functools.partial(stored_layout, task.graph, task.ids.pdf, load)
                load = functools.partial(resident.loaded, task.graph, task.ids.pdf.tobytes(), load)
            _graphs[owner, task.graph] = load()
        return _graphs[owner, task.graph]


def decode_shard(task: Search, shard: Shard) -> tuple[dict[str, str], int]:
    """Write a shard's lattices. Return the utterances that have none, and how many are partial."""
    graph, start = _shared_graph(task, shard.owner)
    beams, failures, unfinished = task.beams, {}, []

    def lattices() -> Iterator[tuple[str, Lattice]]:
        found = task.acoustics.search(graph, start, beams, shard)
        for key, (raw, complete) in zip(shard.keys, found, strict=True):
            usable = raw is not None and (complete or task.partial)
            if (
                raw
                and usable
                and (lattice := determinize(raw, beams.acoustic_scale, beams.lattice_beam))
            ):
                unfinished.append(not complete)
                yield key, lattice
            else:
                failures[key] = "no path reaches the end of the graph"

    write_table(part_file(task.parts, shard), lattices())
    return failures, sum(unfinished)


@contextlib.contextmanager
def holding_graph() -> Iterator[None]:
    """Free the graph and the features after the passes in the block."""
    try:
        yield
    finally:
        _graphs.clear()
        feature_cache.clear()


def decode_pass(
    task: Search, dataset: Dataset, stage: Stage, jobs: Jobs, name: str
) -> dict[str, str]:
    """Decode every shard, and return the utterances that got no lattice."""
    failures, unfinished = jobs.run(decode_shard, task, dataset.shards, stage, name)
    if unfinished:
        log.debug("%d lattices end before a final state of the graph.", unfinished)
    return failures
