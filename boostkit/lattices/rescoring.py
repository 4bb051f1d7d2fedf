"""Lattices frame by frame under a new model: MMI's posteriors and boosting's frame scores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_pairs
from boostkit.arrays import Array, Bools, Doubles, Floats, Ints, Longs, offsets_of
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jit import kernel
from boostkit.lattices.paths import alignment_of, arc_posteriors, best_path
from boostkit.lattices.trellis import Trellis

PairScores = Callable[[Ints, Ints], Floats]
"""Gives the log-likelihoods of pairs of frames and pdfs."""


class Cells(NamedTuple):
    """The distinct (frame, label) pairs of an utterance; many arcs pass through each."""

    frame: Ints
    label: Ints
    of_position: list[Ints]
    """For each trellis, the cell of each of its transition-ids."""


@kernel
def _find_cells(
    trellis: Trellis, label_of: Ints, latest: Ints, table: Ints, count: int, out: Ints
) -> int:
    """``table`` holds frames, labels, and links that chain each frame's cells from ``latest``."""
    frames, labels, earlier = table[0], table[1], table[2]
    for arc in range(len(trellis.source)):
        frame = trellis.time[trellis.source[arc]]
        for position in range(trellis.offsets[arc], trellis.offsets[arc + 1]):
            label, cell = label_of[trellis.transition_ids[position]], latest[frame]
            while cell >= 0 and labels[cell] != label:
                cell = earlier[cell]
            if cell < 0:
                frames[count], labels[count], earlier[count] = frame, label, latest[frame]
                cell = latest[frame] = count
                count += 1
            out[position] = cell
            frame += 1
    return count


def find_cells(trellises: list[Trellis], label_of: Ints) -> Cells:
    """Number the cells of timed trellises of equal length. The first one's cells come first."""
    latest = np.full(trellises[0].time[-1], -1, np.int32)
    positions = [np.empty(len(trellis.transition_ids), np.int32) for trellis in trellises]
    table, count = np.empty((3, sum(map(len, positions))), np.int32), 0
    for trellis, out in zip(trellises, positions, strict=True):
        count = _find_cells(trellis, label_of, latest, table, count, out)
    return Cells(table[0, :count], table[1, :count], positions)


def linear_trellis(alignment: Ints) -> Trellis:
    """Return the trellis whose only path is an alignment."""
    one, free = np.ones(1, np.int32), np.zeros(1, np.float32)
    frames = offsets_of([len(alignment)])
    return Trellis(
        np.array([0, 1, 1]),
        one - 1,
        one,
        one - 1,
        free,
        free,
        frames,
        alignment,
        frames.astype(np.int32),
    )


@kernel
def _sum_over_arcs(offsets: Longs, cells: Ints, values: Doubles, out: Doubles) -> None:
    for arc in range(len(out)):
        total = 0.0
        for position in range(offsets[arc], offsets[arc + 1]):
            total += values[cells[position]]
        out[arc] = total


@kernel
def _sum_over_cells(offsets: Longs, cells: Ints, values: Doubles, out: Doubles) -> None:
    for arc in range(len(values)):
        for position in range(offsets[arc], offsets[arc + 1]):
            out[cells[position]] += values[arc]


def arc_costs(trellis: Trellis, cells: Ints, cell_costs: Array) -> Doubles:
    """Return each arc's graph cost plus the costs of its cells."""
    sums = np.empty(len(trellis.source))
    _sum_over_arcs(trellis.offsets, cells, cell_costs.astype(np.float64, copy=False), sums)
    return sums + trellis.graph_cost


def cell_posteriors(
    trellis: Trellis, cells: Ints, costs: Doubles, count: int
) -> tuple[Doubles, float]:
    """Return the posterior of each of ``count`` cells, and the cost of all paths summed."""
    of_arcs, total = arc_posteriors(trellis, costs)
    posteriors = np.zeros(count)
    _sum_over_cells(trellis.offsets, cells, of_arcs, posteriors)
    return posteriors, total


class AcousticRescorer(NamedTuple):
    """A model, and the weight of its log-likelihoods against graph costs."""

    scorer: Scorer
    ids: TransitionIds
    acoustic_scale: float


def mmi_posteriors(
    model: AcousticRescorer, features: Floats, alignment: Ints, lattice: Trellis, boosts: Doubles
) -> tuple[Cells, Doubles, float]:
    """Return cells labelled by transition-id, their denominator posteriors, and the objective.

    Cell ``t`` is the alignment's on frame ``t``. A path gains ``boosts[phone]`` for each frame on
    which its phone is not the alignment's. The objective lacks the reference's graph cost.
    """
    ids = model.ids
    cells = find_cells(
        [linear_trellis(alignment), lattice], np.arange(len(ids.pdf), dtype=np.int32)
    )
    scores = model.acoustic_scale * score_pairs(
        model.scorer, features, cells.frame, ids.pdf[cells.label]
    ).astype(np.float64)
    phones = ids.phone[cells.label]
    costs = -scores - boosts[phones] * (phones != phones[cells.frame])
    on_lattice = cells.of_position[1]
    posteriors, total = cell_posteriors(
        lattice, on_lattice, arc_costs(lattice, on_lattice, costs), len(costs)
    )
    return cells, posteriors, float(scores[: len(alignment)].sum() + total)


class FrameScores(NamedTuple):
    """How well a learner tells an utterance's reference from its competitors."""

    log_f: Doubles
    """Per frame: the log of the numerator states' share of the likelihood of all states."""
    wrong: Bools
    """Per frame: whether the learner's best path has another phone than the reference."""
    reference: Ints
    """The numerator's best alignment."""


def _log_sums(frames: Ints, values: Doubles, count: int) -> Doubles:
    top = np.full(count, -np.inf)
    np.maximum.at(top, frames, values)
    return np.asarray(top + np.log(np.bincount(frames, np.exp(values - top[frames]), count)))


def frame_scores(
    scores_of: PairScores,
    ids: TransitionIds,
    trellises: tuple[Trellis, Trellis],
    acoustic_scale: float,
    scale: float = 1.0,
) -> FrameScores:
    """Score frames on a numerator and a denominator, with likelihoods to the power ``scale``.

    The states of a frame are the distinct pdfs on any arc that covers it.
    """
    cells = find_cells(list(trellises), ids.pdf)
    scores = scores_of(cells.frame, cells.label).astype(np.float64)
    frames, ours = int(trellises[0].time[-1]), cells.of_position[0].max() + 1
    log_f = _log_sums(cells.frame[:ours], scale * scores[:ours], frames)
    log_f -= _log_sums(cells.frame, scale * scores, frames)
    reference, decoded = (
        alignment_of(trellis, best_path(trellis, arc_costs(trellis, of, -acoustic_scale * scores)))
        for trellis, of in zip(trellises, cells.of_position, strict=True)
    )
    wrong = ids.phone[reference] != ids.phone[decoded]
    return FrameScores(np.minimum(log_f, 0), wrong, reference)
