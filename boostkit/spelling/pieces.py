"""Cutting words into pieces, each of which has its share of the word's phones."""

import functools
import io
import itertools
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from boostkit.formats.corpus.lexicon import Entry
from boostkit.spelling.letter_alignment import align_letters
from boostkit.spelling.orthography import Orthography
from boostkit.spelling.pronouncing import is_spelt_out
from boostkit.spelling.scripts import has_dotless_i

Cuts = dict[int, int]
"""Where a word may be cut, with its ends: the phones before each such place in its spelling."""

_MOST_PHONES = 4  # of one letter
_FIRST_CODE = 0x20000  # SentencePiece sees each letter as one character from here on


def _letter_starts(word: str) -> list[int]:
    """Return where each letter begins, counting its accents as part of it, and the word's end."""
    joins = (unicodedata.combining(c) or unicodedata.category(c) == "Cf" for c in word)
    return [*(n for n, is_joined in enumerate(joins) if not (n and is_joined)), len(word)]


def _spelt_cuts(entry: Entry, phones_of: Callable[[str], tuple[str, ...]]) -> Cuts:
    """Cut a word wherever its two parts, read alone, have its phones. That keeps groups whole.

    >>> _spelt_cuts(Entry("nga2", ("ng", "a2")), Orthography(groups=("ng",), tones="2").phones)
    {0: 0, 2: 1, 4: 2}
    """
    word, places = entry.word, {0: 0}
    for at in _letter_starts(word)[1:-1]:
        before, after = phones_of(word[:at]), phones_of(word[at:])
        if before and after and before + after == entry.phones:
            places[len(before)] = at  # the last such, so a silent mark stays with what it follows
    return {at: count for count, at in places.items()} | {len(word): len(entry.phones)}


def _aligned_cuts(entries: Sequence[Entry]) -> dict[int, Cuts]:
    """Cut words by the sounds that their letters have throughout the lexicon.

    A silent letter stays with the neighbour beside which it is more often silent.
    """
    ids = defaultdict[str, int](itertools.count().__next__)
    starts = [_letter_starts(entry.word) for entry in entries]
    words = [
        [ids[entry.word[a:b].lower()] for a, b in itertools.pairwise(own)]
        for entry, own in zip(entries, starts, strict=True)
    ]
    sizes = align_letters(words, [[ids[p] for p in e.phones] for e in entries], _MOST_PHONES)

    def bonds(number: int) -> list[tuple[int, int]]:
        return list(itertools.pairwise(words[number]))

    silent = Counter(
        bond
        for number, own in sizes.items()
        for bond, pair in zip(bonds(number), itertools.pairwise(own), strict=True)
        if not all(pair)
    )
    found = {}
    for number, own in sizes.items():
        ties, before = [silent[bond] for bond in bonds(number)], [*itertools.accumulate(own)]
        sounded = [at for at, size in enumerate(own) if size]
        weakest = (
            min(reversed(range(a, b)), key=ties.__getitem__) for a, b in itertools.pairwise(sounded)
        )
        inner = {starts[number][at + 1]: before[at] for at in weakest}
        found[number] = {0: 0} | inner | {starts[number][-1]: before[-1]}
    return found


def cuts_of(entries: Sequence[Entry], orthography: Orthography) -> list[Cuts]:
    """Find where each entry can be cut. One that fits no rule, as an abbreviation, stays whole."""
    if is_spelt_out(entries, orthography):
        dotless_i = has_dotless_i(entry.word for entry in entries)

        @functools.cache
        def phones_of(text: str) -> tuple[str, ...]:
            return orthography.phones(orthography.fold(text, dotless_i=dotless_i))

        return [_spelt_cuts(entry, phones_of) for entry in entries]
    found = _aligned_cuts(entries)
    return [found.get(n) or {0: 0, len(e.word): len(e.phones)} for n, e in enumerate(entries)]


def cut(word: str, places: Iterable[int]) -> list[str]:
    """Return the stretches between places in a word."""
    return [word[a:b] for a, b in itertools.pairwise(sorted(places))]


def merged(
    letters: Mapping[str, Sequence[str]], counts: Mapping[str, int], merges: int
) -> dict[str, list[str]]:
    """Join each word's letters into pieces by byte-pair encoding, learnt from the words' counts.

    >>> merged({"abc": "abc", "abd": "abd", "cab": "cab"}, {"abc": 3, "abd": 2}, 1)
    {'abc': ['ab', 'c'], 'abd': ['ab', 'd'], 'cab': ['c', 'ab']}
    """
    import sentencepiece

    codes = defaultdict[str, str](map(chr, itertools.count(_FIRST_CODE)).__next__)
    coded = {word: "".join(codes[letter] for letter in own) for word, own in letters.items()}
    seen = {coded[word]: n for word, n in counts.items() if len(coded.get(word, "")) > 1}
    if not (merges and seen):
        return {word: list(own) for word, own in letters.items()}
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=(f"{code}\t{count}" for code, count in seen.items()),
        input_format="tsv",
        model_writer=model,
        model_type="bpe",
        vocab_size=len(set("".join(seen))) + merges + 3,
        hard_vocab_limit=False,
        character_coverage=1.0,
        add_dummy_prefix=False,
        normalization_rule_name="identity",
        split_by_unicode_script=False,
        num_threads=1,
        minloglevel=2,
    )
    splitter, pieces = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue()), {}
    for word, own in letters.items():
        sizes = list[int]()
        for piece in splitter.encode(coded[word], out_type=str):
            is_known = splitter.piece_to_id(piece) != splitter.unk_id()
            sizes += [len(piece)] if is_known else [1] * len(piece)
        ends = itertools.pairwise([0, *itertools.accumulate(sizes)])
        pieces[word] = ["".join(own[a:b]) for a, b in ends]
    return pieces
