import gzip
import itertools
import math
import random

import numpy as np
import pytest
from conftest import call

from boostkit.formats.corpus.dict_dir import write_dict_dir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.kaldi.objects import read_object
from boostkit.graphs.grammar import unigram_grammar
from boostkit.pipeline.prepare.language_model import read_grammar

WORDS = ("A", "B", "C")
ARPA = r"""\data\
ngram 1=5
ngram 2=2

\1-grams:
-99 <s> -0.5
-1 </s>
-0.3 A -0.2
-0.6 B -0.1
-0.9 C

\2-grams:
-0.1 <s> A
-0.4 A B

\end\
"""


@pytest.fixture(scope="module")
def lang(tmp_path_factory):
    root = tmp_path_factory.mktemp("lang")
    write_dict_dir(root / "dict", [Entry(word, (word.lower(),)) for word in WORDS])
    call("prepare_lang", root / "dict", "<UNK>", root / "tmp", root / "lang")
    return LangDir(root / "lang")


def compiled(text, lang, folder):
    (folder / "lm").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_grammar(folder / "lm", lang)


def log_prob(fst, ids, sentence):
    """Score a sentence, backing off only where no arc has the next word."""
    state, cost = fst.start, 0.0
    for word in [*sentence, None]:
        while word or fst.final[state] == np.inf:
            arcs = {fst.arcs[arc, 0]: arc for arc in range(*fst.offsets[state : state + 2])}
            arc = arcs.get(ids.get(word), arcs.get(ids["#0"], arcs.get(0)))
            state, cost = fst.arcs[arc, 3], cost + fst.weights[arc]
            if word and fst.arcs[arc, 0] == ids[word]:
                break
    return -(cost + fst.final[state]) / math.log(10)


def random_model(order, draw):
    """Prune at random, so that some n-grams lack their suffix and some histories their use."""
    levels = [[(word,) for word in ("<s>", "</s>", *WORDS)]]
    for _ in range(order - 1):
        longer = itertools.product(levels[-1], ("</s>", *WORDS))
        levels.append([(*h, w) for h, w in longer if h[-1] != "</s>" and draw.random() < 0.4])
    model = {
        ngram: (-draw.random(), -draw.random() * (len(ngram) < order))
        for level in levels
        for ngram in level
    }
    lines = ["\\data\\", *(f"ngram {n}={len(level)}" for n, level in enumerate(levels, 1))]
    for n, level in enumerate(levels, 1):
        lines.append(f"\n\\{n}-grams:")
        for ngram in draw.sample(level, len(level)):
            lines.append(
                f"{model[ngram][0]}\t{' '.join(ngram)}" + f"\t{model[ngram][1]}" * (n < order)
            )
    return model, "\n".join([*lines, "\n\\end\\\n"])


def textbook_log_prob(model, ngram):
    if ngram in model:
        return model[ngram][0]
    return model.get(ngram[:-1], (0, 0))[1] + textbook_log_prob(model, ngram[1:])


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_the_grammar_scores_sentences_by_the_back_off_formula(lang, tmp_path, order):
    draw = random.Random(order)
    for _ in range(10):
        model, text = random_model(order, draw)
        fst = compiled(text, lang, tmp_path)
        for _ in range(30):
            words = ("<s>", *draw.choices(WORDS, k=draw.randint(0, 6)), "</s>")
            wanted = sum(textbook_log_prob(model, words[:n]) for n in range(2, len(words) + 1))
            assert log_prob(fst, lang.words, words[1:-1]) == pytest.approx(wanted, abs=1e-4)


