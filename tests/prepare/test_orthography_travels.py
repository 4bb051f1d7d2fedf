"""One orthography, from the corpus to the lang directory, new words, alignment and scoring."""

# ruff: noqa: RUF001

import itertools
from pathlib import Path

import pytest
import spoken_corpus
from conftest import call

from boostkit.formats.text import read_transcripts
from boostkit.pipeline.align.passages import Vocabulary
from boostkit.pipeline.prepare.lang_extension import lexicon_of
from boostkit.pipeline.prepare.own.additions import AdditionOptions, Additions
from boostkit.pipeline.prepare.own.language import speller_of
from boostkit.spelling.orthography import Orthography

TEXTS = ["Naʼ na, #ga˥ (to be asked about again) ga˩!", "!Nga: nga sa:mi=ta."]


def typed(path, text):
    Path(path).write_text(text, encoding="utf-8")
    return Path(path)


@pytest.fixture
def prepared(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for audio, text in zip(spoken_corpus.write_folder(tmp_path), itertools.cycle(TEXTS)):
        typed(audio.with_suffix(".txt"), text)
    typed("mine.txt", "groups: ng")
    options = "--nj", 1, "--skip-bad", "true", "--orthography", "mine.txt"
    outcome = cli("prepare_custom", *options, "corpus", "data")
    assert outcome.status == 0, outcome.err
    call("prepare_lang", "data/local/dict", "<UNK>", "tmp", "data/lang")
    call("format_lm", "data/lang", "data/local/lm.arpa.gz", "unread", "exp/language/lang")
    return outcome


def test_training_keeps_the_marks_and_says_what_it_left_out(prepared):
    said = set(map(" ".join, read_transcripts("data/train/text").values()))
    assert said == {"naʼ na #ga˥ ga˩", "!nga: nga sa:mi=ta"}
    phones = dict(entry[:2] for entry in lexicon_of(Path("data/lang")))
    assert phones["!nga:"] == ("!", "ng", "a", ":") and phones["#ga˥"] == ("U+0023", "g", "a˥")
    assert "letters: ʼ ! # :; written but not spoken: =; one sound each: ng" in prepared.err
    assert "Comments that are not speech" in prepared.err and "punctuation" in prepared.err


def test_new_words_and_transcripts_are_read_as_in_training(prepared, tmp_path):
    lang, text = Path("exp/language/lang"), "Nga', na:ga˩ (never said by her) na=nga"
    words = ["ngaʼ", "na:ga˩", "na=nga"]
    assert speller_of(lang).words(text.lower()) == ["nga'", *words[1:]]
    assert [len(Vocabulary.of(lang, words).spelt[word][0]) for word in words] == [3, 5, 4]
    additions = Additions(lang, AdditionOptions(text=typed("more.txt", text)))
    assert [entry.word for entry in additions.entries] == words
    additions.write_lang(tmp_path / "updated")
    assert Orthography.of(tmp_path / "updated") == Orthography.of(Path("data/local/dict"))


def test_scoring_counts_a_lost_letter_but_no_punctuation_or_comment(prepared, cli):
    typed("ref", "u1 Na', na (not sure of this one) !nga!\n")
    for hyp, errors in (("naʼ na <UNK> !nga", 0), ("na na nga", 2)):
        typed("hyp", f"u1 {hyp}\n")
        for given in ("exp", "data/lang/orthography.txt"):
            options = "--orthography", given, "--normalize", "punctuation"
            assert f"[ {errors} / 3," in cli("compute_wer", *options, "ref", "hyp").out
    outcome = cli("compute_wer", "--orthography", "corpus", "ref", "hyp")
    assert outcome.status == 1 and "corpus has no orthography.txt" in outcome.err
