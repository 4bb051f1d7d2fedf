import shutil

import pytest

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
