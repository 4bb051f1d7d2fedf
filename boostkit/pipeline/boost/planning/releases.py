"""The one place that recognises an ensemble of an earlier release, and gives it a plan."""

import contextlib
import dataclasses
import os
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.config import show, split_options
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.plan import EnsemblePlan, Preset
from boostkit.formats.text import read_joined, read_keyed, write_lines
from boostkit.pipeline.boost.planning import presets
from boostkit.pipeline.boost.planning.choice import PresetChoice, choose_as_second_release
from boostkit.pipeline.boost.planning.facts import Facts

FIRST, SECOND = "ae9f3b1", "7d7f66d"
"""Both called themselves 0.1.0, so they are known by their commits."""

_MARK = ".defaults"
"""The first release has none. The second wrote 2, and copies of its recipes look for the file."""
_PATHS = "dev dev_lang rescore first_model learner_script online_ivector_dir use_lda_mat"

_UNVERIFIED = {"numerator": "alignment"}
_PRESETS = {
    (FIRST, "train_boost"): Preset(FIRST, learners=("sat",), unadapted=(), training=_UNVERIFIED),
    (FIRST, "train_state_boost"): Preset(FIRST, training=_UNVERIFIED),
    (FIRST, "train_hybrid_boost"): Preset(FIRST, training=_UNVERIFIED | {"smooth_frames": 0}),
}


def mark(exp: Path) -> None:
    """Record that an ensemble without learners is begun by no earlier release."""
    if not (exp / "1").exists():
        write_lines(exp / _MARK, ["3"])


def _release_of(exp: Path) -> str:
    if not (exp / "1").exists():
        return ""
    if not (exp / _MARK).exists():
        return FIRST
    return SECOND if read_joined(exp / _MARK) == "2" else ""


def _relocated(typed: str, exp: Path) -> str:
    """Find a path that was recorded as typed, in a recipe's directory or where the user is."""
    places = exp.resolve().parents[1:2]
    path = next((place / typed for place in places if (place / typed).exists()), Path(typed))
    return os.path.relpath(path.resolve(), exp.resolve())


def _with_recorded_options(plan: EnsemblePlan, exp: Path) -> EnsemblePlan:
    """Add what ``ensemble.json`` says of the options, if training got as far as that."""
    with contextlib.suppress(BoostkitError):
        ensemble = read_ensemble(exp)
        given = {name: show(value) for name, value in ensemble.settings.items()}
        given |= {name: _relocated(given[name], exp) for name in _PATHS.split() if given.get(name)}
        plan = dataclasses.replace(plan, search=split_options(given.get("dev_opts", "")))
        if plan.command == "train_boost" and "leaves" in given:
            facts = {"is_adapted": any(one.adapted for one in ensemble.learners)}
            return dataclasses.replace(plan, given=given, facts=facts)
    return plan


def released_plan(exp: Path, command: str) -> EnsemblePlan | None:
    """Return the plan of an ensemble that has no ``plan.json``, if an earlier release began it."""
    if not (release := _release_of(exp)):
        return None
    preset = _PRESETS.get((release, command), Preset(release))
    plan = EnsemblePlan(
        preset, f"release {release} began the ensemble", release=release, command=command
    )
    return _with_recorded_options(plan, exp)


def began_work(data_root: Path) -> bool:
    """Tell whether an earlier release began the work whose corpus is prepared in ``data_root``."""
    sizes, exp = data_root / "local/sizes", data_root.absolute().parent / "exp"
    if sizes.is_file() and "network_leaves" not in read_keyed(sizes):
        return True
    ensembles = ("frame-anyboost", "held-out") if data_root.name == "data" else ()
    return any(_release_of(exp / name) for name in ensembles)


def released_choice(release: str, facts: Facts) -> PresetChoice:
    """Choose as a release's recipes did."""
    if release == SECOND or facts.front_end == "encoder":
        return choose_as_second_release(facts)
    preset = _PRESETS[FIRST, "train_boost"]
    if facts.front_end in ("plp", "paper"):
        preset = dataclasses.replace(preset, training={**preset.training, **presets.PAPER.training})
    return PresetChoice(preset, f"release {release} began the ensemble")
