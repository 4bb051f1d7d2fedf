"""From typed text to a lexicon's words, and from words to phones."""

import random
import unicodedata

import pytest

from boostkit.formats.corpus.lexicon import Entry
from boostkit.spelling.pronouncing import pronounce, spelt_out
from boostkit.spelling.speller import Speller, own_vocabulary


@pytest.mark.parametrize(
    ("lexicon", "typed", "words"),
    [
        ("NOISE MUSIC A", "a [noise] (music) {laughter} <cough>", "A <UNK> <UNK> <UNK> <UNK>"),
        ("[NOISE] A", "a[noise]", "A [NOISE]"),
        ("a b", "a & b 5%", "a & b 5 %"),
        ("don't", "Don\u2018t don\u02bct DON\u2019T", "don't don't don't"),
        ("hello world", "hello\u2026world hello...world\u2014hello", "hello world " * 2 + "hello"),
        ("l' ami d' or", "L'ami d\u2019or", "l' ami d' or"),
        ("l' ami l'ami", "L'ami", "l'ami"),
        ("john 's", "John's", "john 's"),
        ("iki k\u0131r \u0131l\u0131k", "\u0130ki KIR Il\u0131k", "iki k\u0131r \u0131l\u0131k"),
        ("été", unicodedata.normalize("NFD", "ÉTÉ"), "été"),
        ("straße οδός", "STRASSE ΟΔΌΣ", "straße οδός"),
        ("我们 我 用 中文", "我们用中文。", "我们 用 中文"),
    ],
)
def test_typed_text_becomes_the_lexicons_words(lexicon, typed, words):
    assert Speller(lexicon.split()).words(typed) == words.split()


def test_a_spelling_that_fits_two_words_is_noted():
    speller = Speller(["k\u0131r", "kir"])
    assert speller.words("KIR") == ["k\u0131r"] and speller.doubts == {"KIR": ["k\u0131r", "kir"]}


@pytest.mark.parametrize(
    ("text", "lexicon"),
    [
        ("Été, ÉTÉ 42!", {"été": "é t é"}),
        ("Ди-ди", {"ди-ди": "д и д и"}),
        ("नमस्ते।", {"नमस्ते": "न म स त े"}),
        ("한", {"한": "\u1112 \u1161 \u11ab"}),
        ("我用Go。", {"我": "onset 我 coda", "用": "onset 用 coda", "go": "g o"}),
        ("がガ", {"が": "が", "ガ": "が"}),
        ("ดีมา", {"ดี": "ด ี", "ม": "ม", "า": "า"}),
    ],
)
def test_without_a_lexicon_letters_are_the_phones_in_any_script(text, lexicon):
    entries = spelt_out(own_vocabulary([text]))
    assert {entry.word: " ".join(entry.phones) for entry in entries} == lexicon


def test_rules_of_spelling_are_learnt_from_a_lexicon():
    """Two letters make one phone, one makes two, one is silent, and c depends on its vowel."""
    syllables = {"sha": "S A", "xo": "K Z O", "ca": "K A", "ci": "Z I", "hi": "I", "so": "Z O"}
    rng, entries = random.Random(0), {}
    while len(entries) < 220:
        parts = rng.choices(list(syllables), k=rng.randint(2, 4))
        entries["".join(parts).upper()] = tuple(" ".join(map(syllables.get, parts)).split())
    lexicon = [Entry(*pair) for pair in entries.items()]
    held = lexicon[:20]
    assert pronounce([*(entry.word for entry in held), "42", "да"], lexicon[20:]) == held


def test_new_words_get_only_the_letters_that_were_trained():
    found = pronounce(["TÉA", "xyz", "&", "42", "我们", "他"], spelt_out(["eat", "我", "们"]))
    assert [" ".join(entry.phones) for entry in found] == ["t e a", "onset 我 coda onset 们 coda"]
