"""lmrescore, against language models that are looked up in dictionaries, and against Kaldi."""

import itertools
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from conftest import call
from tiny_corpus import LEXICON, blur, table, write
from word_graphs import all_paths, lattice_of, random_trellis, words_of

from boostkit import read_object, read_table, write_object, write_table
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.fst import ILABEL, OLABEL, Fst
from boostkit.formats.kaldi.lattice import FINAL
from boostkit.graphs.context import Graphs
from boostkit.jobs.executors import Jobs
from boostkit.lattices import lm_rescoring
from boostkit.lattices.nbest import nbest_paths
from boostkit.lattices.paths import alignment_of
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.decode.lm_rescoring import Rescorer, rescore_directory
from boostkit.pipeline.prepare.rescoring_model import keep_rescoring_model, kept_rescoring_model
from boostkit.pipeline.store.lattice_system import Interpreter, LatticeSystem


class Model:
    """Random scores, so that backing off is often cheaper than the n-gram that exists."""

    def __init__(self, words, order, seed):
        rng, self.order = np.random.default_rng(seed), order
        grams = [[(word,) for word in ("<s>", "</s>", *words)]]
        for _ in range(order - 1):
            longer = itertools.product(grams[-1], ("</s>", *words))
            grams.append([(*h, w) for h, w in longer if h[-1] != "</s>" and rng.random() < 0.5])
        extended = {gram[:-1] for level in grams for gram in level}
        self.grams = grams
        self.score = {g: round(rng.uniform(-2, -0.2), 2) for level in grams for g in level}
        self.backoff = {g: round(rng.uniform(-1, 0), 2) for g in self.score if g in extended}

    def write(self, path):
        lines = ["\\data\\", *(f"ngram {n}={len(g)}" for n, g in enumerate(self.grams, 1))]
        for n, level in enumerate(self.grams, 1):
            lines += ["", f"\\{n}-grams:"]
            lines += [f"{self.score[g]}\t{' '.join(g)}\t{self.backoff.get(g, '')}" for g in level]
        write(path, [*map(str.strip, lines), "", "\\end\\"])
        return path

    def word_cost(self, history, word):
        word = word if (word,) in self.score else "<unk>"
        history, log_prob = history[max(0, len(history) - self.order + 1) :], 0.0
        while (*history, word) not in self.score:
            log_prob, history = log_prob + self.backoff.get(history, 0), history[1:]
        return -math.log(10) * (log_prob + self.score[(*history, word)])

    def cost(self, words):
        said = ("<s>", *words, "</s>")
        return sum(self.word_cost(said[:n], said[n]) for n in range(1, len(said)))


def cheapest_way(grammar, words, state=None):
    state = grammar.start if state is None else state
    costs = [np.inf if words else grammar.final[state]]
    for arc in range(grammar.offsets[state], grammar.offsets[state + 1]):
        _, word, _, target = grammar.arcs[arc].tolist()
        if (word,) in ((0,), words[:1]):
            costs.append(grammar.weights[arc] + cheapest_way(grammar, words[word > 0 :], target))
    return min(costs)


def sentences(lattices, most=12):
    """The acoustically best sentences, each with its graph cost, acoustic cost and alignment."""
    found = {}
    for key, lattice in lattices.items():
        trellis = to_trellis(lattice)
        paths = nbest_paths(trellis, trellis.acoustic_cost.astype(float), most)
        for path in np.split(paths.arcs, paths.offsets[1:-1]):
            costs = trellis.graph_cost[path].sum(), trellis.acoustic_cost[path].sum()
            found[key, words_of(trellis, path)] = *costs, alignment_of(trellis, path).tolist()
    return found


@pytest.fixture(scope="module")
def first_pass(tiny_root, tmp_path_factory):
    """Deep lattices under a trigram model, in decode/."""
    root = tmp_path_factory.mktemp("first_pass")
    arpa = Model(LEXICON, 3, seed=1).write(root / "old.arpa")
    call("format_lm", tiny_root / "lang", arpa, "unused", root / "lang")
    call("mkgraph", root / "lang", tiny_root / "lda", root / "graph")
    data, model = blur(tiny_root / "test", root / "data", 2.5), tiny_root / "lda/final.mdl"
    shutil.copytree(model.parent, root / "lda")
    call("decode", "--nj", 2, "--skip-scoring", root / "graph", data, root / "lda/decode")
    return root


