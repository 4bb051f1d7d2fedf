"""The list of suspect transcripts, and the report in a real browser."""

import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
import soundfile
from conftest import call
from tiny_corpus import LDA, SHORT, SIZES, copy_data, wer, write

from boostkit.formats.text import read_transcripts

MARKUP = "<img/src=x/onerror=document.title='run'>"
SPOILT = ("ann-03", "cat-07")


def tone(seconds):
    """A sweep, so that no two stretches of the recording are alike."""
    return 0.5 * np.sin(2 * np.pi * (100 + 3 * seconds) * seconds)


@pytest.fixture(scope="module")
def exp(tiny_root, tmp_path_factory):
    """Two transcripts have a wrong first word, and one word of the language is markup."""
    root = tmp_path_factory.mktemp("report")
    folder = shutil.copytree(tiny_root / "dict", root / "dict")
    data, test = (copy_data(tiny_root / name, root / name) for name in ("train", "test"))
    text = read_transcripts(data / "text")
    for key in SPOILT:
        text[key][0] = "OAK" if text[key][0] != "OAK" else "BID"
    write(data / "text", [" ".join([key, *words]) for key, words in text.items()])
    soundfile.write(root / "all.wav", tone(np.arange(8000 * 4 * len(text)) / 8000), 8000)
    write(data / "wav.scp", [f"all {root / 'all.wav'}"])
    write(data / "segments", [f"{key} all {4 * n} {4 * n + 4}" for n, key in enumerate(text)])
    for path in (data / "text", test / "text", *folder.glob("l*")):
        path.write_text(path.read_text().replace("OAK", MARKUP))
    lang, exp = root / "lang", root / "exp"
    call("prepare_lang", folder, "<UNK>", root / "tmp", lang)
    call("format_lm", lang, folder / "lm.arpa", folder / "lexicon.txt", root / "lang_test")
    call("align_si", "--retry-beam", 200, data, lang, tiny_root / "lda", root / "ali")
    options = (*SHORT, *LDA, "--retry-beam", 200, "--mmi-iters", 1, *SIZES)
    call("train_boost", *options, data, lang, root / "ali", exp)
    call("decode_boost", exp, root / "lang_test", test, exp / "decode_test")
    return exp


def test_wrong_words_head_the_list(exp, cli):
    lines = cli("find_bad_transcripts", "--json", "--top", 2, exp).out.splitlines()
    found = sorted((one["utterance"], one["position"]) for one in map(json.loads, lines))
    assert found == [(key, 1) for key in SPOILT]


def test_each_listed_word_has_its_own_stretch_of_the_recording(exp, tmp_path, cli):
    listed = map(
        json.loads, cli("find_bad_transcripts", "--json", "--top", 3, exp).out.splitlines()
    )
    call("report", "--top", 3, "-o", tmp_path / "report.html", exp)
    section = (tmp_path / "report.html").read_text().partition('id="suspects"')[2]
    clips = re.findall('"data:audio/flac;base64,([^"]*)"', section)
    keys = list(read_transcripts(exp.parent / "train/text"))
    assert len(clips) == 3
    for word, clip in zip(listed, clips, strict=True):
        samples, rate = soundfile.read(io.BytesIO(base64.b64decode(clip)))
        first, last = max(word["start"] - 0.75, 0), word["end"] + 0.75
        assert len(samples) / rate == pytest.approx(last - first, abs=1e-3)
        wanted = tone(4 * keys.index(word["utterance"]) + first + np.arange(len(samples)) / rate)
        assert np.corrcoef(samples, wanted)[0, 1] > 0.99


def test_a_recording_that_is_gone_costs_only_the_clips(exp, tmp_path, cli):
    write(copy_data(exp.parent / "train", tmp_path / "data") / "wav.scp", ["ann-03 gone.wav"])
    given = "--data", tmp_path / "data", "-o", tmp_path / "report.html", exp
    status, _, err = cli("report", *given)
    page = (tmp_path / "report.html").read_text()
    assert status == 0 and "cannot play" in err and SPOILT[0] in page and "<audio" not in page
    assert "cannot play" not in cli("report", "--audio", "false", *given).err


