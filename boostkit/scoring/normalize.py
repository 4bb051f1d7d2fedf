"""Removing differences of case and punctuation between recognisers, when asked to."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Iterable

from boostkit.errors import BoostkitError
from boostkit.options import Options, option

_TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")
_APOSTROPHES = "'\u2019"


@dataclasses.dataclass(frozen=True)
class NormalizeOptions(Options):
    """How words are rewritten before they are compared."""

    normalize: tuple[str, ...] = option(
        (),
        "rewrite all words first; any of these, joined by commas",
        choices=("lower", "upper", "punctuation", "tags"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if {"lower", "upper"} <= set(self.normalize):
            raise BoostkitError("--normalize takes lower or upper, not both.")


def _without_punctuation(word: str) -> str:
    def rewritten(before: str, character: str, after: str) -> str:
        if not unicodedata.category(character).startswith("P"):
            return character
        if character in _APOSTROPHES and before.isalnum() and after.isalnum():
            return "'"
        if character in ".," and before.isdigit() and after.isdigit():
            return character
        return " "

    return "".join(map(rewritten, " " + word, word, word[1:] + " "))


@functools.lru_cache(maxsize=1 << 16)
def normalize_word(word: str, rules: tuple[str, ...]) -> tuple[str, ...]:
    """Return the words that a word becomes: none, one or several.

    >>> rules = ("upper", "punctuation")
    >>> [normalize_word(word, rules) for word in ("Don't,", "well-known", "...", "3.5", "<unk>")]
    [("DON'T",), ('WELL', 'KNOWN'), (), ('3.5',), ('<UNK>',)]
    """
    is_tag = bool(_TAG.fullmatch(word))
    if is_tag and "tags" in rules:
        return ()
    if "lower" in rules or "upper" in rules:
        word = word.lower() if "lower" in rules else word.upper()
    if "punctuation" in rules and not is_tag:
        return tuple(_without_punctuation(word).split())
    return (word,)


def normalize_words(words: Iterable[str], rules: tuple[str, ...]) -> list[str]:
    """Rewrite a transcript."""
    return [part for word in words for part in normalize_word(word, rules)]
