"""The plan of an ensemble: settling it, keeping it, and what later commands take from it."""

import contextlib
import dataclasses
import logging
import os
import typing
from collections.abc import Callable, Container, Iterator, Mapping
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.config import apply_options, join_options, show, split_options
from boostkit.formats.own.plan import NAME, EnsemblePlan, read_plan, write_plan
from boostkit.jobs.kinds import refuse_other_kind
from boostkit.jobs.stage import locked
from boostkit.options import Options, Settings, Typed, flag
from boostkit.pipeline.boost.last_finished import learners_in_place
from boostkit.pipeline.boost.planning import releases
from boostkit.pipeline.boost.planning.choice import PresetChoice, choose
from boostkit.pipeline.boost.planning.facts import Facts
from boostkit.pipeline.boost.planning.presets import PLAIN, PRESETS
from boostkit.pipeline.decode.lattice_search import SearchOptions

log = logging.getLogger(__name__)

_SEARCH = (*vars(SearchOptions()), "guide_beam")
"""The options of decoding that hold for any data set."""
_UNSTORED = ("preset", "share_with")
_GOING_ON = {"rounds", "patience", "method", "nj", *_UNSTORED}
"""A command line with no other options than these goes on with any ensemble's stored ones."""
_CHOOSE_LEARNERS = ("learners", "features", "learner_script")
_LEFT_OPEN = {("learners", ""), ("features", "auto"), ("numerator", "auto")}
_NEED_DEV = ("dev_lang", "dev_opts", "rescore")


def stored_plan(exp: Path, command: str = "train_boost") -> EnsemblePlan | None:
    """Return the plan of an ensemble that has been begun."""
    return read_plan(exp) if (exp / NAME).is_file() else releases.released_plan(exp, command)


def has_preset(plan: EnsemblePlan | None) -> bool:
    """Tell whether a preset was asked for, rather than the defaults of some release."""
    return bool(plan and plan.preset.name not in (PLAIN.name, plan.release))


def _with_choice(plan: EnsemblePlan, choice: PresetChoice, facts: Facts) -> EnsemblePlan:
    # The options that a release recorded include those of its preset, which would hide this one.
    given = {} if plan.preset.name == plan.release and plan.facts else plan.given
    return dataclasses.replace(
        plan, preset=choice.preset, reason=choice.reason, facts=vars(facts), given=given
    )


def suited_to(plan: EnsemblePlan | None, facts: Facts) -> EnsemblePlan:
    """Choose a preset, unless the plan has one that was chosen for the same facts."""
    plan = plan or EnsemblePlan(PLAIN)
    is_same = plan.facts and plan.facts.items() <= vars(facts).items()
    is_unsure = "front_end" not in plan.facts and facts.front_end in ("paper", "encoder")
    if is_same and not is_unsure and plan.preset.name != PLAIN.name:
        return plan
    choice = releases.released_choice(plan.release, facts) if plan.release else choose(facts)
    return _with_choice(plan, choice, facts)


def _with_preset(plan: EnsemblePlan, name: str, facts: Callable[[], Facts]) -> EnsemblePlan:
    if name == "auto":
        return suited_to(plan, facts())
    if name in ("", plan.preset.name):
        return plan
    if name not in PRESETS:
        raise BoostkitError(f"--preset must be one of auto, {', '.join(PRESETS)}, not '{name}'.")
    return _with_choice(plan, PresetChoice(PRESETS[name], "it was asked for"), facts())


def _over(lower: Mapping[str, str], upper: Mapping[str, str]) -> dict[str, str]:
    """Lay one set of options over another, without those of the lower that it rules out."""
    void: list[str] = []
    if any(upper.get(name, "") not in ("", "auto") for name in _CHOOSE_LEARNERS):
        void += ["learners", "features"]
    if upper.get("dev") == "":
        void += _NEED_DEV
    return {name: text for name, text in lower.items() if name not in void} | dict(upper)


def _options_of(
    plan: EnsemblePlan, given: Mapping[str, str], *, is_adapted: bool
) -> dict[str, str]:
    """Return the preset's options under the user's, with the whole search as ``dev_opts``."""
    preset = plan.preset
    learners = preset.learners if is_adapted or preset.unadapted is None else preset.unadapted
    values = {"learners": "; ".join(learners), "denlats_opts": join_options(preset.lattices)}
    values |= {"rounds": str(preset.rounds)} if preset.rounds else {}
    values |= {name: show(value) for name, value in preset.training.items()}
    values = _over(values, dict(item for item in given.items() if item not in _LEFT_OPEN))
    search = {**preset.search, **(preset.rescored_search if values.get("rescore") else {})}
    return values | {"dev_opts": f"{join_options(search)} {values.get('dev_opts', '')}".strip()}


