"""What the marks of a spelling mean, and so where its words end and which phones they have."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from boostkit.formats.corpus.dict_dir import PhoneParts
from boostkit.formats.own.orthography import FILE_NAME, read_settings, setting_lines, shown
from boostkit.formats.text import canonical, write_lines
from boostkit.spelling import scripts
from boostkit.spelling.scripts import APOSTROPHES, OKINA, is_punctuation, is_vowel

TONE_LETTERS = "".join(map(chr, [*range(0x02E5, 0x02EC), *range(0xA708, 0xA717)]))
TONE_ACCENTS = "\u0301\u0300\u0302\u030c\u0304\u030b\u030f\u1dc4\u1dc5\u1dc6\u1dc7\u1dc8\u1dc9"
"""Acute, grave, circumflex, caron, macron, and the IPA's rarer ones."""
_TONE_SUFFIX = f"_[HLMRFT]+|_?[0-9\u00b9\u00b2\u00b3\u2070-\u2079{TONE_LETTERS}]+"


@dataclasses.dataclass(frozen=True)
class Orthography:
    """The fields are the keys of its file. Without any, marks are punctuation or signs.

    >>> spelling = Orthography(letters="!:", never_last="!", groups=("ng",), tones="12")
    >>> spelling.trimmed('"!nga:n2!"'), spelling.phones("!nga:n2")
    ('!nga:n2', ('!', 'ng', 'a2', ':', 'n'))
    """

    letters: str = ""
    silent: str = ""
    never_first: str = ""
    never_last: str = ""
    groups: tuple[str, ...] = ()
    tones: str = ""
    case_matters: bool = False
    quotes: tuple[str, ...] = ()
    comments: tuple[str, ...] | None = None
    """None is for a lang directory without an orthography, where only marks of noise are known."""

    @property
    def has_tones(self) -> bool:
        """Whether pitch tells words apart."""
        return bool(self.tones)

    @staticmethod
    def of(directory: Path) -> "Orthography":
        """Return that of a dict or lang directory, or the plain one if it has none."""
        path = directory / FILE_NAME
        return Orthography().overridden(read_settings(path)) if path.is_file() else Orthography()

    def overridden(self, settings: Mapping[str, Sequence[str]]) -> "Orthography":
        """Replace what a file has keys for. A mark that it names loses its other meanings."""
        groups = [*settings.get("groups", self.groups)]
        groups += [item for item in settings.get("letters", ()) if item[1:]]
        named = "".join("".join(settings.get(key, ())) for key in ("letters", "silent", "tones"))
        named += APOSTROPHES * any(mark in APOSTROPHES for mark in named)
        fields: dict[str, Any] = {
            key: "".join(dict.fromkeys("".join(settings[key])))
            if key in settings
            else "".join(mark for mark in getattr(self, key) if mark not in named)
            for key in ("letters", "silent", "never_first", "never_last", "tones")
        }
        has = fields["letters"] + fields["silent"] + fields["tones"]
        marks = (c for c in "".join(groups) if is_punctuation(c) or scripts.is_symbol(c))
        fields["letters"] += "".join(dict.fromkeys(mark for mark in marks if mark not in has))
        fields |= {key: tuple(settings[key]) for key in ("quotes", "comments") if key in settings}
        if "case" in settings:
            fields["case_matters"] = settings["case"][-1] == "matters"
        return dataclasses.replace(self, groups=tuple(dict.fromkeys(groups)), **fields)

    def write(self, directory: Path) -> None:
        """Store it in a dict or lang directory."""
        settings = {f.name: getattr(self, f.name) or () for f in dataclasses.fields(self)}
        settings["case"] = ["matters" if self.case_matters else "ignored"]
        write_lines(directory / FILE_NAME, setting_lines(settings))

    def summary(self) -> str:
        """Say in a line what differs from plain letters and punctuation."""
        kinds = {
            "marks that are letters": self.letters,
            "written but not spoken": self.silent,
            "one sound each": self.groups,
            "tones": self.tones,
            "quotation marks": self.quotes,
        }
        parts = [f"{kind}: {' '.join(map(shown, items))}" for kind, items in kinds.items() if items]
        parts = parts or ["no mark is a letter or a tone"]
        return "; ".join([*parts, "case matters" if self.case_matters else "case is ignored"])

    @functools.cached_property
    def _apostrophes(self) -> dict[int, str]:
        """Any kind of apostrophe that is not listed stands for the first that is."""
        listed = [c for c in self.letters + self.silent if c in APOSTROPHES + OKINA] or ["'"]
        is_okina = listed[0] in self.letters and listed[0] != "\u02bc"  # Uzbek has that one too
        others = set(APOSTROPHES + OKINA * is_okina) - {*listed, *self.tones}
        return dict.fromkeys(map(ord, others), listed[0])

    def _with_variants(self, marks: str) -> frozenset[str]:
        variants = [chr(code) for code, usual in self._apostrophes.items() if usual in marks]
        return frozenset(c for c in [*marks, *variants] if c in APOSTROPHES or not c.isalnum())

    @functools.cached_property
    def marks(self) -> frozenset[str]:
        """All that belongs to words though it looks like punctuation or a sign."""
        return self._with_variants(self.letters + self.silent + self.tones)

    @functools.cached_property
    def spoken_marks(self) -> frozenset[str]:
        """Those without which a word is another word."""
        return self._with_variants(self.letters + self.tones)

    @functools.cached_property
    def _outside(self) -> tuple[frozenset[str], frozenset[str]]:
        return self._with_variants(self.never_first), self._with_variants(self.never_last)

    def span(self, token: str, *, spoken: bool = False) -> tuple[int, int]:
        """Find the word among its punctuation. ``spoken`` leaves out silent marks at its edges."""
        kept = self.spoken_marks if spoken else self.marks
        core = [
            at
            for at, c in enumerate(token)
            if not is_punctuation(c) and (c not in self.marks or unicodedata.combining(c))
        ] or [at for at, c in enumerate(token) if c in self.letters and not is_punctuation(c)]
        if not core:
            return 0, 0
        start, end = core[0], core[-1] + 1
        while start and token[start - 1] in kept and token[start - 1] not in self._outside[0]:
            start -= 1
        while end < len(token) and token[end] in kept and token[end] not in self._outside[1]:
            end += 1
        return start, end

    def trimmed(self, token: str) -> str:
        """Return a word without the punctuation around it."""
        return token[slice(*self.span(token))]

    def fold(self, word: str, *, dotless_i: bool = False) -> str:
        """Return the one form of all the ways to type a word."""
        word = canonical(word).translate(self._apostrophes)
        return word if self.case_matters else scripts.lower(word, dotless_i=dotless_i)

    def in_case_of(self, vocabulary: Collection[str], words: Collection[str]) -> dict[str, str]:
        """Write each word in capitals or in lower case, as most of a vocabulary is.

        >>> Orthography().in_case_of(["SUN", "MOON", "<unk>"], ["Mars"])
        {'Mars': 'MARS'}
        """
        dotless_i = scripts.has_dotless_i(vocabulary or words)
        folded = {word: self.fold(word, dotless_i=dotless_i) for word in words}
        is_upper = sum(map(str.isupper, vocabulary)) > sum(map(str.islower, vocabulary))
        if self.case_matters or not is_upper:
            return folded
        dotted = "\u0130" if dotless_i else "I"
        return {word: form.replace("i", dotted).upper() for word, form in folded.items()}

    @functools.cached_property
    def _groups(self) -> frozenset[str]:
        return frozenset(map(self.fold, self.groups))

    def _toneless(self, text: str) -> str:
        accents = [c for c in self.tones if unicodedata.combining(c)]
        return canonical("".join(c for c in unicodedata.normalize("NFD", text) if c not in accents))

    def _grouped(self, units: Sequence[str]) -> list[str]:
        """Join the longest groups first. An accent for tone does not keep letters apart."""
        longest, start, phones = max(map(len, self._groups)), 0, []
        while start < len(units):
            ends = range(min(start + longest, len(units)), start + 1, -1)
            texts = ((end, "".join(units[start:end])) for end in ends)
            found = (end for end, text in texts if self._groups & {text, self._toneless(text)})
            end = next(found, start + 1)
            phones.append("".join(units[start:end]))
            start = end
        return phones

    def _toned(self, units: Sequence[str]) -> list[str]:
        """Put a tone that is written after its syllable on the last vowel before it."""
        phones: list[str] = []
        syllable = bearer = 0
        for at, unit in enumerate(units, 1):
            is_consonant = unicodedata.category(unit[0]) in ("Ll", "Lu")  # as in Hmong
            if not (phones and unit in self.tones) or (is_consonant and at < len(units)):
                phones.append(unit)
                continue
            if syllable < len(phones):
                vowels = [n for n in range(syllable, len(phones)) if is_vowel(phones[n])]
                bearer, syllable = max(vowels, default=len(phones) - 1), len(phones)
            phones[bearer] += unit
        return phones

    def phones(self, word: str) -> tuple[str, ...]:
        """Return the units that stand in for the phones of a word that ``fold`` has given."""
        if not word.isascii() and (mute := set(filter(unicodedata.combining, self.silent))):
            word = "".join(c for c in unicodedata.normalize("NFD", word) if c not in mute)
        if word.isdigit():
            return ()
        marks = self.letters + self.silent + self.tones
        parting = [c for c in "-.'" if c not in marks] if self.groups else []  # as in n-g or n.g
        units = list(scripts.letters(word, marks + "".join(parting)))
        units = self._grouped(units) if self.groups else units
        units = [unit for unit in units if unit not in (*self.silent, *parting)]
        units = self._toned(units) if self.tones else units
        return tuple(f"U+0023{u[1:]}" if u[0] == "#" else u for u in units)  # Kaldi reserves #

    def parts(self, phone: str) -> PhoneParts:
        """Take the tone off a phone, which may be of a user's lexicon. Stress counts as a tone.

        >>> Orthography().parts("AH0"), Orthography().parts("n_H")[:2]
        (PhoneParts(base='AH', tone='0', is_vowel=True), ('n', '_H'))
        """
        if phone.startswith("U+"):
            return PhoneParts(phone, "", False)
        spacing = "".join(c for c in self.tones if not unicodedata.combining(c))
        own = f"|[{re.escape(spacing)}]+" * bool(spacing)
        is_group = phone in self._groups
        suffix = None if is_group else re.search(f"(?<=.)(?:{_TONE_SUFFIX}{own})$", phone)
        stem, after = (phone[: suffix.start()], suffix[0]) if suffix else (phone, "")
        # On a consonant, as in Czech or Polish, such an accent may well make another sound.
        accents, base, tones = self.tones + TONE_ACCENTS * is_vowel(stem), "", [""]
        for c in unicodedata.normalize("NFD", stem):
            if unicodedata.combining(c) and c in accents:
                tones[-1] += c
            else:
                tones += [""] * bool(base and not unicodedata.combining(c))
                base += c
        tone = ".".join(tones).rstrip(".") + after  # a dot between the letters of a group
        return PhoneParts(canonical(base), tone, is_vowel(stem))


PLAIN = Orthography()
