"""A first pass as tiers: over a bare recording, or in the empty segments of a user's file."""

import dataclasses
import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.annotations.first_pass import PHRASES, Phrase, TimedWord, phrases_of
from boostkit.formats.annotations.tiers import Interval
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import progress
from boostkit.options import option
from boostkit.pipeline.ensemble import transcription
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions
from boostkit.pipeline.ensemble.segments import Segmented, is_tiered, recordings_of, segmented
from boostkit.pipeline.ensemble.transcription import TranscribeOptions, Transcript, Word
from boostkit.pipeline.prepare.own.listing import ListingOptions
from boostkit.pipeline.prepare.own.pairing import Pair
from boostkit.pipeline.prepare.recordings import AudioSpan
from boostkit.spelling.scripts import joined

log = logging.getLogger(__name__)

_ADAPTING_SECONDS = 60.0
"""A speaker with less to transcribe is also adapted to on segments that have their text."""


@dataclasses.dataclass(frozen=True)
class FillOptions(TranscribeOptions):
    """The same, and how files of tiers are read."""

    tiers: str = option("", "regular expression for the ELAN or TextGrid tiers to fill in")
    encoding: str = option("", "of TextGrids that are not Unicode, such as cp1252")

    def __post_init__(self) -> None:
        super().__post_init__()
        ListingOptions(tiers=self.tiers, encoding=self.encoding)  # checks both


class Turns(NamedTuple):
    """The new phrases of one tier."""

    tier: str
    speaker: str
    phrases: list[Phrase]


class FirstPass(NamedTuple):
    """All that was recognised for one file."""

    transcript: Transcript
    turns: list[Turns]
    pair: Pair | None = None
    """The file of tiers that it belongs in, if there is one."""


def _timed(words: Sequence[Word]) -> list[TimedWord]:
    return [TimedWord(Interval(start, end, word), share) for word, start, end, share in words]


def _as_phrases(whole: Transcript) -> FirstPass:
    return FirstPass(
        whole, [Turns(PHRASES, "", phrases_of(_timed(whole.words), 0.0, whole.seconds, joined))]
    )


def _batches(files: Sequence[Segmented], pooled: bool, seconds: float) -> Iterator[list[Segmented]]:
    """Part the files where no speaker has speech on both sides."""
    last = {tier.speaker: n for n, file in enumerate(files) for tier in file.tiers}
    batch, needed, held = list[Segmented](), 0, 0.0
    for n, file in enumerate(files):
        batch.append(file)
        held += file.seconds
        needed = max([needed, *(last[t.speaker] for t in file.tiers if t.speaker or pooled)])
        if n == len(files) - 1 or (needed <= n and held >= seconds):
            yield batch
            batch, held = [], 0.0


def _sources(
    files: Sequence[Segmented], pooled: bool
) -> dict[tuple[int, int, Interval], AudioSpan]:
    """List what to decode, speaker by speaker, under the numbers of its file and tier."""
    voices: dict[object, list[tuple[int, int, Interval]]] = {}
    for n, file in enumerate(files):
        for row, tier in enumerate(file.tiers):
            own = voices.setdefault(tier.speaker or pooled or (n, row), [])
            own += [(n, row, one) for one in (*tier.blanks, *tier.intervals) if one.end > 0]
    sources = {}
    for number, own in enumerate(voices.values()):
        held = 0.0
        for n, row, one in sorted(own, key=lambda place: bool(place[2].text)):
            if not one.text or 0 < held < _ADAPTING_SECONDS:
                span = max(one.start, 0.0), one.end
                sources[n, row, one] = AudioSpan(files[n].pair.audio, f"{number:09}", *span)
                held += span[1] - span[0]
    return sources


def _first_pass(file: Segmented, heard: dict[tuple[int, Interval], list[Word]]) -> FirstPass:
    turns, everything = list[Turns](), list[Word]()
    for row, tier in enumerate(file.tiers):
        phrases = []
        for blank in tier.blanks:
            everything += (words := heard.get((row, blank), []))
            if tier is file.tiers[-1]:
                phrases += phrases_of(_timed(words), blank.start, blank.end, joined)
            elif words:
                whole = blank._replace(text=joined(word.word for word in words))
                phrases.append(Phrase(whole, _timed(words)))
        turns += [Turns(tier.name, tier.speaker, phrases)] * bool(phrases)
    everything.sort(key=lambda word: word.start)
    return FirstPass(Transcript(everything, file.seconds, file.pair.audio), turns, file.pair)


def _filled(
    exp: Path, files: Sequence[Segmented], options: FillOptions, how: EnsembleOptions, jobs: Jobs
) -> Iterator[tuple[Path, FirstPass | BoostkitError]]:
    done = 0
    with transcription.recogniser(exp, options, how, jobs) as ready:
        for batch in _batches(files, options.same_speaker, ready.batch_seconds):
            sources = _sources(batch, options.same_speaker)
            with progress(f"{done} of {len(files)} files", len(files), done):
                pieces, words = ready.batch(list(sources.values()))
            heard = [dict[tuple[int, Interval], list[Word]]() for _ in batch]
            failures = {}
            for number, (n, row, one) in enumerate(sources):
                heard[n][row, one] = words[number]
                if number in pieces.failures:
                    failures[n] = BoostkitError(pieces.failures[number])
            for n, file in enumerate(batch):
                yield file.pair.transcript, failures.get(n) or _first_pass(file, heard[n])
            done += len(batch)


def first_passes(
    exp: Path, files: Sequence[Path], options: FillOptions, how: EnsembleOptions, jobs: Jobs
) -> Generator[tuple[Path, FirstPass | BoostkitError], None, None]:
    """Yield each file with its result, or why it has none: recordings, and then files of tiers."""
    tiered = list(dict.fromkeys(filter(is_tiered, files)))
    pairs, usable, faults = recordings_of(tiered), list[Segmented](), dict[Path, BoostkitError]()
    for path in tiered:
        try:
            if isinstance(pair := pairs[path], str):
                raise BoostkitError(
                    f"{path}: its recording cannot be found ({pair}). Put that beside it."
                    if path.is_file()
                    else f"{path}: no such file."
                )
            usable.append(segmented(pair, options.tiers, options.encoding, options.channel))
        except BoostkitError as error:
            faults[path] = error
    if names := sorted({tier.name for file in usable for tier in file.tiers[:-1] if tier.blanks}):
        log.info("Filling in these tiers: %s. See --tiers.", some(names, 30))
    if full := [str(f.pair.transcript) for f in usable if not any(t.blanks for t in f.tiers)]:
        log.warning(
            "these files have no empty segments, and no speech outside them: %s.", some(full)
        )
    if (bare := [path for path in files if not is_tiered(path)]) or not tiered:
        with closing(transcription.transcribe_files(exp, bare, options, how, jobs)) as results:
            for result, path in zip(results, bare, strict=True):
                yield path, _as_phrases(result) if isinstance(result, Transcript) else result
    yield from faults.items()
    if usable:
        yield from _filled(exp, usable, options, how, jobs)
