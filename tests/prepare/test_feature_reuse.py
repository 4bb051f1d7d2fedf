"""Features are computed only for new or changed audio, and equal those of a fresh extraction."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import call

from boostkit.features.mfcc import MfccOptions
from boostkit.formats.corpus.audio import write_wav
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.text import write_keyed, write_lines
from boostkit.pipeline.prepare import extraction

TRAIN, DEV = Path("work/train"), Path("work/dev")


def record(number, seed=None, rate=16000):
    noise = np.random.default_rng(seed or number).normal(0, 2000, rate // 2 + 160 * number)
    write_wav(Path(f"{number}.wav"), noise, rate)


def listing(data, numbers):
    write_keyed(data / "wav.scp", {f"u{n}": f"{n}.wav" for n in numbers})
    write_keyed(data / "utt2spk", {f"u{n}": "ann" for n in numbers})


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Return what runs make_mfcc, checks it against a fresh run, and names what it analysed."""
    monkeypatch.chdir(tmp_path)
    for number in range(8):
        record(number, rate=8000 if number == 1 else 16000)
    analysed, features = [], extraction._features
    monkeypatch.setattr(
        extraction, "_features", lambda *given: analysed.append(given[1].key) or features(*given)
    )

    def make(data, *options):
        analysed.clear()
        call("make_mfcc", "--nj", 2, *options, data)
        keys = sorted(analysed)
        shutil.rmtree(fresh := Path("elsewhere/fresh"), ignore_errors=True)
        shutil.copytree(data, fresh, ignore=shutil.ignore_patterns(".*", "data", "feats.scp"))
        call("make_mfcc", "--nj", 2, *options, fresh)
        np.testing.assert_equal(*(dict(read_table(one / "feats.scp")) for one in (data, fresh)))
        for name in ("utt2dur", "utt2num_frames"):
            assert (data / name).read_text() == (fresh / name).read_text()
        return keys

    return make


def test_only_new_and_changed_recordings_are_analysed(make, capfd):
    listing(TRAIN, range(4))
    assert make(TRAIN) == ["u0", "u1", "u2", "u3"]
    listing(TRAIN, [1, 2, 3, 4])
    record(2, seed=99)
    capfd.readouterr()
    assert make(TRAIN) == ["u2", "u4"]
    assert capfd.readouterr().err.count("1 recordings were resampled") == 2
    Path("work").rename("moved")
    listing(moved := Path("moved/train"), [1, 2, 3, 4, 5])
    assert make(moved) == ["u5"]


def test_a_segment_is_analysed_again_only_if_its_times_change(make):
    write_keyed(TRAIN / "wav.scp", {"r": "7.wav"})
    write_lines(TRAIN / "segments", ["a r 0 0.2", "b r 0.2 0.4", "c r 0.4 0.5"])
    assert make(TRAIN) == ["a", "b", "c"]
    write_lines(TRAIN / "segments", ["a r 0 0.2", "b r 0.21 0.4", "c r 0.4 0.5"])
    assert make(TRAIN) == ["b"]


def test_utterances_move_both_ways_between_neighbours_and_nothing_piles_up(make):
    listing(TRAIN, range(4)), listing(DEV, [4, 5])
    make(TRAIN), make(DEV)
    listing(TRAIN, [0, 1, 4, 6]), listing(DEV, [3, 5])
    assert (make(TRAIN), make(DEV)) == (["u6"], [])
    assert (TRAIN / ".leaving.index").read_text().count("\n") == 2  # u2 is wanted nowhere
    listing(TRAIN, [0])
    assert make(TRAIN) == [] and not list(TRAIN.glob(".leaving*"))
    assert [path.name for path in (TRAIN / "data").iterdir()] == ["raw_mfcc_train.1.ark"]


def test_nothing_is_copied_that_might_differ(make):
    listing(TRAIN, range(2))
    make(TRAIN)
    write_lines(Path("other.conf"), ["--use-energy=false"])
    assert make(TRAIN, "--mfcc-config=other.conf") == make(TRAIN, "--compress=false") == make(TRAIN)
    with open(TRAIN / "data/raw_mfcc_train.1.ark", "r+b") as archive:
        archive.seek(200), archive.write(b"damage")
    assert make(TRAIN) == ["u0"]
    (TRAIN / ".feats.index").write_bytes(b"\xff[")
    assert make(TRAIN) == ["u0", "u1"]
    (TRAIN / "feats.scp").unlink()
    assert make(TRAIN) == ["u0", "u1"]


def test_a_command_is_run_again_if_it_changes_or_names_no_file(make):
    shutil.copy("2.wav", "sound")
    commands = {"a": "cat 0.wav |", "b": "cat sound |", "c": "cat 3.wav |"}
    write_keyed(TRAIN / "wav.scp", commands)
    make(TRAIN)
    write_keyed(TRAIN / "wav.scp", commands | {"c": "cat < 3.wav |"})
    assert make(TRAIN) == ["b", "c"]


def test_an_interrupted_run_keeps_the_earlier_features(make, monkeypatch, cli):
    listing(TRAIN, range(4))
    make(TRAIN)
    listing(TRAIN, range(6))
    with monkeypatch.context() as patch:
        patch.setattr(MfccOptions, "compute", lambda *_: 1 / 0)
        assert cli("make_mfcc", TRAIN).status == 1
    assert len(dict(read_table(TRAIN / "feats.scp"))) == 4
    assert make(TRAIN) == ["u4", "u5"]
