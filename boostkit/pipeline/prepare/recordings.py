"""Turning audio files of any length into a data directory of short pieces."""

import contextlib
import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor, compute_sets, with_frames
from boostkit.features.pauses import LONGEST_SECONDS, cut_at_pauses, padded, speech_frames
from boostkit.formats.config import convert
from boostkit.formats.corpus.audio import open_audio
from boostkit.formats.kaldi.tables import TableWriter, script_entries
from boostkit.formats.text import read_joined, write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.prepare.cmvn_stats import compute_cmvn_stats, for_new_speech
from boostkit.pipeline.prepare.feature_sets import normalisation, set_directory
from boostkit.pipeline.store.archives import Places

PADDING = "conf/padding"
_BLOCK = 1 << 18  # samples


class AudioSpan(NamedTuple):
    """A recording, or a span of one in seconds. A ``Path`` is a file; a string may be a command."""

    audio: Path | str
    speaker: str
    start: float = 0.0
    end: float = -1.0


class Piece(NamedTuple):
    """An utterance's place: the number of its source, and seconds from the recording's start."""

    source: int
    start: float
    frames: int


class Pieces(NamedTuple):
    """What became of the sources."""

    by_key: dict[str, Piece]
    """In order of source, and then of time."""
    seconds: dict[Path | str, float]
    """The length of each recording."""
    failures: dict[int, str]
    """Why a source cannot be read."""


def _cut(blocks: Iterator[Floats], rate: float) -> Iterator[tuple[int, Floats]]:
    """Cut at pauses. A short recording stays whole, as those of the training data did."""
    head = np.zeros(0, np.float32)
    for block in blocks:
        head = np.concatenate([head, block])
        if len(head) > LONGEST_SECONDS * rate:
            yield from cut_at_pauses(itertools.chain([head], blocks), rate)
            return
    if head.any():
        yield 0, head


def _span(spool: IO[bytes], first: int, end: int) -> Iterator[Floats]:
    spool.seek(4 * first)
    for start in range(first, end, _BLOCK):
        yield np.frombuffer(spool.read(4 * min(_BLOCK, end - start)), np.float32)


