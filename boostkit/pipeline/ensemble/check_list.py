"""The list of what to check first in a first pass: its phrases, by their expected errors."""

import contextlib
import csv
import io
from collections.abc import Mapping
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.transcripts import CHECK_LIST
from boostkit.formats.text import read_text, write_tsv
from boostkit.pipeline.ensemble.filling import Turns

NAME = Path(CHECK_LIST)
_HEADINGS = ["expected_errors", "file", "start", "end", "tier", "phrase"]

_Row = tuple[float, str, float, float, str, str]


def _earlier(path: Path) -> list[_Row]:
    with contextlib.suppress(BoostkitError, ValueError, csv.Error):
        headings, *rows = csv.reader(io.StringIO(read_text(path)), "excel-tab")
        if headings == _HEADINGS:
            return [
                (float(n), file, float(a), float(b), t, text) for n, file, a, b, t, text in rows
            ]
    return []


def write_check_list(folder: Path, written: Mapping[Path, list[Turns]]) -> None:
    """Rank the phrases of files below a folder, along with those that earlier runs left there."""
    rows = [
        r for r in _earlier(folder / NAME) if Path(r[1]) not in written and (folder / r[1]).exists()
    ]
    rows += [
        (phrase.expected_errors, str(file), float(start), float(end), turns.tier, text)
        for file, own in written.items()
        for turns in own
        for phrase in turns.phrases
        for start, end, text in [phrase.interval]
    ]
    write_tsv(
        folder / NAME, [_HEADINGS, *sorted(rows, key=lambda row: (-round(row[0], 3), row[1:]))]
    )
