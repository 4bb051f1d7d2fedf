"""Every format of transcripts is read as what it is, or refused with the cause."""

import gzip
import json
from pathlib import Path

import pytest

from boostkit.formats.hypotheses.transcripts import read_transcription

WORDS = [(" red", 0.0, 0.4), (" fox", 0.5, 0.9), (" runs", 2.0, 2.6)]


def segments(word):
    """Two segments in Whisper's layout. ``word`` lays out a word, or is None."""
    return [
        {"id": n, "seek": 0, "start": part[0][1], "end": part[-1][2], "tokens": [50364, 2182]}
        | {"text": "".join(w for w, *_ in part), "words": word and [word(*w) for w in part]}
        for n, part in enumerate((WORDS[:2], WORDS[2:]))
    ]


def whisper_word(word, start, end):
    return {"word": word, "start": start, "end": end, "probability": 0.75}


def whisper_cpp(*parts):
    def timed(text, start, end):
        return {"timestamps": {}, "offsets": {"from": start, "to": end}, "text": text}

    def tokens(own):
        return {"tokens": [timed(*t[:3]) | {"id": 1, "p": t[3]} for t in own]} if own else {}

    listed = [timed(*whole) | tokens(own) for whole, own in parts]
    return json.dumps({"result": {"language": "en"}, "transcription": listed}, indent="\t")


def vosk(part):
    words = [{"conf": 0.75, "end": end, "start": start, "word": w[1:]} for w, start, end in part]
    return {"result": words, "text": " ".join(word["word"] for word in words)}


CPP_TOKENS = [("[_BEG_]", 0, 0, 1), (" red", 0, 400, 0.75), (" f", 500, 600, 0.75)]
CPP_TOKENS += [("ox", 600, 900, 1), (" runs", 2000, 2600, 0.75), ("[_TT_130]", 2600, 2600, 0.1)]
WITH_WORD_TIMES = {
    "ctm": ";; x\n" + "".join(f"talk1 A {a} {b - a:.1f}{w} 0.75\n" for w, a, b in WORDS),
    "whisper": json.dumps({"text": " red fox runs", "segments": segments(whisper_word)}),
    "faster-whisper": "\n".join(map(json.dumps, segments(whisper_word))),
    "faster-whisper tuples": json.dumps(segments(lambda w, a, b: [a, b, w, 0.75]), indent=1),
    "whisper.cpp full": whisper_cpp(((" red fox runs", 0, 2600), CPP_TOKENS)),
    "vosk": "\n".join(
        json.dumps(record, indent=2)
        for record in ({"partial": "red"}, vosk(WORDS[:2]), vosk(WORDS[2:]), {"text": ""})
    ),
}
SAME_WORDS = WITH_WORD_TIMES | {
    "text": "talk1 red fox runs\n",
    "trn": "red fox runs (talk1)\n",
    "sphinx": "<s> red fox(2) <sil> runs </s> (talk1 -3102)\n",
    "stm": ';; LABEL "O" "x" ""\ntalk1 A s 0.0 1.0 <O,F> red fox\ntalk1 A s 2.0 2.6 runs\n',
    "srt": "1\n00:00:00,000 --> 00:00:00,900\n<i>red</i>\nfox\n\n"
    "2\n00:00:02,000 --> 00:00:02,600\n{\\an8}runs\n",
    "vtt": "WEBVTT - x\nKind: captions\n\nNOTE not\nspoken\n\nintro\n"
    "00:00.000 --> 00:00.900 align:start\n<v Ann>red fox\n\n00:02.000 --> 00:02.600\nruns\n",
    "whisper's console": "[00:00.000 --> 00:00.900]  red fox\n[00:02.000 --> 00:02.600]  runs\n",
    "tsv": "start\tend\ttext\n0\t900\tred fox\n2000\t2600\truns\n",
    "json lines": '{"id": "talk1", "text": "red fox runs"}\n',
    "n-best": '{"id": "talk1", "nbest": [{"text": "no", "score": -9}, '
    '{"text": "red fox runs", "score": -1}]}\n',
    "whisper without words": json.dumps({"text": " red fox runs", "segments": segments(None)}),
    "whisper.cpp": whisper_cpp(((" red fox", 0, 900), ()), ((" runs", 2000, 2600), ())),
    "vosk alternatives": json.dumps({"alternatives": [vosk(WORDS), {"text": "no"}]}),
}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("form", SAME_WORDS)
def test_a_format_is_known_by_its_content_in_any_encoding(form):
    text = SAME_WORDS[form]
    windows = text.rstrip().replace("\n", "\r\n")
    for data in (text.encode(), windows.encode("utf-8-sig"), windows.encode("utf-16")):
        Path("talk1").write_bytes(data)
        assert read_transcription("talk1").words() == {"talk1": ["red", "fox", "runs"]}
    Path("talk1.out.gz").write_bytes(gzip.compress(text.encode()))
    assert read_transcription("talk1.out.gz").words() == {"talk1": ["red", "fox", "runs"]}


