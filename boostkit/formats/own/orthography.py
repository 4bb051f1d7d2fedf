"""The file that describes a spelling: lines of ``KEY: ITEM...``, for a person to read and type."""

import re
import sys
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.text import canonical, is_undecoded, read_lines

FILE_NAME = "orthography.txt"
"""Its name in a dict or lang directory."""
CARRIER = "\u25cc"
"""The dotted circle, on which an accent is shown."""

_KEYS = {
    "letters": "Marks that are sounds, such as ' : !",
    "silent": "Marks that are written in words but not spoken, such as - =",
    "never first": "Those of the marks above that are punctuation before a word",
    "never last": "Those of the marks above that are punctuation after a word",
    "groups": "Letters that make one sound together, such as ng dz",
    "tones": "Tone letters, digits, or accents on any letter, such as \u02e5 3 \u00e1",
    "case": "matters if capitals are other letters, or else ignored",
    "quotes": "Pairs of apostrophes that are quotation marks, such as \u2018\u2019",
    "comments": "What is not speech, such as (...) or %... or xxx",
}
_LINE = re.compile(r"([^:=]+)[:=](.*)")
_CODE = re.compile(r"U\+([0-9A-Fa-f]{4,6})")
_CASES = {"matters": "matters", "yes": "matters", "ignored": "ignored", "no": "ignored"}
_SPACING_ACCENTS = dict(
    zip("\u00b4`^\u02c6\u02c7\u00af", "\u0301\u0300\u0302\u0302\u030c\u0304", strict=True)
)


def shown(item: str) -> str:
    """Write a mark so that it can be seen."""
    kind = unicodedata.category(item[0])
    if kind[0] in "CZ":
        return f"U+{ord(item[0]):04X}{item[1:]}"
    return CARRIER + item if kind[0] == "M" else item


def _character(code: re.Match[str]) -> str:
    return chr(min(int(code[1], 16), sys.maxunicode))


def _tones(item: str) -> str:
    """Take the accents of a letter. An accent that is typed alone stands for both of its forms."""
    accents = "".join(filter(unicodedata.combining, unicodedata.normalize("NFD", item)))
    return accents or item + _SPACING_ACCENTS.get(item, "")


def _items(key: str, text: str, where: str) -> list[str]:
    typed = re.sub(r"(?<=\S),(?=\s|$)|(?<=\w),(?=\w)", " ", text).split()
    items = [canonical(_CODE.sub(_character, one).lstrip(CARRIER) or one) for one in typed]
    if key == "case":
        if len(items) != 1 or items[0].lower() not in _CASES:
            raise BoostkitError(f"{where}: case is 'matters' or 'ignored', not '{text.strip()}'.")
        return [_CASES[items[0].lower()]]
    if key == "quotes" and (bad := [item for item in items if len(item) != 2]):
        raise BoostkitError(f"{where}: write an opening and a closing mark together, not {bad[0]}.")
    if key == "comments":
        items = [item.replace("\u2026", "...") for item in items]
        if bad := [item for item in items if item.startswith("...")]:
            raise BoostkitError(f"{where}: {bad[0]} needs a mark before it, as in (...) or %...")
    return list(map(_tones, items)) if key == "tones" else items


def read_settings(path: Path) -> dict[str, list[str]]:
    """Return the items of each key that the file has, with ``_`` for the space in a key."""
    settings: dict[str, list[str]] = {}
    for number, line in read_lines(path):
        where, match = f"{path}: line {number}", _LINE.fullmatch(line)
        if line.startswith("#"):
            continue
        if is_undecoded(line):
            raise BoostkitError(f"{where} is not UTF-8. Save the file so.")
        key = " ".join(re.split(r"[\s_-]+", match[1].strip().lower())) if match else ""
        if not match or key not in _KEYS:
            raise BoostkitError(
                f"{where} is '{line[:60]}', but should start with one of these and a colon: "
                f"{', '.join(_KEYS)}."
            )
        settings.setdefault(key.replace(" ", "_"), []).extend(_items(key, match[2], where))
    if not settings:
        raise BoostkitError(f"{path} says nothing. Write a line such as 'groups: ng dz'.")
    spoken = {*settings.get("letters", ()), *settings.get("tones", ())}
    if both := sorted(spoken.intersection(settings.get("silent", ()))):
        raise BoostkitError(f"{path}: {shown(both[0])} is both silent and spoken. Remove one.")
    return settings


def setting_lines(settings: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Yield a file with every key and its explanation."""
    yield "# How the transcripts are spelt. Change a copy, and give that as --orthography."
    for key, meaning in _KEYS.items():
        items = map(shown, settings[key.replace(" ", "_")])
        yield from ("", f"# {meaning}", " ".join([f"{key}:", *items]))