def test_nbest_rover_repeats_an_ensembles_vote_from_its_decode_directory(exp, tmp_path):
    decoded, lang, data = tmp_path / "decoded", exp.parent / "lang_test", tmp_path / "data"
    keys = list(read_transcripts(copy_data(exp.parent / "test", data) / "text"))
    write(data / "reco2file_and_channel", [f"{key} file-{key} A" for key in keys])
    options = "--lmwt", 3, "--weights", "1:3:2", "--skip-scoring"
    call("decode_boost", *options, exp, lang, data, decoded)
    call("nbest_rover", lang, decoded, tmp_path / "again")
    assert (tmp_path / "again/ctm").read_text() == (decoded / "ctm").read_text()
    assert (decoded / "recordings.ctm").read_text().startswith(f"file-{keys[0]} A ")


def test_an_ensemble_without_its_data_still_gets_a_report(exp, tmp_path, cli):
    moved = shutil.copytree(exp, tmp_path / "moved")
    status, _, err = cli("find_bad_transcripts", moved)
    assert status == 1 and "--data" in err
    call("report", moved)
    assert "Not ranked" in (moved / "report.html").read_text()


@pytest.mark.parametrize("width", [375, 1280])
def test_the_page_shows_all_its_parts_and_loads_nothing(exp, tmp_path, width):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no chromium on PATH")
    from playwright.sync_api import sync_playwright

    call("report", "-o", tmp_path / "report.html", "--note", MARKUP, exp)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page, events = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(address := (tmp_path / "report.html").as_uri())
        assert [event for event in events if not event.startswith("data:")] == [address]
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.title() == "exp: boostkit report"
        assert MARKUP in page.inner_text("#suspects") and SPOILT[0] in page.inner_text("#suspects")
        assert f"{wer(exp / 'decode_test'):.2f}" in page.inner_text(".results tr.strong")
        assert page.locator("#rounds tr").count() == 4
        assert "New words" in page.inner_text(".account")
        assert page.locator("#suspects audio").count() == page.locator("#suspects tr").count() - 1
        page.click("#suspects h2")  # a page may play sound only after a gesture
        play = "audio => audio.play().then(() => audio.duration)"
        assert page.locator("#suspects audio").first.evaluate(play) > 0.7
        browser.close()


def test_any_systems_get_a_page_with_their_aligned_errors(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "ref", ["u1 THE RED FOX RUNS", "u2 YES", "u3"])
    write(tmp_path / "a.trn", ["The bed fox runs. (u1)", "Yes. (u2)", f"{MARKUP[:4]}> (u3)"])
    write(tmp_path / "b.jsonl", ['{"id": "u1", "text": "the red runs"}'])
    write(tmp_path / "vote", ["u1 the red fox runs off", "u2 yes", "u3"])
    outcome = cli("report", "--normalize", "lower,punctuation", "ref", "a.trn", "b.jsonl", "vote")
    assert "vote     %WER 20.00 [ 1 / 5, 1 ins" in outcome.err
    page = (tmp_path / "report.html").read_text()
    assert "a.trn, has <b>40.00%</b>. The difference is -20.00 points" in page
    assert "b.jsonl lacks 2 of the utterances" in page and "<mark>&lt;img&gt;</mark>" in page
    worst = page.partition("<caption>u1</caption>")[2].partition("</table>")[0]
    rows = [re.findall(r"<t[dh]>(.*?)</t[dh]>", row) for row in worst.split("\n") if row]
    assert rows == [
        ["reference", "the", "red", "fox", "runs"],
        ["a.trn", "the", "<mark>bed</mark>", "fox", "runs"],
        ["b.jsonl", "the", "red", "<mark>***</mark>", "runs"],
        ["vote", "the", "red", "fox", "<mark>runs off</mark>"],
    ]
    assert "Training words" not in page
