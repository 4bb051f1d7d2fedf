"""The layout keeps its rules, and the modules that docs/architecture.md shows work in a copy."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import soundfile
from conftest import ROOT
from tiny_corpus import LDA, SHORT, SIZES, blur, wer, write

from boostkit import read_object, read_table, write_object

RUN = """
import json, sys
from boostkit.cli.dispatch import load
from boostkit.cli.running import execute
assert not any(execute(load(name), words) for name, *words in json.loads(sys.argv[1]))
"""


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Return a function that runs commands with the three modules installed."""
    root = tmp_path_factory.mktemp("extended")
    shutil.copytree(ROOT / "boostkit", root / "boostkit")
    for name in ("steps", "utils", "local", "egs"):
        (root / "boostkit" / name).symlink_to(ROOT / name)
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    modules = re.findall(r"^```python\n# (\S+)\n(.*?)^```", page, re.M | re.S)
    assert len(modules) == 3
    for path, code in modules:
        (root / path).write_text(code)

    def run(*commands):
        words = json.dumps([list(map(str, command)) for command in commands])
        done = subprocess.run([sys.executable, "-c", RUN, words], cwd=root, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()

    return run


def test_a_new_method_weights_the_frames(extended, tiny, tmp_path):
    given = (
        blur(tiny / "train", tmp_path / "train", 2.5),
        tiny / "lang",
        tiny / "ali",
        tmp_path / "e",
    )
    options = *SHORT, *LDA, "--mmi-iters", 0, "--denlats-opts", "--beam 9 --lattice-beam 3"
    extended(("train_boost", "--method", "doubling", "--rounds", 1, *options, *SIZES, *given))
    weights = np.concatenate([w for _, w in read_table(tmp_path / "e/1/weights/weights.ark")])
    assert np.unique(weights / weights.min()).tolist() == pytest.approx([1, 2])


def test_a_new_kind_of_learner_decodes(extended, tiny, tmp_path):
    shutil.copytree(tiny / "lda", model := tmp_path / "means")
    mixtures = read_object(model / "final.mdl").mixtures
    means = np.add.reduceat(mixtures.means * mixtures.weights[:, None], mixtures.offsets[:-1])
    write_object(model / "means.mat", means.astype(np.float32))
    shutil.copytree(model, spoilt := tmp_path / "spoilt")
    write_object(spoilt / "means.mat", means[::-1].astype(np.float32))
    extended(*(("decode", tiny / "graph", tiny / "test", one / "d") for one in (model, spoilt)))
    assert wer(model / "d") < 20 < 50 < wer(spoilt / "d")


def test_a_new_front_end_computes_features(extended, tmp_path):
    soundfile.write(tmp_path / "a.wav", 0.5 * np.sin(np.arange(8000) * np.pi * 0.33), 16000)
    write(tmp_path / "data/wav.scp", [f"a {tmp_path}/a.wav"])
    write(tmp_path / "data/utt2spk", ["a a"])
    extended(("make_feats", "bands", tmp_path / "data"))
    ((_, features),) = read_table(tmp_path / "data/feats.scp")
    assert features.shape == (48, 20) and set(features.argmax(axis=1)) == {6}
    assert (tmp_path / "data/conf/bands.conf").is_file()


def test_a_class_name_stands_for_one_thing_and_no_folder_is_crowded():
    """Each method has its ``Settings``. The scripts are laid out as Kaldi's, in three folders."""
    library = list((ROOT / "boostkit").rglob("*.py"))
    scripts = [p for top in ("steps", "utils", "local", "egs") for p in (ROOT / top).rglob("*.py")]
    texts = (path.read_text(encoding="utf-8") for path in library + scripts)
    names = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert {name for name, count in names.items() if count > 1} == {"Settings"}
    assert max(Counter(path.parent for path in library).values()) <= 20
