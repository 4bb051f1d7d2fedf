"""A script's command line, derived from the signature of its ``main``.

Positional parameters are the arguments; a ``list`` takes as many as are left over, and one that may
be None can be left out. Each keyword-only parameter is an ``Options`` instance whose fields are the
options, or a ``Typed`` that receives the text of those that were given. ``**others`` receives as
text any options that are not among the fields. ``main`` returns its result and prints nothing. The
module's docstring is the help text, and these optional names in it refine the line:

``KALDI_ONLY``  Kaldi's options that are accepted only at the given value.
``SHORT``       one-letter spellings, such as ``{"-o": "output"}``.
``MAIN_OPTIONS``  the options that most users need, which the help shows before the others.
``translate``   a function that rewrites another program's command line into this one.
``more_help``   a function of the command line that returns a further paragraph of help.
``print_result``  a function of the result, and of any of ``main``'s parameters by name, that
                prints it. It may return the exit status.
"""

import dataclasses
import inspect
import itertools
import re
import textwrap
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from boostkit import devices
from boostkit.cli.installed import with_real_paths
from boostkit.errors import BoostkitError
from boostkit.formats import backups, config, streams
from boostkit.jobs.kinds import refuse_as_output
from boostkit.options import Options, Typed, flag, option

_OUTPUT_FILES = ("output", "plot")
"""Options that name a file to write, which must not be an input or part of a system."""


@dataclasses.dataclass(frozen=True)
class CommonOptions(Options):
    """Options of every command."""

    config: Path | None = option(None, "file of options, one name=value per line")
    no_pipes: bool = option(False, "refuse to run commands found in specifiers and scp files")


