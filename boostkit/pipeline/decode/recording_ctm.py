"""Moving transcripts between utterances and whole recordings, by a ``segments`` file."""

import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import offsets_of, owners, ranges
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import SEGMENT_FORM, parse_segment
from boostkit.formats.hypotheses.ctm import Key, Transcription
from boostkit.formats.hypotheses.recording_names import named_like
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.text import encode, read_keyed, split_fields, write_lines
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option

RECORDINGS_CTM = "recordings.ctm"

_SECONDS_A_WORD = 0.3  # for words without times in a segment without a stated end


@dataclasses.dataclass(frozen=True)
class RecordingOptions(Options):
    """Whether a CTM of whole recordings is written too."""

    segments: Path | None = option(
        None, f"a segments file or its data directory, to write OUT/{RECORDINGS_CTM} too"
    )


class Placement(NamedTuple):
    """Where an utterance lies."""

    recording: str
    key: Key
    """The file and channel that references know the recording by; the channel may be empty."""
    start: float
    end: float


def read_placements(path: Path) -> dict[str, Placement]:
    """Read ``segments`` and any ``reco2file_and_channel`` beside it. One of the two must exist."""
    path = path / "segments" if path.is_dir() else path
    table, keys = path.with_name("reco2file_and_channel"), dict[str, Key]()
    for recording, rest in read_keyed(table).items() if table.is_file() else ():
        if len(fields := split_fields(rest)) != 2:
            raise BoostkitError(f"{table}: {recording} has '{rest}'. Expected FILE CHANNEL.")
        keys[recording] = fields[0], fields[1]
    if keys and path.name == "segments" and not path.exists():
        return {name: Placement(name, key, 0.0, math.inf) for name, key in keys.items()}
    placements = {}
    for name, rest in read_keyed(path).items():
        if (segment := parse_segment(rest)) is None:
            raise BoostkitError(f"{path}: utterance {name} has '{rest}'. Expected {SEGMENT_FORM}.")
        recording, start, end = segment
        if keys and recording not in keys:
            raise BoostkitError(f"{table} lacks the recording {recording} of {path}. Add it.")
        key = keys.get(recording, (recording, ""))
        placements[name] = Placement(recording, key, start, end if end >= 0 else math.inf)
    return placements


def is_by_utterance(given: Transcription, placements: dict[str, Placement]) -> bool:
    """Tell whether transcripts are keyed by these utterances, and not by their recordings."""
    return any(name in placements for name, _ in named_like(given, placements).keys)


def as_recordings(
    given: Transcription, placements: dict[str, Placement], name: object
) -> Transcription:
    """Join utterances into recordings, in byte order. Words without times fill their segment."""
    names = [own for own, _ in named_like(given, placements).keys]
    if unknown := [own for own in names if own not in placements]:
        raise BoostkitError(
            f"{name} has utterances that the segments lack: {some(unknown, 3)}. Are they of the "
            "same data?"
        )
    placed = [placements[own] for own in names]
    order = sorted(range(len(placed)), key=lambda n: (*map(encode, placed[n].key), placed[n].start))
    counts, owner = np.diff(given.offsets), owners(given.offsets)
    first, last = np.array([place[2:] for place in placed]).reshape(-1, 2).T
    _, start, end, _ = given.timed
    # A CTM whose systems had no times holds zeros.
    is_timed = (np.bincount(owner, end > 0, len(names)) > 0)[owner]
    step = np.where(np.isinf(last), _SECONDS_A_WORD, (last - first) / np.maximum(counts, 1))[owner]
    even = step * (np.arange(len(owner)) - given.offsets[owner])
    timed = given.timed._replace(
        start=first[owner] + np.where(is_timed, start, even),
        end=first[owner] + np.where(is_timed, end, even + step),
    )
    lengths: dict[Key, int] = {}
    for n in order:
        lengths[placed[n].key] = lengths.get(placed[n].key, 0) + int(counts[n])
    timed = timed.take(ranges(given.offsets[order], counts[order]))
    offsets = offsets_of(list(lengths.values()))
    # Segments may overlap, and sclite needs the words in order of time.
    timed = timed.take(np.lexsort((timed.start, owners(offsets))))
    return Transcription(list(lengths), offsets, timed, "ctm", bool(is_timed.all()))


def with_channels(given: Transcription) -> Transcription:
    """Call the channel 1 where it has no name, as Kaldi does."""
    return given._replace(keys=[(name, channel or "1") for name, channel in given.keys])


def write_recording_ctm(folder: Path, segments: Path | None) -> Path | None:
    """Write ``recordings.ctm`` beside a directory's ``ctm``, if there are segments. Return it.

    ``segments`` may also be a data directory. One with no ``segments`` and no
    ``reco2file_and_channel`` needs no such file, as its utterances are its recordings.
    """
    target, tables = folder / RECORDINGS_CTM, list[Path]()
    if segments:
        first = segments / "segments" if segments.is_dir() else segments
        tables = [first, first.with_name("reco2file_and_channel")]
        if segments.is_dir() and not any(path.exists() for path in tables):
            tables = []
    if not (tables or target.exists()):
        return None
    inputs = [folder / "ctm", *tables]
    with Stage(folder, "recordings", inputs, replaces=[RECORDINGS_CTM], in_place=True) as stage:
        if tables and not stage.done:
            given = read_transcription(inputs[0], "ctm")
            whole = as_recordings(given, read_placements(tables[0]), inputs[0])
            write_lines(stage.output / RECORDINGS_CTM, with_channels(whole).ctm_lines())
    return target if tables else None
