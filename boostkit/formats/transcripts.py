"""One transcript per utterance, from Kaldi's ``text`` format or from a CTM."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.ctm import Channels, TimedWords, parse_ctm
from boostkit.formats.streams import Name
from boostkit.formats.tables import parse_specifier, read_table
from boostkit.formats.text import read_fields

FORMATS = ("auto", "text", "ctm")
_CTM_LINE = re.compile(r"\S+ \S+ (\d*\.\d+ [\d.]+|[\d.]+ \d*\.\d+) \S+( \S+){0,3}")
_LINES_TO_GUESS_FROM = 20


class Transcription(NamedTuple):
    """The content of a file. Text has no times, and its channels are empty strings."""

    channels: Channels
    is_ctm: bool

    def by_utterance(self) -> dict[str, TimedWords]:
        """Key by recording, or by ``RECORDING-CHANNEL`` where a recording has several."""
        first: dict[str, str] = {}
        several = {r for r, channel in self.channels if first.setdefault(r, channel) != channel}
        return {
            f"{recording}-{channel}" if recording in several else recording: timed
            for (recording, channel), timed in self.channels.items()
        }

    def words(self) -> dict[str, list[str]]:
        """Return the bare words of each utterance."""
        return {key: timed.words for key, timed in self.by_utterance().items()}


def _looks_like_ctm(name: Name, head: list[tuple[int, list[str]]]) -> bool:
    if Path(str(name).lower().removesuffix(".gz")).name.rpartition(".")[2] == "ctm":
        return True
    votes = [f[0].startswith(";;") or bool(_CTM_LINE.fullmatch(" ".join(f))) for _, f in head]
    return 2 * sum(votes) > len(votes)


def read_transcription(specifier: Name, form: str = "auto") -> Transcription:
    """Read a path or an rspecifier. ``auto`` knows a CTM by its name or its first lines."""
    flags, name = parse_specifier(specifier)
    if "scp" in flags:
        table = read_table(specifier, "words")
        return Transcription({(key, ""): TimedWords.untimed(words) for key, words in table}, False)
    rest = read_fields(name)
    head = list(itertools.islice(rest, _LINES_TO_GUESS_FROM))
    lines = itertools.chain(head, rest)
    if form == "ctm" or (form == "auto" and _looks_like_ctm(name, head)):
        return Transcription(parse_ctm(lines, name), True)
    channels: Channels = {}
    for number, (key, *words) in lines:
        if (key, "") in channels:
            raise BoostkitError(
                f"{name}: line {number} repeats the utterance {key}. Keep one line for each, "
                "or give the file a name that ends in .ctm if it is a CTM."
            )
        channels[key, ""] = TimedWords.untimed(words)
    return Transcription(channels, False)
