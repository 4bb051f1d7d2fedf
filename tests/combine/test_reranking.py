"""The re-ranker's features, its net, the sentence vote, and Zhang and Rudnicky's table."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from scipy.optimize import check_grad
from tiny_corpus import LDA, SHORT, SIZES, write, write_data

from boostkit.arrays import offsets_of
from boostkit.combine.backoff import BackoffModel
from boostkit.combine.confidence import RatedList
from boostkit.combine.reranker import CandidateLists, objective
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.hypotheses.nbest import Hypothesis, pack
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.text import read_transcripts, write_keyed
from boostkit.pipeline.prepare.language_model import read_grammar
from boostkit.scoring.wer import compute_wer

NGRAMS = ["<s>", "</s>", "a", "b", "c", "<s> a", "a b", "b c", "b a", "<s> a b", "a b c"]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A lang directory with a trigram model beside it."""
    monkeypatch.chdir(tmp_path)
    write(Path("words.txt"), ["<eps> 0", "a 1", "b 2", "c 3", "#0 4"])
    orders = [[gram for gram in NGRAMS if gram.count(" ") == n] for n in range(3)]
    lines = ["\\data\\", *(f"ngram {n}={len(grams)}" for n, grams in enumerate(orders, 1))]
    for n, grams in enumerate(orders, 1):
        lines += [f"\\{n}-grams:", *(f"-1 {gram}" for gram in grams)]
    write(Path("lm.arpa"), [*lines, "\\end\\"])


def write_lists(name, lists):
    """Write JSON Lines from each utterance's probability of each sentence."""
    records = (
        {"id": key, "nbest": [{"text": text, "score": np.log(p)} for text, p in odds.items()]}
        for key, odds in lists.items()
    )
    write(Path(name), map(json.dumps, records))
    return name


def test_back_off_mode_is_the_order_of_the_longest_listed_ngram(here):
    model = BackoffModel.of(read_grammar(Path("lm.arpa"), LangDir(Path())))
    random = np.random.default_rng(0)
    sentences = [random.choice([1, 2, 3, -1], random.integers(6)) for _ in range(200)]
    expected = []
    for sentence in sentences:
        words = ["<s>", *(" abc?"[n] for n in sentence)]
        for end in range(2, len(words) + 1):
            listed = [n for n in (1, 2, 3) if n <= end and " ".join(words[end - n : end]) in NGRAMS]
            expected.append(max(listed, default=0))
    flat = np.concatenate(sentences).astype(np.int32)
    assert model.orders(flat, offsets_of(list(map(len, sentences)))).tolist() == expected
    assert set(expected) == {0, 1, 2, 3}


def test_the_four_features_by_hand():
    hypotheses = [
        Hypothesis(["a", "b"], -np.log(5), times=[(0, 2), (2, 4)]),
        Hypothesis(["a", "c"], -np.log(3), times=[(0, 1), (2, 4)]),
        Hypothesis([], -np.log(2)),
    ]
    orders, scales = np.array([2, 3, 2, 1]), np.array([1.0, 0, 0])
    expected = [
        [2.5, np.log(0.5), (0.8 + 0.5) / 2, (0.8 + 0.5 + 2 * 0.5) / 4],
        [1.5, np.log(0.3), (0.8 + 0.3) / 2, (0.8 + 0.5 + 2 * 0.3) / 4],
        [1.0, np.log(0.2), 0.2, (0.2 + 0.5 + 2 * 0.2) / 4],
    ]
    np.testing.assert_allclose(RatedList.of(pack(hypotheses), scales).features(orders), expected)
    untimed = RatedList.of(pack([h._replace(times=()) for h in hypotheses]), scales)
    np.testing.assert_allclose(untimed.features(orders)[:, 3], np.array(expected)[:, 2])


def test_the_nets_gradient_is_that_of_its_loss():
    random, sizes = np.random.default_rng(0), [3, 1, 5]
    importance = random.random(3).repeat(sizes)
    examples = CandidateLists(
        random.normal(size=(9, 4)), random.random(9), importance, offsets_of(sizes)
    )
    parts = (lambda vector, n=n: objective(vector, examples, 0.1)[n] for n in (0, 1))
    assert check_grad(*parts, random.normal(size=6 * 3 + 1)) < 1e-4


