"""SCTK's TRN and STM files, and the files of Sphinx, which are TRN with a score."""

import re
from collections.abc import Iterable

from boostkit.errors import BoostkitError, about
from boostkit.formats.hypotheses.ctm import LATEST, Key, Row, StmSegment, Transcription, spread
from boostkit.formats.hypotheses.markup import parse_markup
from boostkit.formats.streams import Name
from boostkit.formats.text import split_fields

TRN_END = re.compile(r"\(\s*([^\s()]+)(?:\s+[-+]?[\d.]+(?:e[-+]?\d+)?)?\s*\)$")
"""The end of a TRN line: its utterance, and any score."""

_SPHINX_MARKS = ("<s>", "</s>", "<sil>")
_VARIANT = re.compile(r"(?<=[^\s(])\(\d+\)(?!\S)")  # Sphinx's second pronunciation is WORD(2)
_IGNORED = re.compile("IGNORE_?TIME_?SEGMENT_?IN_?SCORING", re.IGNORECASE)
_LABELS = re.compile(r"<[^<>]*>")
_UNKNOWN = ("<unk>", "<UNK>")  # words, though they look like labels


def trn_records(lines: Iterable[tuple[int, str]], name: Name) -> Iterable[tuple[int, list[str]]]:
    """Yield the number of each line of ``WORDS (UTTERANCE)``, and its utterance and words."""
    for number, line in lines:
        if line.startswith(";;"):
            continue
        if not (end := TRN_END.match(line, max(line.rfind("("), 0))):
            raise BoostkitError(
                f"{name}: line {number} ends in '{line[-60:]}', but a line of a TRN file ends in "
                "its utterance, as in: some words (utt-1). Correct it."
            )
        with about(f"{name}: line {number}"):
            words = parse_markup(_VARIANT.sub("", line[: end.start()]))
        yield number, [end[1], *(word for word in words if word not in _SPHINX_MARKS)]


def of_segments(segments: Iterable[StmSegment]) -> Transcription:
    """Order segments by time, and spread the words of each over it."""
    ordered = sorted(segments, key=lambda segment: segment.start)
    rows: dict[Key, list[Row]] = {}
    for key, _, start, end, words in ordered:
        rows.setdefault(key, []).extend(spread(words or (), start, end))
    return Transcription.of_rows(rows, "stm")._replace(segments=ordered)


def parse_stm(lines: Iterable[tuple[int, str]], name: Name) -> Transcription:
    """Read lines of ``RECORDING CHANNEL SPEAKER START END [<LABELS>] WORDS...``."""
    segments = []
    for number, line in lines:
        if line.startswith(";;"):
            continue
        fields = split_fields(line)
        try:
            start, end = map(float, fields[3:5])
            if not -LATEST < start <= end < LATEST:
                raise ValueError
        except ValueError:
            raise BoostkitError(
                f"{name}: line {number} is '{line[:100]}', but a line of an STM file is RECORDING "
                "CHANNEL SPEAKER START END WORDS..., in seconds, with END not before START."
            ) from None
        is_labelled = len(fields) > 5 and _LABELS.fullmatch(fields[5]) and fields[5] not in _UNKNOWN
        text = " ".join(fields[6 if is_labelled else 5 :])
        with about(f"{name}: line {number}"):
            words = None if _IGNORED.search(text) else parse_markup(text)
        segments.append(StmSegment((fields[0], fields[1]), fields[2], start, end, words))
    return of_segments(segments)