class Command:
    """Parses arguments for one script, and words its help."""

    def __init__(self, main: Callable[..., object]) -> None:
        self._main, self.scope = main, getattr(main, "script", main.__globals__)
        self.name = Path(self.scope["__file__"]).stem
        self.kinds = typing.get_type_hints(main)
        parameters = inspect.signature(main).parameters.values()
        self.positional = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        self._takes_others = any(p.kind is p.VAR_KEYWORD for p in parameters)
        self.groups: dict[str, Options] = {
            p.name: self.kinds[p.name]() if p.default is p.empty else p.default
            for p in parameters
            if p.kind is p.KEYWORD_ONLY and self.kinds[p.name] is not Typed
        }
        self.groups[""] = CommonOptions()
        self.option_kinds = {
            name: kind
            for group in self.groups.values()
            for name, kind in typing.get_type_hints(type(group)).items()
        }
        self._fixed: dict[str, str] = self.scope.get("KALDI_ONLY", {})
        self._short: dict[str, str] = self.scope.get("SHORT", {})

    def _is_list(self, parameter: inspect.Parameter) -> bool:
        return typing.get_origin(self.kinds[parameter.name]) is list

    def _is_optional(self, parameter: inspect.Parameter) -> bool:
        may_be_none = type(None) in typing.get_args(self.kinds[parameter.name])
        return may_be_none or parameter.default is not parameter.empty

    @property
    def usage(self) -> str:
        """The one-line synopsis."""
        words = []
        for parameter in self.positional:
            word = parameter.name.upper().rstrip("_") + "..." * self._is_list(parameter)
            words.append(f"[{word}]" if self._is_optional(parameter) else word)
        return " ".join([f"boostkit {self.name.replace('_', '-')} [options]", *words])

    def _described(self, group: Options, field: dataclasses.Field[Any]) -> list[str]:
        text, default = field.metadata["help"], config.show(getattr(group, field.name))
        if choices := [choice for choice in field.metadata["choices"] if choice != ""]:
            text += ": " + ", ".join(map(str, choices))
        text += f" (default: {default})" if default else ""
        letters = {name: f"{letter}, " for letter, name in self._short.items()}
        head = f"  {letters.get(field.name, '')}{flag(field.name)} ".ljust(28)
        return textwrap.wrap(
            text, 100, initial_indent=head, subsequent_indent=" " * 28, break_on_hyphens=False
        )

    def help(self, argv: Sequence[str] = ()) -> str:
        """Return the text of ``--help``."""
        lines = [f"Usage: {self.usage}", "", self.scope["__doc__"].strip(), "", "Options:"]
        options = {
            field.name: self._described(group, field)
            for group in self.groups.values()
            for field in dataclasses.fields(group)
        }
        if first := self.scope.get("MAIN_OPTIONS", "").split():
            lines += [*(line for name in first for line in options.pop(name)), "", "More options:"]
        lines += itertools.chain(*options.values())
        if self._fixed:
            values = ", ".join(
                f"{flag(name)}={text or '(empty)'}" for name, text in self._fixed.items()
            )
            text = f"Kaldi's options that are accepted only at these values: {values}"
            lines += ["", *textwrap.wrap(text, 100, break_on_hyphens=False)]
        if "more_help" in self.scope:
            lines += ["", self.scope["more_help"](argv)]
        return with_real_paths("\n".join(lines).rstrip())

    def _is_other(self, name: str) -> bool:
        return self._takes_others and name not in self.option_kinds

    def _split(self, argv: list[str]) -> tuple[list[str], dict[str, str]]:
        words, arguments, values = list(argv), list[str](), dict[str, str]()
        while words:
            word = words.pop(0)
            if word == "--":
                return arguments + words, values
            if re.match(r"[\u2010-\u2015\u2212]-?[a-z]", word):
                raise BoostkitError(f"'{word}' starts with a typographic dash. Type two hyphens.")
            if word not in self._short and not re.match(r"--?[A-Za-z]", word):
                arguments.append(word)
                continue
            spelt, equals, value = word.partition("=")
            name = self._short.get(spelt, spelt.lstrip("-").replace("-", "_"))
            is_switch = self.option_kinds.get(name) is bool
            is_switch |= self._fixed.get(name) in ("true", "false")
            if self._is_other(name):
                is_switch = not words or bool(re.fullmatch(r"--[a-z][\w-]*(=\S*)?", words[0]))
                is_switch &= not name.endswith("opts")  # whose value is itself an option
            elif name not in self.option_kinds and name not in self._fixed:
                config.check_unsupported(name, value, self.option_kinds, {})
            if not equals and is_switch:
                given = bool(words) and words[0].lower() in ("true", "false")
                value = words.pop(0) if given else "true"
            elif not equals:
                if not words:
                    raise BoostkitError(f"{spelt} needs a value.")
                value = words.pop(0)
            values[name] = value
        return arguments, values

    def takes(self, count: int) -> bool:
        """Tell whether the command can have so many arguments."""
        most = count if any(map(self._is_list, self.positional)) else len(self.positional)
        return sum(not self._is_optional(p) for p in self.positional) <= count <= most

    def _arguments(self, words: list[str]) -> list[Any]:
        spare = len(words) - len(self.positional)
        if not self.takes(len(words)):
            raise BoostkitError(
                f"{len(words)} arguments were given. Usage: {self.usage} (see --help)."
            )
        arguments: list[Any] = []
        for parameter in self.positional:
            kind, name = self.kinds[parameter.name], parameter.name.upper()
            if self._is_list(parameter) and words:
                taken, words = words[: spare + 1], words[spare + 1 :]
                arguments.append([config.convert(w, typing.get_args(kind)[0], name) for w in taken])
            elif (
                spare < 0 and self._is_optional(parameter) and parameter.default is parameter.empty
            ):
                arguments.append(None)
                spare += 1
            elif words:
                arguments.append(config.convert(words.pop(0), kind, name))
        return arguments

    def _from_config(self, path: Path, given: dict[str, str]) -> dict[str, str]:
        """Add a file's values to those of the command line, which win."""
        values = {
            name: text for name, text in config.read_config(path).items() if name not in given
        }
        try:
            for name, text in values.items():
                if name in self.option_kinds:
                    config.convert(text, self.option_kinds[name], flag(name))
                elif not self._is_other(name):
                    config.check_unsupported(name, text, self.option_kinds, self._fixed)
        except BoostkitError as error:
            raise BoostkitError(f"{path}: {error}") from None
        return values | given

    def parse(self, argv: list[str]) -> tuple[list[Any], dict[str, Any], CommonOptions]:
        """Return the positional and keyword arguments of ``main``, and the common options."""
        return self.bind(*self._split(self.scope.get("translate", list)(argv)))

    def bind(
        self, words: list[str], values: dict[str, str]
    ) -> tuple[list[Any], dict[str, Any], CommonOptions]:
        """Do the same, given the text of the arguments, and of the options by name."""
        if values.get("config"):
            values = self._from_config(Path(values["config"]), values)
        groups: dict[str, Any] = {name: values[name] for name in values if self._is_other(name)}
        for name in values.keys() - self.option_kinds.keys() - groups.keys():
            config.check_unsupported(name, values[name], self.option_kinds, self._fixed)
        for parameter, group in self.groups.items():
            names = values.keys() & {field.name for field in dataclasses.fields(group)}
            changes = {n: config.convert(values[n], self.option_kinds[n], flag(n)) for n in names}
            groups[parameter] = dataclasses.replace(group, **changes)
        groups |= {name: Typed(values) for name, kind in self.kinds.items() if kind is Typed}
        common = groups.pop("")
        return self._arguments(words), groups, common

    def _check_output_file(self, arguments: list[Any], groups: dict[str, Any]) -> None:
        options = {
            name: value
            for group in groups.values()
            if isinstance(group, Options)
            for name, value in vars(group).items()
        }
        outputs = [options.pop(name) for name in _OUTPUT_FILES if options.get(name)]
        given = [
            Path(re.sub(r"^(ark|scp)[a-z,]*:", "", str(item)))
            for value in (*arguments, *options.values())
            for item in (value if isinstance(value, list) else [value])
            if isinstance(item, str | Path)
        ]
        for output in outputs:
            if isinstance(output, str | Path):
                refuse_as_output(Path(output), given)

    def call(self, arguments: list[Any], groups: dict[str, Any], common: CommonOptions) -> Any:
        """Call ``main`` with what ``parse`` returned, under the choices that hold process-wide."""
        self._check_output_file(arguments, groups)
        gpu = [group.use_gpu for group in groups.values() if hasattr(group, "use_gpu")]
        before = dataclasses.replace(streams.pipes)
        streams.pipes.typed = not common.no_pipes
        try:
            with devices.chosen(gpu[0] if gpu else devices.use_gpu()), backups.guarding():
                return self._main(*arguments, **groups)
        finally:
            streams.pipes.typed, streams.pipes.in_files = before.typed, before.in_files

    def print_result(self, result: object, arguments: list[Any], groups: dict[str, Any]) -> int:
        """Print what ``main`` returned, and return the exit status."""
        if not (printer := self.scope.get("print_result")):
            return 0
        bound = inspect.signature(self._main).bind(*arguments, **groups)
        bound.apply_defaults()
        wanted = list(inspect.signature(printer).parameters)[1:]
        return printer(result, **{name: bound.arguments[name] for name in wanted}) or 0
