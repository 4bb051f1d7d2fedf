"""Alternatives within a transcript, as in SCTK's ``i { um / uh / @ } agree``.

They stay in the row of words, between marks that no word can equal, because these hold a space.
"""

import re
from collections.abc import Sequence

from boostkit.errors import FormatError
from boostkit.formats.text import split_fields

OPEN, OR, CLOSE = "{ ", "/ ", "} "
MARKS = frozenset((OPEN, OR, CLOSE))

_GROUP_PART = re.compile(r"([{}/])")


def parse_markup(text: str) -> list[str]:
    """Split a text into words and marks. ``@`` is no word, and ``{laugh}`` is an ordinary one.

    >>> parse_markup("and/or {a b/@} {laugh}")
    ['and/or', '{ ', 'a', 'b', '/ ', '} ', '{laugh}']
    """
    tokens, depth = list[str](), 0
    for field in split_fields(text):
        is_plain = not depth and (not field.startswith("{") or re.fullmatch(r"{[^{}/]+}", field))
        for part in [field] if is_plain else _GROUP_PART.split(field):
            if not is_plain and f"{part} " in MARKS and (depth or part == "{"):
                depth += (part == "{") - (part == "}")
                tokens.append(f"{part} ")
            elif part == "}":
                raise FormatError("has a } that no { opens.")
            elif part not in ("", "@"):
                tokens.append(part)
    if depth:
        raise FormatError("has a { that no } closes. Write alternatives as { a / b / @ }.")
    return tokens


def has_alternatives(tokens: Sequence[str]) -> bool:
    """Tell whether a row of words holds marks."""
    return OPEN in tokens


def first_alternatives(tokens: Sequence[str]) -> list[int]:
    """Return the places of the words that remain if the first alternative is always taken.

    >>> first_alternatives(parse_markup("{ a / { b / c } } d"))
    [1, 9]
    """
    kept, is_later = list[int](), list[bool]()
    for place, token in enumerate(tokens):
        if token == OPEN:
            is_later.append(False)
        elif token == OR:
            is_later[-1] = True
        elif token == CLOSE:
            is_later.pop()
        elif not any(is_later):
            kept.append(place)
    return kept


def groups(tokens: Sequence[str]) -> list[slice]:
    """Return the span of each outermost set of alternatives, with its marks."""
    spans, depth, first = [], 0, 0
    for place, token in enumerate(tokens):
        if token == OPEN:
            first, depth = first if depth else place, depth + 1
        elif token == CLOSE and not (depth := depth - 1):
            spans.append(slice(first, place + 1))
    return spans
