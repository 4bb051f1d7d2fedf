"""What each release offered still works, and what it stored still opens. See record.py."""

import inspect
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import call, release_work

import boostkit
from boostkit.cli import dispatch
from boostkit.cli.command import Command
from boostkit.formats.config import show
from boostkit.formats.own.ensemble import read_ensemble

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
TRANSCRIBES = {"0.1.0": "exp/spoken", "7d7f66d": "exp/mixed"}
CHANGED_DEFAULTS = {
    ("train-boost", "dim"): "unset, it is still 40 for cepstra",
    ("train-lda-mllt", "dim"): "unset, it is still 40 for cepstra",
    ("prepare-custom", "speakers"): "auto corrects folder where that gave wrong speakers",
    ("transcribe", "format"): "auto is still text for audio",
    ("train-state-boost", "gamma"): "unset, it is still 2 for expectation",
}
"""Why an option's default, by (command, option), differs from the release's and breaks nothing."""
TRAINS = ("train", "train_mmi", "align", "denlats", "folds", "frame_weights", "keep", "fixed_tree")
TRAINS += ("cmvn.scp", "prepare_lang", "format_lm", "subset_data_dir")
"""The stages that learners come from. Decoding and tuning may be done again, in a better way."""


def usable(line):
    if "networks" in line:
        pytest.importorskip("torch")
    return shlex.split(line)


def step_into(release, directory):
    lines = RELEASES[release]["training"]
    return usable(next(line for line in lines if line.endswith(f" {directory}")))


def redone(messages):
    """The lines that say why a stage is redone, in the logs too, since inner stages are quiet."""
    logged = "".join(path.read_text() for path in Path().rglob("*.log"))
    lines = re.findall(r"Redoing \S+ \((\w[\w.]*)\)(.*)", messages + logged)
    return {line for line in lines if line[0] in TRAINS}


def learners(exp):
    names = ("final.mdl", "tree", "final.mat", "network.safetensors")
    files = (path for name in names for path in Path(exp).glob(f"[0-9]*/{name}"))
    return {path: path.read_bytes() for path in files}


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def work(release, tmp_path, monkeypatch):
    """The release's work directory, which has thereby also been moved."""
    monkeypatch.chdir(release_work(tmp_path / "work", release))


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key in RELEASES for name in RELEASES[key]["commands"]]
)
def test_a_released_command_takes_its_arguments_and_options(release, name):
    then, command = RELEASES[release]["commands"][name], Command(dispatch.load(name))
    words = then["usage"].split()
    for given in ([w for w in words if w[0] != "["], words + ["1"] * ("..." in then["usage"])):
        assert len(command.parse(["1"] * len(given))[0]) <= len(words)
    needed = ["1" for word in words if word[0] != "["]

    def values(*options):
        _, groups, common = command.parse([*options, *needed])
        return {k: show(v) for group in (*groups.values(), common) for k, v in vars(group).items()}

    defaults = values()
    for option, (default, *choices) in then["options"].items():
        assert defaults[option] == default or (name, option) in CHANGED_DEFAULTS, option
        values(*[f"--{option}={default}"] * bool(default))
        for choice in choices:
            try:
                assert values(f"--{option}={choice}")[option] == choice
            except boostkit.BoostkitError as error:  # it may need another option beside it
                assert not re.search("must be one of|unknown|no option", str(error))
    for option, value in then["kaldi_only"].items():
        values(f"--{option}={value}")
    assert then["short"].items() <= command.scope.get("SHORT", {}).items()


def test_the_released_recipes_and_python_names_are_there(release):
    assert set(RELEASES[release]["recipes"]) <= dispatch.recipes().keys()
    assert RELEASES[release]["python"].keys() <= set(boostkit.__all__)
    for name, parts in RELEASES[release]["python"].items():
        thing = getattr(boostkit, name)
        if not inspect.isfunction(thing):
            known = {*dir(thing), *getattr(thing, "__annotations__", ())}
            assert set(parts) <= known
            continue
        now = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(thing).parameters.values()
        ]
        positional = [part for part in parts if "POSITIONAL" in part[1]]
        assert now[: len(positional)] == positional and all(part in now for part in parts)
        assert all(part[2] or part[1] == "VAR_KEYWORD" for part in now if part not in parts)


def test_stored_systems_give_the_words_that_they_gave(release, work):
    for line, words in RELEASES[release]["words"].items():
        if "networks" not in line:
            call(*shlex.split(line))
            assert Path(line.split()[-1], "text").read_text().splitlines() == words, line
    heard = boostkit.transcribe(TRANSCRIBES[release], "speech.flac")
    assert heard.text == RELEASES[release]["transcript"]


