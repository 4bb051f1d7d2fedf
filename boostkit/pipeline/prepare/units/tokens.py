"""The tokens of a lang directory of pieces or letters: which make each word, and their sounds."""

import dataclasses
import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.own import units
from boostkit.formats.own.units import SEPARATOR, marked
from boostkit.formats.text import read_fields, write_lines
from boostkit.pipeline.prepare.lang_extension import (
    lexicon_of,
    listed_tokens,
    plain_phone,
    silence_phones,
)
from boostkit.pipeline.prepare.own.language import lexicon_lines, spoken
from boostkit.spelling.orthography import Orthography
from boostkit.spelling.pieces import cut, cuts_of, merged

_PLACES = ("first", "later")
_WORDS_PER_MERGE, _MOST_MERGES, _LONG_TEXT = 60, 2000, 100_000
_LONGEST = 60  # letters of a word that is worth splitting


def order_for(kind: str, words: int) -> int:
    """Return the order of a model of these units. That of a long text must keep its graph small."""
    return {"pieces": 4, "letters": 6}[kind] - (words > _LONG_TEXT) if kind != "words" else 3


class Sound(NamedTuple):
    """One way to say a token."""

    token: str
    is_later: bool
    """Whether another token of its word comes before it."""
    phones: tuple[str, ...]


def _read_sounds(lang: Path) -> Counter[Sound]:
    sounds, path = Counter[Sound](), lang / units.TOKEN_LEXICON
    if not path.is_file():  # Kaldi's, where only the phones show the place
        for token, phones in listed_tokens(lang):
            places = {"_B": [False], "_S": [False], "_I": [True], "_E": [True]}
            for is_later in places.get(phones[0][-2:], [False, True]):
                sounds[Sound(token, is_later, tuple(map(plain_phone, phones)))] = 1
        return sounds
    for line, row in read_fields(path):
        if not (row[3:] and row[1] in _PLACES and row[2].isdecimal() and int(row[2])):
            raise BoostkitError(f"{path}: line {line} should be TOKEN first|later COUNT PHONE...")
        sounds[Sound(row[0], row[1] == "later", tuple(row[3:]))] = int(row[2])
    return sounds


