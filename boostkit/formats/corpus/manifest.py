"""Manifests: tables of recordings and their transcripts, in CSV or TSV as spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import SUFFIXES
from boostkit.formats.text import read_text

HEADINGS = {
    "audio": "audio audiofile audiopath audiofilepath path filepath file filename wav wavfile "
    "wavpath wavfilename recording",
    "text": "text transcript transcription sentence words",
    "speaker": "speaker speakerid speakername spk spkid clientid",
    "start": "start starttime begin",
    "end": "end endtime stop",
}
"""What each column may be called, in any case and with any separators. An earlier name wins."""

_DELIMITERS = "\t,;|"
_LINES_ABOVE = 20  # titles and notes that may come before the headings
_SWALLOWED_ROW = re.compile(rf"\n.*({'|'.join(map(re.escape, SUFFIXES))})\b", re.I)
_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):)?(\d+(?:\.\d*)?|\.\d+)")


class Row(NamedTuple):
    """One utterance. Cells that the table lacks are empty."""

    line: int
    audio: str
    text: str = ""
    speaker: str = ""
    start: str = ""
    end: str = ""
    fault: str = ""
    """Why the row cannot be used, if it is malformed."""


def seconds(cell: str) -> float:
    """Read a time, or return NaN.

    >>> seconds("1,5"), seconds("01:02.5"), seconds("1:00:00"), seconds("soon")
    (1.5, 62.5, 3600.0, nan)
    """
    if not (match := _TIME.fullmatch(cell.replace(",", "."))):
        return math.nan
    hours, minutes, rest = (float(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + rest


def _columns(cells: list[str]) -> dict[str, int]:
    names = [re.sub(r"[(\[].*[)\]]|[\W_]", "", cell.casefold()) for cell in cells]
    places = {
        role: [names.index(name) for name in spellings.split() if name in names]
        for role, spellings in HEADINGS.items()
    }
    return {role: found[0] for role, found in places.items() if found}


def _cells(
    lines: list[str], delimiter: str, *, quoted: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Yield how many lines come before each row, and its cells."""
    reader = csv.reader(
        lines,
        delimiter=delimiter,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
    )
    before = 0
    for cells in reader:
        yield before, [cell.strip() for cell in cells]
        before = reader.line_num


def _find_headings(lines: list[str], path: Path) -> tuple[int, str]:
    for index, delimiter in itertools.product(range(min(len(lines), _LINES_ABOVE)), _DELIMITERS):
        if {"audio", "text"} <= _columns(
            next(_cells(lines[index : index + 1], delimiter))[1]
        ).keys():
            return index, delimiter
    first = next((line.strip() for line in lines if line.strip()), "")
    raise BoostkitError(
        f"{path}: no row names the columns; it starts with '{first[:80]}'. Put headings above "
        "them: audio and text, and if you have them speaker, start and end."
    )


def _body(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Programs that write tabs often leave quotation marks as they are; spreadsheets do not."""
    try:
        rows = list(_cells(lines, delimiter))
    except csv.Error:
        if delimiter != "\t":
            raise
    else:
        if delimiter != "\t" or not any("\t" in c and "\n" in c for _, row in rows for c in row):
            return rows
    return list(_cells(lines, delimiter, quoted=False))


def read_manifest(path: Path, encoding: str = "") -> list[Row]:
    """Read the rows below the headings. Empty rows and repeated headings are passed over."""
    lines = io.StringIO(read_text(path, encoding)).readlines()
    try:
        index, delimiter = _find_headings(lines, path)
        (_, headings), *body = _body(lines[index:], delimiter)
    except csv.Error as error:
        raise BoostkitError(f"{path}: {error}. Is a quotation mark not closed?") from None
    columns, rows = _columns(headings), []
    width = max(place for place, heading in enumerate(headings, 1) if heading)
    for before, cells in body:
        values = {role: cells[n] if n < len(cells) else "" for role, n in columns.items()}
        if not (values["audio"] or values["text"]) or cells == headings:
            continue
        if cells[0].startswith("#") and not any(cells[1:]):
            continue
        if any(_SWALLOWED_ROW.search(cell) for cell in cells):
            values["fault"] = "a quotation mark is not closed"
        elif any(cells[width:]):
            values["fault"] = f"more cells than headings; quote a cell that holds {delimiter!r}"
        rows.append(Row(index + before + 1, **values))
    return rows
