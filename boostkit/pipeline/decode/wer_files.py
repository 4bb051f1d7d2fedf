"""Scoring files of hypotheses against a file of references."""

import bisect
import dataclasses
import logging
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import SEGMENT_FORM, Segment, parse_segment
from boostkit.formats.hypotheses.ctm import Transcription
from boostkit.formats.hypotheses.transcripts import FORMATS, read_transcription
from boostkit.formats.text import read_keyed
from boostkit.options import option
from boostkit.scoring.normalize import NormalizeOptions, normalize_words
from boostkit.scoring.wer import MODES, WerResult, compute_wer

log = logging.getLogger(__name__)

Words = dict[str, list[str]]


@dataclasses.dataclass(frozen=True)
class WerOptions(NormalizeOptions):
    """What is compared with what."""

    mode: str = option(
        "strict", "a missing hypothesis is an error, is left out, or is empty", choices=MODES
    )
    hyp_format: str = option("auto", "format of the hypotheses", choices=FORMATS)
    segments: Path | None = option(
        None, "a segments file, to cut a CTM of whole recordings into utterances"
    )
    cer: bool = option(False, "count characters, without spaces, instead of words")
    utt2spk: Path | None = option(None, "the speaker of each utterance, for results by speaker")


class Scored(NamedTuple):
    """A result, and the tokens that were compared."""

    result: WerResult
    references: Words
    hypotheses: Words


def _read_segments(path: Path) -> dict[str, Segment]:
    segments = {}
    for key, rest in read_keyed(path).items():
        if (segment := parse_segment(rest)) is None:
            raise BoostkitError(f"{path}: utterance {key} has '{rest}'. Expected {SEGMENT_FORM}.")
        segments[key] = segment
    return segments


def _cut(transcription: Transcription, segments: dict[str, Segment]) -> Words:
    """Give each word to the segment that its middle lies in, or is nearest to."""
    spans: dict[str, list[tuple[float, float, str]]] = {}
    for key, (recording, start, end) in segments.items():
        spans.setdefault(recording, []).append((start, end if end >= 0 else float("inf"), key))
    words: Words = {}
    for recording, timed in transcription.by_utterance().items():
        if not (own := sorted(spans.get(recording, ()))):
            words[recording] = timed.words
            continue
        for word, middle in zip(timed.words, ((timed.start + timed.end) / 2).tolist(), strict=True):
            after = bisect.bisect(own, (middle,))
            near = own[max(after - 1, 0) : after + 1]
            key = min((max(start - middle, middle - end), key) for start, end, key in near)[1]
            words.setdefault(key, []).append(word)
    return words


def _tokens(texts: Words, options: WerOptions) -> Words:
    if options.normalize:
        texts = {key: normalize_words(words, options.normalize) for key, words in texts.items()}
    return {key: list("".join(words)) for key, words in texts.items()} if options.cer else texts


def score_file(references: Transcription, hyp: str, options: WerOptions) -> Scored:
    """Score a path or rspecifier. An utterance that a CTM lacks is one with no words."""
    said, transcription = references.words(), read_transcription(hyp, options.hyp_format)
    if options.segments and transcription.is_ctm:
        heard = _cut(transcription, _read_segments(options.segments))
    else:
        heard = transcription.words()
    if transcription.is_ctm and options.mode != "present" and (not heard or heard.keys() & said):
        heard = {key: [] for key in said} | heard
    said, heard = _tokens(said, options), _tokens(heard, options)
    try:
        result = compute_wer(said, heard, options.mode)
    except BoostkitError as error:
        hint = " A CTM of whole recordings needs --segments." * transcription.is_ctm
        raise BoostkitError(f"{hyp}: {error}{hint}") from None
    if extra := [key for key in heard if key not in said]:
        log.warning("%s: not in the reference, and so not scored: %s.", hyp, some(extra, 3))
    return Scored(result, said, heard)
