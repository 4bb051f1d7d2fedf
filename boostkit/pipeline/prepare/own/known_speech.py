"""Knowing speech again under other keys, and the record of what an ensemble has learnt."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path

from boostkit.formats import digests
from boostkit.formats.corpus.data_dir import DataDir, Segment
from boostkit.formats.own.ensemble import damaged, read_record, write_record
from boostkit.pipeline.prepare.own.items import Item

LEARNT = "learnt.json"


def items_of(data: Path) -> list[Item]:
    """List the audio of a data directory, without its text."""
    given = DataDir(data)
    entries = given.table("wav.scp")
    segments = given.segments or {key: Segment(key, 0.0, -1.0) for key in entries}
    return [
        Item(f"{data}: {key}", entries[name], "", "", start, end, key)
        for key, (name, start, end) in segments.items()
        if name in entries
    ]


def content_name(audio: str) -> str:
    """Name a recording by its bytes, or a command by its text."""
    with contextlib.suppress(OSError):
        if version := digests.version_of(audio):
            return version.digest
    return digests.of_bytes(audio.encode(errors="surrogateescape"))


def short_name(audio: str) -> str:
    """Name a recording without its place, so that it is known in a moved corpus."""
    return "/".join(audio.split("/")[-2:])


def overlap(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """Tell whether two spans, with -1 for no end, share half of the shorter one.

    Neighbouring segments may overlap a little.

    >>> overlap((0, 2), (1.9, 4)), overlap((0, -1), (7, 8))
    (False, True)
    """
    (a, b), (c, d) = ((start, math.inf if end < 0 else end) for start, end in (one, other))
    return min(b, d) - max(a, c) >= min(b - a, d - c) / 2


@dataclasses.dataclass(frozen=True)
class LearntSpeech:
    """``learnt.json``: all that an ensemble's learners have learnt, and those they went on from."""

    learners: list[str]
    """Digests of the learners of which this is true."""
    first_hours: float
    """Of the training data with which they began."""
    spans: dict[str, list[tuple[float, float]]]
    """Each recording stands under both its names, so it is known if it is renamed or edited."""

    def has(self, item: Item) -> bool:
        """Tell whether an utterance may have been learnt."""
        names = short_name(item.audio), content_name(item.audio)
        return any(overlap(item.span, span) for name in names for span in self.spans.get(name, ()))

    def with_items(self, items: Iterable[Item]) -> "LearntSpeech":
        """Return the record with some more speech."""
        spans = {name: set(own) for name, own in self.spans.items()}
        for item in items:
            for name in (short_name(item.audio), content_name(item.audio)):
                spans.setdefault(name, set()).add((item.start, item.end))
        return dataclasses.replace(self, spans={n: sorted(spans[n]) for n in sorted(spans)})

    def write(self, directory: Path) -> None:
        """Store it."""
        write_record(directory / LEARNT, self)

    @staticmethod
    def read(directory: Path) -> "LearntSpeech | None":
        """Return the record of a directory that has one."""
        if not (path := directory / LEARNT).is_file():
            return None
        content = read_record(path, "run custom")
        try:
            spans = {
                name: [(float(start), float(end)) for start, end in own]
                for name, own in dict(content["spans"]).items()
            }
            return LearntSpeech(list(content["learners"]), float(content["first_hours"]), spans)
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(path, error) from None
