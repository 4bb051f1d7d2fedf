"""Whisper's normaliser of English numbers, contractions and spellings, applied to timed words."""

import functools
from collections.abc import Callable, Iterator, Sequence

from boostkit.errors import BoostkitError, import_extra
from boostkit.formats.text import canonical
from boostkit.scoring.rewriting import Block

_APOSTROPHES = str.maketrans(dict.fromkeys("\u2018\u2019\u02bc", "'"))


@functools.cache
def _normalizer() -> Callable[[str], str]:
    return import_extra("whisper_normalizer.english", "english").EnglishTextNormalizer()


def _normalized(words: Sequence[str]) -> list[str]:
    # It would join a word that starts with an apostrophe, as 'tis does, to the one before.
    text = " ".join(canonical(word).translate(_APOSTROPHES).lstrip("'") for word in words)
    try:
        # One entry of its table of spellings ends in a stray tag.
        return _normalizer()(f" {text} ").replace("</span>", "").split()
    except (ValueError, AssertionError, ArithmeticError):  # as on a number of thousands of digits
        raise BoostkitError(
            f"the English normaliser cannot read '{text[:60]}'. Check that text for a very long "
            "number."
        ) from None


@functools.lru_cache(maxsize=1 << 16)
def _alone(word: str) -> list[str]:
    return _normalized([word])


def english_blocks(words: Sequence[str]) -> Iterator[Block]:
    """Normalise words in their context, and tell which new words stand for which old ones.

    That is found by comparing the result with what each word would become by itself.
    """
    from rapidfuzz.distance import Levenshtein

    new, parts = _normalized(words), list(map(_alone, words))
    expected = [part for own in parts for part in own]
    counterpart = {len(expected): len(new)}  # of the places between words where both agree
    for kind, left, right, start, _ in Levenshtein.opcodes(expected, new).as_list():
        if kind == "equal":
            counterpart.update({n: start + n - left for n in range(left, right + 1)})
    done, passed, count = 0, 0, 0
    for number, own in enumerate(parts, 1):
        passed, count = passed + len(own), count + 1
        if passed in counterpart:
            stop = len(new) if number == len(parts) else counterpart[passed]
            yield count, new[done:stop]
            done, count = stop, 0