@pytest.fixture
def rescore(first_pass, tmp_path, cli):
    def run(lm, *options, old=first_pass / "lang"):
        given = old, lm, first_pass / "data", first_pass / "lda/decode", tmp_path / "out"
        return cli("lmrescore", "--scoring-opts", "--min-lmwt 10 --max-lmwt 10", *options, *given)

    return run


def assert_rescored(first_pass, out, new_cost):
    names = {number: word for word, number in LangDir(first_pass / "lang").words.items()}
    old = read_object(first_pass / "lang/G.fst")
    before, after = (sentences(table(d, "lat")) for d in (first_pass / "lda/decode", out))
    assert len(before) > 100 and before.keys() == after.keys()
    for (key, words), (graph, acoustic, alignment) in before.items():
        wanted = graph - cheapest_way(old, words) + new_cost([names[word] for word in words])
        assert after[key, words][:2] == pytest.approx((wanted, acoustic), abs=2e-3, rel=1e-6)
        assert after[key, words][2] == alignment


@pytest.mark.parametrize("order", [1, 2, 5])
def test_each_sentence_swaps_its_cost_and_keeps_its_frames(first_pass, rescore, tmp_path, order):
    model = Model(["NEW", *reversed(LEXICON)], order, seed=order)
    status, out, _ = rescore(model.write(tmp_path / "new.arpa"))
    assert status == 0 and "%WER" in out
    assert_rescored(first_pass, tmp_path / "out", model.cost)


def test_lattices_in_memory_are_rescored_alike(first_pass, tmp_path):
    model = Model(["NEW", *reversed(LEXICON)], 4, seed=4)
    rescorer = Rescorer.load(first_pass / "lang", model.write(tmp_path / "new.arpa"))
    lattices = table(first_pass / "lda/decode", "lat")
    write_table(tmp_path / "lat.1.gz", {key: rescorer.lattice(x) for key, x in lattices.items()})
    assert_rescored(first_pass, tmp_path, model.cost)


def test_a_lang_directory_serves_as_the_new_model(first_pass, rescore, tmp_path):
    model = Model(LEXICON, 4, seed=7)
    call("format_lm", first_pass / "lang", model.write(tmp_path / "a"), "unused", tmp_path / "new")
    assert rescore(tmp_path / "new").status == 0
    assert_rescored(first_pass, tmp_path / "out", model.cost)


def test_missing_words_get_the_cost_of_the_unknown_word(first_pass, rescore, tmp_path):
    model = Model([*sorted(LEXICON.keys() - {"KID"}), "<unk>"], 3, seed=3)
    assert "have the cost of <unk>: KID" in rescore(model.write(tmp_path / "new.arpa")).err
    assert_rescored(first_pass, tmp_path / "out", model.cost)


def test_missing_words_can_keep_their_cost(tiny, tmp_path):
    """The first pass has a unigram model, under which every word costs the same."""
    model = Model([*sorted(LEXICON.keys() - {"KID"}), "<unk>"], 3, seed=3)
    lang = shutil.copytree(tiny / "lang_test", tmp_path / "lang")
    ids, each = LangDir(lang).words, 0.85 * math.log(10)
    arcs = [(n, n + 1, ids[word], 10.0, 0.0, [1]) for n, word in enumerate(["DO", "KID", "OAK"])]
    lattice = lattice_of([*arcs, (3, FINAL, 0, 0.0, 0.0, [])])
    write_table(tmp_path / "decode/lat.1.gz", {"u": lattice})
    arpa = model.write(tmp_path / "new.arpa")
    rescore_directory(lang, arpa, tmp_path / "decode", tmp_path / "out", Jobs(nj=1))
    new = [(("<s>",), "DO"), ((), "OAK"), (("OAK",), "</s>")]
    wanted = 30 - 3 * each + sum(model.word_cost(*gram) for gram in new)
    assert table(tmp_path / "out", "lat")["u"].graph_cost.sum() == pytest.approx(wanted, abs=1e-3)