@pytest.mark.parametrize("form", WITH_WORD_TIMES)
def test_times_and_confidences_of_words_are_kept(form):
    found = read_transcription(write("talk1", WITH_WORD_TIMES[form]))
    assert found.has_word_times
    rows = [(word, round(a, 3), round(b, 3), sure) for word, a, b, sure in found.timed.rows()]
    assert rows == [(word.strip(), start, end, 0.75) for word, start, end in WORDS]


@pytest.mark.parametrize("form", SAME_WORDS)
def test_every_format_scores_against_every_other_and_votes(cli, form):
    own = write("talk1.a", SAME_WORDS[form])
    for text in SAME_WORDS.values():
        other = write("talk1.b", text.replace("runs", "ran"))
        assert "[ 1 / 3, 0 ins, 0 del, 1 sub ]" in cli("compute_wer", own, other).out, text
    wrong = write("wrong", "talk1 bed fox\n")
    assert cli("rover", wrong, own, own).out == "talk1 red fox runs\n"


def test_a_folder_has_a_file_per_recording(cli):
    write("ref", "talk1 red fox runs\ntalk2 blue owl\nmy_talk one two\n")
    write("out/talk1.wav.json", SAME_WORDS["whisper"])
    write("out/talk1.txt", "the same words, which Whisper also writes without times\n")
    write("out/talk2.en.vtt", "WEBVTT\n\n00:00.000 --> 00:01.000\nblue fowl\n")
    write("out/my talk.txt", "one\ntwo\n")
    assert "[ 1 / 7, 0 ins, 0 del, 1 sub ]" in cli("compute_wer", "ref", "out").out
    assert "[ 1 / 7, 0 ins, 0 del, 1 sub ]" in cli("compute_wer", "out", "ref").out


def test_scrolling_captions_count_each_line_once():
    cues = ["red<00:00.500><c> fox</c>", "red fox", "red fox\nruns<00:02.500><c> off</c>"]
    text = "".join(f"\n00:0{n}.000 --> 00:0{n + 1}.000\n{cue}\n" for n, cue in enumerate(cues))
    found = read_transcription(write("a.vtt", f"WEBVTT\n{text}"))
    assert found.timed.words == ["red", "fox", "runs", "off"]


@pytest.mark.parametrize(
    "text",
    [
        "u1 1 2 3 4 5\nu2 6 7 8 9 0\n",
        "u1 so he left (laughs)\nu2 really (laughs)\n",
        "u1 it rose 1.5 2.5 percent\nu2 no\nu3 yes\n",
        "u1 { breath } a\n",
    ],
)
def test_kaldi_text_that_resembles_another_format_stays_text(text):
    expected = {key: words for key, *words in map(str.split, text.splitlines())}
    assert read_transcription(write("hyp", text)).words() == expected


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("hyp", "u1 a b (s1)\nu2 c (s2)\n", "as TRN or as Kaldi text"),
        ("hyp", 'File type = "ooTextFile"\nObject class = "TextGrid"\n', "is a TextGrid"),
        ("hyp", "id,text\nu1,a b\n", "a table with a header"),
        ("hyp", '{"id": "u1", "sentence": "a", "n": 1}\n', "is no transcript"),
        ("hyp", '{"id": "u1", "text": "a"}\n{"id": "u2", "text": "a\n', "line 2 is not valid JSON"),
        ("hyp", '{"id": "u1", "text": "a"}\n{"id": "u1", "text": "b"}\n', "line 2: it repeats u1"),
        ("hyp.trn", "a b (u1)\nc d\n", "line 2 ends in 'c d'"),
        ("hyp.trn", "a { b / c (u1)\n", "line 1: has a { that no } closes"),
        ("hyp.stm", "r A s 2.0 1.0 a\n", "END not before START"),
        ("hyp.srt", "1\n00:00:01,000 -> 00:00:02,000\na\n", "should start with its times"),
        ("hyp.ctm", "r A * * <ALT_BEGIN>\nr A 0.1 0.1 a\n", "has no <ALT_END>"),
    ],
)
def test_a_file_that_fits_no_format_or_two_is_refused(cli, name, text, cause):
    good = write("ref", "u1 a\n")
    for command in ("compute_wer", "rover"):
        outcome = cli(command, good, write(name, text))
        assert outcome.status == 1 and name in outcome.err and cause in outcome.err


def test_a_stated_format_settles_a_doubt(cli):
    write("ref", "s1 u1 a b\n"), write("hyp", "u1 a b (s1)\n")
    assert "[ 0 / 3," in cli("compute_wer", "--hyp-format", "trn", "ref", "hyp").out
    write("ref", "red fox\nruns\n"), write("hyp", "bed fox runs\n")
    plain = "--hyp-format=plain", "--ref-format=plain"
    assert "[ 1 / 3," in cli("compute_wer", *plain, "ref", "hyp").out
