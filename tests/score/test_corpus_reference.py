"""Any corpus is a reference for anything that transcribe prints."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from boostkit.pipeline.ensemble.output_names import ctm_names

TYPED = {"ann/1": "The fox, [coughs] runs.", "bo/1": "“Blue” owl!", "bo/my talk": "The end"}
HEARD = {"ann/1": "the fox runs", "bo/1": "blue fowl", "bo/my talk": ""}
RESULT = "[ 3 / 7, 0 ins, 2 del, 1 sub ]"
SRT = "1\n00:00:00,000 --> 00:00:02,000\nAnn Lee: Red fox.\n\n"
SRT += "2\n00:00:03,000 --> 00:00:05,000\nBo Li: It runs!\n"


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text)
    return name


def record(name):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    soundfile.write(name, np.zeros(8000), 8000)


@pytest.fixture(autouse=True)
def _recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in TYPED.items():
        record(f"c/{name}.wav")
        write(f"c/{name}.txt", text)


def corpus(form):
    rows = [(f"c/{name}.wav", text, name.split("/")[0]) for name, text in TYPED.items()]
    if form == "csv":
        return write(
            "m.csv", "path,text,speaker\n" + "".join('{},"{}",{}\n'.format(*r) for r in rows)
        )
    if form == "json":
        keys = "audio_filepath", "text", "speaker"
        return write(
            "m.jsonl", "\n".join(json.dumps(dict(zip(keys, r, strict=True))) for r in rows)
        )
    if form == "data":
        for column, name in enumerate(("wav.scp", "text", "utt2spk")):
            write(f"data/{name}", "".join(f"u{n} {r[column]}\n" for n, r in enumerate(rows)))
    return form


def hypotheses(form):
    heard = {f"moved/{name}.wav": text for name, text in HEARD.items()}
    if form == "text":
        return write("hyp", "".join(f"{path}\t{text}\n" for path, text in heard.items()))
    if form == "json":
        return write(
            "hyp", "\n".join(json.dumps({"audio": p, "text": t}) for p, t in heard.items())
        )
    if form == "ctm":
        words = [(path, *word) for path, text in heard.items() for word in enumerate(text.split())]
        return write("hyp", "".join(f"{path} 1 0.{n} 0.1 {word}\n" for path, n, word in words))
    for name, text in HEARD.items():
        write(f"hyp/{name}.txt", text)
    return "hyp"


@pytest.mark.parametrize("ref", ["c", "csv", "json", "data"])
@pytest.mark.parametrize("hyp", ["text", "json", "ctm", "folder"])
def test_every_corpus_scores_every_output(cli, ref, hyp):
    out = cli("compute_wer", "--by-speaker", corpus(ref), hypotheses(hyp)).out
    assert RESULT in out
    assert [line.split()[::6] for line in out.splitlines()[-3:-1]] == [
        ["ann", "0.00"],
        ["bo", "75.00"],
    ]


def test_characters_are_counted_without_punctuation(cli):
    assert "%CER 30.43 [ 7 / 23," in cli("compute_wer", "--cer", "c", hypotheses("text")).out


def test_the_keys_that_training_gives_are_known(cli):
    write("hyp", "ann-1 the fox runs\nbo-1 blue fowl\nbo-my_talk\n")
    assert RESULT in cli("compute_wer", "c", "hyp").out


def test_a_stated_format_leaves_the_words_as_typed(cli):
    assert "/ 8," in cli("compute_wer", "--ref-format=plain", "c", hypotheses("text")).out


def test_a_recording_without_a_hypothesis_is_named(cli):
    outcome = cli("compute_wer", "c", write("hyp", "c/ann/1.wav\tthe fox\nc/bo/1.wav\towl\n"))
    assert outcome.status == 1 and "no hypothesis for my_talk" in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        "red fox it ran\n",
        "long/talk.wav\tred fox it ran\n",
        "talk 1 0.1 0.5 red\ntalk 1 1.9 0.5 fox\ntalk 1 2.8 0.3 it\ntalk 1 4.0 0.5 ran\n",
    ],
)
def test_timed_segments_score_a_whole_recording(cli, text):
    record("long/talk.wav"), write("long/talk.srt", SRT)
    out = cli("compute_wer", "--by-speaker", "long", write("hyp", text)).out
    assert "[ 1 / 4, 0 ins, 0 del, 1 sub ]" in out
    assert [line.split()[-1] for line in out.splitlines()[-3:-1]] == ["0.00", "50.00"]


def test_words_go_to_the_segment_that_holds_them_and_strays_are_counted(cli):
    write("m.csv", "path,start,end,text\nc/ann/1.wav,0,9,a c\nc/ann/1.wav,1,2,b\n")
    words = zip((0.2, 1.2, 7.2, 20.2), "abcd", strict=True)
    outcome = cli(
        "compute_wer", "m.csv", write("hyp", "".join(f"1 1 {t} 0.1 {w}\n" for t, w in words))
    )
    assert "[ 1 / 3, 1 ins," in outcome.out and "1 words lie over 1 s outside" in outcome.err


@pytest.mark.parametrize("ref", ["c", "m.jsonl"])
@pytest.mark.parametrize("gone", [[], ["a"], ["a", "b"]])
def test_bare_transcripts_are_scored_as_typed_whichever_recordings_exist(cli, ref, gone):
    shutil.rmtree("c")
    texts = {"a": "Red fox.", "b": "an owl [hoots]"}
    for name, text in texts.items():
        write(f"c/{name}.txt", text)
        if name not in gone:
            record(f"c/{name}.wav")
    rows = ({"audio_filepath": f"c/{name}.wav", "text": text} for name, text in texts.items())
    write("m.jsonl", "\n".join(map(json.dumps, rows)))
    outcome = cli("compute_wer", ref, write("hyp", "a red fox\nb an owl\n"))
    assert "[ 3 / 5, 0 ins, 1 del, 2 sub ]" in outcome.out
    assert ("--ref-format corpus" in outcome.err) == (ref == "c" and len(gone) < 2)


def test_timed_labels_are_never_scored_as_words(cli):
    record("labels/a.wav"), write("labels/a.txt", "0.1\t0.4\tred\n0.5\t0.9\tfox\n")
    assert "[ 0 / 2," in cli("compute_wer", "labels", write("hyp", "a red fox\n")).out


@pytest.mark.parametrize("form", ["text", "json", "ctm", "folder"])
def test_a_space_and_an_underscore_tell_two_files_apart(cli, form):
    said = {"x y": "red", "x_y": "fox"}
    for name, text in said.items():
        record(f"d/{name}.wav"), write(f"d/{name}.txt", text), write(f"folder/{name}.txt", text)
    rows = [(f"d/{name}.wav", text) for name, text in said.items()]
    write("text", "".join(f"{path}\t{text}\n" for path, text in rows))
    write("json", "\n".join(json.dumps({"audio": path, "text": text}) for path, text in rows))
    names = ctm_names([path for path, _ in rows])
    write("ctm", f"{names[0]} 1 0.1 0.2 red\n{names[1]} 1 0.1 0.2 fox\n")
    assert "[ 0 / 2," in cli("compute_wer", "d", form).out


@pytest.mark.parametrize("ref", ["one", "one/a.srt"])
@pytest.mark.parametrize("key", ["", "a ", "utt_1 "])
@pytest.mark.parametrize("said", ["red fox runs", "ma55 ta21 ko33"])
def test_the_first_word_of_a_lone_line_is_not_taken_for_a_name(cli, ref, key, said):
    record("one/a.wav"), write("one/a.srt", f"1\n00:00:00,000 --> 00:00:01,000\n{said}\n")
    assert "[ 0 / 3," in cli("compute_wer", ref, write("hyp", f"{key}{said}\n")).out
