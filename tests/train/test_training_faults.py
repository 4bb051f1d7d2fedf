"""Bad input gets one paragraph and status 1, and changes nothing."""

import itertools
import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from tiny_corpus import SHORT, contents, copy_data, ones, table, write, write_data

from boostkit import read_table, write_table

COMMANDS = {
    "train_mono": "train lang out",
    "train_deltas": "36 70 train lang ali out",
    "train_lda_mllt": "--dim 6 36 70 train lang ali out",
    "train_sat": "36 70 train lang ali out",
    "train_mmi": "train lang ali denlats out",
    "train_boost": "--dim 6 36 70 train lang ali out",
    "train_state_boost": "train lang ali out",
    "train_rnn": "train lang ali out",
    "train_hybrid_boost": "--method frame-anyboost train lang ali out",
    "align_si": "train lang ali out",
    "align_fmllr": "train lang ali out",
    "align_lats": "train lang ali out",
    "make_denlats": "train lang ali out",
    "get_frame_weights": "train lang ali ali denlats out",
    "decode": "graph train lda/out",
    "decode_fmllr": "graph train lda/out",
}
WEIGHTED = [name for name in COMMANDS if name.startswith("train")] + ["align_fmllr"]
NETS = ["train_rnn", "train_hybrid_boost"]
FROM_ALIGNMENTS = ["train_deltas", "train_state_boost", *NETS]


@pytest.fixture
def here(tiny, tmp_path, monkeypatch):
    """A copy to damage, in which the decode directory holds an earlier result."""
    copy_data(tiny / "train", tmp_path / "train")
    for name in ("lang", "ali", "denlats", "graph", "lda"):
        shutil.copytree(tiny / name, tmp_path / name)
    shutil.copytree(tiny / "denlats", tmp_path / "lda/out")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def refuses(here, tiny, cli):
    def check(step, *words, options=()):
        if step in NETS and not find_spec("torch"):
            pytest.skip("the extra nnet is not installed")
        earlier = "mono" if step.startswith("train") else "ali"
        shutil.copytree(tiny / earlier, here / "out", dirs_exist_ok=True)
        before = contents(here)
        status, _, err = cli(step, *options, *COMMANDS[step].split())
        assert status == 1, err
        assert "Traceback" not in err
        for word in words:
            assert word in err.splitlines()[-1]
        assert contents(here) == before
        assert not list(here.rglob("*.work"))

    return check


def replace_features(here, change):
    features = {key: change(key, rows) for key, rows in read_table(here / "train/feats.scp")}
    write_table("ark,scp:new.ark,train/feats.scp", features)


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])


@pytest.mark.parametrize(
    ("step", "name"),
    [
        *((step, "train/feats.scp") for step in COMMANDS),
        *(("train_mono", f"train/{name}") for name in ("text", "utt2spk", "cmvn.scp")),
        *(("train_mono", f"lang/{name}") for name in ("L.fst", "topo", "words.txt", "oov.int")),
        *itertools.product(FROM_ALIGNMENTS, ("ali/final.mdl", "ali/tree", "ali/ali.2.gz")),
        *itertools.product(NETS, ("lang/L.fst", "train/text")),
        ("train_deltas", "lang/phones/roots.int"),
        ("train_mmi", "denlats/lat.2.gz"),
        ("train_mmi", "ali/tree"),
        ("make_denlats", "lang/L_disambig.fst"),
        ("decode", "graph/HCLG.fst"),
        ("decode", "lda/final.mdl"),
        ("decode", "graph/words.txt"),
    ],
)
def test_a_missing_file_is_named(here, refuses, step, name):
    (here / name).unlink()
    refuses(step, name)


@pytest.mark.parametrize(
    ("step", "name"),
    [
        *itertools.product(FROM_ALIGNMENTS, ("ali/ali.2.gz", "ali/final.mdl")),
        ("train_sat", "ali/final.mat"),
        ("align_si", "ali/final.mdl"),
        ("align_si", "ali/tree"),
        ("align_si", "lang/L.fst"),
        ("train_mmi", "denlats/lat.2.gz"),
        ("get_frame_weights", "denlats/lat.1.gz"),
        ("decode", "graph/HCLG.fst"),
    ],
)
def test_a_cut_file_is_named(here, refuses, step, name):
    cut(here / name)
    refuses(step, name)


