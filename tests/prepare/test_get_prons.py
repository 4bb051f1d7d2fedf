"""Pronunciation and silence probabilities, by hand and from the tiny corpus's alignments."""

import shutil

import numpy as np
from conftest import call
from numpy.testing import assert_allclose
from tiny_corpus import copy_data, wer, write

from boostkit.formats.text import read_transcripts
from boostkit.graphs.pronunciation_model import Gaps, estimate


def test_the_estimates_follow_the_papers_formulas():
    """One word has the variants 0 and 1. Six sentences are "pause 0", and two are "1 pause"."""
    gaps = Gaps(*np.array([[2, 0, 1, 6], [0, 2, 0, 6], [2, 1, 0, 2], [1, 2, 1, 2]]).T)
    found = estimate(np.array([0, 0]), gaps, max_normalize=False)
    assert found.overall_silence == 0.5
    assert_allclose(found.pronunciation, [7 / 10, 3 / 10])
    assert_allclose(found.silence_after, [1 / 8, 3 / 4, 7 / 10])
    expected_pauses = np.array([6 * 7 / 10, 2 * 7 / 10, 6 / 8 + 2 * 3 / 4])
    assert_allclose(found.correction_after_silence, np.array([8, 2, 4]) / (expected_pauses + 2))
    assert_allclose(
        found.correction_after_word, np.array([2, 4, 8]) / ([8, 4, 10] - expected_pauses)
    )


def test_the_new_lexicon_knows_that_speakers_pause_only_around_sentences(tiny, tmp_path):
    call("get_prons", "train", "lang", "ali", "dict", folder := tmp_path / "dict")
    edges = dict(map(str.split, (folder / "silprob.txt").read_text().splitlines()))
    assert float(edges["<s>"]) > 0.95 and float(edges["</s>_s"]) > 2 > 0.2 > float(edges["</s>_n"])
    rows = map(str.split, (folder / "lexiconp.txt").read_text().splitlines())
    variants = sorted(float(row[1]) for row in rows if row[0] == "DO")
    assert 0.5 < variants[0] <= variants[1] == 1  # the corpus draws the two equally often
    call("prepare_lang", folder, "<UNK>", tmp_path / "tmp", tmp_path / "lang")
    call("format_lm", tmp_path / "lang", "dict/lm.arpa", folder / "lexicon.txt", tmp_path / "test")
    call("mkgraph", tmp_path / "test", "lda", tmp_path / "graph")
    model = shutil.copytree("lda", tmp_path / "lda")
    call("decode", tmp_path / "graph", "test", model / "decode")
    assert wer(model / "decode") < 10


def test_alignments_of_other_transcripts_are_refused(tiny, tmp_path, cli):
    text = read_transcripts((data := copy_data(tiny / "train", tmp_path / "data")) / "text")
    write(data / "text", [" ".join([key, "OAK", *words]) for key, words in text.items()])
    for given, message in ((data, "do not spell"), ("test", "has no alignment")):
        status, _, err = cli("get_prons", given, "lang", "ali", "dict", tmp_path / "dict")
        assert status == 1 and message in err and not (tmp_path / "dict/lexicon.txt").exists()
