"""Declare an operation's settings once, as fields from which options and help are generated."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from boostkit.errors import BoostkitError

T = TypeVar("T")
Settings = TypeVar("Settings", bound="Options")


def option(
    default: T,
    help: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    choices: Sequence[object] = (),
) -> T:
    """Return a dataclass field with its help text and allowed values."""
    limits = {"least": least, "above": above, "most": most, "choices": choices}
    return dataclasses.field(default=default, metadata={"help": help, **limits})


def flag(name: str) -> str:
    """Spell a field as an option.

    >>> flag("lattice_beam")
    '--lattice-beam'
    """
    return "--" + name.replace("_", "-")


@dataclasses.dataclass(frozen=True)
class Options:
    """Base of all settings: refuses values outside the limits given to ``option``."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            for item in value if isinstance(value, tuple) else (value,):
                if item is not None and (wanted := _broken_limit(item, field.metadata)):
                    raise BoostkitError(f"{flag(field.name)} must be {wanted}, not {item!r}.")


@dataclasses.dataclass(frozen=True)
class Typed:
    """The options that a command was given, which can thus be told from its defaults."""

    values: Mapping[str, str] = dataclasses.field(default_factory=dict, compare=False)


def _broken_limit(value: Any, limits: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return "a finite number"
    if limits.get("choices") and value not in limits["choices"]:
        return "one of " + ", ".join(map(str, limits["choices"]))
    if limits.get("least") is not None and value < limits["least"]:
        return f"at least {limits['least']}"
    if limits.get("above") is not None and value <= limits["above"]:
        return f"above {limits['above']}"
    if limits.get("most") is not None and value > limits["most"]:
        return f"at most {limits['most']}"
    return ""


def recast(kind: type[Settings], *sources: Options, **changes: Any) -> Settings:
    """Return settings of another kind, with the values that the sources have for its fields.

    >>> @dataclasses.dataclass(frozen=True)
    ... class Search(Options):
    ...     beam: float = option(13.0, "search beam")
    ...     acwt: float = option(0.1, "acoustic scale")
    >>> recast(Search, Search(beam=9.0), acwt=1.0)
    Search(beam=9.0, acwt=1.0)
    """
    names = {field.name for field in dataclasses.fields(kind)}
    values = {
        field.name: getattr(source, field.name)
        for source in sources
        for field in dataclasses.fields(source)
        if field.name in names
    }
    return kind(**values | changes)


def redeclared(kind: type[Options], name: str, default: Any, help: str = "") -> Any:
    """Declare a field of other settings again, with another default and maybe other help."""
    metadata = next(field for field in dataclasses.fields(kind) if field.name == name).metadata
    return dataclasses.field(
        default=default, metadata={**metadata, "help": help or metadata["help"]}
    )
