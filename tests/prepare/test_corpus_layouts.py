"""Corpora as other tools lay them out: manifests, annotations, and who speaks."""

import gzip
import json
import unicodedata
from pathlib import Path

import pytest
from elan_files import write_textgrid
from tiny_corpus import write

from boostkit import BoostkitError
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.pipeline.prepare.own.listing import ListingOptions, Problems, list_corpus


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        write(Path(name), ["Listing does not open the audio."])


def items(corpus="c", **options):
    found = list_corpus(Path(corpus), ListingOptions(**options), problems := Problems())
    assert not problems
    return found


def listed(corpus="c", **options):
    return [
        (Path(i.audio).name, i.text, i.speaker, i.start, i.end) for i in items(corpus, **options)
    ]


def faults(corpus="c"):
    list_corpus(Path(corpus), ListingOptions(), problems := Problems())
    return "\n".join(problems.lines())


SOURCE = {"id": "r", "sampling_rate": 8000, "sources": [{"channels": [0], "source": "c/a.wav"}]}
SAID = {"recording_id": "r", "duration": 0.75, "channel": 0, "text": "sun moon", "speaker": "ann"}
NEMO = {"audio_filepath": "a.wav", "offset": 0.5, "duration": 0.75, "text": "sun moon"}


@pytest.mark.parametrize(
    "files",
    [
        {"m.csv": "audio_filepath,offset,duration,text,speaker\na.wav,5.0E-01,0.75,sun moon,ann"},
        {"m.tsv": "path\tStart (ms)\tEnd (ms)\tsentence\tclient_id\na\t500\t1250\tsun moon\tann"},
        {"m.json": json.dumps(NEMO | {"speaker": "ann"})},
        {"m.json": json.dumps([NEMO | {"speaker": "ann"}], indent=2)},
        {
            "metadata.jsonl": '{"file_name": "a.wav", "transcription": "sun moon", '
            '"speaker_id": "ann", "start": 0.5, "end": 1.25}'
        },
        {
            "cuts.jsonl.gz": json.dumps(
                {"start": 0.25, "supervisions": [SAID | {"start": 0.25}], "recording": SOURCE}
            )
        },
        {
            "x_supervisions.jsonl": json.dumps(SAID | {"start": 0.5}),
            "x_recordings.jsonl": json.dumps(SOURCE),
        },
    ],
    ids=["offset", "milliseconds", "nemo", "list", "hugging-face", "cuts", "supervisions"],
)
def test_each_kind_of_manifest_gives_the_same_utterance(files):
    touch("c/a.wav")
    for name, text in files.items():
        Path("c", name).write_bytes((gzip.compress if ".gz" in name else bytes)(text.encode()))
    wanted = [("a.wav", "sun moon", "ann", 0.5, 1.25)]
    assert listed() == listed(f"c/{next(iter(files))}") == wanted


def test_ljspeech_gives_its_normalised_text():
    touch("c/wavs/X-1.wav", "c/wavs/X-2.wav")
    write(Path("c/metadata.csv"), ['X-1|"No. 1, sir|"Number one, sir', "X-2|so, it is|"])
    assert [item.text for item in items()] == ['"Number one, sir', "so, it is"]


def test_ignored_columns_and_fields_are_named(caplog):
    touch("c/a.wav")
    write(Path("c/m.csv"), ["audio,text,from", "a.wav,sun,3"])
    write(Path("c/m.json"), [json.dumps(NEMO | {"lang": "en"})])
    items("c/m.csv"), items("c/m.json")
    assert "ignored: 'from'" in caplog.text and "ignored: 'lang'" in caplog.text


def test_each_bad_line_of_a_json_manifest_is_named():
    touch("c/a.wav")
    rows = [NEMO, {"audio": "a.wav"}, NEMO | {"offset": -1}, NEMO | {"text": ["sun"]}]
    write(Path("c/m.json"), [*map(json.dumps, rows), '{"audio": "a.w'])
    found = faults()
    assert all(f"line {n}:" in found for n in (2, 3, 4, 5)) and "line 1:" not in found


def grid(path, **tiers):
    touch(Path(path).with_suffix(".wav"))
    made = [Tier(name, [Interval(*one) for one in own]) for name, own in tiers.items()]
    write_textgrid(path, made, 9)


