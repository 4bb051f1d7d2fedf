"""Transcribing with an ensemble that was trained on a user's own recordings."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from praatio import textgrid
from spoken_corpus import RATE, hiss, sentence, speak
from tiny_corpus import LEXICON, write

import boostkit
from boostkit.formats import resident
from boostkit.formats.kaldi import objects
from boostkit.pipeline.boost import learner_decoding
from boostkit.pipeline.boost.language import kept_language
from boostkit.pipeline.boost.loop import Boosted
from boostkit.pipeline.decode import stored_layout
from boostkit.pipeline.ensemble import transcription
from boostkit.pipeline.prepare.rescoring_model import keep_rescoring_model


def record(path, rate=RATE, seed=7, channels=1):
    rng = np.random.default_rng(seed)
    samples, starts = speak(words := sentence(rng), rng)
    soundfile.write(path, np.tile(soxr.resample(samples, RATE, rate)[:, None], channels), rate)
    return words, starts


def test_three_lines_of_python_give_words_and_times(own_ensemble, tmp_path):
    words, starts = record(tmp_path / "a.wav")
    found = boostkit.transcribe(own_ensemble, tmp_path / "a.wav")
    assert found.text == " ".join(words)
    assert [word.start for word in found.words] == pytest.approx(starts, abs=0.08)
    assert all(0.5 < word.confidence <= 1 and word.start < word.end for word in found.words)


def test_confidences_follow_the_calibration_if_there_is_one(own_ensemble, tmp_path):
    exp = shutil.copytree(own_ensemble, tmp_path / "exp")
    stored = json.loads((exp / "ensemble.json").read_text())
    assert stored.pop("calibration")["scale"] > 0
    record(audio := tmp_path / "a.wav")
    for more, (low, high) in (
        ({}, (0.9, 1)),
        ({"calibration": {"scale": 0, "offset": 0}}, (0.5, 0.5)),
    ):
        (exp / "ensemble.json").write_text(json.dumps(stored | more))
        confidences = [word.confidence for word in boostkit.transcribe(exp, audio).words]
        assert low <= min(confidences) <= max(confidences) <= high


def test_formats_rates_and_channels_give_the_same_words(own_ensemble, tmp_path):
    files = {"a.flac": (44100, 2), "b.wav": (48000, 1), "c.aiff": (22050, 1)}
    said = [record(tmp_path / name, rate, 7, count)[0] for name, (rate, count) in files.items()]
    found = boostkit.transcribe(str(own_ensemble), [tmp_path / name for name in files])
    assert [transcript.text.split() for transcript in found] == said


def test_a_long_recording_is_cut_and_keeps_its_times(own_ensemble, tmp_path):
    rng, parts, said, starts = np.random.default_rng(3), [], [], []
    for _ in range(50):
        samples, own = speak(words := sentence(rng), rng)
        said += words
        starts += [sum(map(len, parts)) / RATE + start for start in own]
        parts += [samples, hiss(0.4, rng)]
    soundfile.write(tmp_path / "long.wav", np.concatenate(parts), RATE)
    heard = boostkit.transcribe(own_ensemble, tmp_path / "long.wav").words
    right = sum(
        any(word.word == wanted and abs(word.start - start) < 0.1 for word in heard)
        for wanted, start in zip(said, starts, strict=True)
    )
    assert right >= 0.9 * len(said) and len(heard) <= 1.1 * len(said)


def test_the_command_prints_text_ctm_and_json(own_ensemble, tmp_path, cli):
    words, _ = record(audio := tmp_path / "my take.wav")
    soundfile.write(tmp_path / "quiet.wav", np.zeros(RATE), RATE)
    assert cli("transcribe", own_ensemble, audio).out == " ".join(words) + "\n"
    ctm = cli("transcribe", "--format", "ctm", own_ensemble, audio).out.splitlines()
    assert [(line.split()[0], line.split()[4]) for line in ctm] == [("my_take", w) for w in words]
    lines = cli("transcribe", "--format", "json", own_ensemble, tmp_path).out.splitlines()
    assert [json.loads(line)["text"] for line in lines] == [" ".join(words), ""]


def test_bad_audio_and_a_missing_ensemble_are_named(own_ensemble, tmp_path, cli):
    (tmp_path / "notes.wav").write_text("not audio")
    for given, named in [
        ((own_ensemble, tmp_path / "notes.wav"), "notes.wav"),
        ((own_ensemble, tmp_path / "absent.wav"), "absent.wav"),
        ((tmp_path, tmp_path / "notes.wav"), "ensemble.json"),
    ]:
        status, out, err = cli("transcribe", *given)
        assert (status, out) == (1, "") and named in err and "Traceback" not in err


def test_a_bad_file_in_a_folder_is_named_and_the_rest_are_done(own_ensemble, tmp_path, cli):
    said = [record(tmp_path / name, seed=seed)[0] for seed, name in enumerate(["a.wav", "d.wav"])]
    (tmp_path / "b.wav").touch()
    (tmp_path / "c.flac").write_text("not audio")
    status, out, err = cli("transcribe", own_ensemble, tmp_path)
    assert status == 1 and "b.wav" in err and "c.flac" in err and "2 of 4" in err
    assert [line.split("\t")[1].split() for line in out.splitlines()] == said
    with pytest.raises(boostkit.BoostkitError, match=r"b\.wav"):
        boostkit.transcribe(own_ensemble, [tmp_path / "a.wav", tmp_path / "b.wav"])


def test_python_takes_the_options_of_the_command(own_ensemble, tmp_path):
    words, _ = record(audio := tmp_path / "a.wav", channels=2)
    found = boostkit.transcribe(own_ensemble, [audio], same_speaker=True, channel=1, beam=12, nj=1)
    assert found[0].text == " ".join(words)
    assert found[0].seconds == pytest.approx(soundfile.info(audio).duration)
    with pytest.raises(boostkit.BoostkitError, match="no option bean"):
        boostkit.transcribe(own_ensemble, audio, bean=12)


def test_subtitles_and_textgrids_hold_the_words(own_ensemble, tmp_path, cli):
    (tmp_path / "in").mkdir()
    words, starts = record(audio := tmp_path / "in/a.wav")
    srt = cli("transcribe", "--format", "srt", own_ensemble, audio).out.splitlines()
    assert srt[0] == "1" and srt[1].startswith("00:00:00,2") and srt[2] == " ".join(words)
    vtt = cli("transcribe", "--format", "vtt", own_ensemble, audio).out.splitlines()
    assert vtt == ["WEBVTT", "", srt[1].replace(",", "."), *srt[2:]]

    shutil.copy(audio, tmp_path / "in/b.wav")
    given = "--format", "textgrid", own_ensemble, tmp_path / "in"
    assert "--output-dir" in cli("transcribe", *given).err
    assert cli("transcribe", "--output-dir", tmp_path / "out", *given).status == 0
    grid = textgrid.openTextgrid(str(tmp_path / "out/b.TextGrid"), includeEmptyIntervals=False)
    assert [entry.label for entry in grid.getTier("words").entries] == words
    assert [e.start for e in grid.getTier("words").entries] == pytest.approx(starts, abs=0.08)


def test_python_loads_an_ensemble_once_but_notices_a_change(own_ensemble, tmp_path, monkeypatch):
    words, _ = record(audio := tmp_path / "a.wav")
    own, opened, real = shutil.copytree(own_ensemble, tmp_path / "own"), [], objects.open_reader
    monkeypatch.setattr(objects, "open_reader", lambda name: opened.append(name) or real(name))

    def loaded():
        opened.clear()
        assert boostkit.transcribe(own, audio).text.split() == words
        return {path for path in opened if own in Path(path).parents}

    graphs = {path for path in loaded() if path.name == "HCLG.fst"}
    assert graphs and not loaded()
    os.utime(changed := graphs.pop(), (0, 0))
    assert loaded() == {changed}


def test_a_large_graph_is_laid_out_once_and_a_bad_layout_is_made_again(
    own_ensemble, tmp_path, monkeypatch
):
    words, _ = record(audio := tmp_path / "a.wav")
    own, opened, real = shutil.copytree(own_ensemble, tmp_path / "own"), [], objects.open_reader
    monkeypatch.setattr(objects, "open_reader", lambda name: opened.append(name) or real(name))
    monkeypatch.setattr(stored_layout, "LEAST_BYTES", 0)

    def graphs_read():
        opened.clear()
        with resident.keeping():  # as in a new process
            pass
        assert boostkit.transcribe(own, audio).text.split() == words
        return {path for path in opened if Path(path).name == "HCLG.fst"}

    graph = min(graphs_read())
    assert not graphs_read()
    whole = (layout := graph.with_name(stored_layout.NAME)).read_bytes()
    for damaged in (
        b"",
        whole[:7],
        whole[:20],
        whole[:-4],
        whole[:200] + b"\x7f" * 4 + whole[204:],
    ):
        layout.write_bytes(damaged)
        assert graphs_read() == {graph} and layout.read_bytes() == whole
    os.utime(graph, (0, 0))
    assert graphs_read() == {graph}


def test_its_own_rescoring_is_used_unless_another_is_named(own_ensemble, tmp_path, monkeypatch):
    words, _ = record(audio := tmp_path / "a.wav")
    own, lm = shutil.copytree(own_ensemble, tmp_path / "own"), tmp_path / "lm.arpa"
    grams = [f"-1 {word}" for word in ("<s>", "</s>", *LEXICON)]
    write(lm, ["\\data\\", f"ngram 1={len(grams)}", "\\1-grams:", *grams, "\\end\\"])
    used, real = set(), learner_decoding.rescore_directory
    monkeypatch.setattr(
        learner_decoding, "rescore_directory", lambda *a: used.add(a[1]) or real(*a)
    )

    def models(**options):
        used.clear()
        assert boostkit.transcribe(own, audio, **options).text.split() == words
        return used

    assert models(rescore=lm) == {lm} and not models()
    kept = keep_rescoring_model(lm, kept_language(own), own)
    assert models() == {kept} and not models(rescore="none")


@pytest.fixture
def takes(tmp_path):
    """A folder of five recordings, of which the third is a few frames and the fourth no audio."""
    (folder := tmp_path / "in").mkdir()
    for seed in (0, 1, 4):
        record(folder / f"{seed}.wav", seed=seed)
    soundfile.write(folder / "2.wav", hiss(0.03, np.random.default_rng(0)), RATE)
    (folder / "3.wav").write_text("not audio")
    return folder


@pytest.mark.parametrize("options", [(), ("--same-speaker",)])
@pytest.mark.parametrize("has_prior", [True, False])
def test_words_times_and_confidences_do_not_depend_on_the_batches(
    own_ensemble, takes, tmp_path, cli, monkeypatch, options, has_prior
):
    own = shutil.copytree(own_ensemble, tmp_path / "own")
    if not has_prior:
        (own / "conf/cmvn_prior").unlink()
    given = "transcribe", "--format", "json", *options, own, takes, takes / "0.wav"
    together = cli(*given)
    assert len(together.out.splitlines()) == 5
    monkeypatch.setattr(transcription, "_BATCH_SECONDS", 0.001)
    assert cli(*given) == together


def test_each_result_is_written_before_the_next_batch_which_loads_no_model_again(
    own_ensemble, takes, tmp_path, cli, monkeypatch
):
    own, opened, real = shutil.copytree(own_ensemble, tmp_path / "own"), [], objects.open_reader
    monkeypatch.setattr(objects, "open_reader", lambda name: opened.append(name) or real(name))
    written, decode = [], transcription.decode_ensemble

    def watched(*given):
        written.append(sorted(path.name for path in tmp_path.glob("out/*.txt")))
        decode(*given)

    monkeypatch.setattr(transcription, "decode_ensemble", watched)
    monkeypatch.setattr(transcription, "_BATCH_SECONDS", 0.5)
    cli("transcribe", "--nj", 1, "--output-dir", tmp_path / "out", own, takes)
    assert written == [[], ["0.txt"], ["0.txt", "1.txt"]]
    graphs = [path for path in opened if Path(path).name == "HCLG.fst"]
    assert graphs and len(graphs) == len(set(graphs))


def test_no_two_recordings_share_an_output_or_a_ctm_name(own_ensemble, tmp_path, cli):
    (folder := tmp_path / "in").mkdir()
    names = ["a.wav", "a.flac", "a.wav.flac", "A.aiff", "x y.flac", "x_y.flac"]
    said = [" ".join(record(folder / name, seed=seed)[0]) for seed, name in enumerate(names)]
    assert cli("transcribe", "--output-dir", tmp_path / "out", own_ensemble, folder).status == 0
    outputs = [*names[:4], "x y", "x_y"]
    assert [(tmp_path / f"out/{name}.txt").read_text().strip() for name in outputs] == said
    ctm = cli("transcribe", "--format", "ctm", own_ensemble, *(folder / n for n in names[4:])).out
    assert len({line.split()[0] for line in ctm.splitlines()}) == 2


@pytest.mark.parametrize("folder", ["file", "file/below", "link", "taken", "n" * 256])
def test_an_unusable_output_folder_is_refused_before_decoding(
    own_ensemble, tmp_path, cli, monkeypatch, folder
):
    record(audio := tmp_path / "a.wav")
    (tmp_path / "file").touch()
    (tmp_path / "link").symlink_to("nowhere")
    (tmp_path / "taken/a.txt").mkdir(parents=True)
    monkeypatch.delattr(transcription, "decode_ensemble")
    status, _, err = cli("transcribe", "--output-dir", tmp_path / folder, own_ensemble, audio)
    assert status == 1 and "cannot write" in err and folder in err


def test_python_takes_none_a_folder_and_earlier_results(own_ensemble, tmp_path):
    (folder := tmp_path / "in").mkdir()
    words, _ = record(folder / "a.wav")
    own = shutil.copytree(own_ensemble, tmp_path / "own")
    write(tmp_path / "new.txt", ["ODD " + LEXICON["OAK"][0] + " " + LEXICON["DO"][0]])
    updated = boostkit.update_language(own, lexicon=tmp_path / "new.txt")
    boosted = Boosted(own, [1.0], [], None)
    (found,) = boostkit.transcribe(boosted, folder, lang=updated, beam=None, nj=None, channel=None)
    assert (found.audio, found.text.split()) == (folder / "a.wav", words)
    with pytest.raises(boostkit.BoostkitError, match="holds no audio"):
        boostkit.transcribe(own, own / "conf")
    with pytest.raises(boostkit.BoostkitError, match="--beam"):
        boostkit.transcribe(own, folder, beam="wide")


@pytest.mark.parametrize(
    ("pattern", "kept_lines", "has_stamps"),
    [
        ("language/*/words.txt", 0, False),
        ("language/*/words.txt", 3, False),
        ("language/*/words.txt", 3, True),
        ("1/final.mat", None, True),
    ],
)
def test_a_damaged_ensemble_is_named_by_its_own_file(
    own_ensemble, tmp_path, cli, pattern, kept_lines, has_stamps
):
    record(audio := tmp_path / "a.wav")
    ignored = None if has_stamps else shutil.ignore_patterns(".*")
    own = shutil.copytree(own_ensemble, tmp_path / "own", ignore=ignored)
    (path,) = own.glob(pattern)
    if kept_lines is None:
        path.unlink()
    else:
        write(path, path.read_text().splitlines()[:kept_lines] or ["not a table"])
    status, _, err = cli("transcribe", own, audio)
    assert status == 1 and str(path) in err and ".boostkit-" not in err, err
