"""The best transcripts in our JSON Lines, and in the JSON of Whisper, its ports and Vosk."""

import itertools
import logging
import math
import re
import statistics
import sys
from collections.abc import Iterable
from typing import Any

from boostkit.errors import BoostkitError, FormatError, some
from boostkit.formats.hypotheses.ctm import Row, Transcription, spread
from boostkit.formats.hypotheses.json_records import (
    field,
    items,
    number,
    parse_records,
    span,
    split_text,
)
from boostkit.formats.hypotheses.recording_names import distinct_names
from boostkit.formats.streams import Name
from boostkit.formats.text import decode, encode

log = logging.getLogger(__name__)

LIST_NAMES = ("nbest", "hypotheses", "hyps")
SCORE_NAMES = ("score", "logprob")

_KEY_NAMES = ("id", "utt", "utt_id", "utterance", "key")
_AUDIO_NAMES = ("audio", "audio_filepath", "file_name")
_CONFIDENCE_NAMES = ("confidence", "probability", "conf", "p", "score")
_PART_NAMES = ("segments", "chunks", "monologues")
_CONTENT_NAMES = {"text", "words", "result", "partial", "alternatives", "transcription"}
_WHISPER_CPP_MARK = re.compile(r"\[_[A-Z]+_?\w*\]|<\|.*\|>")
_NO_SPEECH = "[BLANK_AUDIO]"
_JOB_ID = re.compile(r"[0-9a-z-]{24,}")
_LONGEST_WORD = 10.0  # seconds, for a word of middling length
_MILLISECONDS = (50.0, 5000.0)  # how many such a word may take

Words = tuple[list[Row], bool]
"""Timed words, and whether the times are their own, and not those of whole segments."""


def _piece(item: Any) -> Row:
    """Read a word or token, with its spaces."""
    if isinstance(item, list) and len(item) == 4:  # faster-whisper's named tuples
        item = dict(zip(("start", "end", "word", "probability"), item, strict=True))
    record = {"word": item} if isinstance(item, str) else item
    split_text(text := field(record, "word", "text"))
    confidence = number(record, *_CONFIDENCE_NAMES)
    return text, *span(record), math.nan if confidence is None else confidence


def _glued(pieces: Iterable[Row]) -> list[Row]:
    """Join each piece that no space precedes to the one before. Confidences multiply."""
    rows: list[Row] = []
    for text, start, end, confidence in pieces:
        if rows and not (text[:1].isspace() or rows[-1][0][-1:].isspace()):
            before, start, ended, sure = rows.pop()
            is_spoken = any(not c.isascii() or c.isalnum() for c in text)
            end, confidence = (end, sure * confidence) if is_spoken else (ended, sure)
            text = decode(encode(before + text))  # a token may hold part of a character
        rows.append((text, start, end, confidence))
    return rows


def _split(pieces: Iterable[Row]) -> list[Row]:
    return [row for text, *numbers in pieces for row in spread(split_text(text), *numbers)]


def _with_all_times(rows: list[Row], start: float) -> list[Row]:
    """Put a word that has no time, as WhisperX leaves numbers, at the end of the one before."""
    if math.isnan(start):
        return rows
    for at, (word, own, end, confidence) in enumerate(rows):
        if math.isnan(own):
            rows[at], end = (word, start, start, confidence), start
        start = end
    return rows


def _in_seconds(record: Any) -> Any:
    """Give a part of whisper.cpp's or of transformers' output a start and an end."""
    if isinstance(offsets := field(record, "offsets"), dict):
        times = [(number(offsets, name) or 0) / 1000 for name in ("from", "to")]
        return record | {"start": times[0], "end": max(times)}
    if (times := items(record, "timestamp") or []) and len(times) == 2:  # the last may not end
        return record | {"start": times[0], "end": times[0] if times[1] is None else times[1]}
    return record


