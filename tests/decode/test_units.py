"""Decoding with pieces of words, or letters, and getting only words back."""

import itertools
import json
import shutil

import numpy as np
import pytest
from conftest import call
from tiny_corpus import LEXICON, copy_data, wer, write
from word_graphs import lattice_of

from boostkit import read_object, write_object, write_table
from boostkit.formats.corpus.dict_dir import write_dict_dir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.corpus.symbols import read_names, read_symbols
from boostkit.formats.kaldi.lattice import FINAL
from boostkit.formats.own.ensemble import Ensemble, LearnerEntry, write_record
from boostkit.formats.own.units import UNIT_FILES, joined
from boostkit.formats.text import read_keyed
from boostkit.jobs.executors import Jobs
from boostkit.lattices.nbest import nbest_paths
from boostkit.lattices.paths import alignment_of
from boostkit.pipeline.align.passages import Vocabulary
from boostkit.pipeline.boost.language import keep_language, kept_language
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions
from boostkit.pipeline.combine.tuner import Tuner
from boostkit.pipeline.decode.lm_rescoring import rescore_directory
from boostkit.pipeline.prepare.language_model import read_grammar
from boostkit.pipeline.prepare.own.language import spell, speller_of
from boostkit.pipeline.prepare.units.tokens import TokenLexicon
from boostkit.pipeline.store.lattice_system import WordTable, read_trellises
from boostkit.spelling.orthography import PLAIN, Orthography


@pytest.fixture(scope="module")
def decoded(tiny_root, tmp_path_factory):
    """Decodes with each kind of unit. No language model has seen KID, but KAB and DID."""
    root = tmp_path_factory.mktemp("units")
    lexicon = (tiny_root / "dict/lexicon.txt").read_text().replace("KID k i d", "KAB k a b")
    shutil.copytree(tiny_root / "dict", root / "dict")
    write(root / "dict/lexicon.txt", [*lexicon.splitlines(), "DID d i d"])
    call("prepare_lang", root / "dict", "<UNK>", root / "tmp", root / "lang")
    said = read_keyed(tiny_root / "train/text").values()
    write(root / "text", [s.replace("KID", "DID" if n % 2 else "KAB") for n, s in enumerate(said)])
    shutil.copytree(tiny_root / "lda", root / "lda")
    for units in ("words", "pieces", "letters"):
        lang, graph = root / units, root / f"graph_{units}"
        call("format_lm", "--units", units, "--order", 2, root / "lang", root / "text", "-", lang)
        call("mkgraph", lang, root / "lda", graph)
        call("decode", "--nj", 1, graph, tiny_root / "test", root / "lda" / units)
    return root


def ctm_rows(folder):
    return [line.split() for line in (folder / "ctm").read_text().splitlines()]


@pytest.mark.parametrize("units", ["pieces", "letters"])
def test_a_word_outside_the_lexicon_is_recognised(decoded, tiny_root, units):
    found = (decoded / "lda" / units / "scoring_kaldi/penalty_0.0/7.txt").read_text()
    assert found.split().count("KID") > (tiny_root / "test/text").read_text().count("KID") / 2
    assert "@" not in found


def test_phones_keep_their_ids_and_places_and_silence_stays_between_words(decoded, tiny_root):
    ours, theirs = (read_symbols(decoded / name / "phones.txt") for name in ("letters", "lang"))
    assert theirs.items() <= ours.items()
    lexicon, names = read_object(decoded / "letters/L.fst"), read_names(decoded / "lang/phones.txt")
    inside, pending = {lexicon.start: False}, [lexicon.start]
    while pending:
        state = pending.pop()
        assert not (inside[state] and np.isfinite(lexicon.final[state]))
        for phone, _, _, target in lexicon.arcs[
            slice(*lexicon.offsets[state : state + 2])
        ].tolist():
            assert names[phone].endswith(("_I", "_E")) == inside[state]
            pending += [target] * (target not in inside)
            after = names[phone].endswith(("_B", "_I"))
            assert inside.setdefault(target, after) == after
    assert any(inside.values())


