"""A model's likelihood scale and the data's frame shift reach every step that needs them."""

import shutil

import numpy as np
import pytest
import tiny_corpus
from conftest import call
from tiny_corpus import table

from boostkit import read_object
from boostkit.jobs.executors import Jobs
from boostkit.lattices.paths import best_path
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.decode.decode_dir import DecodeOptions
from boostkit.pipeline.decode.joint_decoding import Members, decode_jointly
from boostkit.pipeline.decode.lattice_rescoring import rescore_lattices
from boostkit.pipeline.store.model_dir import ModelDir

SCALE = 1 / 64  # a power of two changes no rounding


def with_scale(source, target):
    shutil.copytree(source, target)
    (target / "likelihood_scale").write_text(f"{SCALE}\n")
    return target


def test_alignment_takes_the_scale_as_it_does_the_acoustic_scale(tiny, tmp_path):
    scaled = with_scale(tiny / "lda", tmp_path / "scaled")
    call("align_si", "train", "lang", scaled, tmp_path / "a")
    option = f"--scale-opts=--acoustic-scale={0.1 * SCALE}"
    call("align_si", option, "train", "lang", "lda", tmp_path / "b")
    ours, same, usual = (
        np.concatenate(list(table(path, "ali").values())).tolist()
        for path in (tmp_path / "a", tmp_path / "b", tiny / "ali")
    )
    assert ours == same != usual and ModelDir(tmp_path / "a").scale == SCALE


def test_mmi_takes_the_scale_as_it_does_acwt(tiny, tmp_path):
    scaled = with_scale(tiny / "ali", tmp_path / "ali")
    call("train_mmi", "--num-iters=1", "train", "lang", scaled, "denlats", tmp_path / "a")
    options = "--num-iters=1", f"--acwt={0.1 * SCALE}"
    call("train_mmi", *options, "train", "lang", "ali", "denlats", tmp_path / "b")
    ours, same = (read_object(tmp_path / name / "final.mdl").mixtures.means for name in "ab")
    np.testing.assert_allclose(ours, same, atol=1e-4)
    assert ModelDir(tmp_path / "a").scale == SCALE


def best_costs(directory):
    lattices = map(to_trellis, table(directory, "lat").values())
    return [one.acoustic_cost[best_path(one, one.costs(0.1))].sum() for one in lattices]


@pytest.mark.parametrize("way", ["rescoring", "sum", "product"])
def test_all_lattices_hold_scaled_costs(tiny, tmp_path, way):
    scaled = with_scale(tiny / "lda", tmp_path / "scaled")
    (scaled / "likelihood_scale").write_text("0.5\n")
    call("decode", "--skip-scoring", "graph", "test", plain := scaled / "decode")
    out, data = tmp_path / "out", tiny / "test"
    if way == "rescoring":
        rescore_lattices(data, plain, ModelDir(scaled), None, out, Jobs())
    else:
        members = Members(
            tmp_path, "mixtures", [ModelDir(scaled)] * 2, [False] * 2, np.full(2, 0.5)
        )
        decode_jointly(members, way, tiny / "lang_test", data, out, DecodeOptions(), Jobs())
    np.testing.assert_allclose(best_costs(out), best_costs(plain), rtol=1e-3)


def test_word_times_follow_the_frame_shift_of_the_data(tiny, tmp_path):
    data, times = tiny_corpus.copy_data(tiny / "test", tmp_path / "data"), []
    model = shutil.copytree(tiny / "lda", tmp_path / "model")
    for shift in ("0.02", "0.01"):
        (data / "frame_shift").write_text(f"{shift}\n")
        call("decode", "--skip-scoring", "graph", data, model / "decode")
        call("nbest_rover", "lang_test", model / "decode", tmp_path / "out")
        times.append(np.loadtxt(tmp_path / "out/ctm", usecols=(2, 3)))
    np.testing.assert_allclose(times[0], 2 * times[1], atol=0.021)
    assert times[1].max() > 0.3
