"""Reading phones and contexts off alignments, and carrying alignments over to another tree.

Alignments are in Kaldi's order: a state's way out comes first, then its self-loops. Several may
lie end to end in one array, cut by ``bounds``; one that failed is all zeros.
"""

import numpy as np

from boostkit.acoustic.tying import tied_states
from boostkit.arrays import Bools, Ints, Longs
from boostkit.containers import distinct_rows
from boostkit.formats.kaldi.transitions import TransitionIds, TransitionModel
from boostkit.formats.kaldi.tree import Tree


def fits_model(ids: TransitionIds, transition_ids: Ints, starts: Longs) -> bool:
    """Tell whether runs of transition-ids, which begin at ``starts``, can be this model's.

    Under another tree's numbering, self-loops soon stop following their own states.
    """
    if len(transition_ids) and not 0 < transition_ids.min() <= transition_ids.max() < len(ids.pdf):
        return False
    changes = np.flatnonzero(np.diff(transition_ids)) + 1
    here, before = transition_ids[changes], transition_ids[changes - 1]
    stray = ids.is_loop[here] & (ids.state[here] != ids.state[before])
    stray |= (
        ~ids.is_loop[here]
        & ~ids.is_loop[before]
        & ~ids.ends_phone[before]
        & (ids.phone[here] != ids.phone[before])
    )
    return bool(np.isin(changes[stray], starts).all()) if stray.any() else True


def phone_starts(ids: TransitionIds, alignment: Ints, bounds: Longs) -> Bools:
    """Mark the first frame of each phone and of each utterance."""
    moves = np.flatnonzero(~ids.is_loop[alignment])
    begins = np.zeros(len(alignment), bool)
    begins[moves[1:][ids.ends_phone[alignment[moves[:-1]]]]] = True
    begins[bounds[:-1]] = True
    return begins


def phone_windows(
    ids: TransitionIds, alignment: Ints, bounds: Longs, width: int, central: int
) -> tuple[Ints, Ints]:
    """Return the distinct windows of phones, 0 beyond an utterance's ends, and each frame's."""
    begins = phone_starts(ids, alignment, bounds)
    starts = np.flatnonzero(begins)
    phones, utterance = ids.phone[alignment[starts]], np.searchsorted(bounds, starts, "right")
    neighbours = np.arange(len(starts))[:, None] + np.arange(width) - central
    inside = np.clip(neighbours, 0, len(starts) - 1)
    valid = (inside == neighbours) & (utterance[inside] == utterance[:, None])
    windows, numbers = distinct_rows(phones[inside] * valid)
    return windows, numbers.astype(np.int32)[np.cumsum(begins) - 1]


def convert(
    alignment: Ints, bounds: Longs, old: TransitionModel, new: TransitionModel, tree: Tree
) -> Ints:
    """Return the same HMM transitions under the ids of a model with the same topology."""
    ids = old.ids
    windows, window_of = phone_windows(ids, alignment, bounds, *tree[:2])
    real = windows[:, tree.central_position] > 0
    rows = tied_states(tree, new, windows[real])
    aligned = np.flatnonzero(alignment)
    before = alignment[aligned]
    state = rows[(np.cumsum(real) - 1)[window_of[aligned]], old.states[ids.state[before], 1]]
    converted = np.zeros_like(alignment)
    converted[aligned] = new.ids.first[state] + before - ids.first[ids.state[before]]
    return converted