@pytest.mark.parametrize(
    ("options", "winner"),
    [
        ((), "c"),  # 0.4 + 0.35
        (("--winners-only",), "b"),  # 0.65 against 0.6
        (("--weights", "3:1"), "a"),  # 1.8 against 1.55
        (("--sharpness", "10:1"), "a"),
    ],
)
def test_sentence_vote_by_hand(here, options, winner):
    write_lists("x.jsonl", {"u1": {"a": 0.6, "c": 0.4}, "u2": {"a b": 0.7, "a": 0.3}, "u3": {}})
    write_lists("y.jsonl", {"u1": {"b": 0.65, "c": 0.35}})
    call("sentence_vote", *options, ".", "x.jsonl", "y.jsonl", "out")
    assert read_transcripts(Path("out/text")) == {"u1": [winner], "u2": ["a", "b"], "u3": []}
    if not options:
        timed = read_transcription(Path("out/ctm")).by_utterance()
        assert timed["u2"].confidence == pytest.approx([1, 0.7])


@pytest.fixture
def net(here):
    """Trained on lists in which the truth is the second hypothesis, but needs no backing off."""
    random = np.random.default_rng(0)
    lists = {
        f"u{n}": dict(zip(("c a c", "a b c"), (p, 1 - p), strict=True))
        for n, p in enumerate(random.uniform(0.3, 0.9, 30))
    }
    write_keyed(Path("dev/text"), dict.fromkeys(lists, "a b c"))
    call("train_reranker", "--lm", "lm.arpa", "dev", ".", write_lists("dev.jsonl", lists), "net")
    write_lists("test.jsonl", {"new": {"c b b": 0.7, "a b a": 0.3}})
    return Path("net/reranker.json")


def test_the_net_learns_to_overrule_the_first_hypothesis(net, cli):
    assert [path.name for path in net.parent.glob("*.*") if path.name[0] != "."] == [net.name]
    assert len(json.loads(net.read_text())["net"]["hidden"]) == 4
    outcome = cli("rerank", "--lm", "lm.arpa", "net", ".", "test.jsonl", "out")
    assert "warning" not in outcome.err
    assert read_transcripts(Path("out/text")) == {"new": ["a", "b", "a"]}
    call("sentence_vote", "--lm", "lm.arpa", "--reranker", net, ".", *["test.jsonl"] * 2, "voted")
    assert read_transcripts(Path("voted/text")) == {"new": ["a", "b", "a"]}
    outcome = cli("rerank", "--lm", "lm.arpa", "--nbest", 5, "net", ".", "test.jsonl", "out")
    assert "was trained with --nbest=100" in outcome.err


@pytest.mark.parametrize(
    ("part", "value", "said"),
    [("output", [1.0], "sizes"), ("output_bias", float("nan"), "finite"), ("hidden", "x", "'x'")],
)
def test_a_damaged_net_is_refused(net, cli, part, value, said):
    content = json.loads(net.read_text())
    content["net"][part] = value
    net.write_text(json.dumps(content))
    outcome = cli("rerank", "--lm", "lm.arpa", "net", ".", "test.jsonl", "out")
    assert outcome.status == 1 and f"{net} is damaged" in outcome.err and said in outcome.err
    assert not Path("out/text").exists()


def test_training_says_what_it_lacks(net, cli):
    assert "--lm" in cli("train_reranker", "dev", ".", "dev.jsonl", "out").err
    step = "train_reranker", "--lm", "lm.arpa", "dev", "."
    assert "has none of the systems' utterances" in cli(*step, "test.jsonl", "out").err
    assert "one hypothesis" in cli(*step, write_lists("one.jsonl", {"u1": {"a": 1}}), "out").err


@pytest.fixture(scope="module")
def recipe(tiny_root, tmp_path_factory):
    """A work directory with an utterance-adaboost ensemble and its table."""
    root = tmp_path_factory.mktemp("zhang")
    for name in ("train", "lang", "lang_test"):
        shutil.copytree(tiny_root / name, root / "data" / name)
    shutil.copytree(tiny_root / "ali", root / "exp/tri1_ali")
    for part, speakers in (("dev", ["gus", "hal"]), ("test", ["ida", "jo"])):
        write_data(root / "data" / part, speakers, 10, seed=len(part))
        call("compute_cmvn_stats", root / "data" / part)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        method = "--method", "utterance-adaboost", "--rounds", 2, "--mmi-iters", 0, *SHORT, *LDA
        call("train_boost", *method, *SIZES, "data/train", "data/lang", "exp/tri1_ali", "exp/ada")
        sets = "data/dev", "data/test"
        decodes = "exp/ada/decode_dev", "exp/ada/decode_test"
        for data, out in zip(sets, decodes, strict=True):
            call("decode_boost", "--skip-scoring", "exp/ada", "data/lang_test", data, out)
        call("zhang_table", "exp/ada", "data/lang_test", *sets, *decodes, "exp/ada/table")
    return root