@pytest.mark.parametrize("command", ["nbest_rover", "combine_lattices"])
@pytest.mark.parametrize("timed_by", ["word_boundary", "align_lexicon"])
def test_joined_words_have_the_times_of_whole_words(decoded, tmp_path, command, timed_by):
    lang = shutil.copytree(decoded / "letters", tmp_path / "lang")
    if timed_by == "align_lexicon":
        (lang / "phones/word_boundary.int").unlink()
    call(command, "--nj", 1, lang, decoded / "lda/letters", tmp_path / "letters")
    call(command, "--nj", 1, decoded / "words", decoded / "lda/words", tmp_path / "words")
    same = set(read_keyed(tmp_path / "letters/text").items())
    same = dict(same.intersection(read_keyed(tmp_path / "words/text").items()))
    ours, theirs = (
        np.array([row[2:4] for row in ctm_rows(tmp_path / name) if row[0] in same], float)
        for name in ("letters", "words")
    )
    assert len(same) > 4
    assert (np.abs(ours - theirs) < 0.025).mean() > 0.9  # a vote averages over its rivals


def rivals(folder, paths):
    """Write a lattice of token sequences with their probabilities, as Kaldi's subwords."""
    ids = {token: n for n, token in enumerate(["<eps>", *{t: 0 for p in paths for t in p.split()}])}
    write(folder / "words.txt", [f"{token} {n}" for token, n in ids.items()])
    write(folder / "subword_separator.txt", ["++"])
    write(folder / "num_jobs", [1])
    arcs, state = [], 0
    for path, probability in paths.items():
        for n, token in enumerate(path.split()):
            state += 1
            arcs.append(
                (state - 1 if n else 0, state, ids[token], -np.log(probability) * (not n), 0, [])
            )
        arcs.append((state, FINAL, 0, 0, 0, []))
    write_table(folder / "lat.1.gz", {"u": lattice_of(arcs)})
    return folder


@pytest.mark.parametrize("command", ["nbest_rover", "combine_lattices"])
def test_all_splits_of_a_word_vote_together(tmp_path, command):
    system = rivals(tmp_path / "in", {"a++ bc": 0.3, "ab++ c": 0.3, "x": 0.4})
    call(command, "--nj", 1, system, system, tmp_path / "out")
    assert read_keyed(tmp_path / "out/text") == {"u": "abc"}


@pytest.mark.parametrize(("empty", "winner"), [(0.4, "x ab"), (0.7, "x")])
def test_a_word_of_doubtful_spelling_is_not_left_out(tmp_path, empty, winner):
    spellings = {"x a++ b": 0.4, "x a++ c": 0.3, "x a++ d": 0.3}
    paths = {"x": empty} | {path: share * (1 - empty) for path, share in spellings.items()}
    system = rivals(tmp_path / "in", paths)
    call("nbest_rover", "--nj", 1, system, system, tmp_path / "out")
    assert read_keyed(tmp_path / "out/text") == {"u": winner}
    write(tmp_path / "data/text", [f"u {winner}"])
    assert Tuner(tmp_path / "data", system).score([system], NbestRoverOptions()).wer == 0


@pytest.mark.parametrize("mbr", ["false", "true"])
def test_the_penalty_counts_words_and_split_references_are_joined(tmp_path, mbr):
    system = rivals(tmp_path / "in", {"a++ b++ c": 0.4, "x y": 0.6})
    write(tmp_path / "data/text", ["u ab@@ c"])
    call("score", "--nj", 1, "--decode-mbr", mbr, tmp_path / "data", system, system)
    found = [read_keyed(system / f"scoring_kaldi/penalty_{p}/7.txt")["u"] for p in ("0.0", "1.0")]
    assert found == ["x y", "abc"] and wer(system) == 0


