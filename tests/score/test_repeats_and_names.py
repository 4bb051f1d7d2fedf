"""Subtitles and JSON give each spoken word once, at its time, and no names or tags as words."""

import json

import pytest

from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.subtitles import parse_cues
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.scoring.normalize import normalize_words


def cues(*texts):
    """Parse cues that follow on. One that starts with ~ lasts 10 ms, and any other a second."""
    blocks, now = [], 0.0
    for text in texts:
        end = now + (0.01 if text.startswith("~") else 1)
        blocks.append(f"00:{now:06.3f} --> 00:{end:06.3f}\n{text.lstrip('~')}\n")
        now = end
    lines = enumerate("\n".join(blocks).split("\n"), 1)
    return parse_cues([line for line in lines if line[1]], "x.srt")


@pytest.mark.parametrize(
    ("texts", "said"),
    [
        (["a b", "~a b", "a b\nc", "~c", "c\nd e", "~d e"], "a b c d e"),
        (["a b", "~a b", "a b\na b", "~a b", "a b\nc"], "a b a b c"),
        (["a", "~a", "a", "~a", "a\nb"], "a a b"),
        (["a", "a\nb", "b\nb", "b\nb", "b\nc"], "a b b b c"),
        (["a", "a\nb", "a\nb\nc", "b\nc\nd", "c\nd"], "a b c d"),
        (["a", "a b", "a b c", "a b c\nd", "a b c\nd e", "d e\nf"], "a b c d e f"),
        (["<u>a</u> b", "a b", "a <u>b</u>", "<u>a</u> b", "a <u>b</u>"], "a b a b"),
        (["<u>a</u> <i>b</i>", "a <u><i>b</i></u>", "<u>c</u>", "<u>c</u>"], "a b c c"),
        (["a b", '<font color="#0f0">a</font> b', '<font color="#0f0">a b</font>'], "a b"),
        (["<u>a</u> a", "a <u>a</u>", "a a", "<u>a</u> a", "a <u>a</u>"], "a a a a"),
        (["a b c", "b c d", "c d e", "d e f"], "a b c d e f"),
        (["a b c d e", "d e f", "e f g h i j", "k"], "a b c d e d e f e f g h i j k"),
        (['<span class="on">a</span> b', 'a <span class="on">b</span>'], "a b"),
        (["no", "no", "no"], "no no no"),
        (["no", "<i>no</i>", "no"], "no no no"),
        (["a\nb", "b\nc", "d\ne", "f\ng"], "a b b c d e f g"),
        (["&lrm;a&nbsp;b&rlm;", "\u202bc\u200cd\u202c"], "a b c\u200cd"),
    ],
)
def test_each_spoken_word_counts_once(texts, said):
    assert " ".join(cue.text for cue in cues(*texts) if cue.text) == said


@pytest.mark.parametrize(
    ("texts", "turns"),
    [
        (
            ["Ann Lee: a", "Bo: so: b", "ipad: c"],
            [("Ann Lee", "a"), ("Bo", "so: b"), ("ipad", "c")],
        ),
        (["[SPEAKER_00]: a", "b"], [("SPEAKER_00", "a"), ("SPEAKER_00", "b")]),
        (["Speaker 1: a\n[Speaker 2] b"], [("Speaker 1", "a"), ("Speaker 2", "b")]),
        (["- ANN: a\n- BO: b", "c", "d"], [("ANN", "a"), ("BO", "b"), ("BO", "c"), ("BO", "d")]),
        (["<v Ann>a</v> <v.loud Bo>b\nc"], [("Ann", "a"), ("Bo", "b c")]),
        (["[S1]: <u>a</u> b", "[S1]: a <u>b</u>"], [("S1", "a b")]),
        (["Lee, Ann: a", "Bo Li: b"], [("Lee, Ann", "a"), ("Bo Li", "b")]),
        (["(speaker 0) a", "Speaker B: b"], [("speaker 0", "a"), ("Speaker B", "b")]),
        (["\u738b\uff1aa", "\u674e\uff1ab"], [("\u738b", "a"), ("\u674e", "b")]),
        (
            ["Ann: a", "b", "c", "Bo: d", "e"],
            [*zip(["Ann"] * 3 + ["Bo"] * 2, "abcde", strict=True)],
        ),
        (["He said: go", "She said: no"], [("", "He said: go"), ("", "She said: no")]),
        (["ka: ra", "ka: mi"], [("", "ka: ra"), ("", "ka: mi")]),
        (["Ka: ra", "Ka: mi ka:"], [("", "Ka: ra"), ("", "Ka: mi ka:")]),
        (["Note: a", "b", "[door] c"], [("", "Note: a"), ("", "b"), ("", "[door] c")]),
    ],
)
def test_names_are_speakers_and_not_words(texts, turns):
    assert [(cue.speaker, cue.text) for cue in cues(*texts)] == turns


def test_two_voices_share_their_cue():
    assert [cue[:2] for cue in cues("<v A>x\n<v B>yyy")] == [(0, 0.25), (0.25, 1)]


def test_tags_may_hold_spaces_and_have_punctuation():
    words = ["[SPEAKER_00]:", "a", "[door", "creaks]", "b", "[", "Music", "].", "<unk>,", "c", "[d"]
    assert normalize_words(words, ("tags",)) == ["a", "b", "c", "[d"]


def read(tmp_path, *records):
    (tmp_path / "talk.json").write_text("\n".join(map(json.dumps, records)))
    return read_transcription(tmp_path / "talk.json")


def timed(unit):
    return [{"text": w, "start": n * unit, "end": (n + 0.3) * unit} for n, w in enumerate("abc")]


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("part", ["words", "segments"])
def test_times_are_seconds_or_milliseconds(tmp_path, unit, part):
    job = {"id": "0a1b2c3d-0000-4000-8000-0123456789ab", "audio_url": "x"}
    found = read(tmp_path, job | {part: timed(unit)})
    assert found.names() == ["talk"] and found.timed.start.tolist() == [0, 1, 2]


@pytest.mark.parametrize("unit", [100, 10**7])
def test_other_units_are_refused(tmp_path, unit):
    with pytest.raises(BoostkitError, match=r"talk\.json: .* neither seconds nor milliseconds"):
        read(tmp_path, {"words": timed(unit)})


@pytest.mark.parametrize(
    ("chunks", "has_times"),
    [
        ([("c", 4, None), ("", 9, 3), ("a b", 0, 2), ("", None, None)], True),
        ([("a", 1, 29), ("b", 0, 20), ("c", 20, 28)], False),
    ],
)
def test_chunks_are_put_in_order_unless_their_clock_starts_again(tmp_path, chunks, has_times):
    found = read(tmp_path, {"chunks": [{"text": t, "timestamp": span} for t, *span in chunks]})
    assert (found.timed.words, found.has_times) == (["a", "b", "c"], has_times)


def test_files_of_one_name_stay_apart(tmp_path):
    parts = [("x/1.wav", 5, "b"), ("y/1.wav", 0, "c"), ("x/1.wav", 0, "a"), ("y/2.wav", 0, "d")]
    found = read(tmp_path, *({"audio_filepath": a, "offset": o, "text": t} for a, o, t in parts))
    assert found.words() == {"x/1.wav": ["a", "b"], "y/1.wav": ["c"], "2": ["d"]}