def _whisper_cpp(segments: list[Any]) -> Words:
    pieces, are_own = list[Row](), True
    texts = [_piece(segment)[0] for segment in segments]
    # With --max-len, a segment may start within a word, and then lacks the space that others have.
    is_spaced = any(text.startswith(" ") for text in texts)
    for segment in map(_in_seconds, segments):
        tokens = [_piece(_in_seconds(token)) for token in items(segment, "tokens") or ()]
        tokens = [token for token in tokens if not _WHISPER_CPP_MARK.fullmatch(token[0])]
        whole = _piece(segment)
        if encode("".join(token[0] for token in tokens)).strip() != encode(whole[0]).strip():
            tokens = []
        if tokens and any(math.isnan(token[1]) for token in tokens):
            times = spread([token[0] for token in tokens], *whole[1:3])
            tokens = [(*row[:3], token[3]) for row, token in zip(times, tokens, strict=True)]
            are_own = False
        are_own &= bool(tokens) or len(whole[0].split()) <= 1
        (text, *numbers), *rest = tokens or [whole]
        pieces += [(text if is_spaced else " " + text, *numbers), *rest]  # type: ignore[list-item]
    return [row for row in _split(_glued(pieces)) if row[0] != _NO_SPEECH], are_own


def _in_order(parts: list[list[Row]]) -> tuple[list[Row], bool]:
    """Join the parts of a recording in order of time, and tell whether their times were kept.

    Where the clock starts again, as in transformers' chunks, only the given order can be trusted.
    """
    parts = [rows for rows in parts if rows]
    starts = [rows[0][1] for rows in parts]
    if any(map(math.isnan, starts)) or starts == sorted(starts):
        return [row for rows in parts for row in rows], True
    timely = sorted(parts, key=lambda rows: rows[0][1])
    overlap = sum(max(min(a[-1][2], b[-1][2]) - b[0][1], 0) for a, b in itertools.pairwise(timely))
    if overlap > sum(rows[-1][2] - rows[0][1] for rows in parts) / 4:
        return [(row[0], math.nan, math.nan, row[3]) for rows in parts for row in rows], False
    return [row for rows in timely for row in rows], True


def _with_seconds(found: Transcription, name: Name) -> Transcription:
    """Tell the unit of time by how long words take."""
    words, start, end, _ = found.timed
    lengths = (end - start)[end > start].tolist()
    if not lengths or (usual := statistics.median(lengths)) <= _LONGEST_WORD:
        return found
    if _MILLISECONDS[0] <= usual <= _MILLISECONDS[1]:
        log.info("%s: its times are read as milliseconds.", name)
        return found._replace(timed=found.timed._replace(start=start / 1000, end=end / 1000))
    if len(set(words)) > 1 and (found.has_word_times or usual > _MILLISECONDS[1]) and lengths[2:]:
        raise BoostkitError(
            f"{name}: a word usually lasts {usual:g}, which fits neither seconds nor milliseconds. "
            "Convert its times to seconds."
        )
    return found


def record_words(record: Any) -> Words:
    """Read the words of one hypothesis, segment or whole result."""
    record = _in_seconds(record)
    if isinstance(segments := field(record, "transcription"), list):
        return _whisper_cpp(segments)
    if (alternatives := items(record, "alternatives")) is not None:
        return record_words(alternatives[0]) if alternatives else ([], True)
    listed, text = field(record, "words", "result", "terms"), field(record, "text")
    if isinstance(listed, list) and (listed or text is None):
        pieces = list(map(_piece, listed))
        if isinstance(text, str) and "".join(p[0] for p in pieces).strip() == text.strip():
            pieces = _glued(pieces)  # Whisper's words keep their spaces, and split well-known
        return _with_all_times(_split(pieces), span(record)[0]), True
    if (parts := items(record, *_PART_NAMES)) or (parts is not None and not isinstance(text, str)):
        found = list(map(record_words, parts))
        rows, is_timed = _in_order([rows for rows, _ in found])
        return rows, is_timed and all(own for _, own in found)
    if text is None and "partial" in record:  # Vosk repeats these words in its next result
        return [], True
    words = split_text(field(record, "text", "transcription", "words"))
    return spread(words, *span(record)) if words else [], len(words) <= 1