def test_further_text_is_mixed_by_its_fit_to_the_dev_set(tiny, tmp_path, cli):
    write(tmp_path / "own", ["BAD BID"] * 9)
    write(tmp_path / "more", ["OAK KID"] * 9)
    write(tmp_path / "dev/text", [f"u{n} {'OAK KID' if n else 'BAD BID'}" for n in range(5)])
    given = "--units", "words", "--text", tmp_path / "more", "lang", tmp_path / "own", "-"
    assert "share of 0.50" in cli("format_lm", *given, tmp_path / "half").err
    assert "share of 0.8" in cli("format_lm", "--dev", tmp_path / "dev", *given, tmp_path / "a").err
    both = "--dev", tmp_path / "dev", "--with-dev", "true", *given, tmp_path / "b"
    assert "share of 0.8" in cli("format_lm", *both).err
    assert (tmp_path / "a/G.fst").read_bytes() != (tmp_path / "b/G.fst").read_bytes()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["--units", "pieces", "lang", "dict/lm.arpa"], "and no ARPA model"),
        (["--order", 4, "lang", "dict/lm.arpa"], "Add --units"),
    ],
)
def test_an_arpa_model_cannot_be_given_other_units(tiny, tmp_path, cli, given, message):
    status, _, err = cli("format_lm", *given, "-", tmp_path / "out")
    assert status == 1 and message in err


def tokens_of(tmp_path, lexicon, units, orthography=PLAIN):
    write_dict_dir(tmp_path / "dict", [Entry(w, tuple(p.split())) for w, p in lexicon])
    orthography.write(tmp_path / "dict")
    call("prepare_lang", tmp_path / "dict", "<UNK>", tmp_path / "tmp", tmp_path / "lang")
    write(tmp_path / "text", [word for word, _ in lexicon] * 20)
    call("format_lm", "--units", units, tmp_path / "lang", tmp_path / "text", "-", tmp_path / "out")
    return TokenLexicon.read(tmp_path / "out")


@pytest.mark.parametrize("units", ["pieces", "letters"])
def test_every_word_keeps_its_pronunciations(tmp_path, units):
    lexicon = [("ship", "S i p"), ("shop", "S o p"), ("hip", "h i p"), ("sip", "s i p")]
    lexicon += [("box", "b o k s"), ("read", "r i d"), ("read", "r e d"), ("bed", "b e d")]
    lexicon += [("w", "d a b e l j u"), ("a@@", "a"), ("posh", "p o S"), ("hose", "h o s")]
    tokens = tokens_of(tmp_path, lexicon, units)
    assert len(tokens.split(["ship"])) > 1 or units == "pieces"
    for word, phones in lexicon:
        own = tokens.split([word])
        ways = [[s.phones for s in tokens.sounds if s[:2] == (t, n > 0)] for n, t in enumerate(own)]
        assert joined(own, tokens.separator) == [word]
        assert phones in {" ".join(itertools.chain(*way)) for way in itertools.product(*ways)}


def test_letter_groups_and_tones_are_not_split(tmp_path):
    spelling = Orthography(groups=("ng",), tones="12")
    lexicon = [(word, " ".join(spelling.phones(word))) for word in ("nga2", "gan1", "nga1na2")]
    tokens = tokens_of(tmp_path, lexicon, "letters", spelling)
    assert tokens.split(["nga2", "gan1"]) == ["ng@@", "a2", "g@@", "an1"]
    tokens.add([Entry("ngan1", ("ng", "a1", "n"))])
    assert tokens.split(["ngan1"]) == ["ng@@", "an1"]


def sentence_costs(folder):
    """The graph cost of the best way to each utterance's likeliest sentences."""
    table, costs = WordTable(folder / "words.txt"), {}
    for key, trellis in read_trellises(folder / "lat.1.gz"):
        paths = nbest_paths(trellis, trellis.costs(0.1), 400)
        for arcs in np.split(paths.arcs, paths.offsets[1:-1]):
            assert len(alignment_of(trellis, arcs)) == trellis.time[-1]
            costs.setdefault(
                (key, *trellis.word[arcs]),
                (table.words(trellis.word[arcs], ""), trellis.graph_cost[arcs].sum()),
            )
    return costs


def test_a_model_of_words_rescores_a_lattice_of_letters(decoded, tiny_root, tmp_path):
    """Two unigram models differ by 1 for BAD alone, and lack KID, which keeps its cost."""
    costs = []
    for name, score in (("a", -1), ("b", -2)):
        lines = ["-99 <s>", f"{score} BAD", *(f"-1 {w}" for w in ["</s>", "BID", "DO", "O", "OAK"])]
        write(tmp_path / name, ["\\data\\", "ngram 1=7", "\\1-grams:", *lines, "\\end\\"])
        given = (
            tmp_path / name,
            tiny_root / "test",
            decoded / "lda/letters",
            tmp_path / f"{name}.out",
        )
        call("lmrescore", "--nj", 1, decoded / "letters", *given)
        costs.append(sentence_costs(given[-1]))
    shared = costs[0].keys() & costs[1].keys()
    assert sum("KID" in costs[0][key][0] for key in shared) > 10
    for key in shared:
        words, cost = costs[0][key]
        assert costs[1][key][1] - cost == pytest.approx(words.count("BAD") * np.log(10), abs=1e-3)
    assert "@" not in (tmp_path / "a.out/scoring_kaldi/penalty_0.0/7.txt").read_text()