def test_each_row_of_the_table_is_the_wer_of_its_words_with_intervals(recipe):
    out = recipe / "exp/ada/table"
    rows = (out / "results.txt").read_text().split("\n\n")[0].splitlines()[1:]
    names = "baseline", "reranked_1", "consensus", "boosted", "reranked", "rover", "nbest_rover"
    said = read_transcripts(recipe / "data/test/text")
    rates = [compute_wer(said, read_transcripts(out / "test" / n / "text")).wer for n in names]
    for row, rate in zip(rows, rates, strict=True):
        _, own, *change = map(float, re.findall(r"[-+]?\d+\.\d\d", row))
        assert own == pytest.approx(rate, abs=0.006) and own < 20
        if row != rows[0]:
            assert change[0] == pytest.approx(rate - rates[0], abs=0.006)
            assert change[1] <= change[0] <= change[2]


def test_the_table_has_the_words_of_the_separate_commands(recipe, monkeypatch, tmp_path):
    monkeypatch.chdir(recipe)
    out = Path("exp/ada/table")
    settings = json.loads((out / "reranker/reranker.json").read_text())["settings"]
    options = [f"--{name}={value}" for name, value in settings.items()]
    call("rerank", *options, out / "reranker", "data/lang_test", "exp/ada/decode_test/2", tmp_path)
    assert (tmp_path / "ctm").read_text() == (out / "test/reranked_2/ctm").read_text()


def test_the_reranker_refuses_data_that_the_models_were_trained_on(recipe, monkeypatch, cli):
    monkeypatch.chdir(recipe)
    call("decode_boost", "--skip-scoring", "exp/ada", "data/lang_test", "data/train", "exp/ada/own")
    call("decode", "exp/ada/1/graph_test", "data/train", "exp/ada/1/ml/own")
    for system in ("exp/ada/own/2", "exp/ada/1/ml/own"):
        outcome = cli("train_reranker", "data/train", "data/lang_test", system, "net")
        assert outcome.status == 1 and "was trained on" in outcome.err and "ann-00" in outcome.err
    assert not Path("net/reranker.json").exists()
    call("train_reranker", "--allow-seen", "data/train", "data/lang_test", system, "net")
    assert Path("net/reranker.json").exists()


def test_decodes_table_tunes_on_dev_and_scores_on_test(recipe, monkeypatch, cli, tmp_path):
    monkeypatch.chdir(recipe)
    shutil.copytree("data/test", tmp_path / "test")
    said = read_transcripts(Path("data/test/text"))
    write_keyed(tmp_path / "test/text", {key: ["wrong"] * 9 for key in said})
    rows = "one=exp/ada/decode_{}/1", "two=exp/ada/decode_{}/1+exp/ada/decode_{}/2"
    true, spoilt = (
        [
            row.split()
            for row in cli(
                "decodes_table", "data/dev", test, "data/lang_test", *rows
            ).out.splitlines()[1:]
        ]
        for test in ("data/test", tmp_path / "test")
    )
    assert [row[0] for row in true] == ["one", "two"]
    assert [row[1] for row in true] == [row[1] for row in spoilt]
    assert all(float(row[2]) < 20 for row in true) and all(float(row[2]) >= 100 for row in spoilt)


def test_decodes_table_can_fit_weights_which_silence_a_wrong_system(
    recipe, monkeypatch, cli, tmp_path
):
    monkeypatch.chdir(recipe)
    for part in ("dev", "test"):
        (wrong := tmp_path / part).mkdir()
        for key in read_transcripts(Path(f"data/{part}/text")):
            (wrong / key).write_text("-1 -1 1 wrong\n")
    row = f"mixed=exp/ada/decode_{{}}/1+{tmp_path}/{{}}+{tmp_path}/{{}}"
    equal, fitted = (
        cli("decodes_table", *how, "data/dev", "data/test", "data/lang_test", row).out.split()
        for how in ((), ("--fit-weights",))
    )
    assert float(fitted[-5]) > 0.5 and sum(map(float, fitted[-5:-2])) == pytest.approx(1, abs=0.02)
    assert float(fitted[-1]) < 20 < float(equal[-1])


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (["exp/ada/decode_{}/1"], "is not a row"),
        (["a=exp/ada/decode_dev/1"], "is not a row"),
        (["a=exp/ada/decode_{}/7"], "decode_dev/7 is missing"),
        (["a=exp/ada/decode_{}/1"] * 2, "same label"),
    ],
)
def test_decodes_table_refuses_bad_rows(recipe, monkeypatch, cli, rows, said):
    monkeypatch.chdir(recipe)
    outcome = cli("decodes_table", "data/dev", "data/test", "data/lang_test", *rows)
    assert outcome.status == 1 and said in outcome.err
