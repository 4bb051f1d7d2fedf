"""The public API is what its page says, and its functions are the commands.

Run as a script, this file writes the functions' types and their names in ``__all__`` anew.
"""

import ast
import inspect
import logging
import re
import subprocess
import sys
import textwrap
import types
import typing
from pathlib import Path

import numpy as np
import pytest
from format_samples import sample
from tiny_corpus import LDA, SHORT, SIZES, blur, contents

import boostkit
from boostkit.cli import dispatch
from boostkit.cli.command import Command
from boostkit.cli.functions import signature_of
from boostkit.formats.config import show

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
TYPES = Path(boostkit.__file__).with_name("_commands.pyi")
OTHERWISE = {"run": "a shell script", "inspect-ark": "read_table", "transcribe": "its own function"}
FUNCTIONS = [name.replace("-", "_") for name in dispatch.listed() if name not in OTHERWISE]
FUNCTIONS = sorted([*FUNCTIONS, "train"])
HEAD = """\
# The types of the commands as functions. Written by tests/cli/test_python_api.py.
# isort: skip_file
# fmt: off
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TypeAlias

{imports}

class _Result(Protocol):
    @property
    def directory(self) -> Path: ...

_Path: TypeAlias = str | os.PathLike[str] | _Result
_Text: TypeAlias = str | int | os.PathLike[str]

"""