@pytest.mark.parametrize("release", ["0.1.0"])
def test_stored_networks_give_the_words_that_they_gave(release, work):
    line = next(line for line in RELEASES[release]["words"] if "networks" in line)
    call(*usable(line))
    assert Path("out/networks/text").read_text().splitlines() == RELEASES[release]["words"][line]


@pytest.mark.parametrize("release", ["7d7f66d"])
def test_a_stored_time_delay_network_recognises_speech_without_the_mixtures(work):
    assert json.loads(Path("exp/mixed/ensemble.json").read_text())["format_version"] == 2
    assert Path("exp/mixed/2/network.safetensors").is_file()
    call("decode-boost", "--nj", 1, "exp/mixed", "data/lang_test", "data/dev_files", "out")
    assert Path("out/2/consensus/text").read_text() == Path("data/dev_files/text").read_text()


@pytest.mark.parametrize(
    ("release", "networks"), [("0.1.0", False), ("0.1.0", True), ("7d7f66d", False)]
)
def test_the_same_steps_redo_nothing_and_keep_no_backup_of_a_model(release, work, capfd, networks):
    before = learners("exp"), *map(learners, Path("exp").iterdir())
    for _ in range(2):  # with the release's stamps, and then with those that took their place
        for line in RELEASES[release]["training"]:
            if ("networks" in line) == networks:
                call(*usable(line))
        assert not redone(capfd.readouterr().err)
    assert (learners("exp"), *map(learners, Path("exp").iterdir())) == before
    assert not list(Path().glob("**/.backup/**/*.mdl"))


@pytest.mark.parametrize(
    ("release", "name"),
    [
        *(("0.1.0", name) for name in ("plain", "adapted", "sentences")),
        *(("0.1.0", name) for name in ("states", "classifiers", "networks")),
        *(("7d7f66d", name) for name in ("mixed", "states")),
    ],
)
def test_an_ensemble_takes_another_round_and_keeps_its_learners(release, work, capfd, name):
    exp = Path("exp", name)
    before, count = learners(exp), len(read_ensemble(exp).learners)
    call(*step_into(release, exp), "--rounds", 3)
    assert not redone(capfd.readouterr().err)
    assert len(read_ensemble(exp).learners) > count and before.items() < learners(exp).items()


@pytest.mark.parametrize("release", ["0.1.0"])
def test_a_changed_option_or_input_still_redoes_the_releases_work(release, work, capfd):
    call(*step_into(release, "exp/ali"), "--beam", 11)
    text = Path("data/half/text")
    text.write_text(text.read_text().replace("BAD", "BID", 1))
    call(*step_into(release, "exp/mono"))
    assert {stage for stage, _ in redone(capfd.readouterr().err)} == {"align", "train"}


@pytest.mark.parametrize("release", ["7d7f66d"])
@pytest.mark.parametrize("workdir", RELEASES["7d7f66d"]["half_finished"])
def test_a_recipe_that_was_killed_in_round_2_goes_on_from_there(release, work, workdir):
    exp = Path(workdir, "exp/frame-anyboost")
    assert (exp / "1/final.mdl").exists() and not (exp / "2/final.mdl").exists()
    finished = [*exp.parent.glob("*/final.mdl"), exp / "1/final.mdl", *exp.glob("1/m*/final.mdl")]
    before = [(path.read_bytes(), path.stat().st_mtime_ns) for path in finished]
    options = RELEASES[release]["half_finished"][workdir].split()
    command = sys.executable, "-m", "boostkit", "run", "custom", *options, "--rounds", "2"
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not redone(done.stderr)
    assert [(path.read_bytes(), path.stat().st_mtime_ns) for path in finished] == before
    assert (exp / "2/final.mdl").exists() and read_ensemble(exp).learners[0].path == "1"
    assert boostkit.transcribe(exp, "speech.flac").text.upper() == RELEASES[release]["transcript"]

    # The work is now finished. Preparing the corpus again must not undo any of it.
    before = learners(exp), Path(workdir, "data/dev/text").read_bytes()
    done = subprocess.run([*command, "--skip-bad", "true"], capture_output=True, text=True)
    assert done.returncode == 0 and "(prepare_custom), because --skip-bad" in done.stderr
    assert not {stage for stage, _ in redone(done.stderr)} - {"prepare_lang", "format_lm"}
    assert (learners(exp), Path(workdir, "data/dev/text").read_bytes()) == before


@pytest.mark.parametrize("release", ["0.1.0"])
def test_its_work_is_also_known_from_outside_its_directory(release, work, capfd, monkeypatch):
    words = step_into(release, "exp/plain")
    words = [f"work/{word}" if word.startswith(("data/", "exp/")) else word for word in words]
    monkeypatch.chdir("..")
    call(*words)
    assert not redone(capfd.readouterr().err)
