"""Times of words and phones for known transcripts."""

import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from elan_files import write_textgrid
from praatio import textgrid
from spoken_corpus import RATE, long_recording, speak
from tiny_corpus import LEXICON, write

from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.pipeline.align.anchors import chunks


def record(path, words, text=None):
    samples, starts = speak(words, np.random.default_rng(5))
    write(path.with_suffix(".txt"), [text or " ".join(words)])
    soundfile.write(path, samples, RATE)
    return starts


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def test_each_format_has_the_times_of_words_and_phones(own_ensemble, tmp_path, cli):
    words, out = ["BAD", "OAK", "KID"], tmp_path / "out"
    starts = record(tmp_path / "in/take 1.wav", words, "Bad, oak... kid!")
    phones = " ".join(LEXICON[word][0] for word in words).split()
    assert cli("align", own_ensemble, tmp_path / "in", out).status == 0
    grid = textgrid.openTextgrid(str(out / "take 1.TextGrid"), includeEmptyIntervals=False)
    found, parts = (grid.getTier(name).entries for name in ("words", "phones"))
    assert [e.label for e in found] == words and [e.label for e in parts] == phones
    assert [e.start for e in found] == pytest.approx(starts, abs=0.06)
    assert {e.start for e in found} <= {e.start for e in parts}
    if shutil.which("praat"):
        lines = [f'Read from file: "{out}/take 1.TextGrid"', "x$ = Get label of interval: 1, 2"]
        write(script := tmp_path / "open.praat", [*lines, "writeInfo: x$"])
        assert subprocess.check_output(["praat", "--run", script], text=True).strip() == "BAD"

    alone = cli("align", "--format", "ctm", own_ensemble, tmp_path / "in/take 1.wav", out)
    assert "--speakers" not in alone.err
    ctm = [line.split() for line in (out / "take 1.ctm").read_text().splitlines()]
    assert [(x[0], float(x[2]), x[4]) for x in ctm] == [("take_1", e.start, e.label) for e in found]
    assert (out / "take 1.phones").read_text().split()[4::5] == phones


def test_a_wrong_word_scores_lowest_and_a_new_one_is_pronounced(own_ensemble, tmp_path, cli):
    record(tmp_path / "in/a.wav", ["BAD", "OAK", "KID", "DO"], "BAD BID KID DO")
    record(tmp_path / "in/b.wav", ["BAD", "DO"], "BAD DOH")
    cli("align", "--format", "json", own_ensemble, tmp_path / "in", out := tmp_path / "out")
    worst, *others = (row for row in rows(out / "scores.tsv") if row["recording"] == "a")
    assert worst["word"] == "BID" and float(worst["score"]) < 0.03 < float(others[0]["score"])
    assert next(float(row["score"]) for row in others if row["word"] == "DO") > 0.3  # no neighbour
    new = json.loads((out / "b.json").read_text())["words"][1]
    assert new["word"] == "DOH" and new["phones"][0]["phone"] == LEXICON["DO"][0].split()[0]


def test_a_long_transcript_may_lack_speech_and_have_more(own_ensemble, tmp_path, cli):
    samples, said = long_recording(60, np.random.default_rng(1))
    kept = said[:15] + said[25:]
    text = [" ".join(words) for words, _ in kept]
    write(tmp_path / "in/a.txt", [*text[:35], "DO " * 80, *text[35:]])
    soundfile.write(tmp_path / "in/a.wav", samples, RATE)
    assert cli("align", "--format", "json", own_ensemble, tmp_path / "in", tmp_path).status == 0
    found = json.loads((tmp_path / "a.json").read_text())["words"]
    wanted = [pair for words, starts in kept for pair in zip(words, starts, strict=True)]
    right = [any(w["word"] == x and abs(w["start"] - t) < 0.08 for w in found) for x, t in wanted]
    assert np.mean(right) > 0.95 and len(found) < len(wanted) + 5
    gaps = rows(tmp_path / "unaligned.tsv")
    assert sum(gap["words"].count("DO") for gap in gaps) > 75
    sound = np.array([(gap["start"], gap["end"]) for gap in gaps if not gap["words"]], float)
    assert (
        np.diff(sound.clip(said[13][1][0], said[27][1][0])).sum() > 0.9 * np.diff(sound).sum() > 9
    )


