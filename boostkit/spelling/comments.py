"""Finding the parts of a transcript that are not words: comments, noises and quotation marks."""

import functools
import re
import unicodedata
from collections.abc import Iterator, Sequence

BRACKETS = ("(...)", "[...]", "{...}", "<...>", "++...++", "\u3010...\u3011", "\uff08...\uff09")

_NOISE_MARK = re.compile(
    r"\[+[^\[\]]{1,80}\]+|\{[^{}]{1,80}\}|<[^<>\s][^<>]{0,80}>|\+\+\w+\+\+"
    r"|\u3010[^\u3011]{1,40}\u3011"
    r"|(?<!\w)\(+\s*[^()\s]{1,40}(?: [^()\s]{1,40}){0,2}\s*\)+(?!\w)|\uff08[^\uff09]{1,6}\uff09"
)


def is_noise(comment: str) -> bool:
    """Tell a mark for a sound, such as ``[cough]`` or ``xxx``, from a remark that takes no time."""
    return comment.isalnum() or bool(_NOISE_MARK.fullmatch(comment))


def _expression(pattern: str) -> str:
    start, dots, end = map(re.escape, pattern.partition("..."))
    if not dots:
        return rf"(?<!\w){start}(?!\w)"
    if not end:
        return rf"(?<!\S){start}[^\n]*"
    inner = f"(?:(?!{start}|{end}).)"
    if start == end:
        return f"{start}{inner}+{end}"
    for _ in range(2):  # brackets within brackets
        inner = f"(?:(?!{start}|{end}).|{start}{inner}*{end})"
    return start + r"(?!\s)" * (start == "<") + f"{inner}*{end}"


@functools.cache
def _compiled(patterns: Sequence[str]) -> re.Pattern[str]:
    return re.compile("|".join(map(_expression, patterns)) or "(?!)", re.S)


def _is_letter(text: str) -> bool:
    return bool(text) and unicodedata.category(text) in ("Ll", "Lu", "Lm", "Mn", "Mc", "Sk")


def comments_in(text: str, patterns: Sequence[str] | None) -> Iterator[re.Match[str]]:
    """Yield the comments. Without patterns, those are only the short marks of noise.

    >>> [found[0] for found in comments_in("ka(a)ra (ask (twice) again) [cough]", BRACKETS)]
    ['(ask (twice) again)', '[cough]']
    """
    if patterns is None:
        yield from _NOISE_MARK.finditer(text)
        return
    for found in _compiled(patterns).finditer(text):
        before, after = (text[at : at + 1] for at in (found.start() - 1, found.end()))
        sides = _is_letter(before) + _is_letter(after)
        is_optional_sound = found[0][0] == "(" and " " not in found[0]
        is_infix = found[0][0] in "[<" and found[0][1:-1].isalpha() and len(found[0]) <= 3 + sides
        if not (sides and (is_optional_sound or is_infix)):
            yield found


def quotations(text: str, pair: str) -> Iterator[re.Match[str]]:
    """Yield what lies between an apostrophe before a word and one after a word, with both."""
    start, end = rf"(?<!\w){re.escape(pair[0])}(?=\w)", rf"(?<=\S){re.escape(pair[1])}(?!\w)"
    inner = f"(?:(?!{start}).)+?"
    # A word of the quotation may itself end in an apostrophe, so one after punctuation is surer.
    return re.finditer(f"{start}(?:{inner}(?<=[.,!?]){end}|{inner}{end})", text)


def unquoted(text: str, pairs: Sequence[str]) -> str:
    """Put spaces in place of the apostrophes that are quotation marks.

    >>> unquoted("'ta' k'a,' ta'", ["''"])
    " ta' k'a,  ta'"
    """
    for pair in pairs:
        if pair[0] in text:
            marks = {at for one in quotations(text, pair) for at in (one.start(), one.end() - 1)}
            text = "".join(" " if at in marks else c for at, c in enumerate(text))
    return text


def blanked(text: str, patterns: Sequence[str] | None) -> str:
    """Put spaces in place of comments, so that all else keeps its place."""
    parts, start = [], 0
    for found in comments_in(text, patterns):
        parts += [text[start : found.start()], " " * len(found[0])]
        start = found.end()
    return "".join([*parts, text[start:]])
