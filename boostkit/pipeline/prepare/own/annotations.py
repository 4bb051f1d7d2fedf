"""Utterances from the file that goes with a recording: text, labels, tiers or subtitles."""

import re
from pathlib import Path

from boostkit.formats.annotations import first_pass
from boostkit.formats.annotations.audacity import parse_labels
from boostkit.formats.annotations.elan import read_elan
from boostkit.formats.annotations.textgrid import read_textgrid
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.hypotheses.subtitles import parse_cues
from boostkit.formats.text import read_text
from boostkit.pipeline.prepare.own.tier_choice import TierChoice, choose_tiers
from boostkit.pipeline.prepare.own.tier_names import role

PLAIN, TIERED, SUBTITLES = (".txt", ".lab"), (".textgrid", ".eaf"), (".srt", ".vtt")

_TIMED_LINE = re.compile(r"^\d+[ \t]+\d+[ \t]+(?=\S)", re.M)  # as HTK and TIMIT write labels
_SILENCE = ("sil", "sp", "<sil>", "<eps>", "<p:>", "%ignore%")  # the last is SayMore's
_PAUSE, _LONGEST = 0.3, 20.0  # seconds, for joining a tier of words into utterances


def read_tiers(path: Path, origin: float, encoding: str) -> list[Tier]:
    """Read an ELAN file or a TextGrid."""
    is_elan = path.suffix.lower() == ".eaf"
    return read_elan(path, origin) if is_elan else read_textgrid(path, encoding)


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


def _as_utterances(tier: Tier, intervals: list[Interval]) -> Tier:
    intervals = [one for one in intervals if one.text not in _SILENCE]
    is_of_words = role(tier._replace(kind="")) == "words" or tier.is_subdivision
    if is_of_words and not any(" " in one.text for one in intervals):
        intervals = _joined(intervals)
    return tier._replace(intervals=intervals)


def _from_tiers(tiers: list[Tier], wanted: str) -> TierChoice:
    choice, marks = choose_tiers(tiers, wanted), list(filter(first_pass.is_mark, tiers))
    checked, unchecked = [], []
    for tier in choice.speech:
        raw = first_pass.unchecked(tier.intervals, marks)
        checked.append(_as_utterances(tier, [one for one in tier.intervals if one not in raw]))
        unchecked.append(_as_utterances(tier, sorted(raw)))
    ours = {name for tier in choice.speech for name in first_pass.added_names(tier.name)}
    left_out = {name: why for name, why in choice.left_out.items() if name not in ours}
    return choice._replace(
        speech=checked, left_out=left_out, unchecked=unchecked if marks else None
    )


def read_speech(path: Path, origin: float, wanted: str, encoding: str) -> TierChoice | str:
    """Return the tiers of utterances, or one text for the whole recording.

    ``wanted`` is a regular expression for the tiers' names, and ``origin`` that of ELAN's link.
    """
    if path.suffix.lower() in SUBTITLES:
        return TierChoice(_subtitles(path, encoding), {}, [])
    if path.suffix.lower() in TIERED:
        return _from_tiers(read_tiers(path, origin, encoding), wanted)
    text = read_text(path, encoding)
    if (labels := parse_labels(text, path)) is not None:
        return TierChoice([Tier("", labels)], {}, [])
    bare, count = _TIMED_LINE.subn("", text := text.strip())
    return bare if count == text.count("\n") + 1 and text[:2] in ("0 ", "0\t") else text
