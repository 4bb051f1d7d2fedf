"""A corpus as the reference: any that ``run custom`` takes, read as training reads it."""

import contextlib
import dataclasses
import logging
import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import audio_files
from boostkit.formats.corpus.manifest import has_headings
from boostkit.formats.hypotheses.ctm import Transcription, spread
from boostkit.formats.hypotheses.detection import suffix_of
from boostkit.formats.hypotheses.recording_names import (
    distinct_names,
    is_audio_name,
    path_names,
    recording_of,
)
from boostkit.formats.hypotheses.transcripts import read_transcription, transcript_files
from boostkit.formats.own.orthography import FILE_NAME, read_settings
from boostkit.formats.streams import Name, is_pipe
from boostkit.formats.text import read_lines, split_fields
from boostkit.pipeline.decode.recording_ctm import Placement
from boostkit.pipeline.prepare.own.annotations import PLAIN, TIERED
from boostkit.pipeline.prepare.own.listing import (
    Item,
    ListingOptions,
    Problems,
    RoughItem,
    list_corpus,
)
from boostkit.pipeline.prepare.own.speakers import log as speakers_log
from boostkit.scoring.rewriting import Rewriter
from boostkit.spelling.inference import infer
from boostkit.spelling.orthography import Orthography
from boostkit.spelling.speller import Speller, own_vocabulary

log = logging.getLogger(__name__)

_TWO_TIMES = re.compile(r"\d[\d.,]*\s+\d[\d.,]*(\s|$)")


class Corpus(NamedTuple):
    """A corpus's utterances. One that is a whole file has that file's name."""

    transcripts: Transcription
    placements: dict[str, Placement]
    """Each utterance's recording, which is named by its path, and its times."""
    items: dict[str, Item]
    names: dict[str, str]
    """The name here of each key that training gives."""
    is_rough: bool
    """Whether the times may be seconds off, as those of subtitles are."""


def read_corpus(path: Path, options: ListingOptions) -> Corpus:
    """List a corpus. What training would refuse is named in a warning, and left out."""
    # Speakers only label a table here, so a folder may hold most recordings, and needs no advice.
    rule = "folder" if options.speakers == "auto" else options.speakers
    was_off, speakers_log.disabled = speakers_log.disabled, True
    try:
        items = list_corpus(
            path, dataclasses.replace(options, speakers=rule), problems := Problems()
        )
    finally:
        speakers_log.disabled = was_off
    if not items:
        raise BoostkitError("\n".join([f"{path} has nothing to score.", *problems.lines(3)]))
    for heading, cases in problems.items():
        log.warning("%s: not scored. %s (%d): %s.", path, heading, len(cases), some(cases, 2))
    files = path_names([item.key if is_pipe(item.audio) else item.audio for item in items])
    uses, is_data = Counter(files), (path / "wav.scp").is_file()
    names = {
        item.key: item.key if is_data or uses[file] > 1 else name
        for item, file, name in zip(items, files, distinct_names(files), strict=True)
    }
    rows, placements = {}, {}
    for item, file in zip(items, files, strict=True):
        name, end = names[item.key], item.end if item.end >= 0 else math.inf
        rows[name, ""] = spread(split_fields(item.text), math.nan, math.nan)
        placements[name] = Placement(file, (file, ""), item.start, end)
    named = {names[item.key]: item for item in items}
    is_rough = any(isinstance(item, RoughItem) for item in items)
    return Corpus(Transcription.of_rows(rows, "corpus"), placements, named, names, is_rough)


def looks_like_corpus(path: Path) -> bool:
    """Tell whether a folder or a file may give recordings as well as transcripts."""
    if os.path.isdir(path):
        if any((path / name).is_file() for name in ("text", "stm", "ctm")):
            return False
        return bool(audio_files(path)) or any(map(looks_like_corpus, path.glob("*.*")))
    suffix = suffix_of(path) if os.path.isfile(path) else ""
    is_table = suffix == "csv" or (suffix in ("tsv", "txt") and has_headings(path))
    return is_table or suffix in ("eaf", "textgrid") or is_audio_name(f".{suffix}")


def _holds_bare_transcripts(folder: Path) -> bool:
    """Tell whether a folder can be read without knowing of tiers, timed labels or manifests."""
    paths = transcript_files(folder, is_reference=True)
    named = {path.parent / recording_of(path) for path in paths}
    texts = (read_lines(path) for path in paths if path.suffix.lower() in PLAIN)
    return (
        all(path.parent / recording_of(path) in named for path in audio_files(folder, TIERED))
        and not any(map(looks_like_corpus, paths))
        and not any(_TWO_TIMES.match(line) for text in texts for _, line in islice(text, 1))
    )


def read_reference(
    ref: Name, form: str, options: ListingOptions, *, prefers_corpus: bool = False
) -> Corpus | Transcription:
    """Read a corpus if only that reading fits, or is preferred, and otherwise bare transcripts.

    Kaldi's data directories, and JSON with names of utterances, are always bare transcripts.
    """
    path = Path(str(ref))
    if form == "corpus":
        return read_corpus(path, options)
    if form == "auto" and looks_like_corpus(path):
        with contextlib.suppress(BoostkitError):
            if path.is_dir() and not prefers_corpus and _holds_bare_transcripts(path):
                return read_transcription(ref, is_reference=True, alternatives=True)
        try:
            return read_corpus(path, options)
        except BoostkitError:
            with contextlib.suppress(BoostkitError):  # STM or CTM may lie beside the recordings
                given = read_transcription(ref, is_reference=True, alternatives=True)
                if given.timed.words and not any("|" in name for name, _ in given.keys):
                    return given
            raise
    may_list_audio = form == "auto" and os.path.isfile(path) and suffix_of(path) == "json"
    try:
        given = read_transcription(ref, form, is_reference=True, alternatives=True)
    except BoostkitError:
        with contextlib.suppress(BoostkitError):
            if may_list_audio:
                return read_corpus(path, options)
        raise
    with contextlib.suppress(BoostkitError):
        if may_list_audio and given.is_named_by_file and prefers_corpus:
            return read_corpus(path, options)
    return given


def _orthography_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    if found := [*path.glob(FILE_NAME), *sorted(path.glob(f"language/*/{FILE_NAME}"))]:
        return found[0]
    raise BoostkitError(f"{path} has no {FILE_NAME}. Write such a file, or omit --orthography.")


def orthography_of(texts: Sequence[str], given: Path | None) -> Orthography:
    """Infer the spelling of texts, as far as a file or an ensemble does not give it."""
    return infer(texts, read_settings(_orthography_file(given)) if given else {})


def as_trained(texts: Sequence[str], orthography: Orthography) -> Rewriter:
    """Spell words as training on these texts does, and drop noises and comments."""
    speller = Speller(own_vocabulary(texts, (), orthography), orthography=orthography, whole=True)
    return lambda words: ((1, spelt) for spelt in speller.each(words))
