"""One transcript per utterance, from Kaldi's ``text`` format or from a CTM."""

import itertools
import re
from pathlib import Path

from boostkit.arrays import offsets_of
from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.ctm import TimedWords, Transcription, parse_ctm
from boostkit.formats.kaldi.tables import parse_specifier, read_table
from boostkit.formats.streams import Name
from boostkit.formats.text import read_fields

FORMATS = ("auto", "text", "ctm")
_CTM_LINE = re.compile(r"\S+ \S+ (\d*\.\d+ [\d.]+|[\d.]+ \d*\.\d+) \S+( \S+){0,3}")
_LINES_TO_GUESS_FROM = 20


def _untimed(texts: dict[str, list[str]]) -> Transcription:
    offsets = offsets_of([len(words) for words in texts.values()])
    timed = TimedWords.untimed([word for words in texts.values() for word in words])
    return Transcription([(key, "") for key in texts], offsets, timed, False)


def _looks_like_ctm(name: Name, head: list[tuple[int, list[str]]]) -> bool:
    if Path(str(name).lower().removesuffix(".gz")).name.rpartition(".")[2] == "ctm":
        return True
    votes = [f[0].startswith(";;") or bool(_CTM_LINE.fullmatch(" ".join(f))) for _, f in head]
    return 2 * sum(votes) > len(votes)


def read_transcription(specifier: Name, form: str = "auto") -> Transcription:
    """Read a path or an rspecifier. ``auto`` knows a CTM by its name or its first lines."""
    flags, name = parse_specifier(specifier)
    if "scp" in flags:
        return _untimed(dict(read_table(specifier, "words")))
    rest = read_fields(name)
    head = list(itertools.islice(rest, _LINES_TO_GUESS_FROM))
    lines = itertools.chain(head, rest)
    if form == "ctm" or (form == "auto" and _looks_like_ctm(name, head)):
        return parse_ctm(lines, name)
    texts: dict[str, list[str]] = {}
    for number, (key, *words) in lines:
        if key in texts:
            raise BoostkitError(
                f"{name}: line {number} repeats the utterance {key}. Keep one line for each, "
                "or give the file a name that ends in .ctm if it is a CTM."
            )
        texts[key] = words
    return _untimed(texts)
