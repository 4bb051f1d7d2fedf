"""Settings written as text: config files, ``splice_opts`` and the like, and option values."""

import dataclasses
import difflib
import re
import shlex
import types
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from boostkit.errors import BoostkitError
from boostkit.formats.text import read_lines, write_lines
from boostkit.options import Options, flag

Settings = TypeVar("Settings", bound=Options)
_TRUTH = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def convert(text: str, kind: Any, name: str) -> Any:
    """Convert an option's text to its declared type.

    >>> convert("0.5:2", tuple[float, ...], "--weights"), convert("", Path | None, "--dev")
    ((0.5, 2.0), None)
    """
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return convert(text, arguments[0], name) if text else None
    if origin is tuple:
        return tuple(convert(item, arguments[0], name) for item in re.findall(r"[^\s,:]+", text))
    try:
        if kind is Path and not text:
            raise ValueError
        return _TRUTH[text.lower()] if kind is bool else kind(text)
    except (ValueError, KeyError):
        wanted = {bool: "true or false", int: "a whole number", Path: "a path"}
        raise BoostkitError(
            f"{name} must be {wanted.get(kind, 'a number')}, not '{text}'."
        ) from None


def show(value: object) -> str:
    """Spell a value as ``convert`` reads it."""
    if isinstance(value, tuple | list):
        return " ".join(map(show, value))
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def join_options(values: Mapping[str, object]) -> str:
    """Do the reverse of ``split_options``.

    >>> join_options({"lattice_beam": 7, "mllt_iters": (2, 4)})
    "--lattice-beam=7 --mllt-iters='2 4'"
    """
    return " ".join(f"{flag(name)}={shlex.quote(show(value))}" for name, value in values.items())


def split_options(text: str) -> dict[str, str]:
    """Split a string of options into values by field name.

    >>> split_options("--left-context=4 --right-context 2 --norm-vars")
    {'left_context': '4', 'right_context': '2', 'norm_vars': 'true'}
    """
    try:
        words = shlex.split(text, comments=True)
    except ValueError as error:
        raise BoostkitError(f"cannot read '{text}': {error}.") from None
    values = {}
    while words:
        name, equals, value = words.pop(0).partition("=")
        if not equals and not name.startswith("--"):
            raise BoostkitError(f"expected --name=value, but found '{name}'.")
        if not equals:
            value = words.pop(0) if words and not words[0].startswith("--") else "true"
        values[name.lstrip("-").replace("-", "_")] = value
    return values


def read_config(path: Path) -> dict[str, str]:
    """Read a file of ``--name=value`` or ``name=value`` lines with ``#`` comments."""
    values: dict[str, str] = {}
    for number, line in read_lines(path):
        try:
            values |= split_options(re.sub(r"^([\w-]+)\s*=\s+|^([\w-]+)\s+=", r"\1\2=", line))
        except BoostkitError as error:
            raise BoostkitError(f"{path}: line {number}: {error}") from None
    return values


def write_config(path: Path, options: Options) -> None:
    """Record the options that differ from their defaults, as ``read_config`` reads them."""
    lines = []
    for field in dataclasses.fields(options):
        if "help" in field.metadata and (value := getattr(options, field.name)) != field.default:
            if isinstance(value, str):
                text = shlex.quote(value)
            else:
                text = show(value).removesuffix(".0").replace(" ", ":")
            lines.append(f"{flag(field.name)}={text}")
    write_lines(path, lines)


def check_unsupported(name: str, text: str, known: Iterable[str], fixed: Mapping[str, str]) -> None:
    """Accept an option that is no field only if ``fixed`` lists it with this very value."""
    if name not in fixed:
        close = difflib.get_close_matches(name, list(known), n=1)
        hint = f"Did you mean {flag(close[0])}?" if close else "Remove it."
        raise BoostkitError(f"the option {flag(name)} is not supported. {hint}")
    try:
        same = float(text) == float(fixed[name])
    except ValueError:
        same = _TRUTH.get(text.lower(), text) == _TRUTH.get(fixed[name], fixed[name])
    if not same:
        raise BoostkitError(
            f"{flag(name)} is supported only with the value '{fixed[name]}', not '{text}'."
        )


def apply_options(
    defaults: Settings, values: Mapping[str, str], where: object, fixed: Mapping[str, str] = {}
) -> Settings:
    """Return the settings with ``values`` applied. ``where`` names their source in errors."""
    kinds = typing.get_type_hints(type(defaults))
    try:
        for name in values.keys() - kinds.keys():
            check_unsupported(name, values[name], kinds, fixed)
        changes = {n: convert(values[n], kinds[n], flag(n)) for n in values.keys() & kinds.keys()}
        return dataclasses.replace(defaults, **changes)
    except BoostkitError as error:
        raise BoostkitError(f"{where}: {error}") from None


def parse_options(defaults: Settings, text: str, where: object) -> Settings:
    """Apply a string such as ``--left-context=4 --right-context=4`` to settings."""
    try:
        values = split_options(text)
    except BoostkitError as error:
        raise BoostkitError(f"{where}: {error}") from None
    return apply_options(defaults, values, where)
