"""The files by which a lang directory says that its tokens are parts of words.

As in Kaldi's ``prepare_lang_subword.sh``, ``subword_separator.txt`` holds the mark that ends every
token after which the word goes on.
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
UNSEEN_WORDS = "unseen_words.txt"
"""Those of them that the text of the language model lacked."""
TOKEN_LEXICON = "token_lexicon.txt"
"""A token, ``first`` or ``later`` in its word, the number of words that say it so, its phones."""
UNIT_FILES = (SEPARATOR_FILE, UNITS_FILE, WORD_LEXICON, WORD_TOKENS, UNSEEN_WORDS, TOKEN_LEXICON)

_LEAST_MARKED = 0.1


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
    count = len(re.findall(SEPARATOR.encode() + rb"[ \t]", table))
    return SEPARATOR * (count > max(_LEAST_MARKED * table.count(b"\n"), 1))


def separator_of(lang: Path) -> str:
    """Return the same for a lang or graph directory."""
    return read_separator(lang / "words.txt")


def marked(pieces: Sequence[str], separator: str) -> list[str]:
    """Make tokens of the pieces of one word.

    >>> marked(["un", "do", "ne"], "@@")
    ['un@@', 'do@@', 'ne']
    """
    return [*(piece + separator for piece in pieces[:-1]), pieces[-1]]


def joined(tokens: Iterable[str], separator: str) -> list[str]:
    """Make words of tokens. Some recipes also mark the start of a token inside a word.

    >>> joined(["re+", "do", "un+", "+do", "cut+"], "+")
    ['redo', 'undo', 'cut']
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
