"""N-best lists as JSON Lines, which any recogniser can write.

A line is ``{"id": ..., "nbest": [HYPOTHESIS, ...]}``, or one hypothesis with an ``id`` of its own.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats.hypotheses.json_records import field, items, number, parse_records
from boostkit.formats.hypotheses.nbest import Hypothesis
from boostkit.formats.hypotheses.recogniser_json import (
    LIST_NAMES,
    SCORE_NAMES,
    record_words,
    utterance_of,
)
from boostkit.formats.text import read_lines

_ACOUSTIC_NAMES = ("am_score", "acoustic_score")


def _hypothesis(record: Any) -> tuple[Hypothesis, bool]:
    """Return a hypothesis, and whether it has a score."""
    acoustic, lm = number(record, *_ACOUSTIC_NAMES), number(record, "lm_score")
    if acoustic is None:
        # A total stands in the language model's place, where --lmwt leaves it unscaled.
        total = number(record, *SCORE_NAMES)
        lm = lm if total is None else total
    rows, _ = record_words(record)
    words, times = [row[0] for row in rows], [row[1:3] for row in rows]
    found = Hypothesis(words, -(acoustic or 0.0), -(lm or 0.0), times=times)
    return found, acoustic is not None or lm is not None


def _read_records(path: Path) -> Iterator[tuple[str, int, list[tuple[Hypothesis, bool]]]]:
    for line, record in parse_records(read_lines(path), path):
        try:
            if (key := utterance_of(record)) is None:
                raise FormatError('it needs an "id": the name of the utterance, without spaces.')
            entries = items(record, *LIST_NAMES)
            found = list(map(_hypothesis, [record] if entries is None else entries))
        except BoostkitError as error:
            raise BoostkitError(f"{path}: line {line}: {error}") from None
        yield key, line, found


def holds_lists(path: Path) -> bool:
    """Tell a JSON file of named utterances from one that a recogniser wrote for a recording."""
    for _, record in parse_records(read_lines(path), path):
        try:
            return utterance_of(record) is not None or field(record, *LIST_NAMES) is not None
        except FormatError:
            break
    return True


def read_json_lists(path: Path) -> Iterator[tuple[str, list[Hypothesis]]]:
    """Yield each utterance's hypotheses. The lines of an utterance must follow one another."""
    seen = set()
    for key, group in itertools.groupby(_read_records(path), lambda record: record[0]):
        records = list(group)
        entries = [entry for _, _, found in records for entry in found]
        where = f"{path}: line {records[0][1]}"
        if key in seen:
            raise BoostkitError(f"{where} returns to the utterance {key}. Keep its lines together.")
        if len(entries) > 1 and not all(is_scored for _, is_scored in entries):
            raise BoostkitError(
                f'{where}: each of the hypotheses of {key} needs a "score", its log-probability.'
            )
        seen.add(key)
        yield key, [hypothesis for hypothesis, _ in entries]
