"""Recipes as processes: their options, their copies, and what they leave running."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from boostkit import BoostkitError, devices
from boostkit.cli import dispatch, installed
from boostkit.cli.command import Command

BOOSTKIT = [sys.executable, "-c", "from boostkit.cli.dispatch import main; main()"]
EGS = installed.folder("egs")


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """Write a recipe of the given lines, beside the shared part."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BOOSTKIT_PYTHON", sys.executable)
    shutil.copy(EGS / "recipe.sh", tmp_path)

    def write(defaults, body):
        (tmp_path / "mine").mkdir()
        lines = [defaults, '. "$(dirname "$0")/../recipe.sh" || exit 1', body]
        (script := tmp_path / "mine/run.sh").write_text("\n".join(lines))
        return script

    return write


def test_run_passes_on_a_recipes_own_options_with_paths_made_absolute(
    recipe, tmp_path, monkeypatch, cli
):
    body = 'echo "$adapt|$rescore|$model|$front_end|$train_opts|$quick"'
    script = recipe("adapt=true rescore= model= front_end= train_opts= quick= paths=model", body)
    monkeypatch.setattr(dispatch, "recipes", lambda: {"mine": script})
    monkeypatch.setattr(os, "execvpe", lambda _, argv, env: subprocess.run(argv, env=env))
    words = "--adapt false --rescore big.arpa --model=m --front-end org/net --train-opts --x=1"
    outcome = cli("run", "mine", "--quick", *words.split())
    assert outcome.out == f"false|{tmp_path}/big.arpa|{tmp_path}/m|org/net|--x=1|true\n"
    assert "Did you mean --adapt?" in cli("run", "mine", "--adopt", "false").err


def test_dropin_works_in_the_current_directory(tmp_path):
    done = subprocess.run([*BOOSTKIT, "run", "dropin"], cwd=tmp_path, capture_output=True)
    assert f"{tmp_path} has no exp/" in done.stderr.decode() and not os.listdir(tmp_path)


@pytest.mark.parametrize("name", dispatch.recipes())
def test_a_copy_by_init_runs_and_replaces_no_edits(name, tmp_path, cli):
    assert cli("init", name, tmp_path / "mine").status == 0
    done = subprocess.run([tmp_path / "mine/run.sh", "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and "--workdir" in done.stdout
    assert [path.name for path in tmp_path.glob("mine/conf/*")] == [
        path.name for path in EGS.glob(f"{name}/conf/*")
    ]

    (tmp_path / "mine/run.sh").write_text("edited")
    assert "already has another run.sh" in cli("init", name, tmp_path / "mine").err
    assert (tmp_path / "mine/run.sh").read_text() == "edited"


@pytest.mark.parametrize("script", sorted(EGS.glob("*/*.sh")), ids=lambda path: path.parent.name)
def test_a_script_without_its_shared_part_fails_at_once(script, tmp_path):
    (tmp_path / "mine").mkdir()
    done = subprocess.run(
        ["bash", shutil.copy(script, tmp_path / "mine")], cwd=tmp_path, capture_output=True
    )
    (line,) = done.stderr.decode().splitlines()
    assert done.returncode == 1 and "recipe.sh" in line and not done.stdout


def test_a_step_imports_nothing_from_the_work_directory(recipe, tmp_path):
    for module in ("csv", "difflib", "typing", "boostkit"):
        (tmp_path / f"{module}.py").write_text("open('ran', 'w')")
    (tmp_path / "text").write_text("a b\n")
    done = subprocess.run(["bash", recipe("", "boostkit compute-wer text text")], stdout=-1)
    assert b"%WER 0.00" in done.stdout and not (tmp_path / "ran").exists()


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
def test_killing_a_recipe_stops_its_step(recipe, tmp_path, number):
    script = recipe("", "boostkit copy-table 'ark:touch began; sleep 60 |' ark:out.ark")
    with subprocess.Popen(["bash", script], stderr=subprocess.PIPE) as shell:
        while not (tmp_path / "began").exists():
            assert shell.poll() is None
            time.sleep(0.05)
        shell.send_signal(number)
        assert b"interrupted" in shell.communicate(timeout=30)[1]  # the step holds this pipe


@pytest.mark.parametrize("name", dispatch.scripts())
def test_help_names_only_files_that_are_there(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = [word.strip(".,;:()") for word in Command(dispatch.load(name)).help().split()]
    assert not [word for word in words if word.startswith(("docs/", "egs/"))]
    assert f"steps/{name.replace('-', '_')}.py" not in words


def test_use_gpu_false_never_asks_for_one_and_true_insists(monkeypatch):
    torch = type(sys)("torch")
    monkeypatch.setitem(sys.modules, "torch", torch)
    with devices.chosen("false"):
        assert devices.torch_device() == "cpu"
    torch.cuda = type("cuda", (), {"is_available": lambda: True})
    assert devices.torch_device() == "cuda"
    torch.cuda.is_available = lambda: False
    with devices.chosen("yes"), pytest.raises(BoostkitError, match="finds no GPU"):
        devices.torch_device()