@pytest.mark.parametrize("step", ["train_mono", "train_mmi", "decode"])
def test_a_cut_feature_archive_is_named_with_the_key(here, refuses, step):
    replace_features(here, lambda key, rows: rows)
    (here / "new.ark").write_bytes((here / "new.ark").read_bytes()[:-10])
    refuses(step, "new.ark", "dan-15")


@pytest.mark.parametrize("step", WEIGHTED)
@pytest.mark.parametrize("fault", ["missing", "short", "negative", "nan", "inf", "matrix", "cut"])
def test_wrong_weights_are_refused_by_utterance(here, refuses, step, fault):
    weights = ones(here / "train")
    right = weights.pop("bob-03")
    wrong = {"short": right[1:], "negative": -right, "nan": right * np.nan, "inf": right * np.inf}
    if fault != "missing":
        weights["bob-03"] = (wrong | {"matrix": right[:, None], "cut": right})[fault]
    write_table("w.ark", weights)
    if fault == "cut":
        (here / "w.ark").write_bytes((here / "w.ark").read_bytes()[:-10])
    types = ("matrix", "vector") * (fault == "matrix")
    refuses(step, "w.ark", "bob-03", *types, options=("--frame-weights", "ark:w.ark"))


@pytest.mark.parametrize("step", FROM_ALIGNMENTS)
def test_weights_that_are_absent_or_all_zero_are_refused(here, refuses, step):
    refuses(step, "w.ark", options=("--frame-weights", "ark:w.ark"))
    write_table("w.ark", {key: 0 * w for key, w in ones(here / "train").items()})
    refuses(step, "w.ark", "zero", options=("--frame-weights", "ark:w.ark"))


def test_weights_far_from_mean_one_get_a_warning(here, cli):
    write_table("w.ark", {key: w / 1000 for key, w in ones(here / "train").items()})
    status, _, err = cli("train_mono", *SHORT, "--frame-weights", "w.ark", "train", "lang", "out")
    assert status == 0
    assert "warning: w.ark: the mean weight is 0.001" in err


@pytest.mark.parametrize("step", [*FROM_ALIGNMENTS, "train_mmi", "get_frame_weights"])
def test_alignments_of_another_tree_are_refused(tiny, here, refuses, step):
    for job in (1, 2):
        shutil.copyfile(tiny / f"mono/ali.{job}.gz", f"ali/ali.{job}.gz")
    refuses(step, "ali/ali.1.gz", "another tree")


@pytest.mark.parametrize("step", ["train_mmi", "get_frame_weights"])
@pytest.mark.parametrize("has_tree", [True, False])
def test_lattices_of_another_tree_are_refused(tiny, here, refuses, step, has_tree):
    shutil.rmtree("ali")
    shutil.copytree(tiny / "tri", "ali")
    if not has_tree:  # as Kaldi leaves them
        (here / "denlats/tree").unlink()
    refuses(step, "denlats", "another tree", "in ali")


@pytest.mark.parametrize("has_count", [True, False])
def test_a_graph_of_another_tree_is_refused(tiny, here, refuses, has_count):
    (here / "lda/final.mat").unlink()
    for name in ("final.mdl", "tree"):
        shutil.copyfile(tiny / "tri" / name, here / "lda" / name)
    if not has_count:
        (here / "graph/num_pdfs").unlink()
    refuses("decode", "graph", "another tree", "in lda")


@pytest.mark.parametrize(
    "step", ["align_si", "train_sat", "train_mmi", "make_denlats", "decode", *FROM_ALIGNMENTS[1:]]
)
def test_features_of_another_dimension_are_refused(here, refuses, step):
    replace_features(here, lambda key, rows: rows[:, :4])
    refuses(step, "final.mat", "train")


