"""Turning transcripts as people type them into the words of a lexicon."""

import functools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD
from boostkit.formats.corpus.lexicon import RESERVED_WORDS
from boostkit.formats.text import canonical
from boostkit.spelling.scripts import (
    APOSTROPHES,
    characters,
    has_dotless_i,
    in_case_of,
    is_punctuation,
    is_symbol,
    lower,
)

# Longer text in round brackets is taken for an aside that was spoken.
_NOISE_MARK = re.compile(
    r"(\[+[^\[\]]{1,80}\]+|\{[^{}]{1,80}\}|<[^<>\s][^<>]{0,80}>|\+\+\w+\+\+"
    r"|\u3010[^\u3011]{1,40}\u3011"
    r"|(?<!\w)\(+\s*[^()\s]{1,40}(?: [^()\s]{1,40}){0,2}\s*\)+(?!\w)|\uff08[^\uff09]{1,6}\uff09)"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"))
_HYPHENS = "-\u2010\u2011\u05be"
_WITHIN_WORDS = APOSTROPHES + _HYPHENS + "._:\u00b7\u200c\u200d\u05f3\u05f4"
"""Punctuation that may be part of a word's spelling. Any other always ends one."""
_LONGEST_WORD = 16  # characters, in scripts without spaces
_MOST_PARTS = 200


def _bare(word: str, kept: str = "") -> str:
    return word.strip("".join(c for c in word if is_punctuation(c) and c not in kept))


def _loosely(word: str) -> str:
    return unicodedata.normalize("NFKC", lower(word)).casefold().replace("\u2010", "-")


def _pieces(token: str) -> list[str]:
    """Split at ellipses, dashes, commas and the like, but not inside a number such as 1,000."""
    token = re.sub(r"\.{2,}|-{2,}", " ", token)
    marked = (
        " " if is_punctuation(c) and c not in _WITHIN_WORDS and not (a + b).isdecimal() else c
        for a, c, b in zip(" " + token, token, token[1:] + " ", strict=False)
    )
    return "".join(marked).split()


class Speller:
    """Writes words as a lexicon does, where they differ in case, punctuation or word breaks.

    >>> Speller(["DON'T", "RE", "READ"]).words('"Don\u2019t re-read -- Joyce!" [laughs]')
    ["DON'T", 'RE', 'READ', 'Joyce', '<UNK>']
    >>> Speller(["l'", "ami", "et"]).words("L'ami\u2026et l'autre & moi")
    ["l'", 'ami', 'et', "l'", 'autre', '&', 'moi']
    """

    def __init__(self, vocabulary: Iterable[str], noise: str = UNKNOWN_WORD) -> None:
        self.known, self.noise = set(vocabulary), noise
        self.noises = Counter[str]()
        """The marks that became the word ``noise``."""
        self.doubts: dict[str, list[str]] = {}
        """The spellings that fit several of the lexicon's words. The first of those was taken."""
        self.dotless_i = has_dotless_i(self.known)
        self._folds: list[Callable[[str], str]] = [canonical, lower, _loosely]
        if self.dotless_i:
            self._folds.insert(1, functools.partial(lower, dotless_i=True))
        self._tables = [defaultdict[str, list[str]](list) for _ in self._folds]
        for word in sorted(self.known, reverse=True):  # lower case first
            for fold, table in zip(self._folds, self._tables, strict=True):
                table[fold(word)].append(word)
        self._spelt: dict[str, list[str]] = {}

    def _matches(self, form: str) -> list[str]:
        """Return the words that a form may be, the closest first."""
        if form in self.known:
            return [form]
        found = [t.get(fold(form), []) for fold, t in zip(self._folds, self._tables, strict=True)]
        if self.dotless_i and not found[0]:
            found[1] = list(dict.fromkeys(found[1] + found[2]))
        return next(filter(None, found), [])

    def find(self, token: str) -> str | None:
        """Return the lexicon's spelling of one word, which may have punctuation around it."""
        forms = [_bare(token, kept) for kept in (APOSTROPHES + ".", APOSTROPHES, "")]
        for form in dict.fromkeys([token, *forms]):
            if form and (found := self._matches(form)):
                if found[1:]:
                    self.doubts[form] = found
                return found[0]
        return None

    def _fewest_words(self, parts: list[str], droppable: str) -> list[str]:
        """Join parts into the lexicon's words. As few as possible stay outside any word."""
        best: list[tuple[int, int, list[str]]] = [(0, 0, [])]
        for end, part in enumerate(parts, 1):
            unknown, count, words = best[-1]
            is_dropped = len(part) == 1 and part in droppable
            ways = [
                (unknown, count + 1, words)
                if is_dropped
                else (unknown + 1, count + 1, [*words, part])
            ]
            for start in range(max(end - _LONGEST_WORD, 0), end):
                if found := self._matches("".join(parts[start:end])):
                    unknown, count, words = best[start]
                    ways.append((unknown, count + 1, [*words, found[0]]))
            best.append(min(ways, key=lambda way: way[:2]))
        return best[-1][2]

    def _split(self, word: str) -> list[str]:
        """Take apart a word that the lexicon lacks, at hyphens and at clitics that it lists."""
        parts = re.findall(f"[{APOSTROPHES}]|[{_HYPHENS}._:]|[^{_HYPHENS}{APOSTROPHES}._:]+", word)
        if not 1 < len(parts) <= _MOST_PARTS:
            return [word]
        words = self._fewest_words(parts, _HYPHENS + "._:")
        if self.known.issuperset(words):
            return words
        if parts[1] in APOSTROPHES and (clitic := self._matches("".join(parts[:2]))):
            return [clitic[0], *self._spell("".join(parts[2:]))]
        if parts[-2] in APOSTROPHES and (clitic := self._matches("".join(parts[-2:]))):
            return [*self._spell("".join(parts[:-2])), clitic[0]]
        return [word]

    def _spell(self, token: str) -> list[str]:
        if found := self.find(token):
            return [found]
        if (pieces := _pieces(token)) != [token]:
            return [word for piece in pieces for word in self._spell(piece)]
        if len(parts := characters(token)) > 1:
            return [
                word
                for start in range(0, len(parts), _MOST_PARTS)
                for part in self._fewest_words(parts[start : start + _MOST_PARTS], "")
                for word in self._spell(part)
            ]
        word = _bare(token)
        if len(parts := _around_symbols(word)) > 1:
            return [word for part in parts for word in self._spell(part)]
        return self._split(word) if word else []

    def words(self, text: str) -> list[str]:
        """Split a transcript. Words that the lexicon lacks lose only their punctuation."""
        if self.known.issuperset(words := text.split()):
            return words
        words = []
        for index, stretch in enumerate(_NOISE_MARK.split(canonical(text.translate(_INVISIBLE)))):
            if index % 2 and stretch not in RESERVED_WORDS:
                words.append((self._matches(stretch) or [self.noise])[0])
                self.noises.update([stretch] * (words[-1] == self.noise))
                continue
            for token in stretch.split():
                if token not in self._spelt:
                    self._spelt[token] = [] if token in RESERVED_WORDS else self._spell(token)
                words += self._spelt[token]
        return words


def _around_symbols(word: str) -> list[str]:
    """Set signs such as & and % apart from the letters or digits beside them."""
    return "".join(f" {c} " if is_symbol(c) and not c.isalnum() else c for c in word).split()


def own_vocabulary(texts: Iterable[str], known: Iterable[str] = ()) -> list[str]:
    """List the words of texts for which there is no lexicon, apart from those that are known."""
    speller = Speller(known)
    words = {word for text in texts for word in speller.words(text)}
    return sorted(set(in_case_of(speller.known, words - speller.known - {UNKNOWN_WORD}).values()))
