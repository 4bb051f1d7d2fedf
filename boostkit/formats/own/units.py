"""The files by which a lang directory says that its tokens are parts of words.

As in Kaldi's ``prepare_lang_subword.sh``, ``subword_separator.txt`` holds the mark that ends every
token after which the word goes on. Our own tokens also begin with it unless they begin a word.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.text import read_fields

SEPARATOR = "@@"
SEPARATOR_FILE = "subword_separator.txt"
WORD_TABLES = ("words.txt", SEPARATOR_FILE)
"""What gives the words of a lattice."""
UNITS_FILE = "units.txt"
"""Holds ``pieces`` or ``letters``."""
WORD_LEXICON = "word_lexicon.txt"
"""The pronunciations of whole words."""
WORD_TOKENS = "word_tokens.txt"
"""Each of those words, and then its tokens."""
UNIT_FILES = (SEPARATOR_FILE, UNITS_FILE, WORD_LEXICON, WORD_TOKENS)

_LEAST_MARKED = 0.1


def is_split(lang: Path) -> bool:
    """Tell whether the tokens of a lang directory are parts of words."""
    return (lang / SEPARATOR_FILE).is_file()


def read_separator(words: Path) -> str:
    """Return the mark that joins the tokens of a ``words.txt``, or nothing if they are words.

    Kaldi's graph directories lack the file that says so, but many of their tokens end in ``@@``.
    """
    if (path := words.with_name(SEPARATOR_FILE)).is_file():
        fields = [field for _, row in read_fields(path) for field in row]
        if len(fields) != 1:
            raise BoostkitError(f"{path} should hold one mark, such as {SEPARATOR}.")
        return fields[0]
    table = words.read_bytes() if words.is_file() else b""
    marked = len(re.findall(SEPARATOR.encode() + rb"[ \t]", table))
    return SEPARATOR * (marked > max(_LEAST_MARKED * table.count(b"\n"), 1))


def marked(pieces: Sequence[str], separator: str = SEPARATOR) -> list[str]:
    """Make tokens of the pieces of one word.

    >>> marked(["un", "do", "ne"]), marked(["a"])
    (['un@@', '@@do@@', '@@ne'], ['a'])
    """
    last = len(pieces) - 1
    return [separator * (n > 0) + piece + separator * (n < last) for n, piece in enumerate(pieces)]


def joined(tokens: Iterable[str], separator: str) -> list[str]:
    """Make words of tokens.

    >>> joined(["un@@", "@@do", "re@@", "do", "cut@@"], "@@")
    ['undo', 'redo', 'cut']
    """
    if not separator:
        return list(tokens)
    words, goes_on = list[str](), False
    for token in tokens:
        piece = token.removesuffix(separator)
        if goes_on:
            words[-1] += piece.removeprefix(separator)
        else:
            words.append(piece)
        goes_on = piece != token
    return [word for word in words if word]