@dataclasses.dataclass
class TokenLexicon:
    """Words, their tokens, and the sounds of those."""

    entries: list[Entry]
    """The pronunciations of whole words."""
    of_word: dict[str, list[str]]
    sounds: Counter[Sound]
    """With the number of words that have each."""
    separator: str
    kind: str
    """``pieces`` or ``letters``."""

    @staticmethod
    def learn(lang: Path, counts: Mapping[str, int], kind: str) -> "TokenLexicon":
        """Cut the words of a lang directory into letters, and join the commonest neighbours."""
        entries = lexicon_of(lang)
        # A word that has the mark's character could be mistaken for several tokens.
        usable = (SEPARATOR, "++", "~~", "\u2581")
        separator = next(
            (s for s in usable if all(s[0] not in e.word for e in entries)), usable[-1]
        )
        plain = spoken(entries, silence_phones(lang))
        cuts = dict(zip(plain, cuts_of(plain, Orthography.of(lang)), strict=True))
        places: dict[str, set[int]] = {}
        for entry in entries:  # a word is cut only where all of its pronunciations can be
            own = cuts.setdefault(entry, {0: 0, len(entry.word): len(entry.phones)})
            places[entry.word] = places.get(entry.word, set(own)) & set(own)
        letters = {word: cut(word, own) for word, own in places.items()}

        def sounds_of(entry: Entry, parts: Sequence[str]) -> list[Sound]:
            ends = [cuts[entry][at] for at in (0, *itertools.accumulate(map(len, parts)))]
            spans = zip(marked(parts, separator), itertools.pairwise(ends), strict=True)
            return [Sound(token, a > 0, entry.phones[a:b]) for token, (a, b) in spans]

        merges = min(sum(counts.values()) // _WORDS_PER_MERGE, _MOST_MERGES)
        pieces = merged(letters, counts, merges if kind == "pieces" else 0)
        sounds = Counter(one for entry in entries for one in sounds_of(entry, pieces[entry.word]))
        # So that new words can be spelt, a piece may stand first or later, and a letter anywhere.
        usual = defaultdict[str, Counter[tuple[str, ...]]](Counter)
        for entry in plain:
            for token, _, phones in sounds_of(entry, pieces[entry.word]):
                if len(letters[entry.word]) > 1:
                    usual[token][phones] += 1
            for token, _, phones in sounds_of(entry, letters[entry.word]):
                if len(letters[entry.word]) > 1:
                    for form in marked([token.removesuffix(separator)] * 2, separator):
                        usual[form][phones] += 1
        heard = {sound[:2] for sound in sounds}
        for (token, ways), is_later in itertools.product(usual.items(), (False, True)):
            if (token, is_later) not in heard:
                sounds[Sound(token, is_later, ways.most_common(1)[0][0])] = 1
        of_word = {word: marked(own, separator) for word, own in pieces.items()}
        return TokenLexicon(entries, of_word, sounds, separator, kind)

    @staticmethod
    def read(lang: Path) -> "TokenLexicon":
        """Read those of a lang directory, which may be Kaldi's."""
        table = lang / units.WORD_TOKENS
        of_word = {row[0]: row[1:] for _, row in read_fields(table)} if table.is_file() else {}
        stated = [row for path in lang.glob(units.UNITS_FILE) for _, row in read_fields(path)]
        kind = "letters" if stated == [["letters"]] else "pieces"
        tokens = TokenLexicon([], of_word, _read_sounds(lang), units.separator_of(lang), kind)
        known = {sound.token for sound in tokens.sounds}
        if bad := next((w for w, own in of_word.items() if not (own and known >= {*own})), None):
            raise BoostkitError(f"{table}: {lang} lacks the tokens of '{bad}'. Make it again.")
        tokens.add(lexicon_of(lang))
        return tokens

    def write(self, out: Path) -> None:
        """Store what ``read`` needs."""
        rows = ([t, _PLACES[later], str(n), *own] for (t, later, own), n in self.sounds.items())
        write_lines(out / units.TOKEN_LEXICON, map(" ".join, rows))
        write_lines(out / units.SEPARATOR_FILE, [self.separator])
        write_lines(out / units.UNITS_FILE, [self.kind])
        write_lines(out / units.WORD_LEXICON, lexicon_lines(self.entries))
        lines = (" ".join([word, *own]) for word, own in self.of_word.items())
        write_lines(out / units.WORD_TOKENS, lines)

    def _likeliest(self, entry: Entry, total: int) -> list[str]:
        """Return the likeliest tokens that have an entry's letters and phones, if any do."""
        word, phones = entry.word, entry.phones

        @functools.cache
        def rest(letter: int, phone: int) -> tuple[float, list[str]]:
            if letter == len(word):
                return 0.0 if phone == len(phones) else math.inf, []
            best = math.inf, list[str]()
            for a, b in itertools.product(range(letter, len(word)), range(phone, len(phones))):
                token = word[letter : a + 1] + self.separator * (a + 1 < len(word))
                if count := self.sounds[Sound(token, letter > 0, phones[phone : b + 1])]:
                    cost, tokens = rest(a + 1, b + 1)
                    best = min(best, (cost + math.log(total / count), [token, *tokens]))
            return best

        return rest(0, 0)[1] if len(word) <= _LONGEST else []

    def add(self, entries: Sequence[Entry]) -> None:
        """Take in words. One that the tokens cannot say as it is pronounced becomes a token."""
        total = self.sounds.total()
        self.entries += entries
        for entry in entries:
            if entry.word not in self.of_word:
                self.of_word[entry.word] = self._likeliest(entry, total)
        self.make_whole(word for word, tokens in self.of_word.items() if not tokens)

    def make_whole(self, words: Iterable[str]) -> None:
        """Give words a token of their own, with all of their pronunciations."""
        whole = set(words)
        for entry in self.entries:
            if entry.word in whole:
                self.of_word[entry.word] = [entry.word]
                self.sounds[Sound(entry.word, False, entry.phones)] += 1

    def split(self, words: Iterable[str]) -> list[str]:
        """Return the tokens of a sentence."""
        return [token for word in words for token in self.of_word[word]]

    def has_parts(self, symbols: Iterable[str]) -> bool:
        """Tell a language model of such tokens from one of whole words."""
        return any(symbol.endswith(self.separator) for symbol in symbols)

    def spoken(self, lang: Path) -> set[str]:
        """Return the tokens that are neither silence nor noise."""
        entries = (Entry(token, phones) for token, _, phones in self.sounds)
        return {entry.word for entry in spoken(entries, silence_phones(lang))}
