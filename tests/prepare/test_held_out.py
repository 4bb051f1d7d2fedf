"""Which speech is tuned and tested on: the rule, the user's own choice, and earlier work."""

import gzip
import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile
import spoken_corpus
from tiny_corpus import write

from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.text import read_keyed
from boostkit.pipeline.prepare.own import plan
from boostkit.pipeline.prepare.own.checks import Checked
from boostkit.pipeline.prepare.own.items import Item


def held_of(counts, words=5, per_recording=1):
    """Return how many utterances of each speaker are held out, and of each recording."""
    items = [
        Item("", f"/{name}/{n // per_recording}.wav", "", name, key=f"{name}-{n}")
        for name, count in counts.items()
        for n in range(count)
    ]
    held = plan.hold_out([Checked(item, ["a"] * words, 3.0, 16000) for item in items])
    chosen = [item for item in items if item.key in held]
    return Counter(item.speaker for item in chosen), Counter(item.audio for item in chosen)


def test_three_unequal_speakers_each_give_about_a_tenth():
    counts = {"ann": 2900, "bob": 900, "cat": 200}
    held, _ = held_of(counts)
    assert held.total() == 400 and all(0.05 < held[s] / n < 0.15 for s, n in counts.items())


def test_long_recordings_of_few_speakers_are_held_out_whole():
    held, recordings = held_of({"ann": 600, "bob": 400}, per_recording=20)
    assert held.total() == 100 and set(recordings.values()) == {20}


def test_of_forty_speakers_four_are_held_out_whole():
    assert list(held_of({f"s{n}": 25 for n in range(40)})[0].values()) == [25] * 4


def test_a_word_list_holds_out_a_voice_even_of_few():
    assert list(held_of(dict.fromkeys("abcd", 100), words=1)[0].values()) == [100]


@pytest.fixture
def prepare(cli, tmp_path, monkeypatch):
    """Prepare "corpus". "other/corpus" has further speech under the same names."""
    monkeypatch.chdir(tmp_path)
    spoken_corpus.write_folder(tmp_path)
    spoken_corpus.write_folder(tmp_path / "other", each=2, seed=1)
    return lambda *options: cli("prepare_custom", "--nj", 1, *options, "corpus", "data")


def contents(*patterns):
    files = (path for pattern in patterns for path in Path("data").glob(pattern))
    return {path: path.read_bytes() for path in files if path.is_file()}


def test_a_split_stays_while_the_utterances_do(prepare, monkeypatch):
    prepare()
    before = contents("train/*", "dev/*")
    monkeypatch.setattr(plan, "hold_out", lambda all_of: {all_of[0].item.key})
    assert "Redoing" in prepare("--lm-order", 2).err and contents("train/*", "dev/*") == before
    for path in Path("corpus/eve").glob("take 0.*"):
        path.unlink()
    prepare()
    assert list(DataDir(Path("data/dev")).text) == ["ann-take_0"]


def test_a_releases_directory_keeps_its_sizes_and_its_roots(prepare):
    write(Path("tones.txt"), ["tones: á"])
    write(Path("corpus/ann/take 0.txt"), ["bád bad kid"])
    roots, sizes = Path("data/local/dict/nonsilence_phones.txt"), Path("data/local/sizes")
    assert prepare("--orthography", "tones.txt").status == 0 and "a á" in roots.read_text()
    write(sizes, ["gaussians 123", "leaves 45", "mono_gaussians 67", "mono_utterances 8"])
    for order in (2, 4):
        assert prepare("--orthography", "tones.txt", "--lm-order", order).status == 0
        found = read_keyed(sizes)
        assert found["leaves"] == "45" and not {"network_leaves", "units"} & found.keys()
        assert "a á" not in roots.read_text()


def test_with_a_dev_corpus_nothing_is_held_out(prepare):
    write(Path("other/corpus/ann/take 0.txt"), ["dab"])
    assert prepare("--dev", "other/corpus").status == 0
    train, dev = DataDir(Path("data/train")), DataDir(Path("data/dev"))
    assert (len(train.text), len(dev.text)) == (30, 10) and not train.text.keys() & dev.text.keys()
    assert all("/other/" in audio for audio in dev.table("wav.scp").values())
    assert b"dab" not in gzip.decompress(Path("data/local/lm.arpa.gz").read_bytes()).split()


def test_a_test_corpus_changes_nothing_else_and_keeps_its_new_words(prepare):
    prepare()
    before = contents("train/*", "dev/*", "local/**/*")
    write(Path("other/corpus/ann/take 0.txt"), ["Zap, [laughs] KID!"])
    outcome = prepare("--test", "other/corpus")
    assert outcome.status == 0 and "up to date (prepare_custom)" in outcome.err
    assert contents("train/*", "dev/*", "local/**/*") == before
    said = DataDir(Path("data/test")).text
    assert len(said) == 10 and said["ann-take_0"] == ["zap", "kid"]


@pytest.mark.parametrize("flag", ["--dev", "--test"])
def test_speech_to_measure_on_must_be_apart_present_and_in_segments(prepare, flag):
    shutil.copytree("corpus/ann", "linked", copy_function=os.link)
    for folder in ("corpus/ann", "linked"):
        outcome = prepare(flag, folder, "--skip-bad", "true")
        assert outcome.status == 1 and "Keep the corpora apart (6)" in outcome.err
    assert "nowhere: no such file" in prepare(flag, "nowhere").err
    soundfile.write("other/corpus/ann/take 0.wav", np.tile([0.1, -0.1], 4000 * 121), 8000)
    assert "Mark segments in them (1)" in prepare(flag, "other/corpus").err


def test_a_users_own_test_directory_is_not_replaced(prepare):
    write(Path("data/test/text"), ["mine"])
    assert "prepare-custom did not write" in prepare("--test", "other/corpus").err
    assert Path("data/test/text").read_text() == "mine\n"
