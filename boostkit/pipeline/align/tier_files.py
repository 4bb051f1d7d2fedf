"""Aligned words and phones as tiers, each speaker on their own."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.elan import link_to, read_elan, read_links
from boostkit.formats.annotations.elan_writing import elan_text, filled_elan
from boostkit.formats.annotations.first_pass import PHRASES, Phrase, TimedWord, phrases_of, tiers_of
from boostkit.formats.annotations.textgrid import textgrid_text
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.streams import is_pipe
from boostkit.pipeline.align.out_folder import transcripts_of
from boostkit.pipeline.align.word_times import Aligned, AlignedWord
from boostkit.pipeline.prepare.own.items import tier_place
from boostkit.spelling.scripts import joined


def _timed(word: AlignedWord) -> TimedWord:
    return TimedWord(Interval(word.start, word.end, word.word), word.score, word.phones)


def _by_speaker(words: Sequence[tuple[AlignedWord, str]]) -> dict[str, list[TimedWord]]:
    """A recording's only speaker needs no name."""
    groups: dict[str, list[TimedWord]] = {}
    for word, speaker in words:
        groups.setdefault(speaker, []).append(_timed(word))
    return {speaker * (len(groups) > 1): own for speaker, own in sorted(groups.items())}


def as_textgrid(words: Sequence[tuple[AlignedWord, str]], seconds: float) -> str:
    """Return a TextGrid of words, each given with its speaker."""
    tiers = []
    for speaker, own in _by_speaker(words).items():
        prefix = f"{speaker} - " * bool(speaker)
        tiers.append(Tier(f"{prefix}words", [word.interval for word in own]))
        tiers.append(Tier(f"{prefix}phones", [phone for word in own for phone in word.phones]))
    return textgrid_text(tiers, seconds)


def _copy_with_words(source: Path, results: Sequence[Aligned], folder: Path) -> str | None:
    """Put the words under the annotations that they came from, if each utterance was one."""
    audio = Path(results[0].passage.source.audio)
    origin = link.origin if (link := link_to(audio, read_links(source))) else 0.0
    left, tiers = {result.passage.items[0].place: result for result in results}, []
    for tier in read_elan(source, origin):
        phrases = []
        for one in tier.intervals:
            result = left.get(place := tier_place(source, tier.name, one.start))
            if result and result.passage.items[0].end == one.end:
                phrases.append(Phrase(one, list(map(_timed, filter(None, left.pop(place).words)))))
        tiers += tiers_of(tier.name, phrases, tier.speaker, is_first_pass=False)[1:] * bool(phrases)
    return None if left else filled_elan(source, tiers, audio, origin, folder)


def as_elan(
    words: Sequence[tuple[AlignedWord, str]], results: Sequence[Aligned], folder: Path
) -> str:
    """Return a copy of the ELAN file that had the transcript, or else a new one, for ``folder``."""
    sources = list(transcripts_of(result.passage.items[0] for result in results))
    if [path.suffix.lower() for path in sources] == [".eaf"]:
        with contextlib.suppress(BoostkitError):  # the names of the new tiers may be taken
            if copy := _copy_with_words(sources[0], results, folder):
                return copy
    tiers, audio = list[Tier](), str(results[0].passage.source.audio)
    for speaker, own in _by_speaker(words).items():
        phrases = phrases_of(own, 0.0, results[0].seconds, joined)
        tiers += tiers_of(speaker or PHRASES, phrases, speaker, is_first_pass=False)
    return elan_text(tiers, None if is_pipe(audio) else Path(audio), folder)
