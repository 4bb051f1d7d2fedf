"""The commands as Python functions, which take the path that a command line takes."""

import contextlib
import dataclasses
import difflib
import functools
import inspect
import logging
import os
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from boostkit.cli import dispatch
from boostkit.cli.command import Command
from boostkit.cli.installed import with_real_paths
from boostkit.cli.repeats import summarised
from boostkit.cli.running import worded
from boostkit.errors import BoostkitError
from boostkit.formats import config
from boostkit.options import flag


class CallError(BoostkitError, TypeError):
    """A function was given arguments or keywords that its command does not have."""


@contextlib.contextmanager
def _full_logs(name: str) -> Iterator[None]:
    """Let log files get every message, and the caller's handlers those that they got before."""
    logger = logging.getLogger("boostkit")
    level, propagates = logger.level, logger.propagate
    onward = summarised(name, logging.getLogger().handle, logger.getEffectiveLevel())
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    try:
        with onward if propagates else contextlib.nullcontext():
            yield
    finally:
        logger.setLevel(level)
        logger.propagate = propagates


@contextlib.contextmanager
def as_function(name: str) -> Iterator[None]:
    """Run a command's work for a Python caller, who gets its messages and its errors."""
    try:
        with _full_logs(name):
            yield
    except OSError as error:
        raise BoostkitError(worded(error)) from error
    except BoostkitError as error:
        error.args = (with_real_paths(str(error)),)
        raise


def _items(value: Any) -> list[Any]:
    is_list = hasattr(value, "__iter__") and not isinstance(value, str | bytes | dict)
    return list(value) if is_list and not hasattr(value, "directory") else [value]


def as_word(value: Any) -> str:
    """Spell one value. A result stands for its directory, and a path is never a command."""
    value = getattr(value, "directory", value)
    if isinstance(value, os.PathLike | bytes):
        name = os.fsdecode(value)
        if name.rstrip().endswith("|"):
            raise BoostkitError(f"{name} would be taken for a command. Rename the file.")
        return os.path.abspath(name) if re.match(r"-$|\s*\||(ark|scp)[a-z,]*:", name) else name
    if value is None or isinstance(value, str | int | float | np.generic):
        return config.show(value)
    raise CallError(f"expected a path, a string or a number, but found a {type(value).__name__}.")


def spelt(value: Any) -> str:
    """Spell an option's value as a command line does."""
    return " ".join(map(as_word, _items(value)))


def signature_of(command: Command) -> inspect.Signature:
    """Return a command's arguments, and then its options as keywords with their defaults."""
    parameters = [
        one.replace(name=one.name.rstrip("_"), annotation=command.kinds[one.name])
        for one in command.positional
    ]
    parameters += {
        field.name: inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=getattr(group, field.name),
            annotation=command.option_kinds[field.name],
        )
        for group in command.groups.values()
        for field in dataclasses.fields(group)
    }.values()
    return inspect.Signature(parameters, return_annotation=command.kinds["return"])


def _arguments(signature: inspect.Signature, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
    """Return the positional arguments in order, taking any that were named out of ``named``."""
    own = [one for one in signature.parameters.values() if one.kind is not one.KEYWORD_ONLY]
    if not (by_name := {one.name: named.pop(one.name) for one in own if one.name in named}):
        return given
    try:
        bound = inspect.Signature(own).bind(*given, **by_name)
    except TypeError as error:
        raise CallError(f"{error}.") from None
    bound.apply_defaults()
    return bound.args


@functools.cache
def function(name: str) -> Callable[..., Any]:
    """Return the function of a command."""
    command = Command(dispatch.load(name))
    signature = signature_of(command)
    known = [*signature.parameters, *command.scope.get("KALDI_ONLY", ())]
    spellings = command.scope.get("SHORT", {})

    def call(*given: Any, **named: Any) -> Any:
        named = {spellings.get(flag(key), key): value for key, value in named.items()}
        for key in named.keys() - set(known):
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"See help(boostkit.{name})."
            raise CallError(f"{name} has no option {key}. {hint}")
        words = [as_word(i) for value in _arguments(signature, given, named) for i in _items(value)]
        if not command.takes(len(words)):
            raise CallError(f"{len(words)} arguments were given. Usage: {command.usage}")
        values = {key: spelt(value) for key, value in named.items() if value is not None}
        with as_function(name):
            return command.call(*command.bind(words, values))

    call.__name__ = call.__qualname__ = name
    call.__module__, call.__doc__ = "boostkit", command.help().partition("\n\n")[2]
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call