def test_the_intervals_of_a_textgrid_are_utterances_and_its_tiers_speakers(caplog):
    grid(
        "c/a.TextGrid",
        ann=[(1, 2, "sun"), (4, 5, "moon")],
        bob=[(1.5, 3, "star")],
        notes=[(0, 1, "x")],
    )
    assert listed() == [
        ("a.wav", "sun", "ann", 1, 2),
        ("a.wav", "star", "bob", 1.5, 3),
        ("a.wav", "moon", "ann", 4, 5),
    ]
    assert "tiers are ignored: notes" in caplog.text
    assert [item.text for item in items(tiers="b.*")] == ["star"]


def test_an_aligners_words_are_joined_at_pauses_and_its_phones_left_out():
    words = [(1, 2, "sun"), (2, 3, "moon"), (3, 5, "sil"), (5, 6, "star")]
    for speaker in ("ann", "bob"):
        grid(f"c/{speaker}/a.TextGrid", words=words, phones=[(1, 1.5, "s")])
    assert listed()[:2] == [("a.wav", "sun moon", "ann", 1, 3), ("a.wav", "star", "ann", 5, 6)]


def test_a_textgrid_that_is_cut_short_is_a_problem():
    grid("c/a.TextGrid", ann=[(1, 2, "sun"), (4, 5, "moon")])
    whole = Path("c/a.TextGrid").read_text()
    Path("c/a.TextGrid").write_text(whole[: whole.index('"moon"')])
    assert "a.TextGrid: the TextGrid is cut short" in faults()


def test_an_elan_file_gives_its_participants_and_not_its_translations():
    touch("c/a.wav")
    Path("c/a.eaf").write_text("""<ANNOTATION_DOCUMENT><TIME_ORDER>
        <TIME_SLOT TIME_SLOT_ID="t1" TIME_VALUE="500"/>
        <TIME_SLOT TIME_SLOT_ID="t2" TIME_VALUE="1250"/>
        </TIME_ORDER><TIER TIER_ID="tx" PARTICIPANT="Ann"><ANNOTATION>
        <ALIGNABLE_ANNOTATION ANNOTATION_ID="a1" TIME_SLOT_REF1="t1" TIME_SLOT_REF2="t2">
        <ANNOTATION_VALUE>sol</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
        <TIER TIER_ID="ft" PARENT_REF="tx"><ANNOTATION>
        <REF_ANNOTATION ANNOTATION_ID="a2" ANNOTATION_REF="a1">
        <ANNOTATION_VALUE>sun</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION></TIER>
        </ANNOTATION_DOCUMENT>""")
    assert listed() == [("a.wav", "sol", "Ann", 0.5, 1.25)]
    assert [item.text for item in items(tiers="ft")] == ["sun"]


def test_subtitles_are_utterances():
    touch("c/a.wav")
    write(Path("c/a.en.srt"), ["1", "00:00:00,500 --> 00:00:01,250", "<i>sun</i>", "moon"])
    assert listed() == [("a.wav", "sun moon", "a", 0.5, 1.25)]


def test_a_few_files_from_another_folder_do_not_merge_the_other_speakers(caplog):
    names = [f"clips/{n}.wav" for n in range(43)] + [f"more/{n}.wav" for n in range(3)]
    touch(*(f"c/{name}" for name in names))
    write(Path("c/m.csv"), ["audio,text", *(f"{name},sun" for name in names)])
    assert len({item.speaker for item in items()}) == 46
    assert "each recording counts as one" in caplog.text
    assert {item.speaker for item in items(speakers="folder")} == {"clips", "more"}


@pytest.mark.parametrize(
    ("folders", "speakers"),
    [
        ({"ann": 9, "bob": 1, "val": 2}, {"ann", "bob", "val"}),
        ({"train/ann": 2, "dev/ann": 1, "test-clean/bob/wavs": 2}, {"ann", "bob"}),
        ({"train": 2, "dev": 2, "test": 1}, {"0", "1", "2", "3", "4"}),
        ({"one/1": 1, "one/2": 1, "two/1": 1}, {"one_1", "one_2", "two_1"}),
    ],
)
def test_folders_are_speakers_unless_their_names_say_otherwise(folders, speakers):
    homes = [folder for folder, count in folders.items() for _ in range(count)]
    touch(*(f"c/{home}/{n}.{kind}" for n, home in enumerate(homes) for kind in ("wav", "txt")))
    assert {item.speaker for item in items()} == speakers


