"""The public API is what its page says."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from format_samples import sample

import boostkit

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    boostkit.write_object("exp/tri1/final.mdl", sample("model"))
    boostkit.write_object("exp/tri1/tree", sample("tree", 1))
    boostkit.write_table("exp/tri1/ali.1.gz", {"utt1": np.array([1, 1, 2])})
    blocks = re.findall(r"```python\n(.*?)```", PAGE, re.S)
    assert blocks
    exec("\n".join(blocks), {})


def test_every_public_name_exists_and_is_documented():
    for name in set(boostkit.__all__) - {"__version__"}:
        assert getattr(boostkit, name).__doc__ and f"`{name}" in PAGE and name in dir(boostkit)
    assert not hasattr(boostkit, "no_such_name")


def test_importing_the_package_loads_no_library():
    code = "import sys, boostkit; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
