"""Kaldi's own programs and scripts, run on what boostkit writes. Needs KALDI_ROOT."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from conftest import call
from numpy.testing import assert_allclose
from tiny_corpus import LDA, LEXICON, SHORT, SIZES, arpa_lines, copy_data, ones, table, wer, write

from boostkit import compute_wer, read_object, read_table
from boostkit.formats.own.ensemble import Ensemble, LearnerEntry, write_record

BRIEF = "--num-iters 4 --max-iter-inc 2 --realign-iters 2"


@pytest.fixture
def kaldi(kaldi_env, tiny, tmp_path, monkeypatch):
    """Run shell lines in a Kaldi recipe directory, all of whose contents boostkit made."""
    scripts = Path(kaldi_env["KALDI_ROOT"], "egs/wsj/s5")
    for name in ("steps", "utils"):
        (tmp_path / name).symlink_to(scripts / name)
    (tmp_path / "local").mkdir()
    (tmp_path / "local/score.sh").symlink_to(scripts / "steps/scoring/score_kaldi_wer.sh")
    write(tmp_path / "path.sh", [])
    for name in ("train", "test"):
        copy_data(tiny / name, tmp_path / name)
    for name in ("lang", "lang_test", "mono", "tri", "lda", "ali", "denlats", "graph"):
        shutil.copytree(tiny / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)

    def run(*lines):
        command = ["bash", "-eo", "pipefail", "-c", "\n".join(lines)]
        done = subprocess.run(command, env=kaldi_env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def best_paths(kaldi, directory):
    return kaldi(
        f"gunzip -c {directory}/lat.*.gz | lattice-best-path --acoustic-scale=0.1 ark:- ark,t:-"
    )


def agreement(ours, theirs):
    found, wanted = table(Path(ours), "ali"), table(Path(theirs), "ali")
    return np.concatenate([found[key] == wanted[key] for key in wanted]).mean()


def test_lang_directories_are_valid(kaldi):
    for lang in ("lang", "lang_test"):
        assert "SUCCESS" in kaldi(f"utils/validate_lang.pl {lang}").splitlines()[-1]


@pytest.mark.parametrize("step", ["make_mfcc", "make_plp"])
def test_features_and_their_statistics_are_valid(kaldi, step):
    rng, keys = np.random.default_rng(0), ["a-1", "a-2", "b-1"]
    for key in keys:
        soundfile.write(f"{key}.wav", rng.normal(0, 0.1, 8000), 16000)
    write(Path("audio/wav.scp"), [f"{key} {key}.wav" for key in keys])
    write(Path("audio/utt2spk"), [f"{key} {key[0]}" for key in keys])
    call("fix_data_dir", "audio")
    call(step, "audio")
    call("compute_cmvn_stats", "audio")
    kaldi(
        "utils/validate_data_dir.sh --no-text audio",
        "apply-cmvn --utt2spk=ark:audio/utt2spk scp:audio/cmvn.scp scp:audio/feats.scp ark:cmn.ark",
    )
    raw = dict(read_table("audio/feats.scp"))["b-1"]
    assert_allclose(dict(read_table("cmn.ark"))["b-1"], raw - raw.mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("system", ["mono", "tri", "lda"])
def test_models_and_trees_align_as_they_do_here(kaldi, system):
    kaldi(f"steps/align_si.sh --nj 2 train lang {system} theirs")
    call("align_si", "train", "lang", system, "ours")
    assert agreement("ours", "theirs") > 0.99


def test_training_goes_on_from_our_alignments(kaldi):
    call("align_si", "--nj", 3, "train", "lang", "lda", "three")
    kaldi(
        f"steps/train_deltas.sh {BRIEF} 36 70 train lang three next",
        "utils/mkgraph.sh lang_test next next/graph",
    )
    call("decode", "next/graph", "test", "next/decode")
    assert wer(Path("next/decode")) < 20


def test_both_decoders_agree_on_both_graphs(kaldi):
    kaldi("utils/mkgraph.sh lang_test lda their_graph")
    for graph in ("graph", "their_graph"):
        kaldi(f"steps/decode.sh --nj 2 --skip-scoring true {graph} test lda/kaldi_{graph}")
        call("decode", "--skip-scoring", graph, "test", f"lda/boostkit_{graph}")
    found = [best_paths(kaldi, directory) for directory in Path("lda").glob("*_graph")]
    assert (len(found), len(set(found)), found[0].count("\n")) == (4, 1, 24)


def test_scoring_our_lattices_gives_our_figure(kaldi):
    call("decode", "--beam", 5, "graph", "test", "lda/decode")
    ours = wer(Path("lda/decode"))
    shutil.rmtree("lda/decode/scoring_kaldi")
    kaldi("rm -f lda/decode/wer_*", "local/score.sh --stats false test graph lda/decode")
    assert wer(Path("lda/decode")) == ours


def test_boosted_mmi_on_our_alignments_and_lattices_gives_our_model(kaldi):
    given = "--boost 0.1 --num-iters 1 --tau 20 train lang ali denlats"
    kaldi(f"steps/train_mmi.sh {given} theirs")
    call("train_mmi", *given.split(), "ours")
    ours, theirs = (read_object(f"{name}/final.mdl").mixtures for name in ("ours", "theirs"))
    step = np.abs(ours.means - read_object("ali/final.mdl").mixtures.means)
    gap = np.abs(ours.means - theirs.means)
    assert step.max() > 0.01 and (gap.max(axis=1) < 2e-3).mean() > 0.8
    # Where a variance limits the step, Kaldi finds that limit only to within a tenth.
    assert (gap < 2e-3 + 0.1 * step).all()


def test_pronunciation_and_silence_probabilities_are_those_of_kaldis_scripts(kaldi, tiny):
    """The scripts round to two decimals. Unlike the paper, they also predict no pause before a
    sentence's first word when they compute its corrections, so those pairs get their due here.
    """
    shutil.copytree(tiny / "dict", "dict")
    kaldi("steps/get_prons.sh train lang ali")
    call("get_prons", "train", "lang", "ali", "dict", "ours")
    names = [Path(f"ali/{name}_counts_nowb.txt") for name in ("pron", "sil", "pron_bigram")]
    kaldi(f"utils/dict_dir_add_pronprobs.sh dict {' '.join(map(str, names))} theirs")

    def numbers(path, first, count):
        rows = map(str.split, Path(path).read_text().splitlines())
        return {
            " ".join(row[:first] + row[first + count :]): np.float64(row[first : first + count])
            for row in rows
        }

    ours, theirs = (numbers(f"{side}/silprob.txt", 1, 1) for side in ("ours", "theirs"))
    assert_allclose([ours[key] for key in theirs], [*theirs.values()], rtol=0.02, atol=0.005)
    opening = theirs["<s>"][0]
    ours, theirs = (numbers(f"{side}/lexiconp_silprob.txt", 1, 4) for side in ("ours", "theirs"))
    gaps, pairs = numbers(names[1], 0, 4), numbers(names[2], 0, 1)
    assert ours.keys() == theirs.keys() and len(gaps) > 7
    for key, wanted in theirs.items():
        observed = gaps.get(key, np.zeros(4))[:2] + 2
        lacking = opening * pairs.get(f"<s> {key}", 0) * np.array([1, -1])
        wanted[2:] = observed / (observed / wanted[2:] + lacking)
        assert_allclose(ours[key], wanted, rtol=0.02, atol=0.005)
    kaldi("utils/validate_dict_dir.pl ours")


def test_numerator_lattices_give_the_transcripts(kaldi):
    call("align_lats", "train", "lang", "lda", "lats")
    wanted = kaldi("utils/sym2int.pl -f 2- lang/words.txt train/text")
    assert best_paths(kaldi, "lats").split() == wanted.split()


def test_an_adapted_system_aligns_and_decodes(kaldi):
    call("train_sat", "--nj", 2, *SHORT, "--fmllr-iters", 2, *SIZES, "train", "lang", "ali", "sat")
    call("align_fmllr", "--nj", 2, "train", "lang", "sat", "ours")
    kaldi(
        "steps/align_fmllr.sh --nj 2 train lang sat theirs",
        f"steps/train_sat.sh {BRIEF} --fmllr-iters 2 36 70 train lang ours next",
        "utils/mkgraph.sh lang_test sat sat/graph",
        "steps/decode_fmllr.sh --nj 2 --skip-scoring true sat/graph test sat/decode",
    )
    assert agreement("ours", "theirs") > 0.99
    theirs = table(Path("theirs"), "trans")
    for speaker, transform in table(Path("ours"), "trans").items():
        assert_allclose(transform, theirs[speaker], atol=0.05)
    call("score", "test", "sat/graph", "sat/decode")
    assert wer(Path("sat/decode")) < 20


def test_frame_weights_scale_posteriors(kaldi):
    call("get_frame_weights", "train", "lang", "ali", "ali", "denlats", "w")
    kaldi(
        "gunzip -c ali/ali.*.gz | ali-to-post ark:- ark:- |"
        " weight-post ark:- scp:w/weights.scp ark:p.ark"
    )
    weights, posteriors = dict(read_table("w/weights.scp")), dict(read_table("p.ark"))
    assert list(posteriors) == list(ones(Path("train")))
    for key, posterior in posteriors.items():
        assert_allclose(posterior.weights, weights[key], rtol=1e-6)


def test_each_learner_is_a_model_directory(kaldi):
    options = (*SHORT, *LDA, "--rounds", 2, "--mmi-iters", 1)
    call("train_boost", *options, *SIZES, "train", "lang", "ali", "exp")
    for learner in ("exp/1", "exp/2"):
        kaldi(
            f"utils/mkgraph.sh lang_test {learner} {learner}/g",
            f"steps/decode.sh --nj 2 --skip-scoring true {learner}/g test {learner}/d",
        )
    call("nbest_rover", "lang_test", "exp/1/d", "exp/2/d", "both")
    assert float(kaldi("compute-wer ark:test/text ark:both/text").split()[1]) < 20


@pytest.mark.parametrize(
    "options",
    [
        "--cmvn-opts '--norm-vars=true' --delta-opts '--delta-window=3'",
        "--context-opts '--context-width=5 --central-position=2'",
    ],
)
def test_kaldis_systems_with_other_options_align_alike_and_are_boosted(kaldi, options):
    kaldi(
        f"steps/train_deltas.sh {BRIEF} {options} 36 70 train lang ali model",
        "steps/align_si.sh --nj 4 train lang model theirs",
    )
    call("align_si", "train", "lang", "model", "ours")
    assert agreement("ours", "theirs") > 0.99
    given = (*SHORT, *LDA, "--rounds", 2, "--first-model", "model")
    call("train_boost", *given, *SIZES, "train", "lang", "theirs", "exp")
    call("decode_boost", "exp", "lang_test", "test", "exp/decode")
    assert wer(Path("exp/decode")) < 20


def test_a_lang_directory_of_kaldis_subwords_gives_whole_words(kaldi, tiny):
    """Each word's first phone is a piece, and its other phones are another."""
    shutil.copytree(tiny / "dict", "dict", ignore=shutil.ignore_patterns("lexiconp.txt"))
    entries, said = {"<UNK> SPN", "O o"}, [["O"]]
    for word, ways in LEXICON.items():
        for first, _, rest in (way.partition(" ") for way in ways if word != "O"):
            entries |= {f"{word[0]}@@ {first}", f"{word[1:]} {rest}"}
            said.append([f"{word[0]}@@", word[1:]])
    write(Path("dict/lexicon.txt"), sorted(entries))
    write(Path("pieces.arpa"), arpa_lines([a + b for a in said for b in said], 2))
    kaldi(
        "utils/subword/prepare_lang_subword.sh --phone-symbol-table lang/phones.txt"
        " dict '<UNK>' tmp pieces",
        "arpa2fst --disambig-symbol=#0 --read-symbol-table=pieces/words.txt pieces.arpa"
        " pieces/G.fst",
        "utils/mkgraph.sh pieces lda lda/their_graph",
    )
    shutil.copytree("lda", "exp/1")
    write_record(Path("exp/ensemble.json"), Ensemble("anyboost", [LearnerEntry("1", 1, False)], {}))
    call("decode_boost", "--nj", 1, "exp", "pieces", "test", "exp/decode")
    assert compute_wer("test/text", "exp/decode/text").wer < 15
    assert {line.split()[4] for line in Path("exp/decode/ctm").read_text().splitlines()} == {
        *LEXICON
    }
    call("decode", "--nj", 1, "lda/their_graph", "test", "lda/decode")
    assert wer(Path("lda/decode")) < 15
