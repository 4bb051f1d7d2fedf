import numpy as np
import pytest
import tiny_corpus
from conftest import call

from boostkit import read_table, write_table
from boostkit.pipeline.store.model_dir import ModelDir


def test_only_an_encoder_s_features_get_a_scale_and_it_does_not_depend_on_jobs(tiny, tmp_path):
    """Copies of the columns say nothing more, but make the likelihoods that much sharper."""
    options, scales = (*tiny_corpus.SHORT, *tiny_corpus.SIZES), []
    for copies, jobs in ((8, 1), (16, 1), (8, 3)):
        data = tiny_corpus.copy_data(tiny / "train", tmp_path / f"data{len(scales)}")
        features = {key: np.tile(rows, copies) for key, rows in read_table(data / "feats.scp")}
        write_table(f"ark,scp:{data}/raw_encoder_data.1.ark,{data}/feats.scp", features)
        call("compute_cmvn_stats", data)
        call("train_deltas", "--nj", jobs, *options, data, "lang", "ali", exp := tmp_path / "exp")
        assert ModelDir(exp).model.mixtures.dim == copies * tiny_corpus.DIM
        scales.append(ModelDir(exp).scale)
    assert scales[0] == scales[2] < 1 and scales[1] == pytest.approx(scales[0] / 2, rel=0.15)
    call("train_deltas", *options, "train", "lang", "ali", exp)
    assert not (exp / "likelihood_scale").exists()
