"""Naming the output for each recording."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path


def output_names(files: Sequence[Path]) -> list[Path]:
    """Return distinct relative paths without suffixes: the files' stems, if those all differ.

    Otherwise the folders below the files' common one are kept, and if need be their suffixes.

    >>> [str(name) for name in output_names([Path("/a/x/1.wav"), Path("/a/2.wav")])]
    ['1', '2']
    >>> [str(n) for n in output_names([Path("/a/x/1.wav"), Path("/a/1.wav"), Path("/a/1.mp3")])]
    ['x/1', '1.wav', '1.mp3']
    """
    whole = [Path(os.path.abspath(path)) for path in files]
    if len({path.stem.casefold() for path in whole}) == len(set(whole)):
        return [Path(path.stem if path.stem.strip(".") else path.name) for path in whole]
    root = os.path.commonpath([path.parent for path in whole])
    uses = Counter(path.with_suffix("") for path in set(whole))
    kept = [path if uses[path.with_suffix("")] > 1 else path.with_suffix("") for path in whole]
    return [path.relative_to(root) for path in kept]


def ctm_name(name: object) -> str:
    """Return a name without the spaces that CTM forbids."""
    return re.sub(r"\s", "_", str(name))