def rebased(values: Mapping[str, str], kind: type[Options], old: Path, new: Path) -> dict[str, str]:
    """Spell the paths among the options of a kind, which start at one folder, from another."""
    paths = {name for name, hint in typing.get_type_hints(kind).items() if hint == Path | None}

    def moved(text: str) -> str:
        # A link keeps its own name, by which a lang directory's graphs are known.
        path = old.resolve() / text
        folder, name = (path, "") if path.name == ".." else (path.parent, path.name)
        return os.path.relpath(folder.resolve() / name, new.resolve())

    return {name: moved(text) if text and name in paths else text for name, text in values.items()}


def tell_kept(kept: Mapping[str, str], usual: Options, source: Path) -> None:
    """Name the stored options that are in use, though the command line lacks them."""
    if own := {name: text for name, text in kept.items() if text != show(vars(usual)[name])}:
        log.info("Keeping these options from %s: %s", source, join_options(own))


def _earlier(exp: Path, command: str, typed: Mapping[str, str]) -> tuple[EnsemblePlan, Path]:
    """Return the plan to go on from, and its ensemble. A control follows the one that it shares."""
    if (plan := stored_plan(exp, command)) and plan.command == command:
        return plan, exp
    source = Path(typed["share_with"]) if typed.get("share_with") else None
    if source and not plan and (shared := stored_plan(source, command)):
        is_wanted = has_preset(shared) or typed.get("preset") or typed.keys() <= _GOING_ON
        if is_wanted and shared.command == command:
            given = {name: text for name, text in shared.given.items() if name != "method"}
            return dataclasses.replace(shared, given=given), source
    return EnsemblePlan(PLAIN, release=plan.release if plan else "", command=command), exp


def settle(
    exp: Path,
    command: str,
    usual: Settings,
    typed: Typed,
    facts: Callable[[], Facts],
    *,
    is_adapted: bool,
) -> tuple[EnsemblePlan, Settings]:
    """Return the plan of a training command, and its options under that plan.

    The typed options come first, then those of earlier runs, then the preset's, and last ``usual``.
    """
    line = {name: text for name, text in typed.values.items() if name in vars(usual)}
    plan, source = _earlier(exp, command, line)
    plan = _with_preset(plan, line.get("preset", ""), facts)
    kept: dict[str, str] = {}
    if has_preset(plan) or line.get("preset") or line.keys() <= _GOING_ON:
        known = {n: text for n, text in plan.given.items() if n in vars(usual).keys() - _UNSTORED}
        kept = rebased(known, type(usual), source, Path())
    given = _over(kept, line)
    tell_kept({name: given[name] for name in given if name not in line}, usual, source)
    if not given.get("dev") and (unused := [name for name in _NEED_DEV if given.get(name)]):
        raise BoostkitError(f"{' and '.join(map(flag, unused))} would be unused without --dev.")

    values = _options_of(plan, given, is_adapted=is_adapted)
    search = {n: text for n, text in split_options(values["dev_opts"]).items() if n in _SEARCH}
    options = apply_options(
        usual, {n: values[n] for n in values if n in vars(usual)}, source / NAME
    )
    stored = {name: text for name, text in given.items() if name not in _UNSTORED}
    if plan.preset.name != PLAIN.name:
        log.info("The preset is %s, because %s.", plan.preset.name, plan.reason)
    stored = rebased(stored, type(usual), Path(), exp)
    return dataclasses.replace(plan, given=stored, search=search), options


def keep(exp: Path, plan: EnsemblePlan) -> None:
    """Store a plan in its ensemble, which need not have any learner yet."""
    refuse_other_kind(exp, "ensemble")
    with locked(exp):
        releases.mark(exp)
        write_plan(exp, plan)


@contextlib.contextmanager
def following(exp: Path, plan: EnsemblePlan) -> Iterator[None]:
    """Store a plan before training. If training refuses it, the next run must not inherit it."""
    earlier, was_stored = stored_plan(exp, plan.command), (exp / NAME).is_file()
    keep(exp, plan)
    try:
        yield
    except BoostkitError:
        if (exp / "1/final.mdl").exists():
            keep(exp, earlier if earlier and learners_in_place(exp) else plan)
        elif earlier and was_stored:
            keep(exp, earlier)
        else:
            (exp / NAME).unlink(missing_ok=True)
        raise


def with_search_of(exp: Path, options: Settings, typed: Container[str]) -> Settings:
    """Give the options of decoding the search that an ensemble was tuned for, unless ``typed``."""
    search = plan.search if (plan := stored_plan(exp)) else {}
    own = {name: text for name, text in search.items() if name in _SEARCH and name not in typed}
    return apply_options(options, own, exp / NAME)