def spelt(kind, imports=None):
    """Write the type of a value that is given or, with ``imports``, that is returned."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return " | ".join(spelt(part, imports) for part in parts)
    if origin and imports is None:
        item = "str | float" if (origin, parts[0]) == (tuple, str) else spelt(parts[0])
        return f"Sequence[{item}]" + " | str" * (origin is tuple)
    if origin:
        items = ("..." if part is ... else spelt(part, imports) for part in parts)
        return f"{origin.__name__}[{', '.join(items)}]"
    if imports is None and kind in (str, Path):
        return "_Text" if kind is str else "_Path"
    if kind.__module__.startswith("boostkit."):
        imports.add(f"from {kind.__module__} import {kind.__name__} as _{kind.__name__}")
        return f"_{kind.__name__}"
    return "None" if kind is type(None) else kind.__name__


def types_file():
    imports, lines = set(), []
    for name in FUNCTIONS:
        signature, words = signature_of(Command(dispatch.load(name))), []
        for one in signature.parameters.values():
            words += ["*"] * (one.kind is one.KEYWORD_ONLY and "*" not in words)
            kind = spelt(one.annotation)
            words.append(f"{one.name}: {kind}{' = ...' * (one.default is not one.empty)}")
        text = " ".join(word.replace(" ", "\0") + "," for word in words)
        lines.append(f"def {name}(")
        lines += textwrap.wrap(
            text, 100, initial_indent=" " * 4, subsequent_indent=" " * 4, break_on_hyphens=False
        )
        lines.append(f") -> {spelt(signature.return_annotation, imports)}: ...")
    return (
        HEAD.format(imports="\n".join(sorted(imports))) + "\n".join(lines).replace("\0", " ") + "\n"
    )


def test_the_types_are_those_of_the_commands():
    assert TYPES.read_text(encoding="utf-8") == types_file(), f"run python {__file__}"
    typed = [
        node.name for node in ast.parse(types_file()).body if isinstance(node, ast.FunctionDef)
    ]
    assert typed == FUNCTIONS and set(typed) <= set(boostkit.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_commands_arguments_options_and_defaults(name, monkeypatch):
    command, function = Command(dispatch.load(name)), getattr(boostkit, name)
    parameters = inspect.signature(function).parameters.values()
    arguments = [one.name for one in parameters if one.kind is not one.KEYWORD_ONLY]
    options = {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}
    assert [word.upper() for word in arguments] == re.findall(r"[A-Z_0-9]{2,}", command.usage)
    flags = re.findall(
        r"^  (?:-[\w-]+, )?--([\w-]+)", command.help().partition("\nOptions:")[2], re.M
    )
    assert set(options) == {flag.replace("-", "_") for flag in flags}

    monkeypatch.setattr(Command, "call", lambda self, *parsed: parsed)
    line = [f"--{key}={show(value)}" for key, value in options.items() if value is not None]
    expected = command.parse([*line, *["1"] * len(arguments)])
    assert function(*[1] * len(arguments), **options) == expected
    assert function(**dict.fromkeys(arguments, 1)) == expected
    assert "print(" not in inspect.getsource(dispatch.load(name))
    assert inspect.signature(function).return_annotation is not type(None)


def test_functions_and_commands_write_the_same_files_and_figures(tiny, tmp_path, cli, capfd):
    test, ours, theirs = blur(tiny / "test", tmp_path / "test", 1.5), tmp_path / "a", tmp_path / "b"
    given = *SIZES, "train", "lang", "ali"
    cli("train_boost", *SHORT, *LDA, "--rounds", 2, "--mmi-iters", 0, *given, theirs)
    cli("decode_boost", theirs, "lang_test", test, theirs / "decode")
    printed = cli("compute_wer", test / "text", theirs / "decode/text").out

    short = {"num_iters": 6, "max_iter_inc": 3, "realign_iters": [2, 4], "dim": 6}
    short |= {"mllt_iters": np.array([2, 3]), "splice_opts": "--left-context=1 --right-context=1"}
    boosted = boostkit.train_boost(*given, ours, rounds=2, mmi_iters=0, **short)
    decoded = boostkit.decode_boost(boosted, "lang_test", test, ours / "decode")
    scored = boostkit.compute_wer(test / "text", decoded.directory / "text")
    assert capfd.readouterr().out == ""
    assert 0 < scored.wer == decoded.wer and printed.startswith(f"%WER {scored.wer:.2f} ")
    for name in ("1/final.mdl", "2/final.mdl", "2/weights/weights.ark", "decode/ctm"):
        assert (ours / name).read_bytes() == (theirs / name).read_bytes()
    assert contents(ours).keys() == contents(theirs).keys()
    assert "Iteration 1 " in (ours / "1/ml/log/train.log").read_text()

    systems = [ours / "decode/1", ours / "decode/2"]
    listed = boostkit.nbest_rover("lang_test", systems, tmp_path / "listed", weights=(0.7, 0.3))
    spread = boostkit.nbest_rover("lang_test", *systems, tmp_path / "spread", weights="0.7:0.3")
    assert listed.ctm.read_bytes() == spread.ctm.read_bytes()
    best = boostkit.score(test, "lang_test", systems[0])
    assert cli("score", test, "lang_test", systems[0]).out.startswith(f"%WER {best.wer:.2f} ")


def test_a_wrong_call_is_explained_and_logging_is_the_callers(tiny, tmp_path, caplog):
    for error, words, call in [
        (TypeError, "Did you mean rounds", lambda: boostkit.train_boost(round=3)),
        (TypeError, "2 arguments were given", lambda: boostkit.align_si("train", "lang")),
        (TypeError, "found a dict", lambda: boostkit.compute_wer({}, {})),
        (boostkit.BoostkitError, "--nj must be", lambda: boostkit.train_mono(1, 2, 3, nj=-1)),
        (boostkit.BoostkitError, "no such file", lambda: boostkit.compute_wer("none", "none")),
        (boostkit.BoostkitError, "a command", lambda: boostkit.compute_wer(Path("ls |"), "none")),
    ]:
        with pytest.raises(error, match=words):
            call()
    with caplog.at_level(logging.WARNING, "boostkit"):
        boostkit.subset_data_dir("train", 3, tmp_path / "a")
        assert not caplog.text and logging.getLogger("boostkit").level == logging.WARNING
    with caplog.at_level(logging.INFO, "boostkit"):
        boostkit.subset_data_dir("train", 3, tmp_path / "b")
    assert caplog.text.count("has 3 of the 64 utterances") == 1


def test_the_examples_run(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    for name in ("train", "test", "lang", "lang_test"):
        (tmp_path / "data" / name).symlink_to(tiny / name)
    boostkit.write_object("exp/tri1/final.mdl", sample("model"))
    boostkit.write_object("exp/tri1/tree", sample("tree", 1))
    boostkit.write_table("exp/tri1/ali.1.gz", {"utt1": np.array([1, 1, 2])})
    blocks = re.findall(r"```python\n(.*?)```", PAGE, re.S)
    assert blocks
    exec("\n".join(blocks), {})


def test_every_public_name_exists_and_is_documented():
    for name in set(boostkit.__all__) - {"__version__"}:
        assert getattr(boostkit, name).__doc__ and name in dir(boostkit)
        assert f"`{name}" in PAGE or name in FUNCTIONS
    assert not hasattr(boostkit, "no_such_name")


def test_importing_the_package_loads_no_library():
    code = "import sys, boostkit; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


if __name__ == "__main__":
    TYPES.write_text(types_file(), encoding="utf-8")
    names = sorted({*boostkit._HOMES, *FUNCTIONS, "BoostkitError", "__version__"})
    listing = "".join(f'    "{name}",\n' for name in names)
    source = Path(boostkit.__file__)
    source.write_text(re.sub(r"(?<=__all__ = \[\n)[^]]*", listing, source.read_text()))
