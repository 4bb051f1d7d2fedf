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