def test_the_grammar_scores_as_that_of_kaldis_compiler(lang, tmp_path):
    import kaldilm

    ours = compiled(random_model(3, random.Random(1))[1], lang, tmp_path)
    table, out = str(lang.path / "words.txt"), str(tmp_path / "G.fst")
    kaldilm.arpa2fst(str(tmp_path / "lm"), out, disambig_symbol="#0", read_symbol_table=table)
    theirs = read_object(out, "fst")
    assert len(ours.arcs) <= len(theirs.arcs)
    for sentence in itertools.product(WORDS, repeat=4):
        wanted = log_prob(theirs, lang.words, sentence)
        assert log_prob(ours, lang.words, sentence) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "Prose.\nBeginning of data mark: \\data\\\nngram 1=nr\n\\1-grams:\n" + ARPA + "More.\n",
        ARPA.replace("2=2", "2=2\nngram 3=0"),
        ARPA.replace("2=2", "2 = 2\nngram 3=0").replace("\\end", "\\3-grams:\n\\end"),
        gzip.compress(ARPA.encode()),
        ARPA.replace(" ", " \t").replace("\n", " \r\n").encode("utf-16"),
        ARPA.replace("1=5", "1=6")
        .replace("2=2", "2=3")
        .replace("9 C", "9 C\n-1 D")
        .replace("A B", "A B\n-1 D A"),
        ARPA.replace("2=2", "2=4").replace("A B", "A B\n-1 A B\n-1 </s> <s>"),
        ARPA.replace("-99", "-inf"),
    ],
    ids=["prose", "count 0", "empty order", "gzip", "utf-16", "unknown word", "unusable", "inf"],
)
def test_models_as_tools_write_them_give_the_same_scores(lang, tmp_path, text):
    fst = compiled(text, lang, tmp_path)
    assert log_prob(fst, lang.words, "ABC") == pytest.approx(-0.1 - 0.4 - 0.1 - 0.9 - 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARPA.replace("-0.4 A B", "-0.4 A"), "line 14 is '-0.4 A', but a 2-gram"),
        (ARPA.replace("-0.4 A B", "-0.4 A B C"), "line 14"),
        (ARPA.replace("-0.6", "-0,6"), "line 9"),
        (ARPA.replace("-0.6", "nan"), "line 9"),
        (ARPA.replace("2=2", "2=many"), "line 3 should be 'ngram 2=COUNT'"),
        (ARPA.replace("2=2", "2=1"), "has 2 2-grams, but its header announces 1"),
        (ARPA.replace("\\2-", "\\3-"), "line 12 should be '\\2-grams:'"),
        (ARPA[:-8], "cut short"),
        (gzip.compress(ARPA.encode())[:-4], "cut short"),
        ("A AH\n", "not an ARPA language model"),
        (ARPA.replace("-1 </s>\n", ""), "no unigram </s>"),
        (ARPA.lower(), "only in another case"),
    ],
    ids=range(12),
)
def test_a_faulty_model_is_refused_with_the_place(cli, lang, tmp_path, text, message):
    (tmp_path / "lm").write_bytes(text if isinstance(text, bytes) else text.encode())
    outcome = cli("format_lm", lang.path, tmp_path / "lm", "lexicon.txt", tmp_path / "out")
    assert outcome.status == 1
    assert message in outcome.err
    assert not (tmp_path / "out/G.fst").exists()


def test_a_model_can_be_replaced_in_place(lang, tmp_path):
    lm, out = tmp_path / "lm", tmp_path / "out"
    for source, score in ((lang.path, "-0.9"), (out, "-2.0")):
        lm.write_text(ARPA.replace("-0.9", score))
        call("format_lm", source, lm, "lexicon.txt", out)
        found = log_prob(read_object(out / "G.fst", "fst"), lang.words, "C")
        assert found == pytest.approx(float(score) - 1.5)
        assert (out / "phones/sets.int").exists()


def test_a_unigram_grammar_shares_probability_between_words_and_the_end():
    fst = unigram_grammar(np.array([9, 6, 0, 2]), 2)
    assert fst.arcs[:, :2].tolist() == [[1, 1], [3, 3]]
    np.testing.assert_allclose(np.exp(-np.append(fst.weights, fst.final)), [0.6, 0.2, 0.2], 1e-6)


def test_words_that_are_left_out_are_blamed_on_the_table_that_lacks_them(lang, tmp_path, caplog):
    (tmp_path / "lm").write_text(ARPA.replace("-0.9 C", "-0.9 D"))
    read_grammar(tmp_path / "lm", lang)
    assert f"{lang.path / 'words.txt'} lacks: D." in caplog.text and "prepare-lang" in caplog.text
