"""Turning transcripts as people type them into the words of a lexicon."""

import functools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD
from boostkit.formats.corpus.lexicon import RESERVED_WORDS
from boostkit.formats.text import canonical
from boostkit.spelling.comments import blanked, comments_in, is_noise, unquoted
from boostkit.spelling.orthography import PLAIN, Orthography
from boostkit.spelling.scripts import (
    APOSTROPHES,
    OKINA,
    characters,
    has_dotless_i,
    is_punctuation,
    is_symbol,
)

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"))
_HYPHENS = "-\u2010\u2011\u05be"
_WITHIN_WORDS = APOSTROPHES + _HYPHENS + "._:\u00b7\u200c\u200d\u05f3\u05f4"
"""Punctuation that may be part of a word's spelling. Any other always ends one."""
_LONGEST_WORD = 16  # characters, in scripts without spaces
_MOST_PARTS = 200
_MOST_AT_EDGE = 4  # marks before or after a word that the lexicon may spell it with
_INNER_MARKS = re.compile(r"\(([^\s()]+)\)|[\[<](\w{1,3})[\]>]|[\u055b\u055c\u055e]")
"""Around an optional or restored sound or an infix, and Armenian's, which stand on a vowel."""
_LOOKALIKES = str.maketrans(
    dict.fromkeys(APOSTROPHES + OKINA + "\u02bd\u02b9\ua78c", "'")
    | {"\u2010": "-", "\u02d0": ":", "\ua789": ":", "\u01c3": "!", "\u01c0": "|"}
)


def _pieces(token: str, marks: Collection[str]) -> list[str]:
    """Split at ellipses, dashes, commas and the like, but not inside a number such as 1,000."""
    token = re.sub(r"\.{2,}|-{2,}", " ", token)
    marked = (
        c
        if not is_punctuation(c) or c in _WITHIN_WORDS or c in marks or (a + b).isdecimal()
        else " "
        for a, c, b in zip(" " + token, token, token[1:] + " ", strict=False)
    )
    return "".join(marked).split()


