"""Corpora in ELAN, Praat, Audacity and subtitles: which tiers are speech, and of what recording."""

import logging
from pathlib import Path

import pytest
from elan_files import tier, write_eaf
from test_corpus_layouts import faults, grid, here, items, listed, touch  # noqa: F401
from tiny_corpus import write

from boostkit import BoostkitError
from boostkit.formats.annotations.elan import read_elan
from boostkit.formats.annotations.textgrid import read_textgrid

SAID = (1, 2.5, "the sun rose"), (3, 4.5, "over the hill")
TEXTS = [text for *_, text in SAID]
FRENCH = "le soleil se leva", "sur la colline"
BY_ANN = [("a.wav", text, "ann", start, end) for start, end, text in SAID]
ANN = tier("ann", *SAID, who="ann", kind="talk")


def timed(*texts):
    return [(start, end, text) for (start, end, _), text in zip(SAID, texts, strict=True)]


def eaf(*tiers, **more):
    touch("c/a.wav")
    write_eaf("c/a.eaf", *tiers, **more)


LAYOUTS = {
    "toolbox": [
        tier("ref@ann", *timed("story.001", "story.002")),
        tier("ft@ann", *FRENCH, parent="ref@ann"),
        tier("tx@ann", *TEXTS, parent="ref@ann"),
        tier("mb@ann", "the sun ris-PST", "over the hill", parent="tx@ann"),
    ],
    "flex": [
        tier("A_phrase-segnum-en", *timed("1", "2"), who="ann"),
        tier("A_phrase-gls-fr", *FRENCH, parent="A_phrase-segnum-en"),
        tier("A_word-txt-xyz", "the", "over", parent="A_phrase-segnum-en"),
        tier("A_phrase-txt-xyz", *TEXTS, parent="A_phrase-segnum-en"),
    ],
    "unnamed": [tier("x", *timed("Line 1", "Line 2"), who="ann"), tier("y", *TEXTS, parent="x")],
    "empty top": [
        tier("ann", *timed("", "")),
        tier("French", *FRENCH, parent="ann"),
        tier("Na", *TEXTS, parent="ann"),
    ],
    "words on ref": [tier("ref@ann", *SAID), tier("ft@ann", *FRENCH, parent="ref@ann")],
    "by type": [
        tier("x", *timed("1", "2"), who="ann"),
        tier("y", *FRENCH, parent="x", kind="Translation"),
        tier("z", *TEXTS, parent="x"),
    ],
    "sections": [ANN, tier("Teil", (0.5, 5, "Anfang"), kind="talk")],
    "another type": [ANN, tier("misc", (5, 6, "a dog barks"))],
    "independent translation": [ANN, tier("fra", *timed(*FRENCH), kind="talk")],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_words_are_found_and_every_other_tier_is_named(layout, caplog):
    caplog.set_level(logging.INFO)
    eaf(*LAYOUTS[layout])
    assert listed() == BY_ANN
    assert all(name in caplog.text for name, *_ in LAYOUTS[layout] if layout != "empty top")


def test_a_tier_with_a_vocabulary_is_not_speech():
    types = {"talk2": 'CONTROLLED_VOCABULARY_REF="moods"'}
    eaf(ANN, tier("mood", (5, 6, "very glad"), who="bob", kind="talk2"), types=types)
    assert listed() == BY_ANN


@pytest.mark.parametrize(
    "other",
    [
        [(0.5, 5, "intro")],
        [
            (1, 1.4, "the"),
            (1.4, 2, "sun"),
            (2, 2.5, "rose"),
            (3, 3.3, "o"),
            (3.3, 3.7, "ver"),
            (3.7, 4.5, "hill"),
        ],
        [(1 + n / 10, 1.1 + n / 10, phone) for n, phone in enumerate("DVsVn")],
        [(5, 6, "(door slams)")],
    ],
    ids=["sections", "syllables", "phones", "remarks"],
)
def test_a_textgrids_other_tiers_are_known_by_their_content(other, caplog):
    grid("c/a.TextGrid", ann=SAID, xyz=other)
    assert listed() == BY_ANN and "ignored: xyz" in caplog.text


def test_a_speaker_who_only_interjects_or_has_telling_initials_is_kept():
    grid(
        "c/a.TextGrid", ann=SAID, MB=[(1.5, 1.9, "mhm"), (3.5, 3.9, "yes")], FT=[(6, 7, "ma1 ma2")]
    )
    assert {item.speaker for item in items()} == {"ann", "MB", "FT"}


@pytest.mark.parametrize(
    "tiers",
    [
        [
            tier("x", *timed("1", "2")),
            tier("aa", *TEXTS, parent="x"),
            tier("bb", *FRENCH, parent="x"),
        ],
        [tier("aa", *SAID), tier("bb", *timed(*FRENCH))],
    ],
)
def test_an_unclear_choice_is_refused_with_the_candidates(tiers):
    eaf(*tiers)
    assert "--tiers" in faults() and "aa, bb" in faults()
    assert [item.text for item in items(tiers="aa")] == TEXTS


def test_numbers_alone_are_never_speech():
    eaf(tier("ann", *timed("story-001", "story-002")))
    assert "choose among the tiers ann" in faults()


def test_words_between_slots_without_values_keep_their_order_and_their_phrases_times():
    words = ("y", 2.5, "rose"), (1, "x", "the"), ("x", "y", "sun")
    eaf(ANN, tier("parts", *words, parent="ann"))
    assert listed(tiers="parts") == BY_ANN[:1]


def test_a_long_chain_of_references_is_followed_once():
    chain = [tier(f"t{n + 1}", "x", parent=f"t{n}", kind="k") for n in range(5000)]
    eaf(tier("t0", SAID[0]), *chain)
    assert read_elan(Path("c/a.eaf"))[-1].intervals == [(1, 2.5, "x")]


@pytest.mark.parametrize(
    ("link", "audio"),
    [
        ({"RELATIVE_MEDIA_URL": "../media/take%201.wav"}, "media/take 1.wav"),
        ({"RELATIVE_MEDIA_URL": "..\\media\\take.wav"}, "media/take.wav"),
        ({"MEDIA_URL": "file:///C:/Users/me/TAKE.WAV"}, "c/take.wav"),
        ({"MEDIA_URL": "file:///gone/sound/take.wav"}, "c/sound/take.flac"),
        ({"MEDIA_URL": "file://HERE/far/take.wav"}, "far/take.wav"),
    ],
)
def test_a_recording_is_found_through_its_link(link, audio):
    touch(audio)
    link = {key: url.replace("HERE", str(Path.cwd())) for key, url in link.items()}
    write_eaf("c/story.eaf", ANN, media=[link | {"TIME_ORIGIN": 500}])
    for corpus in ("c", "c/story.eaf")[: 1 if "sound" in audio else 2]:
        assert next((i.audio, i.start) for i in items(corpus)) == (str(Path(audio).absolute()), 1.5)


@pytest.mark.parametrize(
    ("present", "start"),
    [(["a.mp4"], 3), (["a.mp4", "mic.wav"], 3), (["cam.mov", "mic.wav"], 1.25)],
)
def test_of_several_recordings_one_is_used_with_its_own_offset(present, start):
    touch(*(f"c/{name}" for name in present))
    media = [
        {"RELATIVE_MEDIA_URL": "./cam.mov", "MIME_TYPE": "video/*", "TIME_ORIGIN": 7000},
        {"RELATIVE_MEDIA_URL": "./a.mp4", "MIME_TYPE": "video/mp4", "TIME_ORIGIN": 2000},
        {"RELATIVE_MEDIA_URL": "./mic.wav", "MIME_TYPE": "audio/x-wav", "TIME_ORIGIN": 250},
    ]
    write_eaf("c/a.eaf", ANN, media=media)
    assert [item.start for item in items()] == [start, start + 2]


def test_an_older_copy_and_a_file_without_its_recording_are_left_out_and_counted(caplog):
    eaf(ANN)
    touch("c/old/master.wav")
    write_eaf("c/old/a.eaf", ANN, media=[{"RELATIVE_MEDIA_URL": "old/master.wav"}])
    write_eaf("c/whole.eaf", ANN, media=[{"MEDIA_URL": "file:///gone/whole%20day.wav"}])
    assert listed() == BY_ANN
    assert "1 recordings are left out, since they are exact copies" in caplog.text
    assert "c/whole.eaf (whole day.wav)" in caplog.text
    with pytest.raises(BoostkitError, match=r"whole day\.wav"):
        items("c/whole.eaf")


def test_two_files_may_annotate_different_parts_of_a_recording_but_not_the_same():
    touch("c/a.wav")
    for name, said in zip("xy", SAID, strict=True):
        write_eaf(f"c/{name}.eaf", tier("ann", said), media=[{"RELATIVE_MEDIA_URL": "a.wav"}])
    assert listed() == BY_ANN
    write_eaf("c/z.eaf", ANN, media=[{"RELATIVE_MEDIA_URL": "a.wav"}])
    assert "the same speech as another" in faults() and "z.eaf" in faults()


def test_textgrids_may_have_a_folder_of_their_own():
    grid("c/grids/a.TextGrid", ann=SAID)
    Path("c/grids/a.wav").rename("c/a.wav")
    assert listed() == BY_ANN


def test_praats_numbers_and_escapes():
    head = 'File type = "ooTextFile"\n"TextGrid" 0 1 <exists> 1 "IntervalTier" "t" 0 1 1\n'
    Path("a").write_text(head + r'6.25e-005 1 "caf\e' + "'" + r' \nga\:f \a"" \qq"')
    assert read_textgrid(Path("a"))[0].intervals == [(0.0000625, 1, "café ŋa\u02d0 ä \\qq")]
    Path("a").write_text(head + "[" * 300_000)
    with pytest.raises(BoostkitError, match="cut short"):
        read_textgrid(Path("a"))


def test_audacitys_labels_are_timed_utterances():
    touch("c/a.wav")
    rows = [
        "1,000000\t2,500000\tthe sun rose",
        "\\\t80,0\t900,0",
        "2.6\t2.7\t",
        "3\t4.5\tover the hill",
    ]
    write(Path("c/a.txt"), rows)
    assert [(i.start, i.end, i.text) for i in items()] == list(SAID)
    write(Path("c/a.txt"), [*rows, "5.0\tsoon\tlater"])
    assert "a.txt: line 5" in faults()


def test_names_in_cues_are_speakers_and_numbered_voices_belong_to_their_recording():
    touch("c/a.wav", "c/b.wav", "c/z.wav")
    cue = "00:00:0{},000 --> 00:00:0{},000"
    for name in "ab":
        write(Path(f"c/{name}.srt"), ["1", cue.format(1, 2), "[SPEAKER_00]: sun"])
    write(Path("c/z.vtt"), ["WEBVTT", "", cue.format(1, 3), "<v Ann>moon</v> <v Bob>star&lrm;</v>"])
    first, second, *rest = listed()
    assert first[1] == second[1] == "sun" and first[2] != second[2]
    assert rest == [("z.wav", "moon", "Ann", 1, 2), ("z.wav", "star", "Bob", 2, 3)]
