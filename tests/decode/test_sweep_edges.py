import pytest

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
