import gzip
import itertools
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from word_graphs import all_paths, lattice_of, random_trellis, words_of

from boostkit.combine.tuning import cross_validated_search
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.kaldi.job_tables import read_job_table
from boostkit.formats.kaldi.lattice import FINAL
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.own.ensemble import Decoded, write_decoded
from boostkit.formats.text import read_transcripts, write_keyed
from boostkit.lattices.mbr import mbr_decode
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.trellis import to_trellis
from boostkit.scoring.wer import compute_wer, count_errors

SYSTEMS = [f"exp/{name}/decode_test" for name in ("tri1", "tri2b", "tri3b")]
both_steps = pytest.mark.parametrize("step", ["nbest_rover", "combine_lattices"])


@pytest.fixture
def combine(cli, tmp_path):
    """Run a step, and return the timed words of each utterance."""

    def run(step, *args):
        outcome = cli(step, *args, tmp_path / "out")
        assert outcome.status == 0, outcome.err
        timed = read_transcription(tmp_path / "out/ctm").by_utterance()
        text = read_transcripts(tmp_path / "out/text")
        assert {k: t.words for k, t in timed.items()} == {k: w for k, w in text.items() if w}
        return text, timed

    return run


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("words.txt").write_text("<eps> 0\na 1\nb 2\nc 3\n")


def one_word_lattices(folder, utterances):
    """Write a decode directory from the probability of each word id in each utterance."""

    def lattice(odds):
        arcs = [(0, 1, word, -np.log(p), 0, []) for word, p in odds.items()]
        return lattice_of([*arcs, (1, FINAL, 0, 0, 0, [])])

    write_table(
        Path(folder, "lat.1.gz"), ((key, lattice(odds)) for key, odds in utterances.items())
    )
    return folder


@pytest.mark.parametrize("seed", range(20))
def test_mbr_posteriors_of_a_sausage_are_its_arc_probabilities(seed):
    odds = np.random.default_rng(seed).dirichlet(np.ones(3), size=4)
    arcs = [(n, n + 1, 3 * n + k + 1, -np.log(p), 0, []) for (n, k), p in np.ndenumerate(odds)]
    trellis = to_trellis(lattice_of([*arcs, (4, FINAL, 0, 0, 0, [])]))
    decision = mbr_decode(trellis, trellis.costs(1))
    assert decision.words.tolist() == (3 * np.arange(4) + odds.argmax(axis=1) + 1).tolist()
    assert decision.posterior == pytest.approx(odds.max(axis=1), abs=1e-5)


def test_mbr_nearly_reaches_the_least_risk_of_any_path():
    totals = np.zeros(3)
    for seed in range(30):
        trellis = random_trellis(seed)
        costs, paths = trellis.costs(1), all_paths(trellis)
        sentences = [tuple(map(str, words_of(trellis, path))) for path in paths]
        odds = np.exp([-costs[path].sum() for path in paths])
        decided = tuple(map(str, mbr_decode(trellis, costs).words))
        errors = [[sum(count_errors(s, h)) for s in sentences] for h in (decided, *sentences)]
        risks = np.array(errors) @ odds / odds.sum()
        totals += risks[0], risks[1:].min(), risks[1 + odds.argmax()]
    ours, least, best_path = totals
    assert ours < best_path and ours < 1.05 * least


@pytest.mark.parametrize(
    ("name", "args"), [("tri2b", SYSTEMS[1:2]), ("combine", ["--weights=.25:.35:.4", *SYSTEMS])]
)
def test_lattice_combination_equals_kaldis(combine, an4, expected, name, args):
    ours, _ = combine("combine_lattices", "--lmwt", 16, "data/lang", *args)
    theirs = read_transcripts(expected / f"decode/{name}.mbr.text")
    assert np.mean([ours[key] == theirs[key] for key in theirs]) >= 0.98


