"""Rewriting the words of transcripts, so that times and confidences follow them."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from boostkit.arrays import offsets_of
from boostkit.formats.hypotheses import markup
from boostkit.formats.hypotheses.ctm import Row, TimedWords, Transcription, spread

Block = tuple[int, Sequence[str]]
"""A number of words in a row, and what they become."""
Rewriter = Callable[[Sequence[str]], Iterable[Block]]


def word_by_word(rewrite: Callable[[str], Sequence[str]]) -> Rewriter:
    """Make a rewriter of a function that needs no context."""
    return lambda words: ((1, rewrite(word)) for word in words)


def _blocks(tokens: Sequence[str], rewriter: Rewriter) -> Iterator[Block]:
    """Rewrite the runs of words between the marks of alternatives."""
    for is_mark, run in itertools.groupby(tokens, markup.MARKS.__contains__):
        own = list(run)
        yield from ((1, [mark]) for mark in own) if is_mark else rewriter(own)


def rewritten_words(tokens: Sequence[str], rewriter: Rewriter) -> list[str]:
    """Rewrite bare words."""
    return [word for _, words in _blocks(tokens, rewriter) for word in words]


def rewritten_rows(timed: TimedWords, rewriter: Rewriter) -> list[Row]:
    """Rewrite words. New ones share the time of the old, and have their least confidence."""
    old, rows = timed.rows(), list[Row]()
    for count, words in _blocks(timed.words, rewriter):
        replaced = list(itertools.islice(old, count))
        start, end = replaced[0][1], max(row[2] for row in replaced)
        for _, run in itertools.groupby(words, markup.MARKS.__contains__):
            rows += spread(list(run), start, end, min(row[3] for row in replaced))
    return rows


def rewritten(given: Transcription, rewriter: Rewriter) -> Transcription:
    """Rewrite each recording or utterance."""
    words, lengths, numbers = list[str](), [], [np.zeros((3, 0))]
    is_bare = all(np.isnan(column).all() for column in given.timed[1:])
    for part in given.parts():
        if is_bare:
            own = rewritten_words(part.words, rewriter)
        else:
            own, *columns = TimedWords.of_rows(rewritten_rows(part, rewriter))
            numbers.append(np.array(columns))
        words += own
        lengths.append(len(own))
    timed = TimedWords.untimed(words) if is_bare else TimedWords(words, *np.hstack(numbers))
    return given._replace(offsets=offsets_of(lengths), timed=timed)
