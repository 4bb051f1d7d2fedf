"""Tuned settings are checked on the lists that decoding would give."""

import pytest
from word_graphs import lattice_of

from boostkit.formats.kaldi.lattice import FINAL
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.text import write_lines
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions
from boostkit.pipeline.combine.tuner import Tuner


@pytest.mark.parametrize(("third", "wer", "lmwt"), [(40.2, 100.0, 15.0), (90.0, 0.0, 20.25)])
def test_an_lm_weight_that_only_wins_on_the_lists_of_another_is_dropped(tmp_path, third, wer, lmwt):
    """Above a weight of 20, 'a' overtakes 'b'. But 'c', which the lists lack, may overtake both."""
    arcs = [(0, 1, 2, 2, 0, []), (0, 1, 1, 1, 20, []), (0, 1, 3, 0, third, [])]
    lattice = lattice_of([*arcs, (1, FINAL, 0, 0, 0, [])])
    write_table((system := tmp_path / "decode") / "lat.1.gz", {"u": lattice})
    write_lines(tmp_path / "words.txt", ["<eps> 0", "a 1", "b 2", "c 3"])
    write_lines(tmp_path / "data/text", ["u a"])
    tuner, start = Tuner(tmp_path / "data", tmp_path), NbestRoverOptions(lmwt=15.0, nbest=2)
    assert tuner.tune([system], start).wer == 0
    fit = tuner.tune_and_check([system], start)
    assert (fit.wer, fit.options.lmwt) == (wer, lmwt)
    assert tuner.score([system], fit.options).wer == wer


@pytest.mark.parametrize(("easy", "is_hard"), [(0, True), (40, False)])
def test_characters_count_only_where_most_words_are_wrong(tmp_path, easy, is_hard):
    """The language model prefers a wrong word to one that is wrong in a single letter."""

    def lattice(*choices):
        return lattice_of([*((0, 1, *choice, []) for choice in choices), (1, FINAL, 0, 0, 0, [])])

    hard = {f"h{n}": lattice((1, 2, 0), (2, 1, 11)) for n in range(10)}
    right = {f"r{n}": lattice((3, 0, 0)) for n in range(easy)}
    write_table((system := tmp_path / "decode") / "lat.1.gz", hard | right)
    write_lines(tmp_path / "words.txt", ["<eps> 0", "kitten 1", "xo 2", "mitten 3"])
    write_lines(tmp_path / "data/text", sorted(f"{key} mitten" for key in hard | right))
    tuner = Tuner(tmp_path / "data", tmp_path)
    assert tuner.count_characters_if_hard(system) == is_hard
    fit = tuner.tune([system], NbestRoverOptions(lmwt=15.0), what="lmwt")
    assert fit.errors.sum() == 10 and (fit.options.lmwt < 11) == is_hard
    assert fit.cost == pytest.approx(10 + is_hard * 10 / 6)  # a word has six letters