@both_steps
def test_one_system_gives_kaldis_consensus_times_and_confidences(combine, an4, expected, step):
    _, ours = combine(step, "--lmwt", 16, "data/lang", SYSTEMS[1])
    ours = np.concatenate([timed[1:] for timed in ours.values()], axis=1)
    theirs = np.array(read_transcription(expected / "decode/tri2b.ctm").timed[1:])
    assert np.mean(np.abs(ours - theirs) < 0.02) > 0.98


@both_steps
def test_order_jobs_and_word_ids_do_not_matter(combine, an4, tmp_path, step):
    plain = combine(step, "--nj", 1, "data/lang", *SYSTEMS[:2])
    other, lattices = tmp_path / "out/other", list(read_job_table(Path(SYSTEMS[1]), "lat"))
    for _, lattice in lattices:
        lattice.word[lattice.word > 0] = 1000 - lattice.word[lattice.word > 0]
    for job in range(3):
        write_table(other / f"lat.{job + 1}.gz", lattices[::-1][job::3])
    ids = read_symbols(Path("data/lang/words.txt"))
    write_keyed(other / "words.txt", {word: n and 1000 - n for word, n in ids.items()})
    shutil.copy("exp/tri2b/final.mdl", other)
    text, timed = combine(step, "--nj", 3, "data/lang", SYSTEMS[0], other)
    assert text == plain[0]
    for key in timed:
        np.testing.assert_allclose(timed[key][1:], plain[1][key][1:], atol=2e-3)


@both_steps
def test_subsampled_frames_are_longer(combine, an4, tmp_path, step):
    _, plain = combine(step, "data/lang", SYSTEMS[1])
    shutil.copytree(SYSTEMS[1], tmp_path / "chain/decode")
    model = Path("exp/tri2b/final.mdl").read_bytes().partition(b"<DIMENSION>")[0]
    (tmp_path / "chain/final.mdl").write_bytes(model + b"<Nnet3> \n")
    (tmp_path / "chain/frame_subsampling_factor").write_text("3\n")
    _, slow = combine(step, "data/lang", tmp_path / "chain/decode")
    assert slow["fcaw-an406-b"].end == pytest.approx(3 * plain["fcaw-an406-b"].end, abs=0.01)


@both_steps
def test_lattices_of_another_tree_are_refused(cli, an4, tmp_path, step):
    shutil.copytree(SYSTEMS[0], tmp_path / "decode")
    shutil.copy("exp/tri3b/final.mdl", tmp_path)
    outcome = cli(step, "data/lang", tmp_path / "decode", tmp_path / "out")
    assert outcome.status == 1 and f"{tmp_path}/final.mdl" in outcome.err
    assert not (tmp_path / "out/text").exists()


@both_steps
def test_systems_vote_by_weight_and_absence_votes_for_no_word(combine, here, step):
    one_word_lattices("x", {"u1": {1: 60, 2: 40}, "u2": {3: 1}, "u3": {0: 1}})
    one_word_lattices("y", {"u1": {1: 0.001, 2: 0.009}})
    text, timed = combine(step, "--weights", "1:3", ".", "x", "y")
    assert text == {"u1": ["b"], "u2": [], "u3": []}
    assert timed["u1"].confidence == pytest.approx([0.25 * 0.4 + 0.75 * 0.9], abs=1e-5)
    assert combine(step, "--weights", "0:1", ".", "x", "y")[0] == {"u1": ["b"]}


@pytest.mark.parametrize("step", ["nbest_rover", "combine_lattices", "tune_combination", "rover"])
@pytest.mark.parametrize(
    ("weights", "said"), [("1", "1 values for 2"), ("-1:2", "at least 0"), ("0:0", "are zero")]
)
def test_bad_weights_are_refused(cli, here, step, weights, said):
    Path("text").write_text("u1 a\n")
    system = one_word_lattices("x", {"u1": {1: 1}})
    args = ["."] * (1 + (step == "tune_combination")) + [system, system, "out"]
    outcome = cli(step, "--weights", weights, *(["text", "text"] if step == "rover" else args))
    assert outcome.status == 1 and said in outcome.err


@both_steps
def test_a_forgotten_output_does_not_write_into_a_system(cli, here, step):
    systems = [one_word_lattices(name, {"u1": {1: 1}}) for name in "xy"]
    assert "Name a new directory" in cli(step, ".", *systems).err


