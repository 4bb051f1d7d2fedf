"""N-best lists as JSON Lines, which any recogniser can write.

A line is ``{"id": ..., "nbest": [HYPOTHESIS, ...]}``, or one hypothesis with an ``id`` of its own.
"""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boostkit.errors import BoostkitError, FormatError
from boostkit.formats.hypotheses.nbest import Hypothesis
from boostkit.formats.text import encode, read_lines, split_fields

_KEY_NAMES = ("id", "utt", "utt_id", "utterance", "key")
_LIST_NAMES = ("nbest", "hypotheses", "hyps")
_SCORE_NAMES = ("score", "logprob")
_ACOUSTIC_NAMES = ("am_score", "acoustic_score")


def _field(record: Any, names: tuple[str, ...]) -> Any:
    if not isinstance(record, dict):
        raise FormatError(f"expected an object, but found {json.dumps(record)[:40]}.")
    return next((record[name] for name in names if record.get(name) is not None), None)


def _number(record: Any, *names: str) -> float | None:
    value = _field(record, names)
    if value is not None and not (type(value) in (int, float) and abs(value) < 1e30):
        raise FormatError(f'"{names[0]}" should be a finite number, not {json.dumps(value)[:40]}.')
    return value if value is None else float(value)


def _split(text: Any) -> list[str]:
    if not isinstance(text, str):
        raise FormatError('a hypothesis needs a string "text", or "words" with strings "word".')
    if "\0" in text:
        raise FormatError("a text holds a NUL character.")
    encode(text)  # refuses escapes that stand for no character
    return split_fields(text)


def _timed_words(items: list[Any]) -> Iterator[tuple[str, tuple[float, float]]]:
    for item in items:
        record = {"word": item} if isinstance(item, str) else item
        start, end = _number(record, "start"), _number(record, "end")
        if start is None or end is None:
            start = end = math.nan
        if end < start:
            raise FormatError(f"a word ends at {end}, before its start at {start}.")
        words = _split(_field(record, ("word", "text")))
        step = (end - start) / max(len(words), 1)
        for number, word in enumerate(words):
            yield word, (start + number * step, start + (number + 1) * step)


def _hypothesis(record: Any) -> tuple[Hypothesis, bool]:
    """Return a hypothesis, and whether it has a score."""
    acoustic, lm = _number(record, *_ACOUSTIC_NAMES), _number(record, "lm_score")
    if acoustic is None:
        # A total stands in the language model's place, where --lmwt leaves it unscaled.
        total = _number(record, *_SCORE_NAMES)
        lm = lm if total is None else total
    costs = -(acoustic or 0.0), -(lm or 0.0)
    items, is_scored = record.get("words"), acoustic is not None or lm is not None
    if isinstance(items, list) and (items or "text" not in record):
        timed = list(_timed_words(items))
        words, times = [word for word, _ in timed], [span for _, span in timed]
        return Hypothesis(words, *costs, times=times), is_scored
    return Hypothesis(_split(record.get("text", items)), *costs), is_scored


def _read_records(path: Path) -> Iterator[tuple[str, int, list[tuple[Hypothesis, bool]]]]:
    for number, line in read_lines(path):
        try:
            record = json.loads(line)
            key, entries = _field(record, _KEY_NAMES), _field(record, _LIST_NAMES)
            if type(key) not in (str, int) or _split(str(key)) != [str(key)]:
                raise FormatError('it needs an "id": the name of the utterance, without spaces.')
            if not isinstance(entries, list | None):
                raise FormatError('"nbest" should be a list of hypotheses.')
            found = list(map(_hypothesis, [record] if entries is None else entries))
        except BoostkitError as error:
            raise BoostkitError(f"{path}: line {number}: {error}") from None
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "it is nested too deeply or holds a bad value")
            raise BoostkitError(
                f"{path}: line {number} is not valid JSON ({reason}). Write one object a line."
            ) from None
        yield str(key), number, found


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