@pytest.mark.parametrize("step", ["train_mono", "decode", *FROM_ALIGNMENTS[1:]])
@pytest.mark.parametrize("change", [lambda rows: rows[:, :4], lambda rows: rows * np.nan])
def test_one_odd_utterance_is_named(here, refuses, step, change):
    replace_features(here, lambda key, rows: change(rows) if key == "cat-05" else rows)
    refuses(step, "train/feats.scp", "cat-05")


@pytest.mark.parametrize("step", [*FROM_ALIGNMENTS, "train_mmi"])
def test_alignments_of_other_features_are_refused(here, refuses, step):
    replace_features(here, lambda key, rows: rows[1:] if key == "cat-05" else rows)
    refuses(step, "ali/ali.2.gz", "cat-05", "train/feats.scp")


def test_lattices_of_other_features_are_refused(here, refuses):
    lattices, lengths = table(here / "denlats", "lat"), ones(here / "train")
    other = next(key for key in lengths if len(lengths[key]) != len(lengths["cat-05"]))
    write_table("denlats/lat.1.gz", lattices | {"cat-05": lattices[other]})
    write(here / "denlats/num_jobs", [1])
    refuses("train_mmi", "denlats/lat.", "cat-05")


@pytest.mark.parametrize(
    ("change", "cause"),
    [(str.lower, "upper and lower case"), (lambda word: f"{word},", "punctuation")],
)
def test_mostly_unknown_words_stop_with_the_likely_cause(here, refuses, change, cause):
    rows = map(str.split, (here / "train/text").read_text().splitlines())
    write(here / "train/text", [" ".join([key, *map(change, words)]) for key, *words in rows])
    refuses("train_mono", "train/text", "100.0%", cause)


@pytest.mark.parametrize("step", ["train_mono", "align_si", "make_denlats"])
def test_a_step_that_would_skip_too_much_stops_before_the_work(here, refuses, step):
    write(here / "train/text", (here / "train/text").read_text().splitlines()[:30])
    refuses(step, "34 of 64", "not in text", options=("--cmd", "false"))  # so no job may run


def test_transforms_of_other_speakers_are_refused(here, refuses):
    write_table("ali/trans.1", {"ann": np.eye(6, 7, dtype=np.float32)})
    write_table("ali/trans.2", {})
    refuses("train_mmi", "ali/trans.", "bob")
    refuses("decode", "ali/trans.", "bob", options=("--transform-dir", "ali"))


@pytest.mark.parametrize("step", ["align_si", "decode", "make_denlats"])
def test_a_transform_directory_without_transforms_is_refused(refuses, step):
    refuses(step, "denlats/trans.1", options=("--transform-dir", "denlats"))


def test_an_input_directory_is_refused_as_output(here, cli):
    before = contents(here)
    for target in ("ali", "train", "lang"):
        status, _, err = cli("train_deltas", 36, 70, "train", "lang", "ali", target)
        assert (status, "also an input" in err) == (1, True)
    assert contents(here) == before


def test_constant_features_never_put_nan_in_a_model(tiny, tmp_path, cli):
    write_data(tmp_path, ["ann"], 12, seed=3)
    features = {key: rows * 0 for key, rows in read_table(tmp_path / "feats.scp")}
    write_table(f"ark,scp:{tmp_path}/feats.ark,{tmp_path}/feats.scp", features)
    assert cli("compute_cmvn_stats", tmp_path).status == 0
    mono, lda, given = tmp_path / "mono", tmp_path / "lda", (*SHORT, "--retry-beam", 400)
    # Writing a model checks that it is finite.
    assert cli("train_mono", *given, "--norm-vars", tmp_path, "lang", mono).status == 0
    assert cli("train_lda_mllt", *given, "--dim", 6, 9, 20, tmp_path, "lang", mono, lda).status == 0
    assert cli("train_sat", *given, 9, 20, tmp_path, "lang", lda, tmp_path / "sat").status == 0
