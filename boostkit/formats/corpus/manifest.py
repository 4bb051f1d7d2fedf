"""Manifests: tables of recordings and transcripts, as spreadsheets save them or as in LJSpeech."""

import contextlib
import csv
import io
import itertools
import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import SUFFIXES
from boostkit.formats.text import read_text

log = logging.getLogger(__name__)

HEADINGS = {
    "audio": "audio audiofile audiopath audiofilepath path filepath file filename wav wavfile "
    "wavpath wavfilename recording",
    "text": "text transcript transcription sentence words normalizedtext textnormalized rawtext",
    "speaker": "speaker speakerid speakername spk spkid clientid talker",
    "start": "start starttime begin begintime offset",
    "end": "end endtime stop",
    "duration": "duration dur",
}
"""What each column may be called, in any case and with any separators. An earlier name wins."""

_DELIMITERS = "\t,;|"
_LINES_ABOVE = 20  # titles and notes that may come before the headings
_SWALLOWED_ROW = re.compile(rf"\n.*({'|'.join(map(re.escape, SUFFIXES))})\b", re.I)
_MILLISECONDS = re.compile(r"[\W_](ms|msec|milliseconds)\W*$")
_UNIT = re.compile(r"[ _-](s|secs?|seconds|ms|msec|milliseconds)$")
_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):)?((?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d\d?)?)")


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
    duration: str = ""
    channel: int | None = None


def seconds(cell: str) -> float:
    """Read a time, or return NaN.

    >>> seconds("1,5"), seconds("01:02.5"), seconds("1:00:00"), seconds("soon")
    (1.5, 62.5, 3600.0, nan)
    """
    if not (match := _TIME.fullmatch(cell.replace(",", "."))):
        return math.nan
    hours, minutes, rest = (float(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + rest


def find_columns(headings: Sequence[str]) -> dict[str, int]:
    """Return the place of the heading that fills each role of ``HEADINGS``."""
    names = [
        re.sub(r"[(\[].*[)\]]|[\W_]", "", _UNIT.sub("", heading.casefold())) for heading in headings
    ]
    places = {
        role: [names.index(name) for name in spellings.split() if name in names]
        for role, spellings in HEADINGS.items()
    }
    return {role: found[0] for role, found in places.items() if found}


def in_seconds(heading: str, cell: str) -> str:
    """Convert a cell whose heading says that it holds milliseconds.

    >>> in_seconds("Start (ms)", "1500"), in_seconds("start", "1500")
    ('1.500000', '1500')
    """
    is_short = _MILLISECONDS.search(heading.casefold()) and seconds(cell) >= 0
    return f"{seconds(cell) / 1000:f}" if is_short else cell


def name_ignored(path: Path, headings: Iterable[str]) -> None:
    """Say which columns play no part, as one of them may have been meant to."""
    if names := [f"'{heading}'" for heading in dict.fromkeys(headings) if heading]:
        log.warning("%s: these columns are ignored: %s.", path, some(names, 30))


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


def _find_headings(lines: list[str]) -> tuple[int, str] | None:
    for index, delimiter in itertools.product(range(min(len(lines), _LINES_ABOVE)), _DELIMITERS):
        cells = next(_cells(lines[index : index + 1], delimiter))[1]
        if {"audio", "text"} <= find_columns(cells).keys():
            return index, delimiter
    return None


def has_headings(path: Path) -> bool:
    """Tell whether a file is a table with columns for audio and text."""
    with contextlib.suppress(BoostkitError, csv.Error):
        return bool(_find_headings(read_text(path).split("\n", _LINES_ABOVE)))
    return False


def _without_headings(lines: list[str], path: Path) -> list[Row]:
    """Read LJSpeech's ``NAME|TEXT|NORMALISED TEXT``, or its kin with one text and a speaker."""
    rows = {n: [c.strip() for c in line.split("|")] for n, line in enumerate(lines, 1)}
    rows = {n: cells if any(cells[3:]) else cells[:3] for n, cells in rows.items()}
    rows = {n: cells for n, cells in rows.items() if any(cells)}
    if 2 * sum(len(cells) in (2, 3) for cells in rows.values()) <= len(rows):
        first = next((line.strip() for line in lines if line.strip()), "")
        raise BoostkitError(
            f"{path}: no row names the columns; it starts with '{first[:80]}'. Put headings above "
            "them: audio and text, and if you have them speaker, start and end."
        )
    full = [cells for cells in rows.values() if len(cells) == 3]
    spaced = {n: sum(" " in cells[n] for cells in full) for n in (1, 2)}
    names = [
        n
        for n in (1, 2)
        if not spaced[n] and 2 * spaced[3 - n] > len(full) and all(c[n] for c in full)
    ]
    found = []
    for line, (audio, *cells) in rows.items():
        if len(cells) not in (1, 2):
            found.append(Row(line, audio, fault="one or two | belong on each line"))
            continue
        speaker = cells.pop(names[0] - 1) if names and cells[1:] else ""
        found.append(Row(line, audio, cells[-1] or cells[0], speaker))
    return found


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
        if not (found := _find_headings(lines)):
            return _without_headings(lines, path)
        index, delimiter = found
        (_, headings), *body = _body(lines[index:], delimiter)
    except csv.Error as error:
        raise BoostkitError(f"{path}: {error}. Is a quotation mark not closed?") from None
    columns, rows = find_columns(headings), []
    if "end" in columns or "start" not in columns:  # alone, it may be in any unit
        columns.pop("duration", None)
    name_ignored(path, (name for n, name in enumerate(headings) if n not in columns.values()))
    width = max(place for place, heading in enumerate(headings, 1) if heading)
    for before, cells in body:
        values: dict[str, Any] = {
            role: cells[n] if n < len(cells) else "" for role, n in columns.items()
        }
        for role in columns.keys() & {"start", "end", "duration"}:
            values[role] = in_seconds(headings[columns[role]], values[role])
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
