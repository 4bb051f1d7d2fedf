"""Pronunciations for words that have none: by a lexicon's own rules, or letter by letter."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence

from boostkit.formats.corpus.lexicon import Entry
from boostkit.spelling.letter_to_sound import LetterToSound
from boostkit.spelling.scripts import ONSET, has_dotless_i, is_symbol, letters, lower

_MOST_EXAMPLES = 150_000  # a larger lexicon is thinned, to bound the time and memory


def spelt_out(words: Iterable[str]) -> list[Entry]:
    """Give each word its letters as phones. Numbers and symbols are left out."""
    words = list(words)
    dotless_i = has_dotless_i(words)
    entries = (Entry(word, letters(lower(word, dotless_i=dotless_i))) for word in words)
    return [entry for entry in entries if entry.phones]


def _with_known_letters(entry: Entry, phones: Collection[str]) -> Entry | None:
    """Do without the accents, and then the letters, that no model has been trained for."""
    units = (p if p in phones else unicodedata.normalize("NFD", p)[0] for p in entry.phones)
    known = tuple(unit for unit in units if unit in phones)
    least = len(entry.phones) if ONSET in entry.phones else len(entry.phones) // 2 + 1
    return entry._replace(phones=known) if len(known) >= least else None


def pronounce(words: Iterable[str], lexicon: Sequence[Entry]) -> list[Entry]:
    """Pronounce words with the phones of a lexicon, which should hold only spoken words.

    Words with digits, symbols or mostly unknown letters are left out.
    """
    words = list(words)
    if not (words and lexicon):
        return []
    dotless_i = has_dotless_i(entry.word for entry in lexicon)
    examples = [
        (lower(entry.word, dotless_i=dotless_i), entry.phones)
        for entry in lexicon[:: -(-len(lexicon) // _MOST_EXAMPLES)]
    ]
    folded = [lower(word, dotless_i=dotless_i) for word in words]
    if sum(letters(word) == phones for word, phones in examples) > 0.8 * len(examples):
        phones = {phone for entry in lexicon for phone in entry.phones}
        spelt = map(Entry, words, map(letters, folded))
        return list(filter(None, (_with_known_letters(entry, phones) for entry in spelt)))
    # A few entries such as "&" or "3d" teach nothing about other symbols and numbers.
    plain = [example for example in examples if not any(map(is_symbol, example[0]))]
    model = LetterToSound(plain if len(plain) > 0.9 * len(examples) else examples)
    return [entry for entry in map(Entry, words, model.pronounce(folded)) if entry.phones]
