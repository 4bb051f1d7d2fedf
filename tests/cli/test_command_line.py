"""The forms that options and arguments take."""

import dataclasses
from pathlib import Path

import pytest

from boostkit import BoostkitError
from boostkit.cli.command import Command
from boostkit.options import Options, option

KALDI_ONLY = {"power": "0.25", "use_graphs": "false"}
SHORT = {"-o": "output"}


@dataclasses.dataclass(frozen=True)
class ToyOptions(Options):
    stage: int = option(0, "where to start")
    beam: float = option(10.0, "how wide", above=0)
    cleanup: bool = option(False, "whether to tidy")
    splice_opts: str = option("", "more options")
    weights: tuple[float, ...] = option((), "one per system")
    method: str = option("sum", "how", choices=("sum", "product"))
    output: Path | None = option(None, "where to write")


def toy(leaves: int, systems: list[Path], out: Path, *, opts: ToyOptions) -> None: ...


def parse(*words):
    arguments, groups, _ = Command(toy).parse([*words])
    return arguments, groups["opts"]


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        (["--stage", "-3"], {"stage": -3}),
        (["--stage=-3"], {"stage": -3}),
        (["--stage", "1", "--stage", "2"], {"stage": 2}),
        (["--beam", "1e1"], {}),
        (["--cleanup"], {"cleanup": True}),
        (["--cleanup", "True"], {"cleanup": True}),
        (["--cleanup", "false"], {}),
        (["--cleanup=false"], {}),
        (["--splice-opts", "--left-context=4 -x"], {"splice_opts": "--left-context=4 -x"}),
        (["--splice_opts=--a=4"], {"splice_opts": "--a=4"}),
        (["--splice-opts", ""], {}),
        (["--weights", "0.5:2"], {"weights": (0.5, 2.0)}),
        (["--weights", "0.5 2"], {"weights": (0.5, 2.0)}),
        (["-o", "-"], {"output": Path("-")}),
        (["--power", ".250", "--use-graphs", "False"], {}),
    ],
)
def test_options_come_before_or_after_the_arguments(words, changes):
    wanted = [7, [Path("a")], Path("out")], ToyOptions(**changes)
    assert parse(*words, "7", "a", "out") == parse("7", "a", "out", *words) == wanted


def test_a_list_takes_the_spare_arguments_and_two_dashes_end_the_options():
    assert parse("-7", "a", "--", "--b", "out")[0] == [-7, [Path("a"), Path("--b")], Path("out")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_command_line_overrides_a_config_file(tmp_path, encoding):
    lines = ["# tuned", "--beam=4 # narrow", "stage = 2", "--cleanup", 'splice_opts="--a=1 --b=2"']
    (tmp_path / "conf").write_text("\r\n".join(lines), encoding)
    _, opts = parse("--stage", "5", "--config", str(tmp_path / "conf"), "7", "a", "out")
    assert opts == ToyOptions(stage=5, beam=4, cleanup=True, splice_opts="--a=1 --b=2")


def test_a_fault_in_a_config_file_names_the_file(tmp_path):
    (tmp_path / "conf").write_text("--bean=4\n")
    with pytest.raises(BoostkitError, match=r"conf: .*--bean .*Did you mean --beam"):
        parse("--config", str(tmp_path / "conf"), "7", "a", "out")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--bean", "3"], "--bean is not supported. Did you mean --beam"),
        (["-x"], "-x is not supported"),
        (["--power", "0.5"], "--power is supported only with the value '0.25'"),
        (["--use-graphs"], "only with the value 'false'"),
        (["--stage", "1.5"], "--stage must be a whole number, not '1.5'"),
        (["--beam", "0"], "--beam must be above 0"),
        (["--beam", "nan"], "finite"),
        (["--cleanup=yes"], "true or false"),
        (["--method", "max"], "one of sum, product"),
        (["--beam"], "--beam needs a value"),
        (["\u2013beam", "3"], "dash"),
        (["--config", "missing.conf"], "missing.conf: no such file"),
    ],
)
def test_bad_options_are_refused_by_name(words, message):
    with pytest.raises(BoostkitError, match=message):
        parse("7", "a", "out", *words)


def test_bad_arguments_are_refused():
    with pytest.raises(BoostkitError, match=r"Usage: .* LEAVES SYSTEMS\.\.\. OUT"):
        parse("7", "out")
    with pytest.raises(BoostkitError, match="LEAVES must be a whole number"):
        parse("a", "7", "out")


def test_help_shows_defaults_choices_and_fixed_options():
    text = " ".join(Command(toy).help().split())
    assert "--method how: sum, product (default: sum)" in text
    assert "-o, --output" in text and "--power=0.25" in text
