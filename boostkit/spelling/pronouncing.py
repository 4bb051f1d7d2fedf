"""Pronunciations for words that have none: by a lexicon's own rules, or letter by letter."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from boostkit.formats.corpus.lexicon import Entry
from boostkit.spelling.letter_to_sound import LetterToSound
from boostkit.spelling.orthography import PLAIN, Orthography
from boostkit.spelling.scripts import ONSET, has_dotless_i, is_symbol

_MOST_EXAMPLES = 150_000  # a larger lexicon is thinned, to bound the time and memory
_SAMPLE = 5000


def spelt_out(words: Iterable[str], orthography: Orthography = PLAIN) -> list[Entry]:
    """Give each word its letters as phones. Numbers and symbols are left out."""
    words = list(words)
    dotless_i = has_dotless_i(words)
    entries = (
        Entry(w, orthography.phones(orthography.fold(w, dotless_i=dotless_i))) for w in words
    )
    return [entry for entry in entries if entry.phones]


def is_spelt_out(lexicon: Sequence[Entry], orthography: Orthography) -> bool:
    """Tell whether the phones of a lexicon are its letters."""
    sample = lexicon[:: len(lexicon) // _SAMPLE + 1]
    spelt = {entry[:2] for entry in spelt_out((entry.word for entry in sample), orthography)}
    return sum(entry[:2] in spelt for entry in sample) > 0.8 * len(sample)


def _nearest(unit: str, phones: Collection[str], orthography: Orthography) -> list[str]:
    """Do without an accent, a tone or a group that no model has been trained for."""
    if unit in phones:
        return [unit]
    base = orthography.parts(unit).base if orthography.has_tones else unit
    if base in phones:
        return [base]
    if toned := [p for p in phones if orthography.has_tones and orthography.parts(p).base == base]:
        return difflib.get_close_matches(unit, toned, 1, 0)
    plain = unicodedata.normalize("NFD", base)
    return [c for c in (plain if base in orthography.groups else plain[0]) if c in phones]


def _with_known_letters(
    entry: Entry, phones: Collection[str], orthography: Orthography
) -> Entry | None:
    """Leave out the letters that have no model, unless those are much of the word."""
    known = tuple(phone for unit in entry.phones for phone in _nearest(unit, phones, orthography))
    least = len(entry.phones) if ONSET in entry.phones else len(entry.phones) // 2 + 1
    return entry._replace(phones=known) if len(known) >= least else None


def pronounce(
    words: Iterable[str], lexicon: Sequence[Entry], orthography: Orthography = PLAIN
) -> list[Entry]:
    """Pronounce words with the phones of a lexicon, which should hold only spoken words.

    Words with digits, symbols or mostly unknown letters are left out.
    """
    words = list(words)
    if not (words and lexicon):
        return []
    dotless_i = has_dotless_i(entry.word for entry in lexicon)
    folded = [orthography.fold(word, dotless_i=dotless_i) for word in words]
    if is_spelt_out(lexicon, orthography):
        phones = {phone for entry in lexicon for phone in entry.phones}
        spelt = map(Entry, words, map(orthography.phones, folded))
        return list(filter(None, (_with_known_letters(e, phones, orthography) for e in spelt)))
    signs = dict.fromkeys(map(ord, filter(is_symbol, orthography.silent)))
    examples = [
        (orthography.fold(entry.word, dotless_i=dotless_i).translate(signs), entry.phones)
        for entry in lexicon[:: -(-len(lexicon) // _MOST_EXAMPLES)]
    ]
    # A few entries such as "&" or "3d" teach nothing about other symbols and numbers.
    own = orthography.letters + orthography.tones
    plain = [one for one in examples if not any(is_symbol(c) and c not in own for c in one[0])]
    model = LetterToSound(plain if len(plain) > 0.9 * len(examples) else examples)
    guesses = model.pronounce([word.translate(signs) for word in folded])
    return [entry for entry in map(Entry, words, guesses) if entry.phones]
