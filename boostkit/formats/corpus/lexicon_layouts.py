"""Lexicons in a layout that the user does not name: of CMUdict, Kaldi, MFA, HTK or a spreadsheet.

A digit can be a probability or, in SAMPA, a phone, so the columns are told from the whole file.
"""

import csv
import itertools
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
_WORD_HEADING = re.compile(r"(head)?words?|orthography|spelling|graphemes?|lexeme", re.I)
_PHONES_HEADING = re.compile(
    r"pron(unciations?)?|phones|phonemes|phonetic|transcription|ipa|(x-)?sampa|arpabet", re.I
)
_LINES_ABOVE = 20  # titles and notes that may come before the headings
_MOST = 0.9  # of the lines, for something to be the file's layout

_Rows = list[tuple[str, ...]]


def _is_number(field: str) -> bool:
    return bool(_FRACTION.fullmatch(field) or _INTEGER.fullmatch(field))


def _is_probability(field: str) -> bool:
    return _is_number(field) and 0 <= float(field.replace(",", ".")) <= 1


def _is_usual(votes: list[bool]) -> bool:
    return sum(votes) > _MOST * len(votes)


def _from_spreadsheet(lines: dict[int, str]) -> dict[int, str]:
    """Part the cells of a table by tabs. If it has headings, keep only its words and phones."""
    for delimiter in ",;\t":
        first_cell = re.compile(r'"[^"]+"' + r"|[^\s,;]+" * (delimiter != "\t"))
        ends = ((line, first_cell.match(line)) for line in lines.values())
        if 2 * sum(bool(m and line[m.end() :][:1] == delimiter) for line, m in ends) > len(lines):
            rows = (next(csv.reader([line], delimiter=delimiter)) for line in lines.values())
            lines = dict(zip(lines, map("\t".join, rows), strict=True))
            break
    for start, line in itertools.islice(lines.items(), _LINES_ABOVE):
        cells = [cell.strip() for cell in line.split("\t")]
        places = [
            next((n for n, cell in enumerate(cells) if heading.fullmatch(cell)), -1)
            for heading in (_WORD_HEADING, _PHONES_HEADING)
        ]
        if -1 not in places:
            body = {
                n: text.split("\t") + [""] * len(cells) for n, text in lines.items() if n > start
            }
            lines = {n: "\t".join(row[place] for place in places) for n, row in body.items()}
            break
    return {n: line for n, line in lines.items() if line.strip()}


def _is_comment(line: str) -> bool:
    """A lone # may also be a word, whose phones are short."""
    first, *rest = split_fields(line)
    is_prose = not rest or any(len(field) > 4 and not _is_number(field) for field in rest)
    return first.startswith(";;;") or (first == "#" and is_prose)


def _without_tab_columns(lines: dict[int, str], path: Path) -> dict[int, str]:
    """Where tabs part the columns and spaces the phones, drop all numbers between the two ends."""
    bare = {n: re.sub(r"\s#\s.*", "", line) for n, line in lines.items()}
    cells = {n: [c.strip(" ") for c in bare[n].split("\t") if c.strip(" ")] or ["#"] for n in bare}
    rows = [row for row in cells.values() if row[1:]]
    has_tabs = _is_usual([bool(row[1:]) and " " not in row[0] for row in cells.values()])
    if not (any(" " in cell for row in rows for cell in row[1:]) and 2 * len(rows) > len(cells)):
        return lines
    kept, phrases = {}, []
    for number, (word, *rest) in cells.items():
        last = split_fields(word)[-1]
        is_phrase = " " in word and not (_is_number(last) or _OUTPUT_SYMBOL.fullmatch(last))
        if rest and is_phrase and (has_tabs or " " in rest[-1]):
            phrases.append(f"'{word}'")
            continue
        others = [cell for cell in rest[:-1] if not _is_number(cell)]
        if odd := [cell for cell in others if cell != word and not _OUTPUT_SYMBOL.fullmatch(cell)]:
            raise BoostkitError(
                f"{path}: line {number} has the columns '{odd[0][:40]}' and '{rest[-1][:40]}', and "
                "only one can be the phones. Remove the other, or put the headings 'word' and "
                "'phones' above the right columns."
            )
        kept[number] = " ".join([word, *others, *rest[-1:]])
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
    try:
        lines = _from_spreadsheet({n: line for n, line in lines.items() if not _is_comment(line)})
    except csv.Error as error:
        raise BoostkitError(f"{path}: {error}. Is it a lexicon?") from None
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
