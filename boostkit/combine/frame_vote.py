"""A vote of lattices on the phone of each frame. It needs no common tree or vocabulary."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Ints
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.rescoring import arc_costs, cell_posteriors, find_cells
from boostkit.lattices.trellis import Trellis

_TIE_BREAK = 0.01  # of a path's own cost, so that of two with the same phones the likelier wins


class FrameVoter(NamedTuple):
    """One learner's lattice of an utterance."""

    trellis: Trellis
    costs: Doubles
    """Of the arcs, scaled so that they give posteriors."""
    phones: Ints
    """By transition-id."""
    weight: float


class VotedFrames(NamedTuple):
    """The path that the voters agree on most."""

    voter: int
    alignment: Ints
    """In that voter's transition-ids."""
    agreement: Doubles
    """Per frame: the voters' mean posterior of its phone."""


def vote_on_frames(voters: Sequence[FrameVoter]) -> VotedFrames:
    """Find, in any of the lattices, the path with the most frames that are expected to be right."""
    frames, phones = int(voters[0].trellis.time[-1]), max(one.phones.max() for one in voters) + 1
    pooled, whole = np.zeros((frames, phones)), sum(one.weight for one in voters)
    all_cells = [find_cells([one.trellis], one.phones) for one in voters]
    for one, (frame, phone, (cells,)) in zip(voters, all_cells, strict=True):
        posteriors = cell_posteriors(one.trellis, cells, one.costs, len(frame))[0]
        pooled[frame, phone] += one.weight / whole * posteriors
    found = []
    for number, (one, (frame, phone, (cells,))) in enumerate(zip(voters, all_cells, strict=True)):
        misses = arc_costs(one.trellis, cells, -pooled[frame, phone]) - one.trellis.graph_cost
        path = best_path(one.trellis, misses + _TIE_BREAK * one.costs)
        alignment = alignment_of(one.trellis, path)
        agreement = pooled[np.arange(frames), one.phones[alignment]]
        found.append(VotedFrames(number, alignment, np.minimum(agreement, 1)))
    return max(found, key=lambda one: one.agreement.sum())
