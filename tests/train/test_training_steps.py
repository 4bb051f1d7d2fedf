"""The training and decoding steps, from the command line, on the tiny corpus."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from conftest import ROOT, call
from tiny_corpus import (
    LDA,
    SHORT,
    SIZES,
    assert_same_system,
    contents,
    copy_data,
    ones,
    table,
    wer,
    write,
)
from word_graphs import all_paths, words_of

from boostkit import read_object, read_table, write_table
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.store import dataset, feature_cache

TRAINING = {
    "train_mono": ((*SHORT, "--totgauss", 40), ()),
    "train_deltas": ((*SHORT, *SIZES), ("ali",)),
    "train_lda_mllt": ((*SHORT, *LDA, *SIZES), ("ali",)),
    "train_sat": ((*SHORT, "--fmllr-iters", "2 3", *SIZES), ("ali",)),
    "train_mmi": (("--boost", 0.1, "--num-iters", 2, "--tau", 20), ("ali", "denlats")),
}
BOOST = (*SHORT, *LDA, "--rounds", 2, "--mmi-iters", 1)


def train(step, root, out, *options, data=None):
    settings, sources = TRAINING[step]
    call(
        step, *options, *settings, data or root / "train", "lang", *(root / s for s in sources), out
    )
    return out


def decoded_wer(model, lang="lang_test", data="test", step="decode"):
    call("mkgraph", lang, model, model / "graph")
    call(step, model / "graph", data, model / step)
    return wer(model / step)


def best_alignments(directory):
    trellises = {key: to_trellis(lattice) for key, lattice in table(directory, "lat").items()}
    return {k: alignment_of(t, best_path(t, t.costs(0.1))).tolist() for k, t in trellises.items()}


@pytest.fixture(scope="module")
def repeated(tiny_root, tmp_path_factory):
    """Every third utterance twice, and weights of 2 that say the same."""
    root, weights = tmp_path_factory.mktemp("repeated"), ones(tiny_root / "train")
    twice = list(weights)[::3]
    copy_data(tiny_root / "train", root / "train")
    for name in ("text", "utt2spk", "feats.scp"):
        lines = (root / "train" / name).read_text().splitlines()
        again = [line.replace(" ", "x ", 1) for line in lines if line.split()[0] in twice]
        write(root / "train" / name, sorted(lines + again))
    for folder, name in (("ali", "ali"), ("denlats", "lat")):
        shutil.copytree(tiny_root / folder, root / folder)
        items = table(root / folder, name)
        write_table(root / folder / f"{name}.1.gz", items | {f"{k}x": items[k] for k in twice})
        write(root / folder / "num_jobs", [1])
    write_table(root / "two.ark", {key: w * (1 + (key in twice)) for key, w in weights.items()})
    write_table(root / "one.ark", weights)
    return root


@pytest.mark.parametrize("step", TRAINING)
def test_weights_of_one_change_nothing(tiny, repeated, tmp_path, step):
    plain = train(step, tiny, tmp_path / "plain")
    weighted = train(step, tiny, tmp_path / "weighted", "--frame-weights", repeated / "one.ark")
    assert contents(plain) == contents(weighted)


@pytest.mark.parametrize("step", TRAINING)
def test_weight_two_equals_a_repeated_utterance(tiny, repeated, tmp_path, step):
    weighted = train(step, tiny, tmp_path / "weighted", "--frame-weights", repeated / "two.ark")
    assert_same_system(weighted, train(step, repeated, tmp_path / "repeated"))
    with pytest.raises(AssertionError):
        assert_same_system(weighted, train(step, tiny, tmp_path / "plain"))


@pytest.mark.parametrize("step", TRAINING)
def test_training_does_not_depend_on_jobs_shards_or_the_cache(tiny, tmp_path, monkeypatch, step):
    whole = train(step, tiny, tmp_path / "whole", "--nj", 1)
    monkeypatch.setattr(dataset, "SHARD_FRAMES", 900)  # which cuts through speakers
    monkeypatch.setenv("BOOSTKIT_CACHE_MB", "0.05")
    assert_same_system(whole, train(step, tiny, tmp_path / "cut", "--nj", 3))


def test_more_jobs_than_speakers_decode_to_the_same_lattices(tiny, tmp_path):
    shutil.copytree("lda", tmp_path / "lda")
    for nj in (1, 4):
        call("decode", "--nj", nj, "graph", "test", tmp_path / f"lda/{nj}")
    assert (tmp_path / "lda/4/num_jobs").read_text() == "2\n"
    assert best_alignments(tmp_path / "lda/1") == best_alignments(tmp_path / "lda/4")
    assert wer(tmp_path / "lda/4") < 20


@pytest.mark.parametrize(("width", "central"), [(5, 2), (2, 1), (2, 0)])
def test_any_context_window_trains_and_decodes(tiny, tmp_path, width, central):
    context = f"--context-width={width} --central-position={central}"
    model = train("train_deltas", tiny, tmp_path / "model", "--context-opts", context)
    assert read_object(model / "tree")[:2] == (width, central)
    assert decoded_wer(model) < 20


@pytest.mark.parametrize(
    "options",
    [
        ("--position-dependent-phones", "false"),
        ("--num-sil-states", 1, "--num-nonsil-states", 2, "--share-silence-phones", "true"),
    ],
)
def test_other_phone_sets_and_topologies_are_boosted_and_decoded(tiny, tmp_path, options):
    lang, test, mono, exp = (tmp_path / name for name in ("lang", "lang_test", "mono", "exp"))
    call("prepare_lang", *options, "dict", "<UNK>", tmp_path / "tmp", lang)
    call("format_lm", lang, "dict/lm.arpa", "dict/lexicon.txt", test)
    call("train_mono", "--num-iters", 10, "--totgauss", 40, "train", lang, mono)
    call("train_boost", *BOOST, *SIZES, "train", lang, mono, exp)
    call("decode_boost", exp, test, "test", exp / "decode")
    assert wer(exp / "decode") < 20


def test_plp_with_speech_only_normalisation_survives_a_silent_recording(tiny, tmp_path):
    rng, data, tones = np.random.default_rng(0), tmp_path / "data", {"O": 500, "OAK": 1800}
    texts = {f"u{n:02}": list(rng.choice(list(tones), 3)) for n in range(16)}
    data.mkdir()
    for key, words in texts.items():
        parts = [np.zeros(2400)]
        for word in words:
            parts += [np.sin(np.arange(3200) * tones[word] * np.pi / 8000) / 4, np.zeros(2400)]
        audio = np.concatenate(parts) + rng.normal(0, 1e-3, 19200)
        soundfile.write(data / f"{key}.wav", audio * (key != "u00"), 16000)
    write(data / "wav.scp", [f"{key} {data}/{key}.wav" for key in texts])
    write(data / "text", [f"{key} {' '.join(words)}" for key, words in texts.items()])
    write(data / "utt2spk", [f"{key} one" for key in texts])
    write(data / "spk2utt", [f"one {' '.join(texts)}"])
    call("make_plp", data)
    call("compute_cmvn_stats", "--per-utterance", "--speech-only", data)
    call("train_mono", "--num-iters", 10, "--totgauss", 40, data, "lang", tmp_path / "mono")
    call("train_sat", *SHORT, *SIZES, data, "lang", tmp_path / "mono", tmp_path / "sat")
    assert decoded_wer(tmp_path / "sat", data=data, step="decode_fmllr") < 20


def test_numerator_lattices_hold_the_transcript_and_its_alignment(tiny, tmp_path):
    call("align_lats", "train", "lang", "lda", tmp_path / "lats")
    ids, sizes = LangDir(tiny / "lang").words, []
    lattices = table(tmp_path / "lats", "lat")
    for key, *words in map(str.split, (tiny / "train/text").read_text().splitlines()):
        trellis = to_trellis(lattices[key])
        sizes.append(len(paths := all_paths(trellis)))
        assert {words_of(trellis, path) for path in paths} == {tuple(ids[w] for w in words)}
    assert max(sizes) > 1
    best = best_alignments(tmp_path / "lats")
    assert (
        np.mean([best[key] == a.tolist() for key, a in table(tiny / "ali", "ali").items()]) > 0.95
    )


def test_adaptation_fits_unseen_speakers(tiny, sat, tmp_path):
    model = shutil.copytree(sat / "model", tmp_path / "model")
    assert decoded_wer(model, step="decode_fmllr") < 20
    transforms = table(model / "decode_fmllr", "trans")
    assert list(transforms) == ["eve", "fay"]
    assert all(np.abs(matrix - np.eye(6, 7)).max() > 0.05 for matrix in transforms.values())
    call("decode", "--transform-dir", model / "decode_fmllr", model / "graph", "test", model / "d")
    # decode_fmllr only rescores with its last transforms, so a new search may move boundaries.
    searched, rescored = (best_alignments(model / name) for name in ("d", "decode_fmllr"))
    assert np.mean(np.concatenate([np.equal(searched[k], rescored[k]) for k in searched])) > 0.95
    assert wer(model / "d") == wer(model / "decode_fmllr")


def test_lattices_of_an_adapted_model_get_the_transforms_of_align_fmllr(tiny, sat, tmp_path):
    call("align_lats", "train", "lang", sat / "model", tmp_path / "lats")
    assert_same_system(tmp_path / "lats", sat / "ali")


def test_an_adapted_system_is_boosted_and_decoded(tiny, sat, tmp_path):
    call("train_boost", *SHORT, "--rounds", 2, *SIZES, "train", "lang", sat / "ali", tmp_path / "b")
    learners = json.loads((tmp_path / "b/ensemble.json").read_text())["learners"]
    assert [learner["adapted"] for learner in learners] == [True, True]
    call("decode_boost", tmp_path / "b", "lang_test", "test", tmp_path / "decode")
    assert wer(tmp_path / "decode") < 20


def test_a_given_model_is_round_one_and_decodes_alone(tiny, tmp_path):
    exp, before = tmp_path / "exp", contents(tiny / "lda")
    call("train_boost", *BOOST, "--first-model", "lda", *SIZES, "train", "lang", "ali", exp)
    assert (exp / "1/final.mdl").read_bytes() == before["final.mdl"]
    assert contents(tiny / "lda") == before
    exp = exp.rename(tmp_path / "moved [1]")
    call("decode_boost", "--rounds", 1, exp, "lang_test", "test", tmp_path / "decode")
    assert not (tmp_path / "decode/2").exists()
    assert wer(tmp_path / "decode") < 20


def test_untidy_lists_give_the_same_model(tiny, tmp_path):
    data = copy_data(tiny / "train", tmp_path / "data")
    for path in data.iterdir():
        lines = [line.replace(" ", "\t", 1) for line in path.read_text().splitlines()[::-1]]
        path.write_text("\r\n\r\n".join(lines), "utf-16" if path.name == "text" else "utf-8-sig")
    untidy = train("train_deltas", tiny, tmp_path / "untidy", data=data)
    assert contents(untidy) == contents(train("train_deltas", tiny, tmp_path / "clean"))


def test_weights_may_come_in_any_order_as_text_or_through_a_pipe(tiny, repeated, tmp_path):
    weights = dict(read_table(repeated / "two.ark")) | {"stranger": np.ones(3, np.float32)}
    write_table(f"ark,t:{tmp_path}/w.txt", reversed(weights.items()))
    piped = train(
        "train_mmi", tiny, tmp_path / "a", "--frame-weights", f"ark:cat {tmp_path}/w.txt|"
    )
    stored = train("train_mmi", tiny, tmp_path / "b", "--frame-weights", repeated / "two.ark")
    assert contents(piped) == contents(stored)


@pytest.mark.parametrize("step", ["align_si", "align_lats"])
def test_empty_and_unknown_words_align_and_an_impossible_transcript_is_listed(
    tiny, tmp_path, cli, step
):
    data = copy_data(tiny / "train", tmp_path / "data")
    odd = ["ann-00", "ann-01 BAD ZEBRA", "ann-02" + " BID" * 90]
    write(data / "text", odd + (data / "text").read_text().splitlines()[3:])
    status, _, err = cli(step, "--retry-beam", 400, data, "lang", "lda", tmp_path / "out")
    assert status == 0
    assert "ZEBRA (1)" in err
    aligned = table(tmp_path / "out", "ali" if step == "align_si" else "lat")
    assert set(ones(data)) - set(aligned) == {"ann-02"}
    assert (tmp_path / "out/log/align.skipped").read_text().startswith("ann-02 ")


def test_a_job_whose_utterances_are_all_skipped_keeps_its_number(tiny, tmp_path):
    data = copy_data(tiny / "train", tmp_path / "data")
    write(data / "utt2spk", [*(data / "utt2spk").read_text().splitlines(), "zed-00 zed"])
    call("align_fmllr", "--nj", 5, data, "lang", "lda", tmp_path / "ali")
    assert (tmp_path / "ali/num_jobs").read_text() == "5\n"
    assert len(table(tmp_path / "ali", "ali")) == 64


def test_only_changed_inputs_or_options_redo_a_step(tiny, tmp_path, cli):
    data, weights = copy_data(tiny / "train", tmp_path / "data"), ones(tiny / "train")

    def is_redone(*options):
        given = ("--frame-weights", tmp_path / "w.ark", *SHORT, *options, *SIZES)
        status, _, err = cli("train_deltas", *given, data, "lang", "ali", tmp_path / "exp")
        assert status == 0
        return "up to date" not in err

    write_table(tmp_path / "w.ark", weights)
    assert [is_redone(), is_redone(), is_redone("--beam", 9), is_redone()] == [1, 0, 1, 1]
    write_table(tmp_path / "w.ark", weights | {"ann-00": weights["ann-00"] * 2})
    assert [is_redone(), is_redone()] == [True, False]
    (data / "text").write_text((data / "text").read_text().replace("BAD", "BID", 1))
    assert is_redone()
    (tmp_path / "exp/tree").unlink()
    assert is_redone()


def test_a_copied_experiment_is_still_up_to_date(tiny, sat, repeated, tmp_path, cli):
    def run(root):
        ali, given = root / "ali", ("--frame-weights", root / "w.ark", "train", "lang")
        outcomes = [
            cli("align_fmllr", *given, sat / "model", ali),
            cli("train_sat", *SHORT, *SIZES, *given, ali, root / "sat"),
            cli("make_denlats", "--transform-dir", ali, "train", "lang", ali, root / "denlats"),
            cli("train_mmi", *given, ali, root / "denlats", root / "mmi"),
        ]
        return [(status, "up to date" in err) for status, _, err in outcomes]

    (tmp_path / "here").mkdir()
    shutil.copyfile(repeated / "two.ark", tmp_path / "here/w.ark")
    assert run(tmp_path / "here") == [(0, False)] * 4
    assert run(shutil.copytree(tmp_path / "here", tmp_path / "over there")) == [(0, True)] * 4


def test_redoing_a_step_leaves_nothing_of_the_earlier_result(tiny, sat, tmp_path):
    out = shutil.copytree(sat / "ali", tmp_path / "out")
    call("align_si", "--nj", 1, "train", "lang", "mono", out)
    call("align_si", "--nj", 1, "train", "lang", "mono", tmp_path / "fresh")
    assert contents(out) == contents(tmp_path / "fresh")


def test_a_model_that_another_step_replaced_is_not_up_to_date(tiny, tmp_path):
    wanted = contents(train("train_lda_mllt", tiny, tmp_path))["final.mdl"]
    (tmp_path / "final.mdl").write_bytes(wanted[:-99] + bytes(99))
    assert contents(train("train_lda_mllt", tiny, tmp_path))["final.mdl"] == wanted


def test_a_single_alignment_pass_keeps_no_features(tiny, tmp_path, monkeypatch):
    feature_cache.clear()
    monkeypatch.setattr(feature_cache, "clear", lambda: None)
    call("align_si", "train", "lang", "lda", tmp_path)
    assert not feature_cache._entries


def test_words_in_legacy_encodings_come_through_boosting_unchanged(tiny, tmp_path, cli):
    """Some are not in the lexicon, which one run says once."""
    latin, gbk = "voilà".encode("latin-1"), "厖".encode("gbk")
    dictionary, data = shutil.copytree("dict", tmp_path / "dict"), tmp_path / "data"
    for path in (copy_data(tiny / "train", data) / "text", *dictionary.glob("l*")):
        path.write_bytes(path.read_bytes().replace(b"BAD", latin).replace(b"KID", gbk))
    (data / "text").write_bytes((data / "text").read_bytes().replace(b"OAK", b"\xe9", 1))
    lang, test, exp = (tmp_path / name for name in ("lang", "lang_test", "exp"))
    call("prepare_lang", dictionary, "<UNK>", tmp_path / "tmp", lang)
    call("format_lm", lang, dictionary / "lm.arpa", dictionary / "lexicon.txt", test)
    status, _, err = cli("train_boost", *BOOST, *SIZES, data, lang, "ali", exp)
    assert (status, err.count("of words are not in")) == (0, 1)
    call("decode_boost", exp, test, data, exp / "decode")
    assert wer(exp / "decode") < 20
    for name in ("text", "ctm"):
        assert {latin, gbk} <= set((exp / "decode" / name).read_bytes().split())


def test_a_recipes_decode_config_serves_every_search(tiny, tmp_path):
    write(tmp_path / "decode.config", ["beam=11.0 # decoding", "first_beam=8.0", "lattice_beam=2"])
    config, model = ("--config", tmp_path / "decode.config"), shutil.copytree("lda", tmp_path / "m")
    call("decode", "--beam", 11, "--lattice-beam", 2, "graph", "test", model / "typed")
    call("decode", *config, "graph", "test", model / "read")
    assert (model / "typed/lat.1.gz").read_bytes() == (model / "read/lat.1.gz").read_bytes()
    call("decode_fmllr", *config, "graph", "test", model / "fmllr")
    call("make_denlats", *config, "test", "lang", model, tmp_path / "denlats")


def test_the_drop_in_recipe_boosts_a_recipe_directory(tiny, tmp_path):
    for name in ("train", "test", "lang", "lang_test"):
        shutil.copytree(name, tmp_path / "data" / name)
    for name, target in (("lda", "lda"), ("ali", "exp/tri2b_ali")):
        shutil.copytree(name, tmp_path / target)
    options = ["--model", "lda", "--rounds", "2", "--leaves", "36", "--gaussians", "70"]
    options += ["--train-opts", "--num-iters 6 --max-iter-inc 3 --dim 6", "--workdir", tmp_path]
    environment = os.environ | {"BOOSTKIT_PYTHON": sys.executable}
    subprocess.run([ROOT / "egs/dropin/run.sh", *options], env=environment, check=True)
    assert wer(tmp_path / "exp/boost/decode_test") < 20
    first = (tmp_path / "exp/boost/1/final.mdl").read_bytes()
    assert first == (tiny / "lda/final.mdl").read_bytes()


def test_scoring_only_the_pdfs_in_the_beam_gives_the_same_lattices(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("boostkit.pipeline.decode.learner_search.MANY_GAUSSIANS", 0)
    call("make_denlats", "train", "lang", "lda", tmp_path)
    wanted = table(tiny / "denlats", "lat")
    for key, lattice in table(tmp_path, "lat").items():
        assert lattice.word.tolist() == wanted[key].word.tolist()
        np.testing.assert_allclose(lattice.acoustic_cost, wanted.pop(key).acoustic_cost, atol=0.1)
    assert not wanted


def test_denominator_lattices_that_a_narrow_beam_loses_get_a_second_search(
    tiny, tmp_path, monkeypatch
):
    given = "--beam", 0.5, "--min-active", 1, "train", "lang", "lda"
    call("make_denlats", *given, tmp_path / "retried")
    assert len(table(tmp_path / "retried", "lat")) == 64
    monkeypatch.setattr("boostkit.pipeline.decode.learner_search._ALIVE", 1)
    monkeypatch.setattr("boostkit.pipeline.decode.learner_search._WIDER", 1)
    call("make_denlats", *given, tmp_path / "once")
    assert len(table(tmp_path / "once", "lat")) < 64
