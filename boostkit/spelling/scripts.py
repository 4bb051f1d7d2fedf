"""What Unicode's scripts need of a recogniser: case, word breaks, and letters as phones."""

import re
import unicodedata
from collections.abc import Iterable

from boostkit.formats.text import canonical

APOSTROPHES = "'\u2019\u2018\u02bc`\u00b4\u2032\uff07"
"""All that is typed for an apostrophe."""
OKINA = "\u02bb"

_VOWELS = frozenset(
    "aeiouy\u00e6\u00f8\u0153\u0131\u01dd"
    "\u0250\u0251\u0252\u0254\u0258\u0259\u025a\u025b\u025c\u025d\u025e\u0264\u0268\u0269\u026a"
    "\u026f\u0275\u0276\u0277\u027f\u0285\u0289\u028a\u028b\u028c\u028f"  # IPA
    "\u03b1\u03b5\u03b7\u03b9\u03bf\u03c5\u03c9"  # Greek
    "\u0430\u0435\u0438\u043e\u0443\u044b\u044d\u044e\u044f\u0454\u0456\u04d9\u04e9\u04af"
)
_SPOKEN_PUNCTUATION = "&%#@\u00a7\u2030\uff03\uff05\uff06\uff20\u066a"
_UNSPOKEN_SYMBOLS = "<>|~^\u2669\u266a\u266b\u266c\uff5e"
_SYLLABLES = "\ua000-\ua48f\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # Yi, Han
_SYLLABLE = re.compile(f"[{_SYLLABLES}]")
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"  # Thai, Lao, Burmese and Khmer
    "\u1950-\u19df\u1a20-\u1aaf\u1b00-\u1b7f\ua980-\ua9ff\uaa60-\uaadf"  # Tai, Balinese, Javanese
    "\u3005-\u3007\u3040-\u312f\u31f0-\u31ff\uff66-\uff9f"  # kana and bopomofo
    f"{_SYLLABLES}]"
)
_AS_HIRAGANA = {code: code - 0x60 for code in range(0x30A1, 0x30F7)}
ONSET, CODA = "onset", "coda"
"""Two units that all Han characters share. Without them, each character's neighbours would be
other characters, and a graph of triphones would grow as the cube of their thousands."""
_NUKTA, _KANA_VOICING, _VIRAMA = 7, 8, 9  # combining classes


def is_symbol(character: str) -> bool:
    """Tell whether a character is spoken as words that its writing does not show, as 7 or & is."""
    if character in APOSTROPHES or character in _UNSPOKEN_SYMBOLS:
        return False
    return character in _SPOKEN_PUNCTUATION or unicodedata.category(character)[0] in "NS"


def is_punctuation(character: str) -> bool:
    """Tell whether a character is written between words and not spoken."""
    kind = unicodedata.category(character)
    is_mark = kind[0] in "PS" or kind in ("Cc", "Cf") or character in APOSTROPHES
    return is_mark and not is_symbol(character)


def is_vowel(phone: str) -> bool:
    """Tell whether a phone starts with a Latin, Greek, Cyrillic or IPA vowel, or is syllabic."""
    parts = unicodedata.normalize("NFD", phone.lower())
    return phone != ONSET and (parts[:1] in _VOWELS or "\u0329" in parts or "\u030d" in parts)


def is_unspaced(character: str) -> bool:
    """Tell whether a character is a letter of a script that has no spaces between words."""
    return bool(_UNSPACED.match(character)) and unicodedata.category(character)[0] in "LM"


def is_mostly_unspaced(words: Iterable[str]) -> bool:
    """Tell whether errors in this text are better counted by character than by word."""
    votes = [is_unspaced(word[0]) for word in words if word[:1].isalpha()]
    return 2 * sum(votes) > len(votes)


def characters(text: str) -> list[str]:
    """Split the scripts without spaces into characters, each with its marks. The rest stays whole.

    >>> characters("\u6211\u7528Linux\u3002") == ["\u6211", "\u7528", "Linux\u3002"]
    True
    """
    if not _UNSPACED.search(text):
        return [text]
    parts: list[str] = []
    for character in text:
        is_mark = unicodedata.category(character)[0] == "M"
        if parts and (is_mark or not (is_unspaced(character) or is_unspaced(parts[-1][0]))):
            parts[-1] += character
        else:
            parts.append(character)
    return parts


def joined(words: Iterable[str]) -> str:
    """Put spaces between words, except where the script has none."""
    text: list[str] = []
    for word in filter(None, words):
        is_tight = not text or (is_unspaced(text[-1][-1]) and is_unspaced(word[0]))
        text.append(word if is_tight else f" {word}")
    return "".join(text)


def has_dotless_i(words: Iterable[str]) -> bool:
    """Tell whether words are of a language like Turkish, in which I is not the capital of i.

    A few such names do not make a text Turkish.
    """
    votes = ["\u0131" in word or "\u0130" in word for word in map(canonical, words)]
    return 50 * sum(votes) > len(votes)


def lower(word: str, *, dotless_i: bool = False) -> str:
    """Return a word in lower case and one normal form.

    >>> lower("\u0130ki"), lower("KIR", dotless_i=True) == "k\u0131r"
    ('iki', True)
    """
    word = canonical(word).replace("\u0130", "i")
    return canonical((word.replace("I", "\u0131") if dotless_i else word).lower())


def letters(word: str, marks: str = "") -> tuple[str, ...]:
    """Return the units that stand in for the phones of a word in lower case.

    An accent stays with its letter, a vowel sign is a unit of its own, and a Hangul syllable is
    taken apart. A Han character stands between ``ONSET`` and ``CODA``. A number or a symbol has no
    units, but digits after a letter may be tones. Each of ``marks`` is a unit just as it is.

    >>> letters("l'\u00e9t\u00e9") == ("l", "\u00e9", "t", "\u00e9"), letters("ma3"), letters("42")
    (True, ('m', 'a', '3'), ())
    """
    units: list[str] = []
    typed = canonical(word.replace("\u03c2", "\u03c3"))
    for character in "".join(c if c in marks else unicodedata.normalize("NFKD", c) for c in typed):
        character = character.translate(_AS_HIRAGANA)
        joins = unicodedata.combining(character)
        is_accent = "\u0300" <= character <= "\u036f" or (joins and character in marks)
        if units and (joins in (_NUKTA, _KANA_VOICING) or is_accent):
            units[-1] += character
        elif character in marks:
            units.append(character)
        elif is_symbol(character) and not (units and character.isdecimal()):
            return ()
        elif _SYLLABLE.match(character):
            units += [ONSET, character, CODA]
        elif not (joins == _VIRAMA or is_punctuation(character) or character.isspace()):
            units.append(character)
    return tuple(map(canonical, units))
