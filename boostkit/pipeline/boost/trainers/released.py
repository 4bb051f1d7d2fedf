"""The learners that release 0.1.0 trained on a fixed tree, all under one stamp in ``EXP``."""

import contextlib
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.stamp import read_stamp, stamp_file
from boostkit.jobs import release_stamps
from boostkit.jobs.stage import Stage
from boostkit.pipeline.boost.aligned_data import aligned_files
from boostkit.pipeline.boost.boost_options import StateMethodOptions
from boostkit.pipeline.boost.rounds import Run, Sample
from boostkit.pipeline.boost.trainers.fixed_tree import FixedTree, FixedTreeOptions
from boostkit.pipeline.store.model_dir import ModelDir

_STAGE = "state_boost"
_GAMMA = 2.0  # the release's default


class _Kept(FixedTree):
    """Its training is to keep the files that are there."""

    def _write(self, sample: Sample, number: int, options: FixedTreeOptions, stage: Stage) -> None:
        ModelDir(stage.directory).copy_to(stage.output)


def kept_learners(run: Run) -> list[FixedTree]:
    """Return a trainer for each learner that the release made from this run's data and settings."""
    if not (stamp := read_stamp(stamp_file(run.exp, _STAGE))):
        return []
    owners = {name: Path(name).parts[0] for name in stamp.files if name[0].isdigit()}
    # Its fingerprint covers --rounds, which exceeds the learners if boosting ended early.
    rounds = {count := len(set(owners.values()))}
    with contextlib.suppress(BoostkitError):
        rounds.add(read_ensemble(run.exp).settings.get("rounds", count))
    options = run.settings(StateMethodOptions)
    inputs, token = aligned_files(run, options.frame_weights)
    fields = vars(run.options) | {"gamma": options.gamma or _GAMMA}
    fields["frame_weights"] = bool(options.frame_weights)
    records = (
        release_stamps.Released("StateBoostOptions", fields | {"rounds": n}, portable=True)
        for n in rounds
    )
    if not any(release_stamps.matches(run.exp, _STAGE, inputs, (one, token)) for one in records):
        return []
    spoilt = [int(n) for name, n in owners.items() if not stamp.holds(name, run.exp / name)]
    return [_Kept(run, "fixed-tree")] * (min(spoilt, default=count + 1) - 1)
