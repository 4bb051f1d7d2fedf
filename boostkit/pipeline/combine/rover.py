"""ROVER over files of one-best transcripts."""

import contextlib
import dataclasses
import itertools
import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from boostkit.arrays import Doubles, Longs
from boostkit.combine.calibration import calibrated
from boostkit.combine.rover import Slots, VoteOptions
from boostkit.combine.weights import WeightOptions, per_system, warn_of_absent
from boostkit.errors import BoostkitError, some
from boostkit.formats.hypotheses.ctm import Key, Transcription
from boostkit.formats.hypotheses.recording_names import named_like
from boostkit.formats.hypotheses.spilled import Spilled
from boostkit.formats.hypotheses.transcripts import (
    FORMATS,
    joined,
    on_common_channels,
    read_transcription,
)
from boostkit.formats.streams import Name, open_output
from boostkit.formats.text import encode
from boostkit.options import option
from boostkit.pipeline.decode.recording_ctm import (
    as_recordings,
    is_by_utterance,
    read_placements,
    with_channels,
)
from boostkit.scoring.normalize import NormalizeOptions, normalized

log = logging.getLogger(__name__)

_MOST_CONFIDENT = 1.01  # sums of posteriors can round to above 1
_BATCH_WORDS = 150_000  # of all systems, which are voted on at once
_HELD_BYTES = 4 << 20  # of a system's words, from which they wait on disk
_FEW_KEYS = 4  # among which systems may share none by chance


@dataclasses.dataclass(frozen=True)
class RoverOptions(NormalizeOptions, VoteOptions, WeightOptions):
    """How transcripts are read and weighted."""

    hyp_format: str = option("auto", "format of the inputs", choices=FORMATS)
    order: tuple[int, ...] = option(
        (), "the order of alignment and of winning ties, as in 3:1:2; else as given", least=1
    )
    confidence_scales: tuple[float, ...] = option(
        (), "per system, a factor on the log odds of its confidences", least=0
    )
    confidence_offsets: tuple[float, ...] = option(
        (), "per system, what is then added to those log odds"
    )
    segments: tuple[Path, ...] = option(
        (), "a segments file for all systems, or one for each, to join utterances into recordings"
    )

    @property
    def uses_confidences(self) -> bool:
        """Whether confidences count in the vote."""
        return self.alpha < 1

    def voters(self, count: int) -> tuple[list[int], Doubles]:
        """Return the systems that have a say, in order and counted from 0, and their shares."""
        if self.order and sorted(self.order) != list(range(1, count + 1)):
            raise BoostkitError(
                f"--order must name each of the {count} systems once, by its number from 1."
            )
        shares = self.shares([1.0] * count)
        numbers = [n - 1 for n in self.order or range(1, count + 1) if shares[n - 1]]
        return numbers, shares[numbers]

    def calibrated(self, system: Transcription, number: int, count: int) -> Doubles:
        """Return the confidences of the ``number``-th of ``count`` systems, as they vote."""
        if not (self.confidence_scales or self.confidence_offsets):
            return system.timed.confidence
        scale = per_system(self.confidence_scales, [1.0] * count, "--confidence-scales")[number]
        offset = per_system(self.confidence_offsets, [0.0] * count, "--confidence-offsets")[number]
        return calibrated(system.timed.confidence, scale, offset)


def has_probabilities(system: Transcription) -> bool:
    """Tell whether all the confidences that a system states lie between 0 and 1."""
    values = system.timed.confidence
    return not ((values < 0) | (values > _MOST_CONFIDENT)).any()


def read_system(names: Sequence[Name], number: int, options: RoverOptions) -> Transcription:
    """Read one of the systems, normalised, and joined into recordings if there are segments."""
    name, found = names[number], read_transcription(names[number], options.hyp_format)
    if options.segments:
        paths = options.segments * len(names) if len(options.segments) == 1 else options.segments
        if len(paths) != len(names):
            raise BoostkitError(
                f"--segments has {len(paths)} files for {len(names)} systems. Give one for all, "
                "or one for each. A system of whole recordings may be given any of them."
            )
        if is_by_utterance(found, placements := read_placements(paths[number])):
            found = as_recordings(found, placements, name)
    if options.align == "time" and not found.has_times:
        raise BoostkitError(f"{name} has no times. Give a CTM, or use --align words.")
    values = found.timed.confidence
    if options.uses_confidences and np.isnan(values).any() and not options.confidence_offsets:
        log.warning("%s: words without a confidence get the confidence 1.", name)
    if options.uses_confidences and not has_probabilities(found):
        raise BoostkitError(
            f"{name} has confidences from {np.nanmin(values):g} to {np.nanmax(values):g}. "
            "Convert them to probabilities, or vote without them by --alpha 1."
        )
    return normalized(found, options.normalize)


