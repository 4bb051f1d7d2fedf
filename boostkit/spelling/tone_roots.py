"""Which tones of a vowel share a root of the decision tree.

A tree that is built on cepstra hardly asks about tone. So a tone that is common has its own root,
which makes a network learn it. A rare one has too few frames for that, and borrows the frames of
its vowel's commonest tone.
"""

from collections import Counter
from collections.abc import Callable, Iterable

from boostkit.formats.corpus.dict_dir import PhoneParts
from boostkit.formats.corpus.lexicon import Entry

_LEAST_FOR_A_ROOT = 50  # times that a phone is said


def sharing_if_rare(
    parts: Callable[[str], PhoneParts], lexicon: Iterable[Entry], words: Counter[str]
) -> Callable[[str], PhoneParts]:
    """Return ``parts``, with the phone whose root is shared in place of the base.

    >>> lexicon = [Entry(f"ma{n}", ("m", f"a{n}")) for n in (1, 2, 3)]
    >>> said = Counter(ma1=60, ma2=200, ma3=4)
    >>> parts = sharing_if_rare(lambda phone: PhoneParts(phone[0], phone[1:]), lexicon, said)
    >>> [parts(phone).base for phone in ("a1", "a2", "a3", "m")]
    ['a1', 'a2', 'a2', 'm']
    """
    said = Counter[str]()
    for entry in lexicon:
        for phone in entry.phones:
            said[phone] += words[entry.word]
    commonest = {parts(p).base: p for p in sorted(said, key=lambda p: (said[p], p))}

    def shared(phone: str) -> PhoneParts:
        own = parts(phone)
        root = phone if said[phone] >= _LEAST_FOR_A_ROOT else commonest.get(own.base, phone)
        return own._replace(base=root)

    return shared
