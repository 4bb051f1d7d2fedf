"""Adding words and text to an ensemble that is already trained."""

import itertools
import shutil

import numpy as np
import pytest
from conftest import call
from tiny_corpus import LEXICON, arpa_lines, write, write_dict

from boostkit import read_object
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.own.ensemble import Ensemble, LearnerEntry, write_record
from boostkit.formats.text import read_keyed
from boostkit.graphs.grammar import backoff_grammar
from boostkit.graphs.kneser_ney import estimate
from boostkit.graphs.ngram_index import NgramIndex
from boostkit.graphs.ngram_mixing import interpolate, ngrams_of, with_words
from boostkit.pipeline.boost.language import keep_language, kept_language, kept_rescoring
from boostkit.pipeline.prepare.rescoring_model import keep_rescoring_model

OLD = [word for word in LEXICON if word != "KID"]
PAIRS = list(itertools.product(OLD, repeat=2)) + list(itertools.product(OLD, repeat=4))


@pytest.fixture(scope="module")
def langs(tiny_root, tmp_path_factory):
    """Two lang directories that lack KID: a plain one, and one with silence probabilities."""
    root = tmp_path_factory.mktemp("langs")
    write_dict(root / "plain.dict")
    given = (tiny_root / name for name in ("train", "lang", "ali", "dict"))
    call("get_prons", "--nj", 1, *given, root / "prons.dict")
    write(root / "lm", arpa_lines(PAIRS, 2))
    for name in ("plain", "prons"):
        for path in (root / f"{name}.dict").glob("lexicon*.txt"):
            write(path, [line for line in path.read_text().splitlines() if "KID" not in line])
        call("prepare_lang", root / f"{name}.dict", "<UNK>", root / "tmp", root / name)
        call("format_lm", root / name, root / "lm", "unread", root / name)
    return root


@pytest.fixture
def exp(tiny_root, langs, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(tiny_root / "lda", tmp_path / "exp/1")
    write_record(
        tmp_path / "exp/ensemble.json", Ensemble("anyboost", [LearnerEntry("1", 1, False)], {})
    )
    keep_language(langs / getattr(request, "param", "plain"), tmp_path / "exp")
    return tmp_path / "exp"


def found_share(exp, data, word):
    """Decode as transcribe does. Return how often a word came out over how often it was said."""
    options = ("--rescore", kept_rescoring(exp)) if kept_rescoring(exp) else ()
    given = exp, kept_language(exp), data, exp / "decode"
    call("decode_boost", "--nj", 1, "--skip-scoring", "true", *options, *given)
    counts = (
        " ".join(read_keyed(folder / "text").values()).split().count(word)
        for folder in (exp / "decode", data)
    )
    return next(counts) / next(counts)


def log_prob(lang, *words):
    ids = LangDir(lang).words
    marks = {"bos": ids["<s>"], "eos": ids["</s>"], "backoff": ids["#0"]}
    model = NgramIndex(ngrams_of(read_object(lang / "G.fst", "fst"), **marks))
    return model.log_probs(np.array([[ids[word] for word in words]]))[0]


@pytest.mark.parametrize("exp", ["plain", "prons"], indirect=True)
def test_a_new_word_is_recognised_by_the_same_model(exp, tiny_root, tmp_path):
    model = (exp / "1/final.mdl").read_bytes()
    write(tmp_path / "new", ["KID k i d", "KIDD k i d", "OH o"])  # homophones need marks
    call("update_language", "--lexicon", "new", exp)
    write(tmp_path / "text", ["Kid, kid."])
    call("update_language", "--text", "text", exp)
    assert 0.8 < found_share(exp, tiny_root / "test", "KID") < 1.2
    assert (exp / "1/final.mdl").read_bytes() == model


@pytest.mark.parametrize("ruled_out", [False, True])
def test_a_new_word_survives_rescoring(exp, langs, tiny_root, tmp_path, ruled_out):
    lines = "\n".join(arpa_lines([*PAIRS, *[["KID"]] * ruled_out], 1)).split("\n")
    write(tmp_path / "large", ["-90 KID" if "KID" in line else line for line in lines])
    keep_rescoring_model(tmp_path / "large", langs / "plain", exp)
    write(tmp_path / "new", ["KID k i d"])
    call("update_language", "--lexicon", "new", exp)
    assert (kept_rescoring(exp) != exp / "rescoring") == ruled_out
    assert 0.8 < found_share(exp, tiny_root / "test", "KID") < 1.2


def test_text_brings_its_words_and_can_be_undone(cli, exp, langs, tmp_path):
    keep_rescoring_model(langs / "lm", langs / "plain", exp)
    write(tmp_path / "text", ["Bad dab, 42 oak bid."])
    outcome = cli("update_language", "--text", "text", exp)
    assert "'DAB d a b'" in outcome.err and "cannot be pronounced: 42" in outcome.err
    lang = kept_language(exp)
    assert (lang / "log/guessed_words.txt").read_text() == "DAB d a b\n"
    assert log_prob(lang, "BAD", "DAB") > log_prob(lang, "BID", "DAB") + 0.1
    assert "DAB" in (kept_rescoring(exp) / "words.txt").read_text()
    assert "up to date" in cli("update_language", "--text", "text", exp).err
    call("update_language", "--reset", "true", exp)
    assert (kept_language(exp) / "G.fst").read_bytes() == (langs / "plain/G.fst").read_bytes()
    assert kept_rescoring(exp) == exp / "rescoring"


@pytest.mark.parametrize("content", [["do dab"], list(arpa_lines([["DO", "DAB"]], 2))])
def test_a_model_or_plain_text_replaces_both_language_models(exp, langs, tmp_path, content):
    keep_rescoring_model(langs / "lm", langs / "plain", exp)
    write(tmp_path / "lm", content)
    write(tmp_path / "new", ["oak", "Bob"])
    call("update_language", "--lm", "lm", "--lexicon", "new", exp)
    lang = kept_language(exp)
    assert log_prob(lang, "DO", "DAB") > -1 and log_prob(lang, "BAD") == -np.inf
    assert min(log_prob(lang, "OAK"), log_prob(lang, "Bob")) > -2 and not kept_rescoring(exp)


@pytest.mark.parametrize(
    ("line", "message"), [("ZOO z o", "these phones: z (in ZOO)"), ("42", "pronounce 42")]
)
def test_a_word_that_cannot_be_added_changes_nothing(cli, exp, tmp_path, line, message):
    write(tmp_path / "new", ["KID k i d", line])
    outcome = cli("update_language", "--lexicon", "new", exp)
    assert outcome.status == 1 and message in outcome.err
    assert kept_language(exp) == exp / "language/plain"


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_model_comes_back_from_its_grammar_and_sums_to_one_when_mixed(order):
    rng, marks = np.random.default_rng(order), {"bos": 1, "eos": 2}
    first, second = (
        estimate([rng.integers(3, most, rng.integers(1, 5)) for _ in range(20)], n, **marks)
        for most, n in ((6, order), (7, 2))
    )
    back = ngrams_of(backoff_grammar(first, **marks, backoff=9)[0], **marks, backoff=9)
    mixed = with_words(interpolate(back, second, 0.3), np.array([7]), **marks)
    for past in itertools.product(range(3, 8), repeat=2):
        rows = np.array([[1, *past, word] for word in range(2, 8)])
        assert (10 ** NgramIndex(mixed).log_probs(rows)).sum() == pytest.approx(1, abs=1e-4)
        ours, theirs = (10 ** NgramIndex(model).log_probs(rows) for model in (back, first))
        assert ours == pytest.approx(theirs, abs=1e-5)