def test_words_come_from_the_graph_that_a_system_is_named_for(combine, here):
    for graph in ("graph_big", "graph_small"):
        write_keyed(Path("exp", graph, "words.txt"), {graph: 1})
    for name, word in (("decode_big_dev", "graph_big"), ("decode_dev", "a")):
        system = one_word_lattices(f"exp/{name}", {"u1": {1: 1}})
        assert combine("nbest_rover", ".", system)[0] == {"u1": [word]}


def test_srilm_control_file_sets_each_systems_scores(combine, here):
    for folder in ("x", "y"):
        Path(folder).mkdir()
    Path("x/u1.score.gz").write_bytes(gzip.compress(b"-10 -1 1 <s> a </s>\n-8 -2 2 b -pau-\n"))
    Path("y/u1").write_text("-1 0 1 a\n0 0 1 b\n")
    Path("control").write_text("# two systems\nx 4 0.5 3 0 2\ny 1 0 = 1\n")
    a, b = 10 ** ((-10 - 4 + 0.5) / 2), 10 ** ((-8 - 8 + 1) / 2)
    text, timed = combine("nbest_rover", "-", "control")
    assert text == {"u1": ["a"]}
    assert timed["u1"].confidence == pytest.approx([0.5 * a / (a + b) + 0.5], abs=1e-5)
    _, timed = combine("nbest_rover", "--lmwt", 1, "-", "y")
    assert timed["u1"].confidence == pytest.approx([1 / 1.1], abs=1e-5)


def write_lists(lists):
    for name, text in lists.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def test_a_system_of_a_control_file_that_lacks_a_list_is_skipped(combine, here):
    write_lists({"x/u1": "0 0 1 a\n", "y/u1": "0 0 1 b\n", "y/u2": "0 0 1 c\n"})
    Path("control").write_text("x 8 0 3\ny 8 0 1\n")
    text, timed = combine("nbest_rover", "-", "control")
    assert text == {"u1": ["a"], "u2": ["c"]} and timed["u2"].confidence == [1]
    assert combine("nbest_rover", "--weights", "3:1", "-", "x", "y")[0]["u2"] == []


def test_a_plus_line_adds_its_scores_to_the_next_system(cli, combine, here):
    lists = "-1 0 1 a\n-2 0 1 b\n"
    write_lists({"x/u1": lists, "x/u2": lists, "pron/u1": "-1\n0\n", "dur/u1": "0\n-1\n"})
    Path("control").write_text("pron 4 +\ndur 2 +\nx 1 0 1\nx 1 0 0.5\n")
    text, timed = combine("nbest_rover", "-", "control")
    assert text == {"u1": ["b"], "u2": ["a"]}
    assert timed["u1"].confidence == pytest.approx([(10 / 11 + 0.5 / 11) / 1.5], abs=1e-5)
    Path("pron/u1").write_text("-1\n")
    assert "pron/u1 should have a line" in cli("nbest_rover", "-", "control", "out").err
    Path("control").write_text("x 1 0 1\npron 4 +\n")
    assert "no system follows" in cli("nbest_rover", "-", "control", "out").err


def test_transcripts_of_any_format_are_lists_of_one(combine, here):
    write_lists(
        {
            "plain/u1.txt": "a x c\u00e9\n",
            "subtitles/u1.srt": "1\n00:00:00,000 --> 00:00:03,000\nx b ce\u0301\n",
            "u1.json": '{"text": " a b x", "segments": []}',
            "hyp.trn": "a b y (u1)\n",
            "kaldi": "u1 a b z\n",
        }
    )
    text, _ = combine("nbest_rover", "-", "plain", "subtitles", "u1.json", "hyp.trn", "kaldi")
    assert text == {"u1": ["a", "b", "c\u00e9"]}


