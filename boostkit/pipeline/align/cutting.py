"""Choosing utterances to train on from an aligned passage."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from boostkit.pipeline.align.word_times import DOUBTFUL, Aligned, AlignedWord

_LONGEST_SECONDS, _LONG_PAUSE, _MARGIN = 12.0, 0.6, 0.2
_DOUBTFUL_RUN = 3  # words; fewer are more often hard to recognise than wrong


class Cut(NamedTuple):
    """An utterance, in seconds of its recording."""

    speaker: str
    start: float
    end: float
    words: list[str]


def _trusted(result: Aligned) -> list[int]:
    """Return the places of the words that were found, less any long run that fits badly."""
    found = [(n, word.score < DOUBTFUL) for n, word in enumerate(result.words) if word]
    runs = [(bad, [n for n, _ in run]) for bad, run in itertools.groupby(found, lambda p: p[1])]
    return [n for bad, run in runs if not bad or len(run) < _DOUBTFUL_RUN for n in run]


def _halved(places: list[int], words: dict[int, AlignedWord]) -> Iterator[list[int]]:
    """Split at the longest pause, or else near the middle, until every part is short."""
    if len(places) == 1 or words[places[-1]].end - words[places[0]].start <= _LONGEST_SECONDS:
        yield places
        return
    edge = max(len(places) // 8, 1)
    cut = max(
        range(edge, len(places) - edge + 1),
        key=lambda n: (
            round(words[places[n]].start - words[places[n - 1]].end, 2),
            -abs(2 * n - len(places)),
        ),
    )
    yield from _halved(places[:cut], words)
    yield from _halved(places[cut:], words)


def cuts(result: Aligned) -> Iterator[Cut]:
    """Yield short utterances of one speaker each, without what transcript and speech differ in."""
    passage, words = result.passage, {n: word for n, word in enumerate(result.words) if word}
    speakers = [passage.items[item].speaker for item in passage.item_of]
    runs: list[list[int]] = []
    for n in _trusted(result):
        goes_on = runs and runs[-1][-1] == n - 1 and speakers[n] == speakers[n - 1]
        if not goes_on or words[n].start - words[n - 1].end >= _LONG_PAUSE:
            runs.append([])
        runs[-1].append(n)
    for places in (part for run in runs for part in _halved(run, words)):
        start, end = words[places[0]].start, words[places[-1]].end
        before, after = words.get(places[0] - 1), words.get(places[-1] + 1)
        earliest = max(start - _MARGIN, (before.end + start) / 2 if before else 0.0)
        latest = min(end + _MARGIN, (end + after.start) / 2 if after else result.seconds)
        for first, last in result.unexplained:
            earliest = min(last, start) if earliest < last <= start + _MARGIN else earliest
            latest = max(first, end) if end - _MARGIN <= first < latest else latest
        if earliest < latest:
            yield Cut(speakers[places[0]], earliest, latest, [words[n].word for n in places])
