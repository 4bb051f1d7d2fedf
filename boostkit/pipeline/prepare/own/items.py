"""An utterance of a user's corpus, and the problems that are found while listing them."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.formats.streams import is_pipe

NO_TEXT = "Recordings with no transcript"


class Item(NamedTuple):
    """One utterance."""

    place: str
    """Where the user finds it, for messages."""
    audio: str
    """An entry for ``wav.scp``."""
    text: str
    speaker: str = ""
    start: float = 0.0
    end: float = -1.0
    key: str = ""

    @property
    def span(self) -> tuple[float, float]:
        """Its start and end."""
        return self.start, self.end


class RoughItem(Item):
    """An utterance whose times may be seconds off, as those of subtitles are."""

    __slots__ = ()


class UncheckedItem(Item):
    """A stretch of untranscribed speech. Its text is a first pass, which nobody has checked."""

    __slots__ = ()


class Problems(dict[str, list[str]]):
    """All that is wrong: the cases under each heading."""

    def add(self, heading: str, case: object) -> None:
        """Note one case."""
        self.setdefault(heading, []).append(str(case))

    def lines(self, limit: int | None = None) -> Iterator[str]:
        """Word the problems, with at most ``limit`` cases of each kind."""
        for heading, cases in self.items():
            yield f"{heading} ({len(cases)}):"
            yield from (f"  {case}" for case in cases[:limit])
            if limit and len(cases) > limit:
                yield f"  and {len(cases) - limit} more"


def tier_place(transcript: Path, tier: str, start: float) -> str:
    """Word the place of an annotation."""
    return f"{transcript}: {tier or 'text'} at {start:.2f} s"


def scp_entry(audio: Path, problems: Problems) -> str:
    """Return the absolute path, or nothing if wav.scp would take it for something else."""
    entry = os.path.abspath(audio)
    if is_pipe(entry) or entry != entry.strip() or re.search("[\r\n]", entry):
        problems.add("File names with a line break, or a last space or |. Rename them", repr(entry))
        return ""
    return entry