def test_only_known_words_lose_the_cost_of_their_tokens(tmp_path):
    system = rivals(tmp_path / "in", {"a++ b": np.exp(-3), "b++ a": np.exp(-5)})
    with (system / "words.txt").open("a") as table:
        table.write("#0 5\n")
    lines = ["-99 <s>", "0 </s>", "-1 a++", "-1 b++", "-0.1 a", "-0.2 b"]
    write(tmp_path / "old", ["\\data\\", "ngram 1=6", "\\1-grams:", *lines, "\\end\\"])
    write(tmp_path / "new", ["\\data\\", "ngram 1=3", "\\1-grams:", *lines[:2], "-2 ab", "\\end\\"])
    write_object(system / "G.fst", read_grammar(tmp_path / "old", LangDir(system)))
    rescore_directory(system, tmp_path / "new", system, tmp_path / "out", Jobs(nj=1))
    costs = {words[0]: cost for words, cost in sentence_costs(tmp_path / "out").values()}
    assert costs == pytest.approx({"ab": 3 + 0.8 * np.log(10), "ba": 5}, abs=1e-3)


@pytest.fixture(params=["ours", "kaldi"])
def ensemble(decoded, tmp_path, request):
    """One learner, whose lang directory of letters is ours, or has only the files of Kaldi's."""
    shutil.copytree(decoded / "lda", tmp_path / "exp/1")
    entry = LearnerEntry("1", 1, False)
    write_record(tmp_path / "exp/ensemble.json", Ensemble("anyboost", [entry], {}))
    lang = shutil.copytree(decoded / "letters", tmp_path / "lang")
    if request.param == "kaldi":
        for name in (*UNIT_FILES[1:], "phones/word_boundary.int"):
            (lang / name).unlink()
    keep_language(lang, tmp_path / "exp")
    return tmp_path / "exp"


def recognised(exp, data):
    call("decode_boost", "--nj", 1, exp, kept_language(exp), data, exp / "decode")
    assert "@" not in (exp / "decode/ctm").read_text() + (exp / "decode/reference.txt").read_text()
    return " ".join(read_keyed(exp / "decode/text").values()).split()


def test_new_words_and_text_reach_an_ensemble_of_letters(ensemble, tiny_root, tmp_path):
    data = copy_data(tiny_root / "test", tmp_path / "data")
    write(data / "text", (data / "text").read_text().replace("BAD", "B@@ AD").splitlines())
    assert json.loads((ensemble / "ensemble.json").read_text())["format_version"] == 3
    assert "KYD" not in recognised(ensemble, data)
    write(tmp_path / "words", ["KYD k i d"])
    call("update_language", "--lexicon", tmp_path / "words", ensemble)
    assert recognised(ensemble, data).count("KYD") > 8
    write(tmp_path / "text", ["BIDO"] * 500)
    call("update_language", "--text", tmp_path / "text", ensemble)
    assert "BIDO" in recognised(ensemble, data)
    assert len(TokenLexicon.read(kept_language(ensemble)).split(["BIDO"])) > 1
    call("update_language", "--lm", tiny_root / "dict/lm.arpa", ensemble)
    assert set(recognised(ensemble, data)) == set(LEXICON)


def test_aligning_pronounces_whole_words(ensemble):
    lang = kept_language(ensemble)
    assert spell(["bad kid"], speller_of(lang))[0] == [["BAD", "KID"]]
    names = read_names(lang / "phones.txt")
    (phones,) = Vocabulary.of(lang, ["KID"]).spelt["KID"]
    assert [names[phone] for phone in phones] == ["k_B", "i_I", "d_E"]