def test_bad_files_are_listed_and_a_users_textgrid_is_kept(own_ensemble, tmp_path, cli):
    record(tmp_path / "good.wav", ["BAD", "DO"])
    record(tmp_path / "short.wav", ["DO"], "BAD KID " * 30)
    write(tmp_path / "broken.txt", ["BAD"]), write(tmp_path / "broken.wav", ["not audio"])
    write(tmp_path / "good.TextGrid", ["my own work"])
    status, _, err = cli("align", own_ensemble, tmp_path, tmp_path)
    assert status == 1 and "broken.wav" in err and "BAD" in (tmp_path / "good.TextGrid").read_text()
    assert {"broken", "short"} <= {row["recording"] for row in rows(tmp_path / "unaligned.tsv")}
    assert [p.read_text() for p in tmp_path.glob(".backup/*/good.TextGrid")] == ["my own work\n"]


@pytest.fixture
def grids(tmp_path):
    """A folder with a recording whose transcript is a TextGrid."""
    record(audio := tmp_path / "g/a.wav", ["BAD", "DO"])
    audio.with_suffix(".txt").unlink()
    seconds = soundfile.info(audio).duration
    write_textgrid(
        audio.with_suffix(".TextGrid"), [Tier("ann", [Interval(0, seconds, "BAD DO")])], seconds
    )
    return audio.parent


@pytest.mark.parametrize("form", ["textgrid", "json"])
@pytest.mark.parametrize(
    ("corpus", "out"),
    [("g", "g"), ("g", "link"), ("g/a.wav", "g"), ("g/a.TextGrid", "g"), (".", "g"), (".", ".")],
)
def test_output_among_annotated_transcripts_is_refused(own_ensemble, grids, cli, form, corpus, out):
    if out == "link":
        (grids.parent / out).symlink_to("g")
    before = {path: path.read_bytes() for path in grids.iterdir()}
    given = own_ensemble, grids.parent / corpus, grids.parent / out
    status, _, err = cli("align", "--format", form, *given)
    assert status == 1 and "a.TextGrid is a transcript" in err
    assert {path: path.read_bytes() for path in grids.iterdir()} == before


def test_a_manifest_may_lie_beside_the_output_but_is_never_replaced(own_ensemble, grids, cli):
    for name, status in (("scores.tsv", 1), ("list.tsv", 0)):
        write(manifest := grids.parent / name, ["audio\ttext", "g/a.wav\tBAD DO"])
        assert cli("align", own_ensemble, manifest, grids.parent).status == status


def test_output_in_a_folder_of_the_corpus_is_not_read_as_part_of_it(own_ensemble, grids, cli):
    first, again = (cli("align", own_ensemble, grids, grids / "aligned") for _ in range(2))
    assert (again.status, again.out) == (0, first.out)
    assert "is up to date" in again.err and "warning" not in again.err


def test_an_unusable_folder_is_refused(own_ensemble, grids, cli):
    status, _, err = cli("align", own_ensemble, grids, grids / "a.wav/out")
    assert status == 1 and "a.wav is not a folder" in err


def test_files_of_earlier_runs_are_named_until_they_are_gone(own_ensemble, tmp_path, cli):
    def named(name, form):
        record(audio := tmp_path / f"in/{name}.wav", ["DO"])
        err = cli("align", "--format", form, own_ensemble, audio, tmp_path / "out").err
        return err.partition("earlier run: ")[2].strip(".\n")

    assert named("a", "ctm") == ""
    assert named("b", "json") == "a.ctm, a.phones"
    assert named("c", "json") == "a.ctm, a.phones, b.json"
    (tmp_path / "out/b.json").unlink()
    assert named("a", "ctm") == "c.json"


def test_odd_names_stay_apart_in_ctm_files_and_whole_in_tables(own_ensemble, tmp_path, cli):
    names = ["x y", "x_y", '"quoted', "tab\there"]
    for name in names:
        record(tmp_path / f"in/{name}.wav", ["DO"])
    cli("align", "--format", "ctm", own_ensemble, tmp_path / "in", out := tmp_path / "out")
    assert len({path.read_text().split()[0] for path in out.glob("*.ctm")}) == len(names)
    scored = {row["recording"]: row["word"] for row in rows(out / "scores.tsv")}
    assert scored == dict.fromkeys(names, "DO")


@pytest.mark.parametrize("seed", range(30))
def test_chunks_keep_the_order_and_every_piece_whatever_is_recognised(seed):
    rng = np.random.default_rng(seed)
    words = rng.choice(list("abcd"), rng.integers(1, 30)).tolist()
    found = [rng.choice(list("abcd"), rng.integers(5)).tolist() for _ in range(rng.integers(1, 12))]
    made = list(chunks(words, found, [15.0] * len(found)))
    assert [piece for chunk in made for piece in chunk.pieces] == list(range(len(found)))
    assert [n for chunk in made for n in chunk.words] == list(range(len(words)))
    assert max(len(chunk.pieces) for chunk in made) <= 3
