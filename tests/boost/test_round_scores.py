"""Every setting of a round reaches every score that it should."""

from pathlib import Path

import numpy as np
import pytest
from conftest import call
from tiny_corpus import blur

from boostkit import read_table
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.boost.weights_dir import RoundInputs, WeightsOptions, get_frame_weights
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.held_out import train_folds

ONE = ("--nj", 1)


@pytest.fixture(scope="module")
def noisy(tiny_root, tmp_path_factory):
    """Training data on which the LDA system errs, with its alignments and lattices."""
    root = tmp_path_factory.mktemp("noisy")
    given = blur(tiny_root / "train", root / "data", 2.0), tiny_root / "lang", tiny_root / "lda"
    call("align_si", *ONE, *given, root / "ali")
    call("make_denlats", *ONE, *given, root / "denlats")
    return root


def values(directory, name):
    return np.concatenate([row for _, row in read_table(directory / f"{name}.ark")])


def test_sentences_are_scored_by_the_models_that_did_not_see_them(tiny, noisy, tmp_path):
    """With every fold's model the same, held-out scores are those of that model."""
    train_folds(noisy / "data", noisy / "ali", tmp_path / "folds", 2, "", Jobs(nj=1))
    copy = (tmp_path / "folds/0.mdl").read_bytes()
    (tmp_path / "folds/1.mdl").write_bytes(copy)
    (other := tmp_path / "other").mkdir()
    ModelDir(Path("lda")).copy_to(other)
    (other / "final.mdl").write_bytes(copy)

    def log_f(name, model, folds):
        given = RoundInputs(noisy / "data", Path("lang"), model, noisy / "ali", noisy / "denlats")
        options = WeightsOptions(method="sentence-anyboost")
        get_frame_weights(given._replace(held_out=folds), tmp_path / name, options, Jobs(nj=1))
        return values(tmp_path / name, "log_f")

    held_out = log_f("held_out", Path("lda"), tmp_path / "folds")
    np.testing.assert_array_equal(held_out, log_f("copy", other, None))
    assert np.abs(held_out - log_f("seen", Path("lda"), None)).max() > 1