def test_word_times_survive_in_a_directory_that_stands_alone(first_pass, rescore, tmp_path):
    assert rescore(first_pass / "old.arpa").status == 0
    times = []
    for source in (first_pass / "lda/decode", tmp_path / "out"):
        timer = Interpreter(LatticeSystem.find(source, first_pass / "lang", 0.01)).timer
        trellis = to_trellis(table(source, "lat")["eve-00"])
        times.append(timer.spans(trellis, nbest_paths(trellis, trellis.costs(1e4), 3))[2])
    assert timer.positions is not None and len(times[0]) > 3
    assert times[0].tolist() == times[1].tolist()


def test_the_model_is_converted_once_and_again_after_an_edit(first_pass, rescore, tmp_path):
    arpa = Model(LEXICON, 2, seed=1).write(tmp_path / "new.arpa")
    assert "Converting" in rescore(arpa).err
    shutil.rmtree(tmp_path / "out")
    assert "Converting" not in rescore(arpa).err
    model = Model(LEXICON, 2, seed=2)
    assert "Converting" in rescore(model.write(arpa)).err
    assert_rescored(first_pass, tmp_path / "out", model.cost)


def test_an_ensemble_carries_its_model_when_it_is_moved(first_pass, rescore, tmp_path):
    model = Model(LEXICON, 3, seed=5)
    assert kept_rescoring_model(tmp_path / "exp") is None
    keep_rescoring_model(model.write(tmp_path / "new.arpa"), first_pass / "lang", tmp_path / "exp")
    (tmp_path / "new.arpa").unlink()
    kept = kept_rescoring_model((tmp_path / "exp").rename(tmp_path / "moved"))
    status, _, err = rescore(kept)
    assert status == 0 and "Converting" not in err
    assert_rescored(first_pass, tmp_path / "out", model.cost)

    whole = (kept / "G.fst").read_bytes()
    arcs = 16 * len(read_object(kept / "G.fst").arcs)
    stray = np.frombuffer(whole[-arcs:], np.int32).reshape(-1, 4) + np.int32([0, 0, 0, 10**9])
    for damaged, words in ((whole[:-9], "cut short"), (whole[:-arcs] + stray.tobytes(), "nowhere")):
        (kept / "G.fst").write_bytes(damaged)
        status, _, err = rescore(kept)
        assert status == 1 and words in err


def test_wrong_models_are_refused(first_pass, tiny, rescore, tmp_path):
    lower = Model([word.lower() for word in LEXICON], 2, seed=1).write(tmp_path / "lower.arpa")
    fewer = Model(["BAD", "BID"], 2, seed=1).write(tmp_path / "fewer.arpa")
    call("format_lm", tiny / "lang", fewer, "unused", tmp_path / "other")
    for outcome, words in [
        (rescore(lower), "another case"),
        (rescore(tmp_path / "absent"), "no such file"),
        (rescore(tiny / "lang"), "either G.fst or G.carpa"),
        (rescore(tiny / "dict/lexicon.txt"), "not an ARPA"),
        (rescore(fewer, old=tiny / "lang"), "G.fst: no such file"),
        (rescore(fewer, old=tmp_path / "other"), "decoded with another language model"),
    ]:
        assert outcome.status == 1 and words in outcome.err
    assert not (tmp_path / "out/lat.1.gz").exists()


def random_grammar(rng, states):
    """Any word may lead anywhere, in several ways, and so may arcs without a word."""
    arcs = [(s, w) for s in range(states) for w in (0, 1, 1, 2, 2, 3)]
    source, word = np.array(arcs).T
    target = rng.integers(states, size=len(arcs))
    keep = (word > 0) | (target > source)
    fields = {"source": source, "target": target, "ilabel": word, "olabel": word}
    fields = {name: values[keep] for name, values in fields.items()}
    return Fst.from_arcs(0, rng.random(states), **fields, weight=rng.random(keep.sum()))


def free_words(words):
    ids = np.arange(1, words + 1)
    return Fst.from_arcs(0, [0], source=ids * 0, target=0, ilabel=ids, olabel=ids, weight=0)


