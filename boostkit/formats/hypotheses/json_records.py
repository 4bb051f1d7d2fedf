"""JSON files as a series of records, and checked access to their fields."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats.streams import Name
from boostkit.formats.text import encode, split_fields

_BETWEEN_VALUES = re.compile(r"\s*")


def _invalid(name: Name, number: int, error: Exception) -> BoostkitError:
    reason = getattr(error, "msg", "it is nested too deeply or holds a bad value")
    return BoostkitError(
        f"{name}: line {number} is not valid JSON ({reason}). Write one object a line, or one "
        "whole document."
    )


def _values(lines: Iterator[tuple[int, str]], name: Name) -> Iterator[tuple[int, Any]]:
    decoder = json.JSONDecoder(strict=False)  # whisper.cpp leaves control characters as they are
    for first in lines:
        try:
            yield first[0], decoder.decode(first[1])
        except (ValueError, RecursionError):
            break
    else:
        return
    # From here on, values may take several lines.
    numbers, texts = zip(*itertools.chain([first], lines), strict=True)
    text, at, line = "\n".join(texts), 0, 0
    while at < len(text):
        try:
            value, end = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            is_one_a_line = texts[line].startswith('{"') and texts[-1].startswith('{"')
            faulty = line if is_one_a_line else getattr(error, "lineno", line + 1) - 1
            raise _invalid(name, numbers[faulty], error) from None
        yield numbers[line], value
        end = _BETWEEN_VALUES.match(text, end).end()  # type: ignore[union-attr]
        at, line = end, line + text.count("\n", at, end)


def parse_records(lines: Iterable[tuple[int, str]], name: Name) -> Iterator[tuple[int, Any]]:
    """Yield the line and value of each document of a file, or of each item if one is a list."""
    for number, value in _values(iter(lines), name):
        for record in value if isinstance(value, list) else [value]:
            yield number, record


def field(record: Any, *names: str) -> Any:
    """Return the first of the fields that an object has, or None."""
    if not isinstance(record, dict):
        raise FormatError(f"expected an object, but found {json.dumps(record)[:40]}.")
    return next((record[name] for name in names if record.get(name) is not None), None)


def items(record: Any, *names: str) -> list[Any] | None:
    """Return a field that must be a list, or None."""
    if not isinstance(value := field(record, *names), list | None):
        raise FormatError(f'"{names[0]}" should be a list, not {json.dumps(value)[:40]}.')
    return value


def number(record: Any, *names: str) -> float | None:
    """Return a field that must be a number, or None."""
    value = field(record, *names)
    if value is not None and not (type(value) in (int, float) and abs(value) < 1e30):
        raise FormatError(f'"{names[0]}" should be a finite number, not {json.dumps(value)[:40]}.')
    return value if value is None else float(value)


def span(record: Any) -> tuple[float, float]:
    """Return an object's start and end, or NaN for both."""
    start, end = number(record, "start"), number(record, "end")
    if start is None or end is None:
        return math.nan, math.nan
    if end < start:
        raise FormatError(f"a word ends at {end}, before its start at {start}.")
    return start, end


def split_text(text: Any) -> list[str]:
    """Return the words of a value that must be a string."""
    if not isinstance(text, str):
        raise FormatError('a hypothesis needs a string "text", or "words" with strings "word".')
    if "\0" in text:
        raise FormatError("a text holds a NUL character.")
    encode(text)  # refuses escapes that stand for no character
    return split_fields(text)
