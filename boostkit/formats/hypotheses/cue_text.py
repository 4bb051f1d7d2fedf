"""What was said, and by whom, given what subtitles show: repeats, styling and names."""

import html
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

TIME = r"(?:\d{1,6}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,9})?"

_INNER_TIME = re.compile(rf"<{TIME}>")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s([^<>]*)>")
_STYLE = re.compile(
    rf"<rt>[^<]*|</?(?:[biucv]|font|span|ruby|rt|lang)(?:[\s.][^<>]*)?>|<{TIME}>|{{\\[^{{}}]*}}",
    re.IGNORECASE,
)
_INVISIBLE = re.compile("[\u00ad\u061c\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_LABEL = re.compile(
    r"(?:>>|-)? ?(?:\[(?P<sure>[^\[\]]{1,60})\]:"
    r"|[\[(]?(?P<numbered>(?i:speaker)(?:[ _]?\d+|[ _][A-Z]))(?:[\])]:?|:)"
    r"|(?P<name>[^\W\d_][^:;!?\[\]\u3002\uff0c\uff1a]{0,59})(?::(?= |$)|\uff1a))"
)
_LONGEST_NAME = 5  # words
_BRIEF = 0.1  # seconds: too short to say anything in
_GAP = 0.5  # seconds between cues that follow on
_MOST_LINES, _MOST_WORDS = 4, 30  # that scroll


class Line(NamedTuple):
    """A line of a cue, or the part of it that one voice has."""

    voice: str
    text: str


def _plain(styled: str) -> str:
    return " ".join(_INVISIBLE.sub("", html.unescape(_STYLE.sub("", styled))).split())


class Shown(NamedTuple):
    """A cue as it is on the screen."""

    start: float
    end: float
    lines: list[Line]
    marks: list[int]
    """How many characters come before each tag of style."""
    has_times: bool
    """Whether its words have their own, as in automatic captions."""

    @staticmethod
    def of(start: float, end: float, styled: Sequence[str]) -> "Shown":
        """Take the lines of a file."""
        lines, voice = [], ""
        for first, *rest in map(_VOICE.split, styled):
            lines.append(Line(voice, _plain(first)))
            lines += [
                Line(_plain(n), _plain(t)) for n, t in zip(rest[::2], rest[1::2], strict=True)
            ]
            voice = lines[-1].voice
        whole = " ".join(styled)
        marks = itertools.accumulate(map(len, _STYLE.split(_VOICE.sub("", whole))[:-1]))
        lines = [line for line in lines if line.text]
        return Shown(start, end, lines, list(marks), bool(_INNER_TIME.search(whole)))

    def words(self, first: int = 0) -> list[str]:
        """Return the words from a line on."""
        return [word for line in self.lines[first:] for word in line.text.split()]


def without_highlighting(cues: list[Shown]) -> list[Shown]:
    """Join the cues that show one text while a mark moves along its words.

    A mark that goes back, or stays, means that the text was said again.
    """
    joined, reached, moves = list[Shown](), list[int](), False
    for cue, following in itertools.zip_longest(cues, cues[1:]):
        is_same = bool(joined) and joined[-1].lines == cue.lines
        # Between two words, the text is shown without a mark.
        is_pause = not cue.marks and following and following.lines == cue.lines and following.marks
        is_onward = cue.marks > reached
        if is_same and (is_onward or (is_pause and following.marks > reached)):
            joined[-1] = joined[-1]._replace(end=max(cue.end, joined[-1].end))
            moves |= is_onward and bool(reached)
            reached = cue.marks or reached
        else:
            joined.append(cue)
            reached = cue.marks
    return joined if moves else cues


