"""What is to be aligned: stretches of audio with their words, and how to pronounce those."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import some
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.graphs.lexicon import Phones
from boostkit.pipeline.prepare.lang_extension import lexicon_of, marked_phones, silence_phones
from boostkit.pipeline.prepare.own.language import spoken
from boostkit.pipeline.prepare.own.listing import Item, RoughItem
from boostkit.pipeline.prepare.recordings import AudioSpan
from boostkit.spelling.orthography import Orthography
from boostkit.spelling.pronouncing import pronounce

log = logging.getLogger(__name__)

_SUBTITLE_SLACK = 10.0  # seconds before the first cue and after the last


class Passage(NamedTuple):
    """Utterances that are aligned as one: a single one, or all of a recording with rough times."""

    source: AudioSpan
    items: list[Item]
    words: list[str]
    item_of: list[int]
    """For each word, its place in ``items``."""


def passages_of(items: Iterable[Item], words: dict[str, list[str]]) -> list[Passage]:
    """Group utterances, whose words are given by key."""
    groups: dict[tuple[str, str], list[Item]] = {}
    for item in sorted(items, key=lambda item: (item.audio, item.start)):
        groups.setdefault((item.audio, "" if isinstance(item, RoughItem) else item.key), []).append(
            item
        )
    passages = []
    for group in groups.values():
        first, slack = group[0], _SUBTITLE_SLACK * isinstance(group[0], RoughItem)
        end = -1.0 if any(item.end < 0 for item in group) else max(i.end for i in group) + slack
        source = AudioSpan(first.audio, first.speaker, max(first.start - slack, 0.0), end)
        said = [word for item in group for word in words[item.key]]
        owners = [number for number, item in enumerate(group) for _ in words[item.key]]
        passages.append(Passage(source, group, said, owners))
    return passages


class Vocabulary(NamedTuple):
    """The phone ids of some words."""

    spelt: dict[str, list[Phones]]
    pause: int
    noise: list[int]
    """The phones of the word for unknown words."""
    free: int
    """Above every phone."""

    @staticmethod
    def of(lang: Path, words: Iterable[str]) -> "Vocabulary":
        """Look words up. Those that the lexicon lacks get a guess, or else stand for any sound."""
        wanted, directory, lexicon = set(words), LangDir(lang), lexicon_of(lang)
        phones, pause = read_symbols(lang / "phones.txt"), directory.phones("optional_silence")[0]
        oov = {word for word, number in directory.words.items() if number == directory.oov}
        missing = sorted(wanted - {entry.word for entry in lexicon} - oov)
        guessed = pronounce(missing, spoken(lexicon, silence_phones(lang)), Orthography.of(lang))
        entries = [entry for entry in lexicon if entry.word in wanted or entry.word in oov]
        spelt: dict[str, list[Phones]] = {}
        for entry, names in zip(
            entries + guessed, marked_phones(entries + guessed, phones, lang), strict=True
        ):
            spelt.setdefault(entry.word, []).append(tuple(phones[name] for name in names))
        anything = [way for word in oov for way in spelt.get(word, [])] or [(pause,)]
        if guessed:
            listed = some([f"{entry.word} ({' '.join(entry.phones)})" for entry in guessed])
            log.info("Guessed how to pronounce %d words: %s.", len(guessed), listed)
        if unknown := [word for word in missing if word not in spelt]:
            log.warning("these words cannot be pronounced, so any sound fits: %s.", some(unknown))
        noise = [phone for way in anything for phone in way if phone != pause]
        found = {word: spelt.get(word, anything) for word in sorted(wanted)}
        return Vocabulary(found, pause, noise, max(phones.values()) + 1)