def utterance_of(record: Any) -> str | None:
    """Return the utterance that a record names. Whisper's segments have only a serial number."""
    key = field(record, *_KEY_NAMES)
    is_segment = "seek" in record or {"start", "end"} <= record.keys()
    if key is None or (is_segment and type(key) is int):
        return None
    if "audio_url" in record and _JOB_ID.fullmatch(str(key)):  # AssemblyAI's name for its work
        return None
    if type(key) not in (str, int) or split_text(str(key)) != [str(key)]:
        raise FormatError('it needs an "id": the name of the utterance, without spaces.')
    return str(key)


def _best(record: Any, is_reference: bool) -> tuple[Words, float | None]:
    """Return the words of a record's best hypothesis, and its score."""
    if not is_reference and field(record, "pred_text") is not None:  # NeMo keeps "text" beside it
        record = {"text": record["pred_text"]}
    if (entries := items(record, *LIST_NAMES)) is not None:
        scores = [number(entry, *SCORE_NAMES) for entry in entries]
        best = 0 if None in scores or not scores else scores.index(max(scores))  # type: ignore[type-var]
        record = entries[best] if entries else {"text": ""}
    elif not record.keys() & {*_CONTENT_NAMES, *_PART_NAMES}:
        raise FormatError(
            f"an object with the fields {some(list(record)) or '(none)'} is no transcript. "
            'It needs "text", "words", "nbest", "segments", "transcription" or "result".'
        )
    score = number(record, *SCORE_NAMES)
    if score is None and field(record, "am_score", "acoustic_score", "lm_score") is not None:
        score = 0.0  # without an LM weight, only the order of the lines can tell the best
    return record_words(record), score


def _is_table(record: Any) -> bool:
    """Tell whether an object maps utterances to their texts."""
    known = {*_KEY_NAMES, *_AUDIO_NAMES, *_CONTENT_NAMES, "error"}
    is_foreign = isinstance(record, dict) and bool(record) and not record.keys() & known
    return is_foreign and all(isinstance(text, str) for text in record.values())


def parse_json(
    lines: Iterable[tuple[int, str]], name: Name, stem: str, is_reference: bool
) -> Transcription:
    """Read the best transcripts. Records that name no utterance are parts of the one ``stem``."""
    parts: dict[str, list[list[Row]]] = {}
    files, offsets = set[str](), dict[str, list[float]]()
    scores: dict[str, float | None] = {}
    are_own, is_named, has_ids = True, False, False
    for line, given in parse_records(lines, name):
        table = given.items() if _is_table(given) else None
        for record in [{"id": key, "text": text} for key, text in table] if table else [given]:
            try:
                key, audio = utterance_of(record), field(record, *_AUDIO_NAMES)
                (words, is_own), score = _best(record, is_reference)
                has_ids |= key is not None
                if key is None and isinstance(audio, str):
                    files.add(key := audio.strip())
                is_part = key is None or (not has_ids and "offset" in record)
                if parts and is_named != (key is not None):
                    raise FormatError('some records have an "id", and others have none.')
                if key in scores and not is_part and None in (score, scores[key]):
                    raise FormatError(
                        f'it repeats {key}. Keep one record, or give each a "score" or an "id".'
                    )
            except BoostkitError as error:
                raise BoostkitError(f"{name}: line {line}: {error}") from None
            is_named, are_own, key = key is not None, are_own and is_own, key or stem
            words = [(sys.intern(row[0]), *row[1:]) for row in words]
            if is_part:
                offset = record.get("offset")  # NeMo's parts have no other times
                offsets.setdefault(key, []).append(offset if isinstance(offset, int | float) else 0)
                parts.setdefault(key, []).append(words)
            elif key not in scores or score > scores[key]:  # type: ignore[operator]
                parts[key], scores[key] = [words], score
    for key, own in offsets.items():
        if len(own) == len(parts[key]):
            parts[key] = [parts[key][n] for n in sorted(range(len(own)), key=own.__getitem__)]
    names = dict(zip(files, distinct_names(list(files)), strict=True))
    rows = {(names.get(key, key), ""): _in_order(own)[0] for key, own in parts.items()}
    if len(rows) < len(parts):
        raise BoostkitError(f"{name} names one recording in two ways. Write its path alike.")
    found = Transcription.of_rows(rows or {(stem, ""): []}, "json")
    found = found._replace(has_word_times=are_own and found.has_times, is_named_by_file=not has_ids)
    return _with_seconds(found, name)