@pytest.mark.parametrize("seed", range(8))
def test_the_cheapest_way_through_an_ambiguous_grammar_is_taken_away(seed):
    old, trellis = random_grammar(np.random.default_rng(seed), 7), random_trellis(seed, states=5)
    same = np.arange(4, dtype=np.int32)
    grammars = map(Graphs.of, (old.sorted_by(OLABEL), free_words(3)))
    made = lm_rescoring.rescore(trellis, lm_rescoring.Grammars(*grammars, same, same))
    before, after = all_paths(trellis), all_paths(made)
    assert [words_of(trellis, p) for p in before] == [words_of(made, p) for p in after]
    wanted = [trellis.graph_cost[p].sum() - cheapest_way(old, words_of(trellis, p)) for p in before]
    assert [made.graph_cost[p].sum() for p in after] == pytest.approx(wanted, abs=1e-3)


def test_a_lattice_that_would_explode_keeps_its_best_paths(monkeypatch):
    """The new grammar remembers the last six words, and any of three may come at each step."""
    monkeypatch.setattr(lm_rescoring, "_ALWAYS_ALLOWED", 0)
    source, word = np.divmod(np.arange(3**7), 3)
    labels = {"ilabel": word + 1, "olabel": word + 1, "weight": 0}
    new = Fst.from_arcs(0, np.zeros(3**6), source=source, target=np.arange(3**7) % 3**6, **labels)
    arcs = [(n, n + 1, w, (w - 1) * (1 + n / 9), 0, [1]) for n in range(20) for w in (1, 2, 3)]
    trellis, same = (
        to_trellis(lattice_of([*arcs, (20, FINAL, 0, 0, 0, [])])),
        np.arange(4, dtype="i"),
    )
    grammars = lm_rescoring.Grammars(Graphs.of(free_words(3)), Graphs.of(new), same, same)
    made = lm_rescoring.rescore(trellis, grammars)
    assert 21 < len(made.word) < 4096 and made.is_timed
    assert words_of(made, nbest_paths(made, made.costs(1.0), 1).arcs) == (1,) * 20


def test_arpa_and_const_arpa_models_give_kaldis_costs(
    first_pass, rescore, kaldi_programs, tmp_path
):
    words, lang = LangDir(first_pass / "lang").words, tmp_path / "lang_const"
    arpa = Model([*sorted(LEXICON.keys() - {"KID"}), "<UNK>"], 4, seed=9).write(tmp_path / "arpa")
    lang.mkdir()
    shutil.copyfile(first_pass / "lang/words.txt", lang / "words.txt")
    marks = " ".join(
        f"--{name}-symbol={words[word]}"
        for name, word in (("bos", "<s>"), ("eos", "</s>"), ("unk", "<UNK>"))
    )
    old = read_object(first_pass / "lang/G.fst")
    old.arcs[:, ILABEL] = old.arcs[:, OLABEL]  # fstproject's options differ between versions
    write_object(tmp_path / "old.fst", old.sorted_by(ILABEL))
    numbered = re.sub(r"\S+", lambda m: str(words.get(m[0], m[0])), arpa.read_text())
    (tmp_path / "numbered").write_text(numbered)
    script = f"""set -e -o pipefail
        arpa-to-const-arpa {marks} {tmp_path}/numbered {lang}/G.carpa
        gunzip -c {first_pass}/lda/decode/lat.*.gz |
          lattice-lmrescore --lm-scale=-1 ark:- \
            {tmp_path}/old.fst ark:- |
          lattice-lmrescore-const-arpa ark:- {lang}/G.carpa ark:{tmp_path}/kaldi.ark"""
    subprocess.run(["bash", "-c", script], env=kaldi_programs, check=True)
    theirs = sentences(dict(read_table(tmp_path / "kaldi.ark", "lattice")))
    for model in (arpa, lang):
        assert rescore(model).status == 0
        ours = sentences(table(tmp_path / "out", "lat"))
        assert len(ours) > 100 and ours.keys() == theirs.keys()
        for name, (graph, acoustic, alignment) in theirs.items():
            assert ours[name][:2] == pytest.approx((graph, acoustic), abs=5e-3, rel=1e-5)
            assert ours[name][2] == alignment
    whole = (lang / "G.carpa").read_bytes()
    (lang / "G.carpa").write_bytes(whole[: len(whole) // 2])
    status, _, err = rescore(lang)
    assert status == 1 and "G.carpa" in err
