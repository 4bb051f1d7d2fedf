"""Aligning up to a minute of speech with words that may not be quite what was said.

A frame's shortfall is the log-likelihood of a state less that of the frame's best state. Silence is
never charged more than a fixed shortfall, so a pause can take up speech that the transcript lacks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import phone_starts
from boostkit.acoustic.tying import transition_costs
from boostkit.arrays import Bools, Doubles, Floats, Ints
from boostkit.formats.kaldi.fst import ILABEL
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.graphs.context import Graphs
from boostkit.graphs.training import training_graphs
from boostkit.graphs.transcript import skipping_graph
from boostkit.pipeline.align.passages import Vocabulary
from boostkit.pipeline.decode.forced_alignment import Scales
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.learners.interface import Learner, Scores
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.search.exact import exact_path
from boostkit.search.graph import search_graph

ACOUSTIC_SCALE = Scales.acoustic_scale
WORD, PHONE, START, END, SHORTFALL = range(5)
"""Columns of ``Found.phones``."""
_NOISE_FLOOR, _PAUSE_FLOOR, _WORD_FLOOR = -9.0, -14.0, -18.0
_BARRED = -1000.0
_LEAST_GAP = 0.1  # seconds left out between two pieces, which no word may span
_LEAST_UNEXPLAINED = 0.3  # seconds


class PhoneAligner(NamedTuple):
    """All that a job needs."""

    learner: Learner
    tree: Tree
    transitions: TransitionModel
    transition_costs: Floats
    vocabulary: Vocabulary
    shift: float
    """Seconds per frame that is scored."""

    @staticmethod
    def of(
        system: ModelDir, dataset: Dataset, vocabulary: Vocabulary, shift: float
    ) -> "PhoneAligner":
        """Load a model for a data set whose features are ``shift`` seconds apart."""
        learner, transitions = system.learner(dataset), system.transitions
        costs = transition_costs(transitions, Scales.transition_scale, Scales.self_loop_scale)
        shift *= learner.subsampling
        return PhoneAligner(learner, system.tree, transitions, costs, vocabulary, shift)

    def pdfs(self, phones: Sequence[int]) -> Ints:
        """Return the pdfs of some phones."""
        ids = self.transitions.ids
        return np.unique(ids.pdf[np.isin(ids.phone, phones)])

    def shortfalls(self, scores: Scores) -> Floats:
        """Return (frames, pdfs), at most 0."""
        table = scores.table()
        return np.asarray(table - table.max(axis=1, keepdims=True))

    def floored(self, table: Floats) -> Floats:
        """Limit the shortfalls: most for the unknown word, then for silence."""
        table = np.maximum(table, _WORD_FLOOR)
        noise, pause = self.pdfs(self.vocabulary.noise), self.pdfs([self.vocabulary.pause])
        for pdfs, floor in ((np.setdiff1d(noise, pause), _NOISE_FLOOR), (pause, _PAUSE_FLOOR)):
            table[:, pdfs] = np.maximum(table[:, pdfs], floor)
        return table


class Task(NamedTuple):
    """A chunk: its number, its words, and the start of each of its pieces in seconds."""

    number: int
    words: list[str]
    starts: list[float]


class Found(NamedTuple):
    """A chunk's alignment."""

    phones: Doubles
    """A row per phone of a word, in order of time."""
    unexplained: list[tuple[float, float]]
    """Where a pause holds something that does not sound like one."""


def _unexplained(is_odd: Bools, times: Doubles, shift: float) -> list[tuple[float, float]]:
    width = round(_LEAST_UNEXPLAINED / shift)
    is_dense = np.convolve(is_odd, np.ones(2 * width + 1))[width:-width] > 0.9 * width
    edges = np.flatnonzero(np.diff(is_dense, prepend=False, append=False)).reshape(-1, 2)
    return [(float(times[a]), float(times[b - 1]) + shift) for a, b in edges if b - a >= width]


def _align(model: PhoneAligner, task: Task, tables: list[Floats]) -> Found:
    ids, pause, shift = model.transitions.ids, model.vocabulary.pause, model.shift
    pieces = zip(task.starts, tables, strict=True)
    times = np.concatenate([start + shift * np.arange(len(table)) for start, table in pieces])
    table = model.floored(shortfalls := np.concatenate(tables))
    gaps = np.flatnonzero(np.diff(times) > shift + _LEAST_GAP)
    table[np.ix_(gaps, np.setdiff1d(ids.pdf, model.pdfs([pause])))] = _BARRED
    spelt = [model.vocabulary.spelt[word] for word in task.words]
    phones = Graphs.of(skipping_graph(spelt, pause, model.tree.context_width))
    fst = training_graphs(phones, [], model.tree, model.transitions).fst()
    fst.weights[:] += model.transition_costs[fst.arcs[:, ILABEL]]
    graph = search_graph(fst, ids.pdf)
    table *= -ACOUSTIC_SCALE
    if (path := exact_path(graph, fst.start, table)) is None:
        return Found(np.zeros((0, 5)), [])

    alignment, outputs = (column[column > 0] for column in graph.labels[path].T)
    shortfall = shortfalls[np.arange(len(table)), ids.pdf[alignment]]
    is_noise = np.isin(ids.phone[alignment], model.vocabulary.noise)
    shortfall[is_noise] = np.maximum(shortfall[is_noise], _NOISE_FLOOR)
    starts = np.flatnonzero(phone_starts(ids, alignment, np.array([0, len(alignment)])))
    lengths = np.diff(starts, append=len(alignment))
    columns = outputs - 2, ids.phone[alignment[starts]], times[starts]
    ends, means = times[starts + lengths - 1] + shift, np.add.reduceat(shortfall, starts) / lengths
    is_odd = np.repeat(outputs == 1, lengths) & (shortfall < _PAUSE_FLOOR)
    rows = np.column_stack([*columns, ends, means])
    return Found(rows[outputs > 1], _unexplained(is_odd, times, shift))


def align_chunks(model: PhoneAligner, job: tuple[list[Task], Shard]) -> dict[int, Found]:
    """Align chunks, whose pieces are those of the shard, in order."""
    scores = model.learner.score(job[1])
    return {
        task.number: _align(model, task, [model.shortfalls(next(scores)) for _ in task.starts])
        for task in job[0]
    }
