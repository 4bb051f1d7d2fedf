"""Why words are wrong, in a linguist's terms, and which letters are taken for which."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence

from boostkit.formats.text import canonical
from boostkit.scoring.alignment import Step

NEW, ACCENTS, BOUNDARIES, OTHER = KINDS = (
    "new words",
    "tone or accent only",
    "word boundaries only",
    "other",
)

_REACH = 6  # words by which a near miss may lie from its place in the alignment


def letters(words: Sequence[str]) -> list[str]:
    r"""Split words into letters, each with its accents.

    >>> len(letters(["b\u025b\u0301", "a"]))
    3
    """
    found: list[str] = []
    for word in words:
        for place, character in enumerate(canonical(word)):
            found.append(
                found.pop() + character if place and unicodedata.combining(character) else character
            )
    return found


def _regrouped(said: Sequence[str], heard: Sequence[str]) -> tuple[int, int] | None:
    """Count the first words on each side that have the same letters between them.

    >>> _regrouped(["a", "bc", "x"], ["abc", "y"]), _regrouped(["a", "b"], ["ax"])
    ((2, 1), None)
    """
    sides, texts, counts = (said, heard), [said[0], heard[0]], [1, 1]
    while texts[0] != texts[1]:
        short = int(len(texts[1]) < len(texts[0]))
        if not texts[1 - short].startswith(texts[short]) or counts[short] == len(sides[short]):
            return None
        texts[short] += sides[short][counts[short]]
        counts[short] += 1
    return counts[0], counts[1]


def _near_misses(
    said: Sequence[str], heard: Sequence[str], bare: Callable[[str], str]
) -> Iterator[tuple[str, range, int]]:
    """Yield the kind, the reference's places and the errors of each, from left to right."""
    at = passed = free = 0
    while at < len(said):
        expected, taken = free + at - passed, 1
        spread = _REACH + abs(len(said) - len(heard))
        for place in range(max(free, expected - spread), min(expected + spread, len(heard))):
            is_accent = said[at] != heard[place] and bare(said[at]) == bare(heard[place])
            near = said[at : at + _REACH], heard[place : place + _REACH]
            sizes = (1, 1) if is_accent else _regrouped(*near)
            if sizes and (is_accent or max(sizes) > 1):
                yield ACCENTS if is_accent else BOUNDARIES, range(at, at + sizes[0]), max(sizes)
                taken, free, passed = sizes[0], place + sizes[1], at + sizes[0]
                break
        at += taken


def error_kinds(
    steps: Sequence[Step], known: Container[str] | None, bare: Callable[[str], str]
) -> Counter[str]:
    """Give each error of an alignment one of ``KINDS``, the first that fits.

    ``bare`` removes a word's accents. A new word is also charged with the insertions beside it,
    since a recogniser writes such a word as several that it knows.

    >>> from boostkit.scoring.alignment import align
    >>> steps = align("ab x Ka x new x c".split(), "a b x ka x n u x d".split())
    >>> [error_kinds(steps, {"ab", "x", "Ka", "c"}, str.lower)[kind] for kind in KINDS]
    [2, 1, 2, 1]
    """
    counts = Counter[str]()
    for is_right, group in itertools.groupby(steps, lambda step: step.kind == "correct"):
        if is_right:
            continue
        run = list(group)
        said = [canonical(step.reference) for step in run if step.reference]
        heard = [canonical(step.hypothesis) for step in run if step.hypothesis]
        new = {n for n, word in enumerate(said) if known is not None and word not in known}
        own, inserted = Counter({NEW: len(new)}), len(heard) - len(said)
        for kind, places, errors in _near_misses(said, heard, bare):
            if new.isdisjoint(places):
                own[kind] += min(errors, len(run) - own.total())
                inserted -= errors - len(places)
        own[NEW] += min(max(inserted, 0), len(run) - own.total()) * bool(new)
        own[OTHER] = len(run) - own.total()
        counts += own
    return counts
