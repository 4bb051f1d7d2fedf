"""The command as a whole: its help, its suggestions and its page.

Run as a script, this file writes the tables of docs/commands.md anew.
"""

import os
import pty
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from boostkit.cli import dispatch
from boostkit.cli.command import Command

PAGE = Path(__file__).parents[2] / "docs/commands.md"
BOOSTKIT = [sys.executable, "-m", "boostkit"]


def page():
    """The page's own text, and then a table per task."""
    lines = [PAGE.read_text(encoding="utf-8").partition("\n## Start\n")[0]]
    for task, summaries in dispatch.by_task().items():
        lines += [f"## {task}", "", "| Command | Does |", "|---|---|"]
        for name, summary in summaries.items():
            usage = Command(dispatch.load(name)).usage.replace(" [options]", "")
            lines.append(f"| `{usage.removeprefix('boostkit ')}` | {summary.rstrip('.')} |")
        lines.append("")
    return "\n".join(lines)


def test_the_page_lists_the_commands_as_they_are():
    assert PAGE.read_text(encoding="utf-8") == page(), f"run python {__file__}"


@pytest.mark.parametrize("name", dispatch.scripts())
def test_every_help_has_an_example_that_parses(name):
    command = Command(dispatch.load(name))
    text = command.help().replace("\\\n", " ")
    examples = re.findall(rf"^ +boostkit {name} (.*)", text, re.M)
    assert examples and re.search(r"^Examples?:", text, re.M)
    for example in examples:
        words = shlex.split(re.sub(r" (>|\|) [^'\"]*$|--config \S+", "", example), comments=True)
        command.parse(words)
    assert os.access(command.scope["__file__"], os.X_OK)


def test_help_shows_the_main_options_first_and_every_option_once():
    command = Command(dispatch.load("train-boost"))
    first, rest = (
        re.findall(r"^  --(\S+)", part, re.M) for part in command.help().split("\nMore options:\n")
    )
    assert "rounds" in first and len(first) <= 12 < len(rest)
    assert sorted(name.replace("-", "_") for name in first + rest) == sorted(command.option_kinds)


def test_the_overview_groups_all_commands_by_task_and_loads_no_library():
    command = [sys.executable, "-X", "importtime", "-m", "boostkit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.findall(r"^(\w+):$", result.stdout, re.M)[:3] == ["Start", "Prepare", "Train"]
    names = re.findall(r"^  (\S+) ", result.stdout, re.M)
    assert sorted(names) == list(dispatch.listed()) and names[:2] == ["run", "transcribe"]
    assert "numpy" not in result.stderr


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["train-bost"], "Did you mean train-boost?"),
        (["demo"], "Did you mean run demo?"),
        (["run", "demo", "--work-dir", "x"], "Did you mean --workdir?"),
        (["run", "custom", "--lexicon", "x"], "needs --corpus"),
        (["run", "an4", "--sentences", "5"], "no option --sentences"),
    ],
)
def test_a_slip_gets_advice_and_leaves_nothing(tmp_path, words, advice):
    result = subprocess.run([*BOOSTKIT, *words], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and advice in result.stderr and not os.listdir(tmp_path)


def test_a_recipe_obeys_no_pipes(tmp_path):
    (tmp_path / "wav.scp").write_text("a touch ran |\n")
    (tmp_path / "text").write_text("a A\n")
    (tmp_path / "lexicon").write_text("A a\n")
    words = ["run", "custom", "--no-pipes", "--corpus", ".", "--lexicon", "lexicon"]
    result = subprocess.run([*BOOSTKIT, *words], cwd=tmp_path, capture_output=True, text=True)
    assert "Drop --no-pipes" in result.stderr and not list(tmp_path.rglob("ran"))


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["decode", "--help"]])
def test_help_ends_quietly_when_its_reader_has_left(words):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        result = subprocess.run([*BOOSTKIT, *words], stdout=pipe, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (141, b"")


def on_a_terminal(command):
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal:
            try:
                while data := terminal.read(4096):
                    shown += data
            except OSError:  # how Linux says that the other side has closed
                pass
    return shown


def test_progress_shows_on_a_terminal_and_stays_out_of_logs(tmp_path):
    from tiny_corpus import write_data

    for name in "ab":
        write_data(tmp_path / name, ["ann", "bob"], 2, seed=0)
    shown = on_a_terminal([*BOOSTKIT, "compute-cmvn-stats", tmp_path / "a"])
    assert b"100%" in shown and b"\x1b[" in shown
    piped = subprocess.run([*BOOSTKIT, "compute-cmvn-stats", tmp_path / "b"], capture_output=True)
    for text in (piped.stderr, (tmp_path / "a/log/cmvn_a.log").read_bytes()):
        assert b"2 speakers" in text and b"\x1b" not in text and b"100%" not in text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
