"""Utterances from the annotations beside a recording: a TextGrid, an ELAN file or subtitles."""

import re
from pathlib import Path

from boostkit.formats.annotations.elan import read_elan
from boostkit.formats.annotations.textgrid import read_textgrid
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.hypotheses.subtitles import parse_cues
from boostkit.formats.text import canonical, read_text

SUFFIXES = (".textgrid", ".eaf", ".srt", ".vtt")

_NOT_SPEECH = re.compile(
    r"(?<![^\W_])(phones?|phonemes?|phonetic|syllables?|tones?|notes?|comments?|translations?"
    r"|gloss|glosses|noises?|events?|gestures?)(?![^\W_])",
    re.I,
)
_KIND = re.compile(
    r"(?:^|\s+-\s+)(words?|utterances?|sentences?|phrases?|text|transcripts?|transcription|ortho"
    r"|orthography|speech|default)$",
    re.I,
)
"""A tier's name, or the end of one such as ``ann - words``, that says what it holds."""
_SILENCE = ("sil", "sp", "<sil>", "<eps>", "<p:>")
_PAUSE, _LONGEST = 0.3, 20.0  # seconds, for joining a tier of words into utterances


def _subtitles(path: Path, encoding: str) -> list[Tier]:
    lines = enumerate(map(str.strip, read_text(path, encoding).split("\n")), 1)
    tiers: dict[str, Tier] = {}
    for start, end, text, speaker in parse_cues([line for line in lines if line[1]], path):
        tier = tiers.setdefault(speaker, Tier(speaker, [], speaker))
        tier.intervals.extend([Interval(start, end, text)] * bool(text))
    return list(tiers.values())


def _joined(words: list[Interval]) -> list[Interval]:
    phrases: list[Interval] = []
    for word in words:
        last = phrases[-1] if phrases else None
        if last and word.start - last.end < _PAUSE and word.end - last.start < _LONGEST:
            phrases[-1] = Interval(last.start, word.end, f"{last.text} {word.text}")
        else:
            phrases.append(word)
    return phrases


def _as_utterances(tier: Tier) -> Tier:
    intervals = [one for one in tier.intervals if one.text not in _SILENCE]
    if re.search(r"\bwords?$", tier.name, re.I) and not any(" " in one.text for one in intervals):
        intervals = _joined(intervals)
    return tier._replace(intervals=intervals, speaker=tier.speaker or _KIND.sub("", tier.name))


def speech_tiers(path: Path, wanted: str, encoding: str) -> tuple[list[Tier], list[str]]:
    """Return the tiers that hold what was said, each with any speaker, and the others' names.

    ``wanted`` is a regular expression for the names. Without it, the names are a guide.
    """
    if path.suffix.lower() in (".srt", ".vtt"):
        return _subtitles(path, encoding), []
    tiers = read_elan(path) if path.suffix.lower() == ".eaf" else read_textgrid(path, encoding)
    tiers = [tier for tier in tiers if tier.intervals]
    if wanted:
        chosen = [tier for tier in tiers if re.fullmatch(canonical(wanted), canonical(tier.name))]
    else:
        chosen = [t for t in tiers if not (t.is_dependent or _NOT_SPEECH.search(t.name))]
        # Of two tiers for one speaker, such as sentences and words, the coarser has the utterances.
        coarsest = {
            _KIND.sub("", tier.name): tier.name
            for tier in sorted(chosen, key=lambda tier: -len(tier.intervals))
        }
        chosen = [tier for tier in chosen if tier.name == coarsest[_KIND.sub("", tier.name)]]
    return list(map(_as_utterances, chosen)), [tier.name for tier in tiers if tier not in chosen]