def with_common_keys(systems: Sequence[Transcription]) -> list[Transcription]:
    """Spell recordings and channels alike. A name within a file counts before a file's own."""
    renamed, known = list(systems), set[str]()
    for number in sorted(range(len(systems)), key=lambda n: systems[n].is_named_by_file):
        renamed[number] = named_like(systems[number], known) if known else systems[number]
        known.update(name for name, _ in renamed[number].keys)
    keys = on_common_channels([system.keys for system in renamed])
    return [system._replace(keys=own) for system, own in zip(renamed, keys, strict=True)]


def read_systems(names: Sequence[Name], options: RoverOptions) -> list[Transcription]:
    """Read all systems into memory, with keys that match."""
    systems = with_common_keys([read_system(names, n, options) for n in range(len(names))])
    _index(names, systems)
    return systems


def _index(names: Sequence[Name], systems: Sequence[Transcription]) -> tuple[list[Key], Longs]:
    """Return all keys in byte order, and per system the number of each, or -1."""
    keys = sorted(
        {key for system in systems for key in system.keys}, key=lambda key: encode("\0".join(key))
    )
    place, index = {key: n for n, key in enumerate(keys)}, np.full((len(systems), len(keys)), -1)
    for row, system in zip(index, systems, strict=True):
        row[[place[key] for key in system.keys]] = np.arange(len(system.keys))
    holders = (index >= 0).sum(axis=0)
    for name, row, system in zip(names, index, systems, strict=True):
        absent = [keys[n][0] for n in np.flatnonzero(row < 0).tolist()]
        is_apart = absent and system.keys and holders[row >= 0].max() == 1
        if is_apart and (len(keys) > _FEW_KEYS or system.is_named_by_file):
            raise BoostkitError(
                f"{name}, read as {system.form}, has {some([n for n, _ in system.keys], 2)}, and "
                f"the other systems have {some(absent, 2)}: they share nothing. If some are of "
                "utterances and others of whole recordings, give --segments."
            )
        warn_of_absent(name, absent, len(keys))
    return keys, index


def _batches(keys: list[Key], sizes: Longs) -> Iterator[slice]:
    """Cut the keys into runs of about ``_BATCH_WORDS``, never within a recording."""
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes + 1) // _BATCH_WORDS)) + 1
    whole = [cut for cut in cuts.tolist() if keys[cut][0] != keys[cut - 1][0]]
    return itertools.starmap(slice, itertools.pairwise([0, *whole, len(keys)]))


def rover_batches(names: Sequence[Name], options: RoverOptions) -> Iterator[Transcription]:
    """Combine files, some recordings at a time, in byte order. Those of any system are kept."""
    numbers, shares = options.voters(len(names))
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(tempfile.SpooledTemporaryFile(_HELD_BYTES)) for _ in numbers]
        spills = [
            Spilled(read_system(names, n, options), file)
            for n, file in zip(numbers, files, strict=True)
        ]
        outlines = with_common_keys([spill.outline for spill in spills])
        keys, index = _index([names[n] for n in numbers], outlines)
        sizes = np.zeros(len(keys), np.int64)
        for spill, outline, row in zip(spills, outlines, index, strict=True):
            spill.outline = outline
            sizes += np.append(np.diff(outline.offsets), 0)[row]
        for batch in _batches(keys, sizes):
            rows = zip(spills, index[:, batch], strict=True)
            systems = [spill.select(row[row >= 0]) for spill, row in rows]
            pairs = zip(systems, numbers, strict=True)
            confidences = [options.calibrated(system, n, len(names)) for system, n in pairs]
            yield Slots(systems, options).vote(shares, confidences, options)


def rover_files(names: Sequence[Name], options: RoverOptions) -> Transcription:
    """Combine files, and return the whole result."""
    return joined(list(rover_batches(names, options)))


def write_rover(names: Sequence[Name], options: RoverOptions, output: Name, form: str) -> None:
    """Combine files, and write the result as ``ctm``, ``trn`` or ``text``."""
    batches = rover_batches(names, options)
    first = next(batches)  # faulty input is refused before anything is written
    if form == "ctm" and first.timed.words and np.isnan(first.timed.start).all():
        log.warning("no input has times, so all times in %s are zero.", output)
    with open_output(output) as stream:
        for batch in itertools.chain([first], batches):
            texts = sorted(batch.words().items(), key=lambda item: encode(item[0]))
            lines = (
                with_channels(batch).ctm_lines()
                if form == "ctm"
                else (" ".join([*w, f"({k})"] if form == "trn" else [k, *w]) for k, w in texts)
            )
            stream.write(encode("".join(f"{line}\n" for line in lines)))