def _carried(before: Shown, cue: Shown) -> int:
    """Count the first words of a cue that would be left over from the last, if captions scroll."""
    if not (words := cue.words()):
        return 0
    is_held = (
        cue.end - cue.start < _BRIEF
        or len(cue.lines) < len(before.lines)
        or before.has_times > cue.has_times
    )
    for first in range(max(len(before.lines) - _MOST_LINES, 0), len(before.lines)):
        old = before.words(first)
        # A line grows only where the screen has not moved up since.
        ends = itertools.accumulate(len(line.text.split()) for line in cue.lines)
        may_end = len(old) in ends or (first == 0 and before.end - before.start >= _BRIEF)
        if words[: len(old)] == old and may_end and (is_held or len(old) < len(words)):
            return len(old)
    # Or the words move along a single line, which keeps at least half of them.
    old = before.words()
    if not (before.has_times or cue.has_times or before.lines[1:] or cue.lines[1:]):
        for count in range(min(len(old), len(words), _MOST_WORDS) - 1, 1, -1):
            if 2 * count >= len(old) and old[-count:] == words[:count]:
                return count
    return 0


def without_scrolling(cues: list[Shown]) -> list[Shown]:
    """Leave each cue only its new words, if most cues of the file start with old ones."""
    pairs = list(itertools.pairwise(cues))
    counts = [_carried(*pair) for pair in pairs]
    signs = [
        bool(count)
        for count, (before, cue) in zip(counts, pairs, strict=True)
        if before.lines and cue.lines and cue.start - before.end < _GAP
    ]
    if not any(cue.has_times for cue in cues) and sum(signs) < max(2, len(signs) / 2):
        return cues
    fresh = cues[:1]
    for cue, count in zip(cues[1:], counts, strict=True):
        lines = []
        for voice, text in cue.lines:
            lines += [Line(voice, " ".join(new))] if (new := text.split()[count:]) else []
            count = max(count - len(text.split()), 0)
        fresh.append(cue._replace(lines=lines))
    return fresh


def _names(cues: Sequence[Shown]) -> set[str]:
    """Return what is a speaker's name before a colon, and not the start of a sentence.

    It is one in capitals before ordinary text. So is one that starts with a capital, if most cues
    start with such a name, or the first and a further one do while no other colon occurs. So is any
    other if all cues start with some name. A word that has a colon within lines too is no name,
    since a colon may be a letter.
    """
    texts = [line.text for cue in cues for line in cue.lines]
    later = (word for text in texts for word in text.lstrip("->").split()[1:])
    inner = {word[:-1].lower() for word in later if word[-1] == ":"}

    def name_in(text: str) -> str:
        name = ((found := _LABEL.match(text)) and found["name"]) or ""
        is_clause = "," in name and not re.fullmatch(r"[^\s,]+, [^,]+", name)  # unlike "Lee, Ann"
        is_name = len(name.split()) <= _LONGEST_NAME and not is_clause
        return name if is_name and name.lower() not in inner else ""

    def is_capitalised(name: str) -> bool:
        return bool(name) and not (name[0].islower() or name.split()[-1][0].islower())

    names = {name_in(text) for text in texts if name_in(text).isupper() and not text.isupper()}
    firsts = [name_in(cue.lines[0].text) for cue in cues if cue.lines]
    likely = list(filter(is_capitalised, firsts))
    rests = (text.partition(":")[2] if is_capitalised(name_in(text)) else text for text in texts)
    marks_turns = likely[1:] and firsts[0] == likely[0] and not any(":" in rest for rest in rests)
    is_usual = 2 * len(likely) >= len(firsts) and (likely[1:] or " " in "".join(likely))
    if is_usual or marks_turns:
        names |= set(filter(is_capitalised, map(name_in, texts)))
    if all(firsts) and names:
        names |= set(firsts)
    return names


def turns(cues: Sequence[Shown]) -> Iterator[list[Line]]:
    """Yield what each speaker says in each cue. A name before a text holds until the next one."""
    names, speaker = _names(cues), ""
    for cue in cues:
        lines = []
        for voice, text in cue.lines:
            found = None if voice else _LABEL.match(text)
            if found and (not found["name"] or found["name"] in names):
                speaker, text = found[found.lastgroup or 0].strip(), text[found.end() :].strip()
            lines += [Line(voice or speaker, text)] * bool(text)
        runs = itertools.groupby(lines, key=lambda line: line.voice)
        yield [Line(who, " ".join(line.text for line in run)) for who, run in runs] or [
            Line("", "")
        ]
