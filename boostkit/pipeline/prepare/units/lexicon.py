"""The tokens of a lang directory of pieces or letters, and the files that pronounce them."""

import dataclasses
import itertools
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.own import units
from boostkit.formats.own.units import SEPARATOR, marked
from boostkit.formats.text import encode, write_lines
from boostkit.graphs.lexicon import Pronunciations, Silence, disambiguation_marks, lexicon_fst
from boostkit.pipeline.prepare.lang_extension import lang_files, lexicon_of, silence_phones
from boostkit.pipeline.prepare.own.language import lexicon_lines, spoken
from boostkit.spelling.pieces import cut, cuts_of, merged

_PAUSE = 0.5  # the probability of silence between words


def _sides(token: str) -> tuple[bool, bool]:
    """Tell whether a token's word goes on before it, and after it."""
    return token.startswith(SEPARATOR), token.endswith(SEPARATOR)


def _positioned(token: str, phones: tuple[str, ...]) -> list[str]:
    """Add to a token's phones the suffix for their place in the word."""
    before, after = _sides(token)
    places = [(before or n > 0, after or n < len(phones) - 1) for n in range(len(phones))]
    return [
        p + ("_S", "_B", "_E", "_I")[2 * a + b] for p, (a, b) in zip(phones, places, strict=True)
    ]


@dataclasses.dataclass
class TokenLexicon:
    """Words, their tokens, and the sounds of those."""

    entries: list[Entry]
    """The pronunciations of whole words."""
    tokens: dict[str, list[str]]
    """Those of each word."""
    sounds: dict[str, Counter[tuple[str, ...]]]
    """The pronunciations of each token, with the number of words that have them."""

    @staticmethod
    def learn(lang: Path, counts: Mapping[str, int], merges: int) -> "TokenLexicon":
        """Cut the words of a lang directory into letters, and join the commonest neighbours."""
        entries = [entry for entry in lexicon_of(lang) if SEPARATOR not in entry.word]
        plain = [e for e in spoken(entries, silence_phones(lang)) if SEPARATOR[0] not in e.word]
        cuts = dict(zip(plain, cuts_of(plain), strict=True))
        places: dict[str, set[int]] = {}
        for entry in entries:  # a word is cut only where all of its pronunciations can be
            own = cuts.setdefault(entry, {0: 0, len(entry.word): len(entry.phones)})
            places[entry.word] = places.get(entry.word, set(own)) & set(own)
        letters = {word: cut(word, own) for word, own in places.items()}
        pieces = merged(letters, counts, merges)
        sounds = defaultdict[str, Counter[tuple[str, ...]]](Counter)
        alone = defaultdict[str, Counter[tuple[str, ...]]](Counter)
        for entry in entries:

            def shares(parts: list[str], entry: Entry = entry) -> list[tuple[str, ...]]:
                ends = [cuts[entry][at] for at in (0, *itertools.accumulate(map(len, parts)))]
                return [entry.phones[a:b] for a, b in itertools.pairwise(ends)]

            parts = pieces[entry.word]
            for token, phones in zip(marked(parts), shares(parts), strict=True):
                sounds[token][phones] += 1
            if (parts := letters[entry.word])[1:]:
                for letter, phones in zip(parts, shares(parts), strict=True):
                    alone[letter][phones] += 1
        for letter, ways in alone.items():  # so that every word of these letters can be spelt
            for token in (letter, *marked([letter] * 3)):
                sounds.setdefault(token, Counter(dict(ways.most_common(1))))
        return TokenLexicon(entries, {w: marked(own) for w, own in pieces.items()}, dict(sounds))

    def split(self, words: Iterable[str]) -> list[str]:
        """Return the tokens of a sentence."""
        return [token for word in words for token in self.tokens.get(word, [])]

    def spoken_tokens(self, lang: Path) -> list[str]:
        """List the tokens that are neither silence nor noise."""
        noises = {e.word for e in self.entries} - {
            e.word for e in spoken(self.entries, silence_phones(lang))
        }
        return [token for token in self.sounds if token not in noises]

    def write(self, lang: Path, kind: str, out: Path) -> None:
        """Write a lang directory with the phones of ``lang``, and no language model."""
        (out / "phones").mkdir(parents=True, exist_ok=True)
        for path in lang_files(lang):
            if path.name != "G.fst":
                shutil.copyfile(path, out / path.relative_to(lang))
        source, phones = LangDir(lang), read_symbols(lang / "phones.txt")
        names = ["<eps>", *sorted(self.sounds, key=encode), "#0", "<s>", "</s>"]
        ids = {name: number for number, name in enumerate(names)}
        has_positions = any(name.endswith("_B") for name in phones)
        rows = [
            (token, _positioned(token, way) if has_positions else way, count / max(ways.values()))
            for token in names[1:-3]
            for ways in [self.sounds[token]]
            for way, count in ways.items()
        ]
        plain = [tuple(phones[name] for name in way) for _, way, _ in rows]
        marks = disambiguation_marks(plain)
        symbols = [f"#{n}" for n in range(max(marks) + 2)]
        for symbol in symbols:
            phones.setdefault(symbol, max(phones.values()) + 1)
        disambig = {name: number for name, number in phones.items() if name.startswith("#")}

        tokens = np.array([ids[token] for token, _, _ in rows], np.int32)
        sides = np.array([_sides(token) for token, _, _ in rows])
        lexicon = Pronunciations(tokens, plain, np.array([[share] for _, _, share in rows]), sides)
        pause = Silence(source.phones("optional_silence")[0], _PAUSE)
        write_object(out / "L.fst", lexicon_fst(lexicon, pause))
        ended = [(*p, phones[symbols[n]]) if n else p for p, n in zip(plain, marks, strict=True)]
        unambiguous = lexicon_fst(
            lexicon._replace(phones=ended),
            pause._replace(disambig=phones[symbols[-1]]),
            [(phones["#0"], ids["#0"])],
        )
        write_object(out / "L_disambig.fst", unambiguous)

        phone_names = {number: name for name, number in phones.items()}
        aligned = [
            (0, 0, pause.phone),
            *((n, n, *p) for n, p in zip(tokens.tolist(), plain, strict=True)),
        ]
        oov = next(word for word, number in source.words.items() if number == source.oov)
        for name, lines in {
            "words.txt": [f"{token} {number}" for token, number in ids.items()],
            "phones.txt": [f"{phone} {number}" for phone, number in phones.items()],
            "oov.int": [str(ids[oov])],
            "phones/disambig.txt": list(disambig),
            "phones/disambig.int": list(map(str, disambig.values())),
            "phones/disambig.csl": [":".join(map(str, disambig.values()))],
            "phones/wdisambig.txt": ["#0"],
            "phones/wdisambig_phones.int": [str(phones["#0"])],
            "phones/wdisambig_words.int": [str(ids["#0"])],
            "phones/align_lexicon.int": [" ".join(map(str, row)) for row in aligned],
            "phones/align_lexicon.txt": [
                " ".join([names[n], names[n], *map(phone_names.__getitem__, own)])
                for n, _, *own in aligned
            ],
            units.SEPARATOR_FILE: [SEPARATOR],
            units.UNITS_FILE: [kind],
            units.WORD_LEXICON: lexicon_lines(self.entries),
            units.WORD_TOKENS: [" ".join([word, *own]) for word, own in self.tokens.items()],
        }.items():
            write_lines(out / name, lines)