@pytest.mark.parametrize(
    ("homes", "known"), [(["a", "a", "a", "b"], "0 1 2 3"), (["train", "test"] * 2, "train test")]
)
def test_work_that_a_release_began_keeps_its_speakers(homes, known):
    touch(*(f"c/{home}/{n}.{kind}" for n, home in enumerate(homes) for kind in ("wav", "txt")))
    found = list_corpus(Path("c"), ListingOptions(), Problems(), known.split())
    assert {item.speaker for item in found} == set(known.split()) != {i.speaker for i in items()}


def test_a_supervision_that_two_windows_list_counts_once():
    touch("c/a.wav")
    cuts = [
        {
            "start": start,
            "supervisions": [SAID | {"start": round(1.1 - start, 1)}],
            "recording": SOURCE,
        }
        for start in (0, 1.5)
    ]
    write(Path("c/cuts.jsonl"), map(json.dumps, cuts))
    assert listed() == [("a.wav", "sun moon", "ann", 1.1, 1.85)]


def test_a_bad_json_manifest_is_not_decoded_from_its_start_for_each_line(monkeypatch):
    sizes, decode = [], json.JSONDecoder.raw_decode
    monkeypatch.setattr(
        json.JSONDecoder, "raw_decode", lambda *given: sizes.append(len(given[1])) or decode(*given)
    )
    write(Path("c/m.json"), ['{"audio": "a.wav", "text":'] * 3000)
    assert "(3000)" in faults() and sum(sizes) < 2 * Path("c/m.json").stat().st_size


def test_a_json_list_of_long_records_is_read_whole():
    touch("c/a.wav")
    records = [NEMO | {"offset": n, "text": "sun " * 900 + "moon"} for n in range(3)]
    for indent in (None, 0, 2):
        Path("c/m.json").write_text(json.dumps(records, indent=indent))
        assert [item.text for item in items()] == [records[0]["text"]] * 3


def test_distinct_names_stay_apart_and_equal_ones_meet():
    distinct = ["a-b", "a b", "a_b", "कि", "का", "?", "!", "é"]
    names = [*distinct, unicodedata.normalize("NFD", "é")]
    touch(*(f"c/{n}.wav" for n in range(len(names))))
    write(Path("c/m.csv"), ["audio,text,speaker", *(f"{n},sun,{s}" for n, s in enumerate(names))])
    speakers = [item.speaker for item in items()]
    assert len(set(speakers)) == len(distinct) and speakers[-1] == speakers[-2]


def test_file_names_match_in_any_normal_form():
    touch(unicodedata.normalize("NFD", "c/é/été.wav"))
    write(Path("c/m.csv"), ["audio,text", "é/été.wav,sun"])
    assert Path(items()[0].audio).is_file()


def test_several_manifests_are_not_guessed_between():
    write(Path("c/train.tsv"), ["path\tsentence"])
    write(Path("c/dev.tsv"), ["path\tsentence"])
    with pytest.raises(BoostkitError, match="several manifests"):
        items()


def test_a_video_counts_once_and_a_transcript_without_a_recording_is_named(caplog):
    touch("c/a.mov", "c/a.wav", "c/a.txt", "c/b.mkv", "c/b.txt", "c/lost.txt")
    assert [name for name, *_ in listed()] == ["a.wav", "b.mkv"]
    assert "any recording: c/lost.txt." in caplog.text


@pytest.mark.parametrize("language", ["quz", "zh-Hant-TW"])
def test_subtitles_may_be_named_for_any_language(language):
    touch("c/a.wav")
    write(Path(f"c/a.{language}.srt"), ["1", "00:00:00,500 --> 00:00:01,250", "sun"])
    assert [item.text for item in items()] == ["sun"]


def test_recordings_whose_names_differ_in_unicode_form_keep_their_own_transcripts():
    said = {"\u00e9": "sun", "e\u0301": "moon"}
    for name, text in said.items():
        touch(f"c/{name}.wav"), write(Path(f"c/{name}.txt"), [text])
    if len(list(Path("c").iterdir())) < 4:
        pytest.skip("this file system takes them for one name")
    assert {Path(item.audio).stem: item.text for item in items()} == said
