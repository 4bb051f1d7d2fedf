"""The README's commands work as they are written.

Its sh and python blocks run in order in one empty directory, but for those that follow a line
``<!-- not run: REASON -->``. Only the demo's size is changed.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

README = Path(__file__).parents[2] / "README.md"
SMALL_DEMO = "--sentences 60 --rounds 2"


def test_the_code_blocks_run(tmp_path):
    pattern = r"^(<!-- not run: .+? -->\n+)?```(\w*)\n((?s:.*?))^```"
    blocks = [
        (language, code)
        for mark, language, code in re.findall(pattern, README.read_text(encoding="utf-8"), re.M)
        if not mark and language in ("sh", "bash", "python")
    ]
    assert any("boostkit run demo" in code for _, code in blocks)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, code in blocks:
        code = re.sub(r"boostkit run demo[^#\n;&|]*", rf"\g<0> {SMALL_DEMO} ", code)
        shell = [sys.executable] if language == "python" else ["bash", "-eo", "pipefail"]
        result = subprocess.run(
            [*shell, "-c", code],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, f"{code}\n{result.stdout}\n{result.stderr}"
