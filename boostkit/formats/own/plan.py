"""``plan.json``: how an ensemble is trained and searched, and why."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from boostkit.formats.own.ensemble import damaged, read_record, write_record

NAME = "plan.json"

Values = Mapping[str, Any]
"""Values of options, by their field names."""


@dataclasses.dataclass(frozen=True)
class Preset:
    """Settings that suit a kind of corpus. What it leaves open is the command's default."""

    name: str
    learners: Sequence[str] = ()
    """The entries of ``--learners``."""
    unadapted: Sequence[str] | None = None
    """The same for alignments without fMLLR transforms, if they differ."""
    rounds: int | None = None
    training: Values = dataclasses.field(default_factory=dict)
    """Further options of ``train_boost``."""
    lattices: Values = dataclasses.field(default_factory=dict)
    """Options of ``make_denlats``."""
    search: Values = dataclasses.field(default_factory=dict)
    """Options of ``decode``, for the dev set and for all later decoding."""
    rescored_search: Values = dataclasses.field(default_factory=dict)
    """What changes in the search if a second language model follows it."""


@dataclasses.dataclass(frozen=True)
class EnsemblePlan:
    """A preset, why it was chosen, and what the user changed."""

    preset: Preset
    reason: str = ""
    facts: Values = dataclasses.field(default_factory=dict)
    """Of the corpus, when the preset was chosen."""
    release: str = ""
    """The earlier release that began the ensemble, if one did."""
    command: str = "train_boost"
    given: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The user's options of that command. Paths are relative to the ensemble."""
    search: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The options of decoding that follow from the preset and the user's options."""


def write_plan(directory: Path, plan: EnsemblePlan) -> None:
    """Write ``plan.json``."""
    write_record(directory / NAME, plan)


def _texts(values: Any) -> dict[str, str]:
    return {name: str(value) for name, value in dict(values).items()}


def _entries(learners: Any) -> tuple[str, ...]:
    if not isinstance(learners, list):
        raise ValueError(f"{learners!r} is no list of learners")
    return tuple(map(str, learners))


def read_plan(directory: Path) -> EnsemblePlan:
    """Read ``plan.json``."""
    content = read_record(path := directory / NAME, "train_boost")
    try:
        row = content["preset"]
        preset = Preset(
            str(row["name"]),
            _entries(row["learners"]),
            None if row["unadapted"] is None else _entries(row["unadapted"]),
            row["rounds"] and int(row["rounds"]),
            *(dict(row[name]) for name in ("training", "lattices", "search", "rescored_search")),
        )
        reason, release, command = (str(content[name]) for name in ("reason", "release", "command"))
        given, search = _texts(content["given"]), _texts(content["search"])
        return EnsemblePlan(preset, reason, dict(content["facts"]), release, command, given, search)
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise damaged(path, error) from None
