"""Where the manual and the recipes are, so that messages name files that the user has."""

import importlib.util
import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def folder(name: str) -> Path:
    """Return ``docs`` or ``egs``: inside the installed package, or beside it in a checkout."""
    inside = _PACKAGE / name
    if not inside.is_dir() and (spec := importlib.util.find_spec("boostkit.egs")) and spec.origin:
        return Path(spec.origin).parents[1] / name
    return inside


def with_real_paths(text: str) -> str:
    """Spell the checkout's scripts as commands, and give its other files their real paths.

    >>> with_real_paths("Example: steps/train_mono.py data/train")
    'Example: boostkit train-mono data/train'
    """

    def command(match: re.Match[str]) -> str:
        return "boostkit " + match[1].replace("_", "-")

    def located(match: re.Match[str]) -> str:
        path = folder(match[1]) / match[2]
        return str(path) if path.exists() and not Path(match[0]).exists() else match[0]

    text = re.sub(r"(?<=\s)(?:steps|utils|local)/(\w+)\.py(?= )", command, text)
    return re.sub(r"(?<![\w/.-])(docs|egs)/([\w/.-]*\w)", located, text)
