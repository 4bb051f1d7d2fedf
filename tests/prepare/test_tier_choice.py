"""The transcript is found whatever language the tiers are named in, and wherever it hangs."""

import unicodedata

import pytest

from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.pipeline.prepare.own.tier_choice import choose_tiers

SAID = ["tamu kalo wesi", "nipa oru temba", "sulo ka miti"]
MEANT = ["the dog is here", "he came home", "I will go"]


def tier(name, texts, parent="", start=0):
    spans = [Interval(start + 4 * n, start + 4 * n + 1.8, text) for n, text in enumerate(texts)]
    return Tier(name, spans, parent=parent, kind="default-lt")


def chosen(*tiers):
    choice = choose_tiers(tiers)
    return [one.name for one in choice.speech], choice.unclear


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize(
    "names",
    [
        "Texte Traduction Remarques",
        "Transcripción Traducción Observaciones",
        "transcricao traducao notas",
        "Расшифровка Перевод Комментарии",
        "Teks Terjemahan Catatan",
        "转写 翻译 备注",
    ],
)
def test_names_in_other_languages(names, form):
    said, meant, remarks = unicodedata.normalize(form, names).split()
    tiers = tier(meant, MEANT), tier(said, SAID), tier(remarks, ["a car passes"] * 2, start=2)
    assert chosen(*tiers) == ([said], [])


def test_the_default_type_does_not_make_a_translation_a_speaker():
    assert chosen(tier("Abui", SAID), tier("Malay", MEANT)) == ([], ["Abui", "Malay"])
    assert chosen(tier("Ann", SAID), tier("Bo", MEANT, start=2)) == (["Ann", "Bo"], [])


@pytest.mark.parametrize(
    ("top", "texts", "expected"),
    [
        ("turn", ["Ann", "Bo", "Ann"], (["tx"], [])),
        ("Segments", ["x"] * 3, (["tx"], [])),
        ("English", MEANT, (["tx"], [])),
        ("Malay", MEANT, ([], ["Malay", "tx"])),
        ("Ann", [text.title() for text in SAID], (["Ann"], [])),
    ],
)
def test_a_transcript_under_a_tier_of_something_else(top, texts, expected):
    assert chosen(tier(top, texts), tier("tx", SAID, top)) == expected


def test_a_phonetic_transcript_never_gives_way_to_its_translation():
    said = tier("Transcription phonétique", SAID)
    assert chosen(said, tier("Traduction", MEANT, said.name)) == ([said.name], [])
    assert chosen(said, tier("eng", MEANT, said.name)) == ([], ["eng", said.name])
    assert chosen(said, tier("orth", SAID)) == (["orth"], [])


def test_each_candidate_is_named_once():
    ids = tier("ref", ["s.01", "s.02", "s.03"])
    assert chosen(ids, tier("t", SAID, "ref"), tier("f", MEANT, "ref")) == ([], ["t", "f"])
