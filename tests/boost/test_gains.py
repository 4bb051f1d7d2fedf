"""On a corpus that is hard enough to cause errors, each technique removes some of them."""

import shutil

import pytest
from conftest import call
from tiny_corpus import LDA, SHORT, blur, wer, write_data

from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.text import read_transcripts
from boostkit.scoring.wer import compute_wer

ONE = ("--nj", 1)
NARROW = "--beam 10 --lattice-beam 4"
SWEEP = "--min-lmwt 5 --max-lmwt 9 --word-ins-penalty 0.0 --stats false"
DECODING = (*ONE, *NARROW.split(), "--scoring-opts", SWEEP)
SMALL = (24, 24)


@pytest.fixture(scope="module")
def root(tiny_root, tmp_path_factory):
    """Noisy speech, with 700 words of new speakers to test on, and a small model in ml/."""
    root = tmp_path_factory.mktemp("gains")
    for seed, (name, speakers, each) in enumerate((("train", 40, 5), ("test", 10, 20)), 10):
        clean = root / "clean" / name
        write_data(clean, [f"{name}{n}" for n in range(speakers)], each, seed, accent=0.3)
        call("compute_cmvn_stats", *ONE, clean)
        blur(clean, root / name, 1.5, seed)
    for name in ("lang", "lang_test"):
        shutil.copytree(tiny_root / name, root / name)
    given = root / "train", root / "lang"
    call("align_si", *ONE, "--retry-beam", 200, *given, tiny_root / "lda", root / "start")
    call("train_lda_mllt", *ONE, *SHORT, *LDA, *SMALL, *given, root / "start", root / "ml")
    call("mkgraph", root / "lang_test", root / "ml", root / "graph")
    call("decode", *DECODING, root / "graph", root / "test", root / "ml/decode")
    assert wer(root / "ml/decode") > 5
    return root


def boost(root, exp, *options):
    given = *SMALL, root / "train", root / "lang", root / "start", exp
    call("train_boost", *ONE, *SHORT, *LDA, "--denlats-opts", NARROW, *options, *given)
    return exp


def test_mmi_lowers_the_error_rate(root, tmp_path):
    given = root / "train", root / "lang"
    call("make_denlats", *ONE, *NARROW.split(), *given, root / "ml", tmp_path / "denlats")
    call("train_mmi", *ONE, *given, root / "ml", tmp_path / "denlats", tmp_path / "mmi")
    call("decode", *DECODING, root / "graph", root / "test", tmp_path / "mmi/decode")
    assert wer(tmp_path / "mmi/decode") < 0.9 * wer(root / "ml/decode")


def test_fmllr_lowers_the_error_rate(root):
    call("decode_fmllr", *DECODING, root / "graph", root / "test", root / "ml/adapted")
    assert wer(root / "ml/adapted") < 0.8 * wer(root / "ml/decode")


def test_an_ensemble_makes_fewer_errors_than_any_of_its_learners(root, tmp_path):
    exp, out = boost(root, tmp_path / "exp", "--mmi-iters", 0), tmp_path / "out"
    given = exp, root / "lang_test", root / "test", out
    call("decode_boost", *ONE, *NARROW.split(), "--lmwt", 7, *given)
    said = read_transcripts(root / "test/text")
    alone = [compute_wer(said, read_transcripts(p)).wer for p in out.glob("*/consensus/text")]
    assert len(alone) == 3 and wer(out) < 0.95 * min(alone)


def test_harmful_mmi_is_left_out(root, tmp_path):
    """Without smoothing, and with so high a bonus for errors, the second update overshoots."""
    options = "--rounds", 1, "--boost", 20, "--mmi-opts", "--tau 0", "--dev-opts", NARROW
    settings = read_ensemble(boost(root, tmp_path, *options, "--dev", root / "test")).settings
    (wers,), (chosen,) = settings["dev_wers"], settings["chosen_iterations"]
    assert wers[2] > 1.3 * wers[0] > 0 and wers[chosen] == min(wers)
    models = [tmp_path / "1" / name for name in ("ml/final.mdl", "mmi/1.mdl", "final.mdl")]
    assert models[2].read_bytes() == models[:2][chosen].read_bytes()
