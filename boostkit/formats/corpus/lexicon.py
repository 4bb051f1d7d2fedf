"""Pronunciation lexicons: Kaldi's three forms, and CMUdict's variants and comments."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.text import read_fields

RESERVED_WORDS = ("<eps>", "<s>", "</s>", "#0")

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COLUMNS = (
    ("a probability above 0 and at most 1", 1.0),
    ("a probability of silence between 0 and 1", math.nextafter(1.0, 0.0)),
    ("a positive correction after silence", 1e30),
    ("a positive correction after a word", 1e30),
)
"""What each numeric column holds, and its largest value."""


class Entry(NamedTuple):
    """One pronunciation of a word."""

    word: str
    phones: tuple[str, ...]
    numbers: tuple[float, ...] = ()
    """Nothing, its probability, or that and the three silence columns."""
    line: int = 0


def _numbers(fields: list[str], path: Path, line: int) -> tuple[float, ...]:
    values = []
    for field, (meaning, most) in zip(fields, _COLUMNS, strict=False):
        try:
            values.append(float(field))
            if not 0 < values[-1] <= most:
                raise ValueError
        except ValueError:
            raise BoostkitError(
                f"{path}: line {line} has '{field}' where {meaning} belongs."
            ) from None
    return tuple(values)


def read_lexicon(path: Path, columns: int = 0) -> list[Entry]:
    """Read ``WORD NUMBER... PHONE...`` lines with this many numbers, in file order.

    ``WORD(2)`` is another pronunciation of ``WORD``. A line that starts with ``;;;`` is a comment,
    as is all that follows a lone ``#``. Of repeated pronunciations, the first counts.
    """
    return lexicon_entries(read_fields(path), path, columns)


def lexicon_entries(
    lines: Iterable[tuple[int, list[str]]], path: Path, columns: int = 0
) -> list[Entry]:
    """Parse the numbered lines of a lexicon, which are split into fields."""
    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for line, (word, *rest) in lines:
        if word.startswith(";;;"):
            continue
        if "#" in rest:
            del rest[rest.index("#") :]
        if word.endswith(")"):
            word = _VARIANT.sub("", word)
        if not (phones := tuple(rest[columns:])):
            raise BoostkitError(
                f"{path}: line {line} gives no phones for '{word[:80]}'. Write the word, "
                f"{'its probability, ' * (columns > 0)}then its phones, with spaces between."
            )
        numbers = _numbers(rest[:columns], path, line) if columns else ()
        entries.setdefault((word, phones), Entry(word, phones, numbers, line))
    if not entries:
        raise BoostkitError(f"{path}: holds no pronunciations.")
    return list(entries.values())
