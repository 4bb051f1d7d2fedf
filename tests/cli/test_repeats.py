"""A warning that repeats is one line with a count, and its cases are in a log."""

import logging
import re
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
from tiny_corpus import write

import boostkit
from boostkit.cli import repeats
from boostkit.cli.running import console_log

log = logging.getLogger("boostkit.test")


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture
def cut_short(tmp_path):
    """A data directory of six recordings that each lack their last bytes."""
    paths = [tmp_path / f"{number}.wav" for number in range(6)]
    for path in paths:
        soundfile.write(path, np.random.default_rng(0).normal(0, 0.1, 8000), 16000)
        path.write_bytes(path.read_bytes()[:-100])
    write(tmp_path / "data/wav.scp", [f"u{path.stem} {path}" for path in paths])
    write(tmp_path / "data/utt2spk", [f"u{path.stem} ann" for path in paths])
    return tmp_path / "data"


def listed(line):
    return Path(re.search(r"listed in (.*)\)", line)[1])


def test_a_command_counts_the_cases_and_lists_them_beside_its_log(cut_short, cli):
    status, _, err = cli("make_mfcc", cut_short)
    (line,) = [line for line in err.splitlines() if "warning" in line]
    assert status == 0 and "Is it cut short? (6 such warnings" in line
    assert listed(line).resolve().parent == cut_short / "log"
    assert sorted(re.findall(r"(\d)\.wav has", listed(line).read_text())) == list("012345")


def test_a_function_does_the_same(cut_short, caplog):
    boostkit.make_mfcc(cut_short)
    (record,) = [record for record in caplog.records if record.levelname == "WARNING"]
    assert "(6 such warnings" in record.getMessage()


def test_rare_warnings_keep_their_place_and_others_outlive_an_error(capsys):
    with pytest.raises(KeyError), console_log("step"):
        for name in "abc":
            log.warning("%s is 100%% odd.", name)
            log.warning("%s", "The same again.")
        log.warning("%s", "Another fault.")
        log.info("Done.")
        raise KeyError
    *early, last = capsys.readouterr().err.splitlines()
    assert [line.split(": ")[-1] for line in early] == [
        "The same again.",
        "Another fault.",
        "Done.",
    ]
    assert last.startswith("step: warning: a is 100% odd. (3 such warnings")
    assert listed(last).read_text().splitlines() == [f"{name} is 100% odd." for name in "abc"]


def test_a_later_step_of_one_run_tells_only_what_is_new():
    shown = []
    with repeats.summarised("recipe", lambda record: None, logging.ERROR):
        for place, names in (("", "a"), ("wav.scp: key x: ", "ab")):
            with repeats.summarised("step", shown.append, logging.INFO):
                for name in names:
                    log.warning("%s is short.", f"{place}{name}.wav")
    told = [record.getMessage() for record in shown]
    assert told == ["a.wav is short.", "wav.scp: key x: b.wav is short."]


def test_a_lone_warning_does_not_wait_for_long_work_to_end(monkeypatch):
    monkeypatch.setattr(repeats, "_WAIT_SECONDS", 0)
    shown = threading.Event()
    with repeats.summarised("step", lambda record: shown.set(), logging.INFO):
        log.warning("This model suits the data badly.")
        assert shown.wait(60)
