import shutil

import pytest
from word_graphs import lattice_of

from boostkit.formats.kaldi.lattice import FINAL
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.own.ensemble import Ensemble, LearnerEntry, write_ensemble
from boostkit.pipeline.decode import score
from boostkit.pipeline.decode.score import ScoreOptions, _warn_at_edge


@pytest.mark.parametrize(
    ("wer", "advice"),
    [
        (lambda weight, penalty: 50 - weight, ["--max-lmwt 34"]),
        (lambda weight, penalty: weight, ["--min-lmwt 3"]),
        (lambda weight, penalty: abs(weight - 12) - penalty, ["0.0,0.5,1.0,2,4"]),
        (lambda weight, penalty: abs(weight - 16) + penalty, []),
        (lambda weight, penalty: 0, []),
    ],
)
def test_a_sweep_warns_only_where_its_edge_is_strictly_best(caplog, wer, advice):
    options = ScoreOptions()
    _warn_at_edge({(w, p): wer(w, float(p)) for w, p in options.sweep}, options, "out")
    assert len(caplog.messages) == len(advice)
    assert all(wanted in found for wanted, found in zip(advice, caplog.messages, strict=True))


@pytest.mark.parametrize("at_once", [1, 7, 1 << 16])
def test_each_setting_of_a_sweep_gets_its_own_words(tmp_path, monkeypatch, at_once):
    monkeypatch.setattr(score, "_COSTS_AT_ONCE", at_once)
    arcs = [(0, 1, 1, 0.0, 21.0, [1]), (0, 1, 0, 2.0, 0.0, [1]), (1, FINAL, 0, 0.0, 0.0, [])]
    write_table(tmp_path / "lat.1.gz", [("u", lattice_of(arcs))])
    (tmp_path / "num_jobs").write_text("1\n")
    (tmp_path / "words.txt").write_text("<eps> 0\nyes 1\n")
    options = ScoreOptions(word_ins_penalty=("0.0", "0.55"))
    found = [" ".join(one["u"]) for one in score.swept(tmp_path, tmp_path, options)]
    assert found == ["yes" * (21 / w + float(p) < 2) for w, p in options.sweep]


def test_an_ensemble_gives_no_advice_on_sweeps_that_its_vote_does_not_use(
    tiny, tmp_path, cli, monkeypatch
):
    advised = []
    monkeypatch.setattr(score, "_warn_at_edge", lambda *given: advised.append(given[2]))
    (exp := tmp_path / "exp").mkdir()
    shutil.copytree("mono", exp / "1")
    write_ensemble(exp, Ensemble("uniform", [LearnerEntry("1", 1, False)], {}))
    assert "(weight " in cli("decode_boost", exp, "lang_test", "test", tmp_path / "out").out
    assert not advised
    cli("score", "--max-lmwt", 8, "test", "lang_test", tmp_path / "out/1")
    assert advised == [tmp_path / "out/1"]
