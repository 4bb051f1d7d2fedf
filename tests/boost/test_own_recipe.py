"""The recipe for a user's own recordings, on long recordings and on word lists."""

import json
import re

import numpy as np
import soundfile
from conftest import call
from spoken_corpus import RATE, SPEAKERS, hiss, long_recording, run_recipe, speak, write_folder
from tiny_corpus import LEXICON, write, write_dict

import boostkit
from boostkit.formats.annotations import captions
from boostkit.formats.annotations.tiers import Interval
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.text import read_keyed
from boostkit.pipeline.boost.language import kept_language

WORDS = ["BAD", "BID", "DO", "KID", "OAK"]


def test_long_recordings_are_cut_by_alignment_though_subtitles_are_late(tmp_path):
    rng, said = np.random.default_rng(2), {}
    for name in ("ann", "bob"):
        samples, sentences = long_recording(75, rng)
        said[name] = [pair for words, at in sentences for pair in zip(words, at, strict=True)]
        (tmp_path / "corpus" / name).mkdir(parents=True)
        soundfile.write(tmp_path / f"corpus/{name}/talk.wav", samples, RATE)
    write(tmp_path / "corpus/ann/talk.txt", [word for word, _ in said["ann"]])
    late = [Interval(at[0] + 1.2, at[-1] + 1.6, " ".join(words)) for words, at in sentences[:-1]]
    (tmp_path / "corpus/bob/talk.srt").write_text(captions.srt_text(late))

    run_recipe(tmp_path, "--stop-stage", "0")
    seed = tmp_path / "my work/exp/cutting"
    assert DataDir(seed / "rough_mono").text == DataDir(seed / "rough").text
    right = 0
    for data in (DataDir(tmp_path / "my work/data" / part) for part in ("train", "dev")):
        for key, (_, start, end) in data.segments.items():
            inside = [word for word, at in said[data.utt2spk[key]] if start - 0.05 < at < end - 0.1]
            right += len(inside) * (inside == [word.upper() for word in data.text[key]])
    assert right > 0.95 * sum(map(len, said.values()))


def test_a_list_of_trimmed_words_gives_a_recogniser_of_words_with_pauses(tmp_path):
    rng = np.random.default_rng(4)

    def clip(word):
        return speak([word], rng)[0][RATE // 4 : -RATE // 4]

    for speaker in SPEAKERS:
        for number, word in enumerate(WORDS * 3):
            write(tmp_path / f"corpus/{speaker}/{number}.txt", [word])
            soundfile.write(tmp_path / f"corpus/{speaker}/{number}.wav", clip(word), RATE)
    run_recipe(tmp_path, "--rounds", "1")

    exp, files = tmp_path / "my work/exp", [tmp_path / f"{name}.wav" for name in (*WORDS, "all")]
    joined = np.concatenate([part for word in WORDS for part in (clip(word), hiss(0.4, rng) / 5)])
    for path, samples in zip(files, [*map(clip, WORDS), joined], strict=True):
        soundfile.write(path, samples, RATE)
    found = boostkit.transcribe(exp / "frame-anyboost", files)
    assert [one.text.upper() for one in found] == [*WORDS, " ".join(WORDS)]

    final, held = (
        json.loads((exp / name / "ensemble.json").read_text())
        for name in ("frame-anyboost", "held-out")
    )
    assert final["tuned"] == held["tuned"] != {} and final["settings"]["data"].endswith("data/all")
    dev = DataDir(tmp_path / "my work/data/dev_files")
    assert len(set(dev.utt2spk.values())) == len(dev.text)


def test_an_open_vocabulary_is_chosen_where_the_dev_set_has_new_words(tmp_path, monkeypatch):
    rng = np.random.default_rng(5)
    syllables = [a + b for a in "bdk" for b in "aio"]
    words = [a + b + c for a in syllables for b in syllables for c in syllables]
    for word in words:
        monkeypatch.setitem(LEXICON, word, [" ".join(word)])
    for number in range(70):
        path, word = tmp_path / f"corpus/{SPEAKERS[number % 5]}/{number}.wav", words[number * 10]
        write(path.with_suffix(".txt"), [f"oak {word} oak"])
        soundfile.write(path, speak(["OAK", word, "OAK"], rng)[0], RATE)
    write(tmp_path / "more.txt", ["bid bad"])
    options = "--rounds", "1", "--adapt", "true", "--word-list", "false", "--lm", "more.txt"
    out = run_recipe(tmp_path, *options, "--train-on-dev", "true")

    assert re.search(r"words .* pieces .* letters .* Using (pieces|letters)\.", out)
    exp, new = tmp_path / "my work/exp/frame-anyboost", words[5::100]
    assert kept_language(exp).name.endswith("_all")
    for word in new:
        soundfile.write(tmp_path / f"{word}.wav", speak(["OAK", word, "OAK"], rng)[0], RATE)
    found = boostkit.transcribe(exp, [tmp_path / f"{word}.wav" for word in new])
    assert sum(one.text == f"oak {word} oak" for one, word in zip(found, new, strict=True)) > 4


def test_units_are_words_without_new_words_or_with_an_arpa_model(tmp_path, cli):
    write_folder(tmp_path)
    write_dict(tmp_path / "dict")
    given, sizes = (tmp_path / "corpus", tmp_path / "data"), tmp_path / "data/local/sizes"
    call("prepare_custom", *given)
    assert read_keyed(sizes)["units"] == "words"
    arpa = "--lm", tmp_path / "dict/lm.arpa"
    status, _, err = cli("prepare_custom", "--units", "pieces", *arpa, *given)
    assert status == 1 and "needs text" in err

    # An earlier release's directory names no units, and keeps words unless told otherwise.
    write(
        sizes,
        [line for line in sizes.read_text().splitlines() if not re.match("units|network", line)],
    )
    call("prepare_custom", "--rounds", 5, *given)
    assert "units" not in read_keyed(sizes)
    call("prepare_custom", "--units", "letters", *given)
    assert read_keyed(sizes)["units"] == "letters"
