"""Reading a data directory. Its files may be in any order; they are joined by key."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.text import encode, read_keyed, read_transcripts, split_fields

SEGMENT_FORM = "RECORDING START END in seconds, with END after START, or -1 for the recording's end"


class Segment(NamedTuple):
    """Part of a recording, in seconds. An end of -1 is the end of the recording."""

    recording: str
    start: float
    end: float


def parse_segment(text: str) -> Segment | None:
    """Read the value of a line of ``segments``. Return None if it is not ``SEGMENT_FORM``."""
    try:
        recording, start, end = split_fields(text)
        segment = Segment(recording, float(start), float(end))
    except ValueError:
        return None
    last = math.inf if segment.end == -1 else segment.end
    return segment if 0 <= segment.start < last and math.isfinite(segment.end) else None


def group_by_speaker(utt2spk: dict[str, str]) -> dict[str, list[str]]:
    """Invert ``utt2spk``, keeping its order."""
    groups: dict[str, list[str]] = {}
    for utterance, speaker in utt2spk.items():
        groups.setdefault(speaker, []).append(utterance)
    return groups


@dataclasses.dataclass(frozen=True)
class DataDir:
    """Each file is read when it is first needed."""

    path: Path

    def has(self, name: str) -> bool:
        """Tell whether the directory has this file."""
        return (self.path / name).exists()

    def table(self, name: str) -> dict[str, str]:
        """Read a file of ``KEY VALUE`` lines, such as ``wav.scp``."""
        return read_keyed(self.path / name)

    @functools.cached_property
    def utt2spk(self) -> dict[str, str]:
        """The speaker of each utterance, in byte order of utterances."""
        table = self.table("utt2spk")
        if not table:
            raise BoostkitError(f"{self.path / 'utt2spk'}: lists no utterances.")
        for utterance, speaker in table.items():
            if len(split_fields(speaker)) != 1:
                raise BoostkitError(
                    f"{self.path / 'utt2spk'}: utterance {utterance} has the speaker "
                    f"'{speaker}'. Names must not hold white space."
                )
        return {key: table[key] for key in sorted(table, key=encode)}

    @functools.cached_property
    def text(self) -> dict[str, list[str]]:
        """The words of each utterance."""
        return read_transcripts(self.path / "text")

    @functools.cached_property
    def segments(self) -> dict[str, Segment] | None:
        """Where each utterance lies, or None if utterances are whole recordings."""
        if not self.has("segments"):
            return None
        segments = {}
        for key, rest in self.table("segments").items():
            if (segment := parse_segment(rest)) is None:
                raise BoostkitError(
                    f"{self.path / 'segments'}: utterance {key} has '{rest}'. "
                    f"Expected {SEGMENT_FORM}."
                )
            segments[key] = segment
        return segments