@both_steps
def test_an_ensembles_decode_directory_is_one_system(combine, here, step):
    one_word_lattices("ensemble/1", {"u1": {1: 0.9, 2: 0.1}})
    one_word_lattices("ensemble/2", {"u1": {2: 1}})
    one_word_lattices("other", {"u1": {3: 1}})
    write_decoded(Path("ensemble"), Decoded([], ["1", "2"], [3, 1], [[1, 0.5, 0], [1, 1, 0]]))
    text, timed = combine(step, "--weights", "4:1", ".", "ensemble", "other")
    assert text == {"u1": ["a"]}  # the scale of one half turns odds of 9 into odds of 3
    assert timed["u1"].confidence == pytest.approx([0.8 * 0.75 * 0.75], abs=1e-5)


@pytest.mark.parametrize("step", ["nbest_rover", "combine_lattices", "sentence_vote"])
def test_segments_give_a_ctm_of_whole_recordings(cli, combine, here, step):
    one_word_lattices("x", {"u1": {1: 1}, "u2": {2: 1}, "u3": {3: 1}})
    write_lists(
        {
            "data/segments": "u1 left 5.0 6.0\nu2 left 1.0 2.0\nu3 right 0.0 1.0\n",
            "data/reco2file_and_channel": "left call A\nright call B\n",
            "data/text": "u1 a\nu2 b\nu3 a\n",
            "data/stm": "call A s 1.0 2.0 b\ncall A s 5.0 6.0 a\ncall B t 0.0 1.0 a\n",
        }
    )
    combine(step, "--segments", "data/segments", ".", "x")
    lines = [line.split() for line in Path("out/recordings.ctm").read_text().splitlines()]
    assert [" ".join([*fields[:3], fields[4]]) for fields in lines] == [
        "call A 1.000 b",
        "call A 5.000 a",
        "call B 0.000 c",
    ]
    for ref, hyp in itertools.product(("text", "stm"), ("recordings.ctm", "ctm", "text")):
        assert "[ 1 / 3, 0 ins, 0 del" in cli("compute_wer", f"data/{ref}", f"out/{hyp}").out
    if shutil.which("sctk"):
        line = "sctk sclite -r data/stm stm -h out/recordings.ctm ctm -o sum stdout"
        printed = subprocess.run(line.split(), check=True, capture_output=True, text=True).stdout
        assert re.search(r"Sum/Avg *\| +3 +3 \| 66.7 +33.3", printed)
    combine(step, ".", "x")
    assert not Path("out/recordings.ctm").exists()


def test_linear_ranks_are_numeric_and_ids_are_looked_up(combine, here):
    ranks = {"sp-1-1": (1, 5), "sp-1-10": (3, 0), "sp-1-2": (2, 4)}
    write_keyed(Path("x/words"), {key: word for key, (word, _) in ranks.items()})
    write_keyed(Path("x/lm_cost"), {key: cost for key, (_, cost) in ranks.items()})
    write_keyed(Path("x/ac_cost"), dict.fromkeys(ranks, 1.5))
    assert combine("nbest_rover", "--nbest", 2, ".", "x")[0] == {"sp-1": ["b"]}
    assert combine("nbest_rover", ".", "x/words")[0] == {"sp-1": ["c"]}


def test_kaldis_lists_give_the_result_of_their_lattices(combine, an4, expected):
    options = "--lmwt", 16, "--nbest", 10, "data/lang"
    listed, _ = combine("nbest_rover", *options, expected / "decode/tri2b.nbest")
    made, _ = combine("nbest_rover", *options, SYSTEMS[1])
    folded = [{k: [w.replace("OH", "O") for w in t[k]] for k in t} for t in (listed, made)]
    assert compute_wer(*folded).wer < 0.3  # homophones tie for the tenth place


def test_linear_lists_take_times_from_their_alignments(combine, an4, tmp_path):
    key, lattice = next(read_job_table(Path(SYSTEMS[1]), "lat"))
    trellis, name = to_trellis(lattice), f"{key}-1"
    path = best_path(trellis, trellis.costs(1 / 15))
    write_table(tmp_path / "lists/1.ali", [(name, alignment_of(trellis, path))])
    write_keyed(tmp_path / "lists/1.tra", {name: words_of(trellis, path)})
    for table in ("lmwt", "acwt"):
        write_keyed(tmp_path / f"lists/1.{table}", {name: 0})
    shutil.copy("exp/tri2b/final.mdl", tmp_path)
    listed = combine("nbest_rover", "data/lang", tmp_path / "lists")[1][key]
    made = combine("nbest_rover", "--nbest", 1, "data/lang", SYSTEMS[1])[1][key]
    assert listed.words == made.words
    np.testing.assert_allclose(listed[1:], made[1:])


