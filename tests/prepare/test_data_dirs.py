"""subset_data_dir, validate_data_dir and fix_data_dir."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from boostkit import write_table
from boostkit.formats.text import read_keyed, write_keyed

UTTERANCES = [f"{speaker}-{n}" for speaker in "abc" for n in range(4)]


@pytest.fixture
def data(tmp_path, monkeypatch):
    """Three speakers with a recording each. Later utterances are shorter."""
    monkeypatch.chdir(tmp_path)
    features = {u: np.ones((20 - n, 2), np.float32) for n, u in enumerate(UTTERANCES)}
    write_table("ark,scp:feats.ark,data/feats.scp", features)
    tables = {
        "utt2spk": {u: u[0] for u in UTTERANCES},
        "spk2utt": {s: [u for u in UTTERANCES if u[0] == s] for s in "abc"},
        "text": dict.fromkeys(UTTERANCES, "one two") | {"a-0": ""},
        "segments": {u: f"rec-{u[0]} {u[2]} {int(u[2]) + 1}" for u in UTTERANCES},
        "wav.scp": {f"rec-{s}": f"touch ran; cat {s}.wav |" for s in "abc"},
        "cmvn.scp": dict.fromkeys("abc", "cmvn.ark:2"),
    }
    for name, table in tables.items():
        write_keyed(f"data/{name}", table)
    return Path("data")


def keys(path):
    return " ".join(read_keyed(path, allow_empty=True))


def contents(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if not p.name.startswith(".")}


def replace(path, old, new):
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


@pytest.mark.parametrize(
    ("options", "count", "wanted"),
    [
        ([], 4, "a-2 b-1 c-0 c-3"),
        (["--first"], 2, "a-0 a-1"),
        (["--last"], 2, "c-2 c-3"),
        (["--shortest"], 3, "c-1 c-2 c-3"),
        (["--per-spk"], 2, "a-0 a-2 b-0 b-2 c-0 c-2"),
    ],
)
def test_a_subset_holds_the_chosen_utterances_and_is_valid(cli, data, options, count, wanted):
    assert cli("subset_data_dir", *options, data, count, "sub").status == 0
    assert keys("sub/utt2spk") == keys("sub/text") == wanted
    assert cli("validate_data_dir", "--strict", "sub").status == 0


def test_subsets_by_speaker_are_whole_speakers(cli, data):
    cli("subset_data_dir", "--speakers", data, 5, "sub")
    assert len(keys("sub/utt2spk").split()) == 8 and len(keys("sub/spk2utt").split()) == 2
    Path("list").write_text("c\r\nnobody\r\n", "utf-16")
    assert "nobody" in cli("subset_data_dir", "--spk-list", "list", data, "sub").err
    assert (keys("sub/text"), keys("sub/wav.scp")) == ("c-0 c-1 c-2 c-3", "rec-c")


def test_a_subset_keeps_per_utterance_cmvn_and_no_stale_file(cli, data):
    write_keyed(data / "cmvn.scp", dict.fromkeys(UTTERANCES, "cmvn.ark:2"))
    (data / "stm").write_text(";; note\nrec-a A a 0 1 x\nrec-b A b 0 1 y\n")
    write_keyed("sub/utt2dur", {"old": 1})
    Path("list").write_text("b-3 b\nb-1 b\n")
    cli("subset_data_dir", "--utt-list", "list", data, "sub")
    assert keys("sub/cmvn.scp") == "b-1 b-3" and not Path("sub/utt2dur").exists()
    assert Path("sub/stm").read_text() == ";; note\nrec-b A b 0 1 y\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("data 13 sub", "between 1 and 12"),
        ("data 0 sub", "between 1 and 12"),
        ("data sub", "NUM_UTTS"),
        ("data 2 data", "also an input"),
        ("--first --last data 2 sub", "exclude each other"),
        ("--utt-list data/spk2utt data sub", "names no utterance"),
    ],
)
def test_impossible_subsets_are_refused(cli, data, arguments, message):
    status, _, err = cli("subset_data_dir", *arguments.split())
    assert status == 1 and message in err and not Path("sub").exists()


@pytest.mark.parametrize("options", [[], ["--last"], ["--per-spk"]])
def test_subsets_equal_kaldis(cli, data, kaldi_env, options):
    os.symlink(Path(kaldi_env["KALDI_ROOT"], "egs/wsj/s5/utils"), "utils")
    for count in "1", "3", "7":
        cli("subset_data_dir", *options, data, count, "ours")
        script = ["bash", "utils/subset_data_dir.sh", *options, data, count, "theirs"]
        subprocess.run(script, env=kaldi_env, check=True)
        assert keys("ours/utt2spk") == keys("theirs/utt2spk")


def test_the_validator_reports_every_problem_and_runs_nothing(cli, data):
    replace(data / "text", "b-1 one two\n", "z-9 <s> x\nz-9 y\n")
    replace(data / "text", "c-0 one two", "c-0 one\u00a0two")
    replace(data / "segments", "c-2 rec-c 2 3", "c-2 rec-c 3 2")
    replace(data / "segments", "c-3 rec-c 3 4", "c-3 rec-c 3 -1")
    replace(data / "spk2utt", " a-3", "")
    (data / "feats.scp").unlink()
    status, _, err = cli("validate_data_dir", data)
    assert status == 1 and "has 8 problems" in err and not Path("ran").exists()
    for message in (
        "feats.scp: no such file",
        "text: lacks 1 utterances of utt2spk: b-1",
        "that utt2spk lacks: z-9",
        "repeats z-9 (line 7 with another value)",
        "z-9: <s>, </s> and #0 are reserved",
        "c-0: a control character or a non-ASCII space",
        "line 11 ('c-2 rec-c 3 2')",
        "disagrees with utt2spk on speakers a",
    ):
        assert message in err


def test_the_validator_names_utterances_whose_orders_clash(cli, tmp_path):
    (tmp_path / "utt2spk").write_text("13_1 13\n1_2 1\n")
    options = ["--no-feats", "--no-wav", "--no-text", tmp_path]
    status, _, err = cli("validate_data_dir", *options)
    assert status == 1 and "13_1 sorts before 1_2" in err and "speaker and a '-'" in err
    assert cli("validate_data_dir", "--no-spk-sort", *options).status == 0


def test_unsorted_and_windows_files_are_fine_except_for_kaldi_until_fixed(cli, data):
    clean = contents(data)
    (data / "text").write_text("\r\n".join(clean["text"].decode().splitlines()[::-1]), "utf-16")
    (data / "spk2utt").unlink()
    status, _, err = cli("validate_data_dir", data)
    assert status == 0 and "c-2 must come before c-3" in err and "but Kaldi does not" in err
    assert cli("validate_data_dir", "--strict", data).status == 1
    assert cli("fix_data_dir", data).status == 0
    assert contents(data) == clean


def test_fixing_keeps_what_all_files_list_and_every_backup(cli, data):
    replace(data / "wav.scp", "rec-b", "rec-x")
    replace(data / "text", "a-1 one two\n", "a-2 first\n")
    replace(data / "segments", "c-2 rec-c 2 3", "c-2 rec-c")
    (data / "notes").write_text("c-2 bad\nc-3 good\n")
    before = contents(data)
    assert "kept 6 of 12" in cli("fix_data_dir", "--utt-extra-files", "notes", data).err
    assert keys(data / "feats.scp") == "a-0 a-2 a-3 c-0 c-1 c-3"
    assert (keys(data / "cmvn.scp"), keys(data / "notes")) == ("a c", "c-3")
    assert "a-2 first\n" in (data / "text").read_text()
    assert cli("validate_data_dir", "--strict", data).status == 0
    assert "nothing needed fixing" in cli("fix_data_dir", data).err
    replace(data / "text", "a-0\n", "")
    cli("fix_data_dir", data)
    assert contents(data / ".backup") == before
    assert keys(data / ".backup.2/utt2spk").startswith("a-0") and not (data / ".backup.3").exists()


def test_fixing_changes_nothing_if_no_utterance_would_remain(cli, data):
    (data / "text").write_text("other words\n")
    before = contents(data)
    status, _, err = cli("fix_data_dir", data)
    assert status == 1 and "data/text" in err and contents(data) == before


def test_fixing_leaves_the_target_of_a_link_alone(cli, data):
    original = (data / "text").read_bytes() + b"zzz extra\n"
    Path("shared_text").write_bytes(original)
    (data / "text").unlink()
    (data / "text").symlink_to("../shared_text")
    cli("fix_data_dir", data)
    assert "zzz" not in keys(data / "text")
    assert Path("shared_text").read_bytes() == (data / ".backup/text").read_bytes() == original


def test_odd_or_partial_optional_files_cost_no_utterance(cli, data):
    (data / "utt2note").write_text("a-1\n")
    assert cli("validate_data_dir", data).status == 0
    (data / "spk2gender").write_text("a m\nb unknown\nc f\n")
    (data / "vad.scp").write_text("a-1 vad.ark:4\n")
    err = cli("fix_data_dir", data).err
    assert "kept 12 of 12" in err and "m or f" in err and "vad.scp: lacks 11 utterances" in err
    assert keys(data / "utt2note") == "a-1"
