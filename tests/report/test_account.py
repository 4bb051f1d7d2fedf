"""The account of errors by speaker, kind and letter, and the advice that follows from it."""

import base64
import io
import random
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from boostkit.pipeline.report.account import account_of
from boostkit.pipeline.report.vocabulary import read_vocabulary
from boostkit.pipeline.score.wer_files import ScoredTokens
from boostkit.scoring.alignment import KALDI, align
from boostkit.scoring.error_kinds import KINDS, error_kinds
from boostkit.scoring.normalize import normalize_words, without_accents
from boostkit.scoring.wer import compute_wer

SAID = {
    "ann/1": ("Wá bisi, lema.", "wa bisi lema"),
    "ann/2": ("lema kongo", "lema kɔ ngo"),
    "bo/3": ("bisi lema (to check with her)", "bisilema"),
    "bo/4": ("lema bisi wá", "lema wá"),
}


def account(pairs, known, speakers=None):
    said, heard = ({f"u{n}": pair[side].split() for n, pair in enumerate(pairs)} for side in (0, 1))
    scored = ScoredTokens(compute_wer(said, heard), said, heard, KALDI, {})
    return account_of(scored, known, speakers and dict(zip(said, speakers, strict=True)))


@pytest.fixture
def _corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seconds, (name, (text, _)) in enumerate(SAID.items(), 1):
        Path("c", name).parent.mkdir(parents=True, exist_ok=True)
        Path(f"c/{name}.txt").write_text(text)
        soundfile.write(f"c/{name}.wav", np.sin(np.arange(8000 * seconds)) / 2, 8000)
    Path("hyp").write_text("".join(f"c/{name}.wav\t{text}\n" for name, (_, text) in SAID.items()))
    Path("words").write_text("WÁ w a\nBISI b i s i\nLEMA l e m a\n")


@pytest.mark.parametrize(
    ("typed", "bare"),
    [
        ("ɛ́ẹ̀ ma˧˥ ni³⁵ Việt", "ɛe ma ni Viet"),
        ("कि ไม่ が 한 ø 2³ mp3", "कि ไม が 한 ø 2³ mp3"),
        ("a ˥", "a"),
    ],
)
def test_accents_go_and_letters_stay(typed, bare):
    assert normalize_words(typed.split(), ("accents",)) == bare.split()


def test_digits_are_tones_where_the_references_use_them_so(tmp_path, cli):
    (tmp_path / "ref").write_text("u ma55 li3 ko21 12\n")
    (tmp_path / "hyp").write_text("u ma3 li ko55 13\n")
    out = cli("compute_wer", "--normalize", "accents", tmp_path / "ref", tmp_path / "hyp").out
    assert "[ 1 / 4," in out


@pytest.mark.parametrize(
    ("said", "heard", "counts"),
    [
        ("a bá", "ba", [0, 1, 0, 1]),
        ("bá a", "ba", [0, 1, 0, 1]),
        ("ab c", "a bc", [0, 0, 2, 0]),
        ("a b c", "abc", [0, 0, 3, 0]),
        ("a bá", "aba", [0, 0, 0, 2]),
        ("new", "n e w", [3, 0, 0, 0]),
        ("néw ab", "new a b", [1, 0, 2, 0]),
        ("new a", "new a x", [0, 0, 0, 1]),
    ],
)
def test_each_error_has_the_first_kind_that_fits(said, heard, counts):
    steps = align(said.split(), heard.split())
    found = error_kinds(steps, {"a", "b", "c", "ab", "bá"}, without_accents)
    assert [found[kind] for kind in KINDS] == counts


def test_the_kinds_always_add_up_to_the_errors():
    rng, words = random.Random(0), ["a", "á", "b", "ab", "ba", "aab"]
    for _ in range(500):
        steps = align(*(rng.choices(words, k=rng.randrange(8)) for _ in range(2)))
        found = error_kinds(steps, words[:4], without_accents)
        assert found.total() == sum(step.kind != "correct" for step in steps)


@pytest.mark.usefixtures("_corpus")
def test_the_scorer_gives_rates_by_speaker_and_kinds(cli):
    out = cli("compute_wer", "--vocabulary", "words", "c", "hyp").out
    assert [" ".join(line.split()) for line in out.splitlines()[4:]] == [
        "SPEAKER #WORDS %WER %CER %NEW",
        "ann 5 60.00 10.53 20.00",
        "bo 5 60.00 22.22 0.00",
        "SUM 10 60.00 16.22 10.00",
        "",
        "KIND #ERRORS %ERRORS",
        "new words 2 33.3",
        "tone or accent only 1 16.7",
        "word boundaries only 2 33.3",
        "other 1 16.7",
    ]
    assert "%CER 16.22" in cli("compute_wer", "--cer", "c", "hyp").out
    assert "%WER 50.00" in cli("compute_wer", "--normalize", "accents", "c", "hyp").out


@pytest.mark.usefixtures("_corpus")
@pytest.mark.parametrize(
    ("options", "cause"), [(["words", "--cer"], "Drop --cer"), (["c"], "c lists no whole words")]
)
def test_a_vocabulary_that_cannot_serve_is_refused(cli, options, cause):
    outcome = cli("compute_wer", "--vocabulary", *options, "c", "hyp")
    assert outcome.status == 1 and cause in outcome.err


@pytest.mark.usefixtures("_corpus")
def test_the_page_plays_an_utterance_of_each_kind_and_ends_with_advice(cli):
    assert cli("report", "--vocabulary", "words", "c", "hyp").status == 0
    page = Path("report.html").read_text()
    played = re.findall(r'Examples: ([^<]*)<.*?flac;base64,([^"]*)', page, re.S)
    seconds = [soundfile.info(io.BytesIO(base64.b64decode(clip))).duration for _, clip in played]
    assert ([kind for kind, _ in played], seconds) == (list(KINDS), [2, 1, 3, 4])
    assert "á &rarr; <mark>a</mark> &times;1 (50%)" in page
    assert "<b>More text</b> bears on 2 of the 6 errors" in page.rpartition("<h2>")[2]


@pytest.mark.parametrize(
    ("ann", "bo", "has_encoder", "first"),
    [
        (("a new", "a b"), ("a new", "a b"), False, "More text"),
        (("a b", "a b"), ("a b", "a a"), False, "More speech of bo"),
        (("a b", "a a"), ("a b", "a a"), False, "A pretrained encoder"),
        (("a b", "a a"), ("a b", "a a"), True, "More speech"),
    ],
)
def test_the_advice_follows_the_figures(ann, bo, has_encoder, first):
    found = account([ann] * 30 + [bo] * 30, {"a", "b"}, ["ann"] * 30 + ["bo"] * 30)
    assert [one[:2] for one in found.remedies(has_encoder=has_encoder)] == [
        (found.total.kinds.total(), first)
    ]


@pytest.mark.parametrize("units", ["words", "letters"])
def test_only_the_words_of_the_language_models_text_are_known(tiny_root, tmp_path, cli, units):
    (tmp_path / "text").write_text("OAK BID\nBID KID\n")
    given = tiny_root / "lang", tmp_path / "text", tiny_root / "dict/lexicon.txt", tmp_path / "lang"
    assert cli("format_lm", "--units", units, *given).status == 0
    known = read_vocabulary(tmp_path / "lang")
    assert {word for word in known if word.isalpha()} == {"OAK", "BID", "KID"}
