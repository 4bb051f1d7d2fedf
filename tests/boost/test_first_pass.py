"""A first pass in ELAN or Praat, and its way back into training."""

import csv
import itertools
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pympi
import pytest
import soundfile
from elan_files import tier, write_eaf
from praatio import textgrid
from spoken_corpus import RATE, hiss, sentence, speak
from tiny_corpus import write

import boostkit
from boostkit.formats.annotations.first_pass import unchecked
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.pipeline.ensemble import transcription
from boostkit.pipeline.prepare.own.listing import ListingOptions, Problems, list_speech


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(path, count=4, seed=0):
    """Return the start, the end and the text of each sentence."""
    rng, parts, said = np.random.default_rng(seed), [], []
    for _ in range(count):
        parts.append(hiss(1, rng))
        start = round(sum(map(len, parts)) / RATE, 3)
        parts.append(speak(words := sentence(rng), rng)[0])
        said.append((start, round(sum(map(len, parts)) / RATE, 3), " ".join(words)))
    Path(path).parent.mkdir(exist_ok=True)
    soundfile.write(path, np.concatenate([*parts, hiss(1, rng)]), RATE)
    return said


def texts(path, name):
    return [one[2] for one in sorted(pympi.Eaf(str(path)).get_annotation_data_for_tier(name))]


def listing(corpus):
    found = list_speech(Path(corpus), ListingOptions(), problems := Problems())
    assert not problems
    return found


def test_a_recording_becomes_an_elan_file_that_counts_once_it_is_checked(own_ensemble, cli):
    said = record("in/my take.wav")
    assert (
        cli("transcribe", "--format", "eaf", "--output-dir", "out", own_ensemble, "in").status == 0
    )
    eaf = pympi.Eaf(path := "out/my take.eaf")
    assert eaf.media_descriptors[0]["RELATIVE_MEDIA_URL"] == "../in/my take.wav"
    assert texts(path, "phrases") == texts(path, "unchecked") == [text for *_, text in said]
    assert texts(path, "words") == " ".join(texts(path, "phrases")).split()
    assert [0.5 < float(share) <= 1 for share in texts(path, "confidences")] == [True] * 12
    assert [len(part) for part in listing("out")] == [0, 4]

    document = ElementTree.parse(path)
    document.findall("TIER[@TIER_ID='phrases']//ANNOTATION_VALUE")[0].text = "DO DO"
    (marks := document.find("TIER[@TIER_ID='unchecked']")).remove(marks[2])
    document.write(path)
    checked, rest = listing("out")
    assert [item.text for item in checked] == ["DO DO", said[2][2]]
    assert [(Path(item.audio).name, item.text) for item in rest] == [("my take.wav", "")] * 2
    assert re.search(
        r"2 segments \([23] seconds\) of a first", cli("prepare-custom", "out", "d").err
    )