class Speller:
    """Writes words as a lexicon does, where they differ in case, punctuation or word breaks.

    With ``whole``, a new word is never read as known ones that a hyphen or the like joins.

    >>> Speller(["DON'T", "RE", "READ"]).words('"Don\u2019t re-read -- Joyce!" [laughs]')
    ["DON'T", 'RE', 'READ', 'Joyce', '<UNK>']
    >>> Speller(["l'", "ami", "et"]).words("L'ami\u2026et l'autre & moi")
    ["l'", 'ami', 'et', "l'", 'autre', '&', 'moi']
    """

    def __init__(
        self,
        vocabulary: Iterable[str],
        noise: str = UNKNOWN_WORD,
        orthography: Orthography = PLAIN,
        *,
        whole: bool = False,
    ) -> None:
        self.known, self.noise, self.orthography = set(vocabulary), noise, orthography
        self._whole = whole
        self.noises = Counter[str]()
        """The marks that became the word ``noise``."""
        self.comments = Counter[str]()
        """Those that were left out."""
        self._tokens, self._quotes = Counter[str](), Counter[str]()
        self.doubts: dict[str, list[str]] = {}
        """The spellings that fit several of the lexicon's words. The first of those was taken."""
        self.dotless_i = has_dotless_i(self.known)
        self._folds: list[Callable[[str], str]] = [canonical, orthography.fold]
        if self.dotless_i:
            self._folds.insert(1, functools.partial(orthography.fold, dotless_i=True))
        if not whole:
            self._folds.append(self._loosely)
        self._tables = [defaultdict[str, list[str]](list) for _ in self._folds]
        for word in sorted(self.known, reverse=True):  # lower case first
            for fold, table in zip(self._folds, self._tables, strict=True):
                table[fold(word)].append(word)
        self._spelt: dict[str, list[str]] = {}

    def _loosely(self, word: str) -> str:
        word = unicodedata.normalize("NFKC", self.orthography.fold(word).translate(_LOOKALIKES))
        word = word.translate(_LOOKALIKES)
        return word if self.orthography.case_matters else word.casefold()

    def _matches(self, form: str) -> list[str]:
        """Return the words that a form may be, the closest first."""
        if form in self.known:
            return [form]
        found = [t.get(fold(form), []) for fold, t in zip(self._folds, self._tables, strict=True)]
        if self.dotless_i and not found[0]:
            found[1] = list(dict.fromkeys(found[1] + found[2]))
        return next(filter(None, found), [])

    def find(self, token: str) -> str | None:
        """Return the lexicon's word that keeps most of the marks at a token's edges."""
        first, last = self.orthography.span(token, spoken=not self._whole)
        starts = range(max(first - _MOST_AT_EDGE, 0), first + 1)
        ends = range(last, min(last + _MOST_AT_EDGE, len(token)) + 1) if last else ()
        forms = [token[a:b] for a in starts for b in ends if token[b - 1 : b + 1] != ".."]
        for form in dict.fromkeys([token, *sorted(forms, key=len, reverse=True)]):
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
        spelling = self.orthography
        joiners = {*_HYPHENS, *"._:", *spelling.marks} - spelling.spoken_marks - {*APOSTROPHES}
        breaks = re.escape("".join(sorted(joiners.union(APOSTROPHES) - spelling.spoken_marks)))
        parts = re.findall(f"[{breaks}]|[^{breaks}]+", word)
        if self._whole or not 1 < len(parts) <= _MOST_PARTS:
            return [word]
        words = self._fewest_words(parts, "".join(joiners))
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
        if (pieces := _pieces(token, self.orthography.marks)) != [token]:
            return [word for piece in pieces for word in self._spell(piece)]
        if len(parts := characters(token)) > 1:
            return [
                word
                for start in range(0, len(parts), _MOST_PARTS)
                for part in self._fewest_words(parts[start : start + _MOST_PARTS], "")
                for word in self._spell(part)
            ]
        word = self.orthography.trimmed(token)
        if len(parts := _around_symbols(word, self.orthography.marks)) > 1:
            return [word for part in parts for word in self._spell(part)]
        return self._split(word) if word else []

    def _token(self, token: str) -> list[str]:
        if token not in self._spelt:
            joins = self.orthography.comments is not None and not self._matches(token)
            form = _INNER_MARKS.sub(r"\1\2", token) if joins else token
            self._spelt[token] = [] if token in RESERVED_WORDS else self._spell(form)
        return self._spelt[token]

    def _speech(self, text: str) -> list[str]:
        plain = unquoted(text, self.orthography.quotes)
        if plain != text:
            self._quotes.update(a for a, b in zip(text, plain, strict=True) if a != b)
        self._tokens.update(tokens := plain.split())
        return [word for token in tokens for word in self._token(token)]

    def words(self, text: str) -> list[str]:
        """Split a transcript. Words that the lexicon lacks lose only their punctuation."""
        if self.known.issuperset(words := text.split()) and not self.orthography.comments:
            return words
        text, words, start = canonical(text.translate(_INVISIBLE)), [], 0
        has_remarks = False
        for comment in comments_in(text, self.orthography.comments):
            words += self._speech(text[start : comment.start()])
            mark, start = comment[0], comment.end()
            if mark in RESERVED_WORDS:
                continue
            if is_noise(mark):
                words.append((self._matches(mark) or [self.noise])[0])
                self.noises.update([mark] * (words[-1] == self.noise))
            else:
                self.comments[mark] += 1
                has_remarks = True
        words += self._speech(text[start:])
        return words or [self.noise] * has_remarks

    def each(self, tokens: Sequence[str]) -> Iterator[list[str]]:
        """Yield what each token of a transcript becomes, without comments, noises or capitals."""
        spelling, tokens = self.orthography, [canonical(t.translate(_INVISIBLE)) for t in tokens]
        text, start = unquoted(blanked(" ".join(tokens), spelling.comments), spelling.quotes), 0
        for token in tokens:
            parts, start = text[start : start + len(token)].split(), start + len(token) + 1
            words = [word for part in parts if part != self.noise for word in self._token(part)]
            yield [spelling.fold(word, dotless_i=self.dotless_i) for word in words]

    def changes(self) -> tuple[Counter[str], Counter[str]]:
        """Count the marks that ``words`` has left out, and the words that it wrote otherwise."""
        dropped, respelt = self._quotes.copy(), Counter[str]()
        for token, count in self._tokens.items():
            if (words := self._spelt[token]) == [token]:
                continue
            kept = Counter("".join(words).translate(_LOOKALIKES))
            for c in token:
                kept[c.translate(_LOOKALIKES)] -= 1
                if kept[c.translate(_LOOKALIKES)] < 0 and (is_punctuation(c) or is_symbol(c)):
                    dropped[c] += count
            if not all(word in token for word in words):
                respelt[f"{self.orthography.trimmed(token)} as {' '.join(words)}"] += count
        return dropped, respelt


def _around_symbols(word: str, marks: Collection[str]) -> list[str]:
    """Set signs such as & and % apart from the letters or digits beside them."""
    spaced = (f" {c} " if is_symbol(c) and not (c.isalnum() or c in marks) else c for c in word)
    return "".join(spaced).split()


def own_vocabulary(
    texts: Iterable[str], known: Iterable[str] = (), orthography: Orthography = PLAIN
) -> list[str]:
    """List the words of texts for which there is no lexicon, apart from those that are known."""
    speller = Speller(known, orthography=orthography)
    words = {word for text in texts for word in speller.words(text)} - speller.known
    return sorted(set(orthography.in_case_of(speller.known, words - {UNKNOWN_WORD}).values()))
