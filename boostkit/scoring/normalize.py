"""Removing differences of case, punctuation and spelling between recognisers, when asked to."""

import dataclasses
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.ctm import Transcription
from boostkit.formats.text import canonical, split_fields
from boostkit.options import Options, option
from boostkit.scoring import rewriting
from boostkit.scoring.alignment import is_optional
from boostkit.scoring.english import english_blocks

_TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")
_TAGS = re.compile(r"(?:\[+[^\[\]]*\]+|<[^<>\s](?:[^<>]*[^<>\s])?>)[.,:;!?\u2026]*")
"""Tags in running text, with the punctuation after them."""
_ACCENTS = re.compile(
    "[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\ufe20-\ufe2f"  # on any alphabet
    "\u02c6-\u02cf\u02d9\u02e5-\u02eb\ua700-\ua721"  # tone and stress that stand alone
    "\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u0652\u0670"  # Hebrew and Arabic points
    "\u07eb-\u07f1\u0951\u0952\u0e48-\u0e4b\u0ec8-\u0ecb]"  # N'Ko, Vedic, Thai and Lao tones
    "|(?<=[^\\W\\d])[\u00b9\u00b2\u00b3\u2070\u2074-\u2079]+"  # raised numbers of tones
)
"""Not every combining mark: the vowel signs of Indic scripts and of Thai are letters."""
_APOSTROPHES = "'\u2019"


@dataclasses.dataclass(frozen=True)
class NormalizeOptions(Options):
    """How words are rewritten before they are compared."""

    normalize: tuple[str, ...] = option(
        (),
        "rewrite all words first; any of these, joined by commas",
        choices=("lower", "upper", "punctuation", "tags", "accents", "english"),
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


def without_accents(word: str, tones: str = "") -> str:
    """Remove diacritics and marks of tone. ``tones`` are those that an orthography adds.

    >>> [without_accents(*given) for given in (["r\u00f9"], ["ma55li3", "35"], ["babj", "bj"])]
    ['ru', 'mali', 'bab']
    """
    word = _ACCENTS.sub("", unicodedata.normalize("NFD", word))
    if tones and not word.isdigit():
        word = "".join(c for c in word if c.isalpha() or c not in tones)
        word = word[:-1] if word[1:] and word[-1] in tones else word  # a letter, as in Hmong
    return canonical(word)


@functools.lru_cache(maxsize=1 << 16)
def normalize_word(word: str, rules: tuple[str, ...]) -> tuple[str, ...]:
    """Return what a word becomes under the rules that need no context: any number of words.

    >>> rules = ("upper", "punctuation")
    >>> [normalize_word(word, rules) for word in ("Don't,", "well-known", "...", "3.5", "<unk>")]
    [("DON'T",), ('WELL', 'KNOWN'), (), ('3.5',), ('<UNK>',)]
    """
    is_tag = bool(_TAG.fullmatch(word))
    if "lower" in rules or "upper" in rules:
        word = word.lower() if "lower" in rules else word.upper()
    if "accents" in rules and not (word := without_accents(word)):
        return ()
    if "punctuation" in rules and not is_tag:
        return tuple(_without_punctuation(canonical(word)).split())
    return (word,)


def _without_tags(words: Sequence[str]) -> Iterator[rewriting.Block]:
    """Drop tags, which may span words.

    >>> rewriting.rewritten_words("a [door creaks], b[x] <unk> 1 < 2".split(), _without_tags)
    ['a', 'b', '1', '<', '2']
    """
    text, at = _TAGS.sub(lambda tag: " " * len(tag[0]), " ".join(words)), 0
    for word in words:
        yield 1, split_fields(text[at : at + len(word)])
        at += len(word) + 1


def _around_optional(rewriter: rewriting.Rewriter) -> rewriting.Rewriter:
    """Rewrite the words in parentheses alone, and put them back in parentheses."""

    def blocks(words: Sequence[str]) -> Iterator[rewriting.Block]:
        for are_optional, run in itertools.groupby(words, is_optional):
            if not are_optional:
                yield from rewriter(list(run))
                continue
            for word in run:
                yield 1, [f"({new})" for new in rewriting.rewritten_words([word[1:-1]], rewriter)]

    return blocks


def rewriters(rules: tuple[str, ...], *, keeps_optional: bool = False) -> list[rewriting.Rewriter]:
    """Return the passes that ``--normalize`` makes."""
    steps: list[rewriting.Rewriter] = [_without_tags] * ("tags" in rules)
    steps += [english_blocks] * ("english" in rules)
    if set(rules) - {"english", "tags"}:
        steps.append(rewriting.word_by_word(lambda word: normalize_word(word, rules)))
    return list(map(_around_optional, steps)) if keeps_optional else steps


def normalize_words(words: Iterable[str], rules: tuple[str, ...]) -> list[str]:
    """Rewrite a transcript."""
    return functools.reduce(rewriting.rewritten_words, rewriters(rules), list(words))


def normalized(given: Transcription, rules: tuple[str, ...]) -> Transcription:
    """Rewrite a file of transcripts."""
    return functools.reduce(rewriting.rewritten, rewriters(rules), given)