def test_empty_segments_are_filled_and_all_else_comes_through(own_ensemble, cli, monkeypatch):
    said, spoken, real = {}, [], transcription.write_pieces
    for seed, name in enumerate("ab"):
        said[name] = record(f"media/{name}1.wav", seed=seed)
        one, two, three, _ = ((start - 0.5, end - 0.5) for start, end, _ in said[name])
        write_eaf(
            f"work/{name}.eaf",
            tier("ref@ann", (*one, "s.001"), (*three, "s.003"), who="Ann"),
            tier("tx@ann", "typed & <kept>", parent="ref@ann"),
            tier("ft@ann", "", "", parent="ref@ann"),
            tier("bob", (*two, "")),
            media=[{"RELATIVE_MEDIA_URL": f"../media/{name}1.wav", "TIME_ORIGIN": 500}],
        )
    monkeypatch.setattr(
        transcription, "write_pieces", lambda s, *a, **k: spoken.extend(s) or real(s, *a, **k)
    )
    before = Path("work/a.eaf").read_bytes()
    given = own_ensemble, "work/a.eaf", "work/b.eaf"
    assert "never changed" in cli("transcribe", "--output-dir", "work", *given).err
    assert cli("transcribe", "--output-dir", "out/1", *given).status == 0
    assert Path("work/a.eaf").read_bytes() == before
    voices = [source.speaker for source in spoken]
    assert sorted(map(voices.count, set(voices))) == [1, 1, 2, 4]

    _, two, three, four = (text for *_, text in said["a"])
    assert texts("out/1/a.eaf", "tx@ann") == ["typed & <kept>", three]
    assert texts("out/1/a.eaf", "bob") == [two] and texts("out/1/a.eaf", "unsegmented") == [four]
    old, new = (ElementTree.parse(f"{folder}/a.eaf") for folder in ("work", "out/1"))
    assert new.find(".//MEDIA_DESCRIPTOR").get("RELATIVE_MEDIA_URL") == "../../media/a1.wav"
    kept = [(one.tag, one.attrib) for one in new.iter()]
    assert [one.tag for one in old.iter() if (one.tag, one.attrib) not in kept] == [
        "MEDIA_DESCRIPTOR"
    ]
    assert texts("out/1/a.eaf", "ft@ann") == ["", ""]
    words = pympi.Eaf("out/1/a.eaf").get_annotation_data_for_tier("bob - words")
    assert words[0][0] / 1000 + 0.5 == pytest.approx(said["a"][1][0] + 0.25, abs=0.08)
    checked, rest = listing("out/1")
    assert [(i.speaker, i.text) for i in checked] == [("Ann", "typed & <kept>")] * 2 and len(
        rest
    ) == 6

    rows = list(csv.DictReader(Path("out/1/to-check.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(rows) == 6 and rows == sorted(rows, key=lambda row: -float(row["expected_errors"]))
    [row] = [row for row in rows if (row["file"], row["tier"]) == ("a.eaf", "bob")]
    wrong = sum(1 - float(share) for share in texts("out/1/a.eaf", "bob - confidences"))
    assert (float(row["start"]), float(row["end"]), row["phrase"]) == said["a"][1]
    assert float(row["expected_errors"]) == pytest.approx(wrong, abs=0.02)

    new.find("TIER[@TIER_ID='bob']//ANNOTATION_VALUE").text = ""
    new.write("out/1/a.eaf")
    assert (
        cli(
            "transcribe", "--format", "eaf", "--output-dir", "out/2", own_ensemble, "out/1/a.eaf"
        ).status
        == 0
    )
    for name in ("bob", "bob - words", "bob - unchecked", "unsegmented"):
        assert " ".join(texts("out/2/a.eaf", name)) == (four if name == "unsegmented" else two)
    assert len(texts("out/2/a.eaf", "bob - confidences")) == 3


@pytest.mark.parametrize("pause", [0, 1])
def test_a_textgrids_turns_are_filled_but_not_its_gaps(own_ensemble, cli, pause):
    said = record("in/a.wav", 5)
    turns = [(start - 1 + pause, end) for start, end, _ in said[:4]]
    end = said[-1][1] + 1

    def row(name, own, first=""):
        edges = sorted({0, *(time for turn in own for time in turn), end})
        cells = [f'{a} {b} "{first * ((a, b) == own[0])}"' for a, b in itertools.pairwise(edges)]
        return f'"IntervalTier" "{name}" 0 {end} {len(cells)} ' + "\n".join(cells)

    rows = [
        row("ann", turns[::2], r"\nga"),
        row("bob", turns[1::2]),
        f'"TextTier" "beats" 0 {end} 1 0.123456789 "x"',
    ]
    write(
        Path("in/a.TextGrid"),
        ['File type = "ooTextFile"', 'Object class = "TextGrid"', f"0 {end} <exists> 3", *rows],
    )
    Path("in/a.TextGrid").write_text(cli("transcribe", own_ensemble, "in/a.TextGrid").out)
    grid = textgrid.openTextgrid("in/a.TextGrid", includeEmptyIntervals=False)
    found = {
        name: [tuple(entry) for entry in grid.getTier(name).entries] for name in grid.tierNames
    }
    assert found["ann"] == [(*turns[0], r"\nga"), (*turns[2], said[2][2])]
    assert found["bob"] == [(*turns[n], said[n][2]) for n in (1, 3)]
    assert found["beats"] == [(0.123456789, "x")]
    assert [text for *_, text in found["unsegmented"]] == [said[4][2]]
    checked, rest = listing("in")
    assert [i.text for i in checked] == ["ŋa"] and [i.speaker for i in rest[:3]] == [
        "bob",
        "ann",
        "bob",
    ]
    if shutil.which("praat"):
        lines = ['Read from file: "in/a.TextGrid"', "x$ = Get label of interval: 2, 2"]
        write(Path("open.praat"), [*lines, "writeInfo: x$"])
        assert (
            subprocess.check_output(["praat", "--run", "open.praat"], text=True).strip()
            == said[1][2]
        )


def test_what_cannot_be_filled_is_named_and_the_rest_is_done(own_ensemble, cli):
    [(start, end, text)] = record("in/good.wav", 1)
    link = [{"RELATIVE_MEDIA_URL": "good.wav"}]
    write_eaf("in/good.eaf", tier("x", (start, end, "")))
    write_eaf("in/lost.eaf", tier("x", (0, 1, "")), media=[{"MEDIA_URL": "file:///gone/far.wav"}])
    write_eaf("in/late.eaf", tier("x", (90, 91, "")), media=link)
    write_eaf("in/twins.eaf", *(tier(name, (0, 1, ""), (1, 2, "")) for name in "xy"), media=link)
    status, _, err = cli("transcribe", "--format", "eaf", "--output-dir", "out", own_ensemble, "in")
    assert status == 1 and "(far.wav)" in err and "at 90.00 s" in err and "tiers x, y could" in err
    assert (
        texts("out/good.eaf", "x")
        == [text]
        == [boostkit.transcribe(own_ensemble, "in/good.eaf").text]
    )
    assert (
        "cannot hold" in cli("transcribe", "--format", "textgrid", own_ensemble, "in/good.eaf").err
    )


def test_align_keeps_speakers_apart_and_its_elan_files_are_a_corpus(own_ensemble, cli):
    said = record("in/a.wav", 2)
    tiers = [tier(name, one, who=name) for name, one in zip(("ann", "bob"), said, strict=True)]
    write_eaf("in/a.eaf", *tiers, tier("ft", "free words", parent="ann"))
    [(*_, plain)] = record("in/b.wav", 1, seed=1)
    write(Path("in/b.txt"), [plain])
    for form in ("textgrid", "eaf"):
        assert cli("align", "--format", form, own_ensemble, "in", form).status == 0
    grid = textgrid.openTextgrid("textgrid/a.TextGrid", includeEmptyIntervals=False)
    for name, (*_, text) in zip(("ann", "bob"), said, strict=True):
        assert [entry.label for entry in grid.getTier(f"{name} - words").entries] == text.split()
        phones = [entry.label for entry in grid.getTier(f"{name} - phones").entries]
        assert texts("eaf/a.eaf", f"{name} - phones") == phones and len(phones) >= 7
    assert (
        texts("eaf/a.eaf", "ft") == ["free words"] and texts("eaf/b.eaf", "words") == plain.split()
    )
    assert [item.text for item in listing("eaf").transcribed] == [said[0][2], said[1][2], plain]
    warned = cli("align", own_ensemble, "eaf", "again").err
    assert "these tiers are ignored: ft (by its name). See" in warned


def test_splitting_merging_or_moving_a_segment_does_not_check_it():
    marks = [Tier("unchecked", [Interval(0, 2, "a b"), Interval(2, 4, "c d")])]
    for same in ([(0, 1, "a"), (1, 2, "b")], [(0, 4, "a b c d")], [(0.2, 2.1, "a  b")]):
        assert len(unchecked([Interval(*one) for one in same], marks)) == len(same)
    for other in [(0, 2, "ab"), (0, 2, "a"), (0, 2, "a B"), (5, 6, "a b")]:
        assert not unchecked([Interval(*other)], marks)