def write_json(name, records):
    Path(name).write_text("".join(json.dumps(record) + "\n" for record in records))
    return name


def test_json_lists_join_in_with_their_times_and_explicit_normalisation(combine, here):
    words = [{"word": " Well-known,", "start": 1, "end": 2}, {"word": " -"}]
    nbest = [{"words": words, "score": np.log(0.3)}, {"text": "Well.", "score": np.log(0.1)}]
    write_json("x.jsonl", [{"id": "u1", "nbest": nbest}, {"id": "u2", "nbest": []}])
    write_json("y.jsonl", [{"id": "u1", "text": "WELL KNOWN"}])
    args = "-", "x.jsonl", "y.jsonl"
    text, timed = combine("nbest_rover", "--normalize", "lower,punctuation", *args)
    assert text == {"u1": ["well", "known"], "u2": []}
    np.testing.assert_allclose(timed["u1"][1:], [[1, 1.5], [1.5, 2], [1, 0.875]])
    assert "well" not in combine("nbest_rover", *args)[0]["u1"]


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("x.jsonl", '{"id": "u2", "nbest": [{"text": "a"'),
        ("x.jsonl", '{"id": "u 2", "text": "a"}'),
        ("x.jsonl", '{"id": "u2", "text": "a", "score": NaN}'),
        ("x.jsonl", '{"id": "u2", "text": "\\ud800"}'),
        ("x.jsonl", '{"id": "u2", "nbest": [{"text": "a"}, {"text": "b"}]}'),
        ("x.jsonl", "[1]"),
        ("x/u1", "-1 a b"),
        ("control", "x 8 0 -1"),
        ("control", "nowhere 8 0 1"),
    ],
)
def test_a_malformed_list_is_named_with_its_line(cli, here, name, line):
    Path("x").mkdir()
    good = {"x.jsonl": '{"id": "u1", "text": "a"}', "x/u1": "-1 -1 1 a", "control": "x"}[name]
    Path(name).write_text(f"{good}\n{line}\n")
    outcome = cli("nbest_rover", "-", name.removesuffix("/u1"), "out")
    assert outcome.status == 1 and f"{name}: line 2" in outcome.err


def test_tuning_finds_the_good_system_and_nbest_rover_repeats_its_result(cli, combine, here):
    random = np.random.default_rng(0)
    truth = {f"u{n}": int(word) for n, word in enumerate(random.integers(1, 4, size=100))}
    write_keyed(Path("dev/text"), {key: "-abc"[word] for key, word in truth.items()})
    one_word_lattices("good", {key: {word: 0.6, word % 3 + 1: 0.4} for key, word in truth.items()})
    one_word_lattices("bad", {key: {random.integers(1, 4): 1} for key in truth})
    out = cli("tune_combination", "dev", ".", "good", "bad", "tuned").out
    good, _, before, after, held_out = (float(line.split()[1]) for line in out.splitlines()[:5])
    assert before > 50 and good == after == held_out == 0
    text, _ = combine("nbest_rover", "--config", "tuned/combination.conf", ".", "good", "bad")
    assert text == read_transcripts(Path("dev/text"))
    assert cli("tune_combination", "dev", ".", "good", "bad", "tuned").out == out


def test_search_seldom_moves_for_noise():
    moves = 0
    for seed in range(20):

        def errors(point, seed=seed):
            return np.random.default_rng([seed, *point]).poisson(0.5, 100)

        search = cross_validated_search(errors, (0, 0), [range(8)] * 2, np.arange(100) % 5)
        moves += search.point != (0, 0)
    assert moves <= 4
