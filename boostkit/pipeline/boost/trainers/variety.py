"""How the learners after the first differ from it, beyond their frame weights.

Models with different input features make different errors, which is what a vote needs.
"""

import dataclasses
from typing import NamedTuple

from boostkit.features.pipeline import FrontEnd
from boostkit.pipeline.train.ml_options import CEPSTRAL_DIM, LdaMlltOptions


class Variant(NamedTuple):
    """A front end, relative to round 1's."""

    features: str
    other_variances: bool
    """Whether variance normalisation is switched, from off to on or from on to off."""
    reach: float = 1.0
    """Factor on the frames that are spliced."""


VARIANTS = (
    Variant("lda-mllt", False),
    Variant("deltas", True),
    Variant("lda-mllt", False),
    Variant("lda-mllt", True, 0.5),
    Variant("deltas", False),
    Variant("lda-mllt", True, 1.25),
)
"""Of rounds 1, 2, ..., and then again from the start."""

ENCODER_VARIANTS = (Variant("lda-mllt", False), Variant("lda-mllt", True))
"""Deltas and wide splices would multiply the many dimensions of an encoder's features."""


ADAPTED_LEARNERS = (
    "sat; sat --leaves-factor 0.35; sat --leaves-factor 0.6 --question-share 0.5; "
    "deltas --norm-vars"
)
"""The default ``--learners`` if ALI is adapted. Trees of other sizes err in other places."""


def varied(options: LdaMlltOptions, variant: Variant, raw_dim: int) -> LdaMlltOptions:
    """Return round 1's options with a variant's normalisation and splicing.

    >>> found = varied(LdaMlltOptions(), VARIANTS[3], raw_dim=13)
    >>> found.cmvn_opts, found.splice_opts
    ('--norm-vars=true', '--left-context=2 --right-context=2')
    """
    first = FrontEnd(options.all_cmvn_opts, options.splice_opts)
    if variant.other_variances and first.cmvn.norm_means:
        switched = f"--norm-vars={str(not first.cmvn.norm_vars).lower()}"
        options = dataclasses.replace(options, cmvn_opts=switched, norm_vars=False)
    if variant.reach != 1:
        sides = first.splice.left_context, first.splice.right_context
        left, right = (round(variant.reach * side) for side in sides)
        options = dataclasses.replace(
            options,
            splice_opts=f"--left-context={left} --right-context={right}",
            dim=min(options.dim or CEPSTRAL_DIM, raw_dim * (left + 1 + right)),
            use_lda_mat=None,
        )
    return options


def shortened(options: LdaMlltOptions, iterations: int) -> LdaMlltOptions:
    """Train for at most so many iterations, on the given alignments. 0 changes nothing."""
    if not 0 < iterations < options.num_iters:
        return options
    growing = min(options.max_iter_inc, max(2 * iterations // 3, 1))
    return dataclasses.replace(
        options, num_iters=iterations, max_iter_inc=growing, realign_iters=()
    )
