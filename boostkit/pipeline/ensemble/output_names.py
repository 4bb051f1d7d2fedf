"""Naming the output for each recording, so that no two recordings share a name."""

import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path


def _folded(name: object) -> str:
    """Spell a name as a file system does that ignores case and Unicode's normal forms."""
    return unicodedata.normalize("NFC", str(name)).casefold()


def _without_suffix(path: Path) -> Path:
    return path.with_suffix("") if path.stem.strip(".") else path


def _clashing(names: dict[Path, Path]) -> list[Path]:
    """Files that differ only in case prove that their file system tells such names apart."""
    exact = Counter(names.values())
    owners = Counter(name for name, _ in {(_folded(n), _folded(p)) for p, n in names.items()})
    return [path for path, name in names.items() if exact[name] > 1 or owners[_folded(name)] > 1]


def output_names(files: Sequence[Path]) -> list[Path]:
    """Return distinct relative paths without suffixes: the files' stems, if those all differ.

    Otherwise the folders below the files' common one are kept, and if need be their suffixes.

    >>> [str(name) for name in output_names([Path("/a/x/1.wav"), Path("/a/2.wav")])]
    ['1', '2']
    >>> [str(n) for n in output_names([Path("/a/x/1.wav"), Path("/a/1.wav"), Path("/a/1.mp3")])]
    ['x/1', '1.wav', '1.mp3']
    >>> [str(n) for n in output_names([Path("a.wav"), Path("a.flac"), Path("a.wav.flac")])]
    ['a.wav', 'a.flac', 'a.wav.flac']
    """
    whole = [Path(os.path.abspath(path)) for path in files]
    if len({_folded(_without_suffix(path).name) for path in whole}) == len(set(whole)):
        return [Path(_without_suffix(path).name) for path in whole]
    root = os.path.commonpath([path.parent for path in whole])
    names = {path: _without_suffix(path) for path in whole}
    while shortened := [path for path in _clashing(names) if names[path] != path]:
        names |= {path: path for path in shortened}
    return [names[path].relative_to(root) for path in whole]


def ctm_name(name: object) -> str:
    """Return a name without the spaces that CTM forbids."""
    return re.sub(r"\s", "_", str(name))


def ctm_names(names: Sequence[object]) -> list[str]:
    """Do the same for all recordings. A name that would become another's is written as in a URL.

    >>> ctm_names(["x y", "x_y", "y z"])
    ['x%20y', 'x_y', 'y_z']
    """
    texts = list(map(str, names))
    chosen = {text: text for text in texts if ctm_name(text) == text}
    taken = set(chosen)
    for text in texts:
        if text not in chosen:
            plain = ctm_name(text)
            numbered = (f"{plain}-{n}" for n in itertools.count(2))
            tried = itertools.chain([plain, ctm_name(text.replace(" ", "%20"))], numbered)
            chosen[text] = next(name for name in tried if name not in taken)
            taken.add(chosen[text])
    return [chosen[text] for text in texts]
