"""Checking a user's utterances against their audio and a lexicon, before anything is trained."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import open_audio
from boostkit.formats.corpus.lexicon import RESERVED_WORDS, Entry, read_lexicon
from boostkit.graphs.phone_set import BOUNDARIES
from boostkit.jobs.executors import Jobs
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.prepare.extraction import OVERSHOOT
from boostkit.pipeline.prepare.own_corpus import Item, Problems

log = logging.getLogger(__name__)

LONGEST_SECONDS = 120
MOST_UNKNOWN = 0.2

_PHONE_SECONDS = 0.03  # three HMM states of one frame each
_PROBABILITY = re.compile(r"\d*\.\d+(e-\d+)?")  # a bare digit is a phone in SAMPA
_UNDECODED = re.compile("[\udc80-\udcff]")


class Sound(NamedTuple):
    """What decoding a whole recording found."""

    seconds: float
    rate: int
    fault: str = ""


class Checked(NamedTuple):
    """An utterance that can be trained on."""

    item: Item
    words: list[str]
    seconds: float
    rate: int


def read_own_lexicon(path: Path) -> list[Entry]:
    """Read a lexicon, passing over any probabilities between a word and its phones."""
    entries = [
        entry._replace(phones=tuple(p for p in entry.phones if not _PROBABILITY.fullmatch(p)))
        for entry in read_lexicon(path)
        if entry.word not in RESERVED_WORDS
    ]
    faulty = [
        f"{entry.line} ({entry.word})"
        for entry in entries
        if not entry.phones
        or any(p[0] == "#" or p == "<eps>" or p[-2:] in BOUNDARIES for p in entry.phones)
    ]
    if faulty:
        raise BoostkitError(
            f"{path}: each word needs phones, and none may be <eps>, start with # or end in "
            f"_B, _E, _I or _S. See line {some(faulty)}."
        )
    return entries


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().replace("\u2019", "'")


def _bare(word: str, kept: str = "") -> str:
    marks = [c for c in word if unicodedata.category(c).startswith("P") and c not in kept]
    return word.strip("".join(marks))


class Speller:
    """Writes words as a lexicon does, where they differ only in case, punctuation or hyphens.

    >>> Speller(["DON'T", "RE", "READ"]).words('"Don\u2019t re-read -- Joyce!"')
    ["DON'T", 'RE', 'READ', 'Joyce']
    """

    def __init__(self, vocabulary: Iterable[str]) -> None:
        self.known = set(vocabulary)
        self._by_folded = {_folded(word): word for word in sorted(self.known)}

    def _find(self, token: str) -> str | None:
        for form in (token, _bare(token, "'\u2019"), _bare(token)):
            if found := form if form in self.known else self._by_folded.get(_folded(form)):
                return found
        return None

    def words(self, text: str) -> list[str]:
        """Split a transcript. Words that the lexicon lacks lose only their punctuation."""
        words = []
        for token in text.split():
            if token in self.known:
                words.append(token)
            elif found := self._find(token):
                words.append(found)
            elif token not in RESERVED_WORDS and (bare := _bare(token)):
                parts = [self._find(part) for part in re.split("[-\u2010-\u2015/,]+", bare)]
                words += filter(None, parts) if all(parts) else [bare]
        return words


def listen(channel: int, entries: list[str]) -> dict[str, Sound]:
    """Decode recordings to their ends, where a file that was cut short shows it."""
    sounds = {}
    for entry in entries:
        try:
            with open_audio(entry, None, channel=channel) as (blocks, rate, _):
                sizes = [(len(block), bool(block.any())) for block in blocks]
            fault = "" if any(live for _, live in sizes) else f"'{entry}' has only silence."
            sounds[entry] = Sound(sum(size for size, _ in sizes) / rate, rate, fault)
        except BoostkitError as error:
            sounds[entry] = Sound(0.0, 0, str(error))
    return sounds


def check_items(
    items: list[Item],
    lexicon: list[Entry],
    channel: int,
    problems: Problems,
    stage: Stage,
    jobs: Jobs,
) -> list[Checked]:
    """Return the utterances that have no problem, with their words spelt as in the lexicon."""
    entries = sorted({item.audio for item in items})
    shards = [entries[part] for part in split_evenly([1] * len(entries), 16 * jobs.count)]
    sounds = jobs.run(listen, channel, shards, stage, "check_audio") if entries else {}
    for sound in sounds.values():
        if sound.fault:
            problems.add("Audio that cannot be used", sound.fault)
    speller, checked = Speller(entry.word for entry in lexicon), []
    phones = {e.word: len(e.phones) for e in sorted(lexicon, key=lambda e: -len(e.phones))}
    is_unicode = not any(map(_UNDECODED.search, speller.known))
    for item in items:
        sound, words = sounds[item.audio], speller.words(item.text)
        seconds = (sound.seconds if item.end < 0 else min(item.end, sound.seconds)) - item.start
        timed = f"{item.place}: {len(words)} words in {seconds:.2f} s"
        if not words:
            problems.add("Empty transcripts", item.place)
        elif is_unicode and _UNDECODED.search(item.text):
            heading = "Transcripts that are not UTF-8. Save them so, or pass --encoding cp1252, say"
            problems.add(heading, item.place)
        elif sound.fault:
            continue
        elif seconds <= 0 or item.end > sound.seconds + OVERSHOOT:
            case = f"{item.place}: the recording has {sound.seconds:.2f} s"
            problems.add("Times after the end of the recording", case)
        elif seconds < _PHONE_SECONDS * (1 + sum(phones.get(word, 1) for word in words)):
            problems.add("Recordings that are too short for their transcripts", timed)
        elif seconds > LONGEST_SECONDS:
            heading = f"Utterances over {LONGEST_SECONDS} s. Cut them, or list start and end times"
            problems.add(heading, timed)
        else:
            checked.append(Checked(item, words, seconds, sound.rate))
    return checked


def unknown_words(utterances: list[Checked], lexicon: list[Entry]) -> Counter[str]:
    """Count the words that the lexicon lacks."""
    known = {entry.word for entry in lexicon}
    return Counter(word for one in utterances for word in one.words if word not in known)
