"""What a boosting method sees and gives.

A method is one module in ``boosting/methods``, named as ``--method`` spells it. It defines
``METHOD``, and maybe an ``Options`` dataclass ``Settings``, whose fields become options.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from boostkit.arrays import Bools, Doubles


class Evidence(NamedTuple):
    """Per frame of some utterances, what the rounds so far have found."""

    log_ensemble: Doubles
    """log F: the learners' scores f, averaged under their system weights."""
    wrong: Bools
    """Whether the latest learner's best path has the wrong phone."""
    log_weights: Doubles
    """Those that the latest learner was trained with."""
    log_pair_sums: Doubles
    """The summed pair weights of the frame's utterance, if the method judges pairs."""


Judged = Literal["frames", "sentences", "pairs", "segments", "words", "classes", "unseen"]
FROM_LATTICES: tuple[Judged, ...] = ("frames", "sentences", "pairs")
FROM_STATES: tuple[Judged, ...] = ("segments", "words", "classes")


class Method(NamedTuple):
    """A rule for the next round's weights."""

    log_weights: Callable[[Evidence, Any], Doubles] = lambda evidence, _: evidence.log_weights
    """Gives raw weights, as logarithms, from the evidence of lattices and its ``Settings``."""
    judges: Judged = "frames"
    """What a learner is scored on.

    From lattices: ``frames``, whole ``sentences``, or ``pairs`` of a sentence and a wrong
    hypothesis. On a fixed tree: phone ``segments``, recognised ``words``, or frames as examples of
    ``classes``. For networks: the sentences that are still ``unseen``.
    """
    tempered: bool = False
    """Whether raw weights pass through ``min(w, ceiling) ** gamma``."""
    resampled: bool = False
    """Whether examples are drawn by their weights, and then weigh as often as they came."""
    system_weights: str = "adaw"
    """Its default way to weigh the learners."""
    form: str = ""
    """Which of its forms the update of ``classes`` or the choice among the ``unseen`` takes."""