class _Recording:
    """Decodes a recording once, however many spans of it are wanted."""

    def __init__(
        self, audio: Path | str, rate: float, channel: int | None, scratch: Path | None
    ) -> None:
        self._audio, self._rate, self._channel, self._scratch = audio, rate, channel, scratch
        self.samples = 0

    def _counted(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        for block in blocks:
            self.samples += len(block)
            yield block

    def pieces(self, sources: Mapping[int, AudioSpan]) -> Iterator[tuple[int, int, Floats]]:
        """Yield each piece's source, the number of its first sample, and its samples."""
        rate = self._rate
        with open_audio(self._audio, rate, channel=self._channel) as audio:
            blocks = self._counted(audio.blocks)
            if [source[2:] for source in sources.values()] == [(0, -1)]:
                yield from ((min(sources), *piece) for piece in _cut(blocks, rate))
                return
            with tempfile.TemporaryFile(dir=self._scratch) as spool:
                spool.writelines(np.asarray(block, np.float32).tobytes() for block in blocks)
                for number, (_, _, start, end) in sources.items():
                    first = round(start * rate)
                    last = self.samples if end < 0 else min(round(end * rate), self.samples)
                    for offset, samples in _cut(_span(spool, first, last), rate):
                        yield number, first + offset, samples


def _features(samples: Floats, sets: Mapping[str, Extractor], seed: int) -> dict[str, Floats]:
    """Compute every set from samples at the highest of their rates, with the first one's frames."""
    rates = {extractor.sample_frequency for extractor in sets.values()}
    found: dict[str, Floats] = {}
    for rate in rates:
        own = samples
        if rate != max(rates):
            import soxr

            own = soxr.resample(samples, max(rates), rate)
        group = {name: one for name, one in sets.items() if one.sample_frequency == rate}
        if not all(one.count_frames(len(own)) for one in group.values()):
            return {}
        found |= compute_sets(own, group, seed)
    return {name: with_frames(found[name], len(found[next(iter(sets))])) for name in sets}


def piece_features(source: AudioSpan, extractor: Extractor) -> Iterator[tuple[float, Floats]]:
    """Yield the start in seconds and the features of each piece of one source."""
    rate = extractor.sample_frequency
    recording = _Recording(source.audio, rate, max(extractor.channel, 0), None)
    for _, first, samples in recording.pieces({0: source}):
        if extractor.count_frames(len(samples)):
            yield first / rate, extractor.compute(samples, first)


def spoken_spans(spans: Sequence[AudioSpan], reading: Extractor, scratch: Path) -> list[AudioSpan]:
    """Return the times of the pieces of some spans of one recording, but for any of even noise."""
    rate = reading.sample_frequency
    recording = _Recording(spans[0].audio, rate, max(reading.channel, 0), scratch)
    return [
        spans[number]._replace(start=first / rate, end=(first + len(samples)) / rate)
        for number, first, samples in recording.pieces(dict(enumerate(spans)))
        if reading.count_frames(len(samples)) and speech_frames([samples], rate).any()
    ]


def write_pieces(
    sources: Sequence[AudioSpan],
    sets: Mapping[str, Extractor],
    channel: int | None,
    data: Path,
    padding: float = 0.0,
    *,
    enough_seconds: float = math.inf,
) -> Pieces:
    """Write ``feats.scp`` and ``utt2spk`` for each feature set, and say where utterances are from.

    A recording that cannot be read to its end gives no pieces, and does not stop the others.
    A brief one gets ``padding`` seconds of silence on each side, and so starts before 0.
    No further recording is begun once ``enough_seconds`` have been read.
    """
    rate = max(extractor.sample_frequency for extractor in sets.values())
    by_audio: dict[Path | str, dict[int, AudioSpan]] = {}
    for number, source in enumerate(sources):
        by_audio.setdefault(source.audio, {})[number] = source
    result, offsets = Pieces({}, {}, {}), {name: dict[str, int]() for name in sets}
    archives = {name: set_directory(data, name) / "feats.ark" for name in sets}
    data.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        writers = {name: stack.enter_context(TableWriter(archives[name])) for name in sets}
        for audio, own in by_audio.items():
            if enough_seconds <= 0:
                break
            recording = _Recording(audio, rate, channel, data)
            pieces = recording.pieces(own)
            while True:
                try:  # only the reading: a fault of the features or the disk is not this file's
                    number, first, samples = next(pieces)
                except StopIteration:
                    result.seconds[audio] = recording.samples / rate
                    enough_seconds -= result.seconds[audio]
                    break
                except BoostkitError as error:
                    result.failures.update(dict.fromkeys(own, str(error)))
                    break
                key = f"{number:09}-{first:015}"
                whole = samples if first else padded(samples, rate, padding)
                start = (first - (len(whole) - len(samples)) // 2) / rate
                for name, matrix in _features(whole, sets, first).items():
                    offsets[name][key] = writers[name].write(key, matrix)
                    result.by_key[key] = Piece(number, start, len(matrix))
    kept = {k: p for k, p in sorted(result.by_key.items()) if p.source not in result.failures}
    for name, archive in archives.items():
        entries = script_entries(archive, {key: offsets[name][key] for key in kept})
        write_keyed(archive.with_name("feats.scp"), entries)
        speakers = {key: sources[piece.source].speaker for key, piece in kept.items()}
        write_keyed(archive.with_name("utt2spk"), speakers)
    return result._replace(by_key=kept)


def padding_of(trained: Path) -> float:
    """Return the seconds of silence that were put around the brief training utterances."""
    if not (path := trained / PADDING).is_file():
        return 0.0
    seconds = float(convert(read_joined(path), float, str(path)))
    if not 0 <= seconds <= 2:
        raise BoostkitError(f"{path} holds {seconds:g}, but seconds from 0 to 2 are needed.")
    return seconds


def normalises_alone(trained: Path, names: Iterable[str]) -> bool:
    """Tell whether ``normalise_like`` gives a speaker statistics that no other speaker affects."""
    sets = [set_directory(trained, name) for name in names]
    settings = [for_new_speech(normalisation(theirs), theirs) for theirs in sets]
    return all(options.prior_from or not options.prior_frames for options in settings)


def normalise_like(trained: Path, names: Iterable[str], data: Path, jobs: Jobs) -> None:
    """Give each named set the CMVN statistics that suit an ensemble, or its training data."""
    for name in names:
        theirs = set_directory(trained, name)
        options = for_new_speech(normalisation(theirs), theirs)
        compute_cmvn_stats(Places(set_directory(data, name)), options, jobs)
