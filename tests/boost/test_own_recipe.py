"""The recipe for a user's own recordings, on long recordings and on word lists."""

import json

import numpy as np
import soundfile
from spoken_corpus import RATE, SPEAKERS, hiss, long_recording, run_recipe, speak
from tiny_corpus import write

import boostkit
from boostkit.formats.annotations import captions
from boostkit.formats.annotations.tiers import Interval
from boostkit.formats.corpus.data_dir import DataDir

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
