"""Lexicons in a layout that the user does not name: that of CMUdict, Kaldi, MFA or HTK.

A digit can be a probability or, in SAMPA, a phone, so the columns are told from the whole file.
"""

import logging
import re
from pathlib import Path

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.lexicon import RESERVED_WORDS, Entry, lexicon_entries
from boostkit.formats.text import canonical, read_text, split_fields

log = logging.getLogger(__name__)

_FRACTION = re.compile(r"[-+]?((\d*[.,]\d+|\d+\.)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)", re.A)
_INTEGER = re.compile(r"[-+]?\d+", re.A)
_OUTPUT_SYMBOL = re.compile(r"\[.*\]")
_PAUSES: dict[tuple[str, ...], tuple[str, ...]] = {
    ("sil",): ("SIL",),
    ("sp",): ("SIL",),
    ("spn",): ("SPN",),
}
_MOST = 0.9  # of the lines, for something to be the file's layout

_Rows = list[tuple[str, ...]]


def _is_number(field: str) -> bool:
    return bool(_FRACTION.fullmatch(field) or _INTEGER.fullmatch(field))


def _is_probability(field: str) -> bool:
    return _is_number(field) and 0 <= float(field.replace(",", ".")) <= 1


def _is_usual(votes: list[bool]) -> bool:
    return sum(votes) > _MOST * len(votes)


def _without_tab_columns(lines: dict[int, str], path: Path) -> dict[int, str]:
    """Where tabs part the columns and spaces the phones, drop all numbers between the two ends."""
    cells = {
        n: [c.strip(" ") for c in line.split("\t") if c.strip(" ")] for n, line in lines.items()
    }
    rows = [row for row in cells.values() if row[1:]]
    has_tabs = _is_usual([bool(row[1:]) and " " not in row[0] for row in cells.values()])
    if not (any(" " in row[-1] for row in rows) and 2 * len(rows) > len(cells)):
        return lines
    kept, phrases = {}, []
    for number, (word, *rest) in cells.items():
        last = split_fields(word)[-1]
        is_phrase = " " in word and not (_is_number(last) or _OUTPUT_SYMBOL.fullmatch(last))
        if rest and is_phrase and (has_tabs or " " in rest[-1]):
            phrases.append(f"'{word}'")
        else:
            kept[number] = " ".join(
                [word, *(c for c in rest[:-1] if not _is_number(c)), *rest[-1:]]
            )
    if phrases:
        log.warning("%s: left out entries of several words: %s.", path, some(phrases))
    return kept


def _without_numbers(rows: _Rows) -> _Rows:
    """Drop a probability, and the three numbers on silence that may follow it."""
    is_column = _is_usual([_is_probability(row[0]) and bool(row[1:]) for row in rows])
    has_fractions = any(_FRACTION.fullmatch(row[0]) for row in rows)
    inner = {field for row in rows for field in row[1:] if not _is_number(row[0])}

    def columns(row: tuple[str, ...]) -> int:
        if not _is_probability(row[0]):
            return 0
        is_sure = is_column or _FRACTION.fullmatch(row[0])
        if row[4:] and _is_probability(row[1]) and all(map(_is_number, row[2:4])):
            return 4
        is_likely = has_fractions and row[0] not in inner
        return int(bool(is_sure or (row[1:] and (is_likely or _FRACTION.fullmatch(row[1])))))

    return [tuple(f for f in row[columns(row) :] if not _FRACTION.fullmatch(f)) for row in rows]


def _phones(entries: list[Entry]) -> _Rows:
    rows = [entry.phones for entry in entries]
    if _is_usual([entry.phones[0] == entry.word and entry.phones[1:] != () for entry in entries]):
        rows = [row[1:] or row for row in rows]  # the word again, as in Kaldi's align_lexicon.txt
    rows = [row[1:] if row[1:] and _OUTPUT_SYMBOL.fullmatch(row[0]) else row for row in rows]
    # HTK's lexicons may end each word with a pause.
    pauses = [bool(row[1:]) and row[-1] in ("sp", "sil") for row in rows]
    if not _is_usual([row[-1] in ("sp", "sil") for row in rows]):
        pauses = [False] * len(rows)
    spoken = _without_numbers([r[: len(r) - ends] for r, ends in zip(rows, pauses, strict=True)])
    rows = [row or ("sil",) * ends for row, ends in zip(spoken, pauses, strict=True)]
    return [_PAUSES.get(row, row) for row in rows]


def read_any_lexicon(path: Path, encoding: str = "", *, bare_words: bool = False) -> list[Entry]:
    """Read only the words and their phones, in one Unicode normal form.

    With ``bare_words``, a word that is alone on its line gives an entry without phones.
    """
    text = canonical(read_text(path, encoding))
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if split_fields(line)}
    lines = {n: line for n, line in lines.items() if not line.lstrip().startswith(";;;")}
    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for number, line in list(lines.items()) if bare_words else ():
        word, *rest = split_fields(line)
        if not rest and word not in RESERVED_WORDS:
            entries.setdefault((word, ()), Entry(word, (), line=number))
            del lines[number]
    fields = ((n, split_fields(line)) for n, line in _without_tab_columns(lines, path).items())
    listed = lexicon_entries(fields, path) if lines or not entries else []
    for entry, phones in zip(listed, _phones(listed), strict=True):
        if not phones:
            raise BoostkitError(
                f"{path}: line {entry.line} gives only numbers for '{entry.word[:80]}'. Add its "
                "phones."
            )
        word = re.sub(r"""^\\(?=['"])""", "", entry.word)  # HTK escapes a leading quotation mark
        if word not in RESERVED_WORDS:
            entries.setdefault((word, phones), Entry(word, phones, line=entry.line))
    return list(entries.values())
