"""What the shipped training scripts pass on to Kaldi's, for which stand-ins record it."""

import os
import subprocess

import pytest
from conftest import ROOT
from tiny_corpus import write


@pytest.fixture
def train_chain(tmp_path):
    write(tmp_path / "tdnn/configs/network.xconfig", [])
    for name in ("xconfig_to_configs.py", "chain/train.py"):
        write(script := tmp_path / "steps/nnet3" / name, ["#!/bin/sh", 'printf "%s\\n" "$@"'])
        script.chmod(0o755)
    given = {"DATA": "data", "SEED": "0", "ONLINE_IVECTOR_DIR": "", "FIRST_MODEL": "tdnn"}
    environment = os.environ | {f"BOOSTKIT_{name}": value for name, value in given.items()}

    def run(options):
        line = ["bash", ROOT / "egs/dropin/local/train_chain.sh", "--tree-dir", "t", "--lat-dir"]
        line += ["l", "--egs-opts", "--nj 2", "--train-opts", options, "2", "w.scp", "out"]
        return subprocess.run(line, env=environment, cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    "options",
    [
        '--egs.opts "--constrained false" --egs.dir ""',
        "--egs.dir= --egs.opts='--constrained false'",
    ],
)
def test_the_user_s_egs_opts_are_merged_with_the_weights(train_chain, options):
    words = train_chain(f"--egs.chunk-width 150 {options} --trainer.num-epochs 2").stdout.split(
        "\n"
    )
    assert words.count("--egs.opts") == 1 and {"150", "--trainer.num-epochs"} < set(words)
    merged = "--frames-overlap-per-eg 0 --constrained false --nj 2 --deriv-weights-scp w.scp"
    assert words[words.index("--egs.opts") + 1] == merged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--egs.dir old/egs", "old/egs lack this round's weights"),
        ("--egs.dir=old/egs", "old/egs lack this round's weights"),
        ("--egs.opts '--deriv-weights-scp mine.scp'", "each round sets it"),
        ("--egs.opts", "has no value"),
    ],
)
def test_options_that_would_undo_the_weights_are_refused(train_chain, tmp_path, options, message):
    done = train_chain(options)
    assert done.returncode == 1 and message in done.stderr and not (tmp_path / "out").exists()
