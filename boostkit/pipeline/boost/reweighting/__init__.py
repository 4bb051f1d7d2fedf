"""Scoring learners on the training data: one module for each kind of thing that methods judge."""

from collections.abc import Sequence

from boostkit.boosting.interface import FROM_LATTICES, Judged
from boostkit.errors import BoostkitError
from boostkit.pipeline.boost.reweighting.classes import Classes
from boostkit.pipeline.boost.reweighting.filtering import Filtering
from boostkit.pipeline.boost.reweighting.lattices import Lattices
from boostkit.pipeline.boost.reweighting.segments import Segments
from boostkit.pipeline.boost.reweighting.word_errors import WordErrors
from boostkit.pipeline.boost.rounds import Reweighting, Run, Trainer

_BY_JUDGED: dict[Judged, type[Reweighting]] = {
    **dict.fromkeys(FROM_LATTICES, Lattices),
    "segments": Segments,
    "words": WordErrors,
    "classes": Classes,
    "unseen": Filtering,
}
_COMMANDS = {"fixed-tree": "train_state_boost", "network": "train_hybrid_boost"}


def reweighting_for(run: Run, trainers: Sequence[Trainer]) -> Reweighting:
    """Return what runs the method, unless that cannot work with these kinds of learner."""
    kind = _BY_JUDGED[run.method.judges]
    if kind.trainer and (others := {trainer.kind for trainer in trainers} - {kind.trainer}):
        raise BoostkitError(
            f"--method {run.options.method} works only with {kind.trainer} learners, not with "
            f"{', '.join(sorted(others))} ones. Use {_COMMANDS[kind.trainer]}, or another method."
        )
    return kind(run)
