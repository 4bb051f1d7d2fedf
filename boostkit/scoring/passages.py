"""The passages in which systems err, with every system's words under the reference's."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.scoring.alignment import Rules, Step, align

_CONTEXT = 3  # right words to each side of an error
_LONGEST = 15  # words of the reference


class Cell(NamedTuple):
    """What a system has in the place of one word of the reference, with any insertions after it."""

    text: str
    errors: int


class WordRun(NamedTuple):
    """Some words of an utterance."""

    utterance: str
    reference: list[str]
    cells: list[list[Cell]]
    """Per system and word of the reference."""

    def errors(self, system: int) -> int:
        """Count one system's errors."""
        return sum(cell.errors for cell in self.cells[system])


def _cells(steps: Sequence[Step], count: int) -> list[Cell]:
    places = np.maximum(np.cumsum([bool(step.reference) for step in steps], dtype=int) - 1, 0)
    own: list[list[Step]] = [[] for _ in range(count)]
    for place, step in zip(places.tolist(), steps, strict=True):
        own[place].append(step)
    return [
        Cell(
            " ".join(step.hypothesis for step in part if step.hypothesis),
            sum(step.kind != "correct" for step in part),
        )
        for part in own
    ]


def passages(
    utterance: str, reference: Sequence[str], hypotheses: Sequence[Sequence[str]], rules: Rules
) -> Iterator[WordRun]:
    """Yield the stretches around any system's errors. The last system picks among alternatives.

    >>> (found,) = passages("u", list("abcdefg"), [list("axcdefg"), list("abbcdefg")], Rules())
    >>> found.reference, found.errors(0), found.errors(1)
    (['a', 'b', 'c', 'd', 'e'], 1, 1)
    """
    said = [step.reference for step in align(reference, hypotheses[-1], rules) if step.reference]
    rows = [_cells(align(said, words, rules), max(len(said), 1)) for words in hypotheses]
    wrong = np.flatnonzero(
        [any(cell.errors for cell in column) for column in zip(*rows, strict=True)]
    )
    for run in np.split(wrong, np.flatnonzero(np.diff(wrong) > 2 * _CONTEXT) + 1) * bool(
        len(wrong)
    ):
        first, stop = max(int(run[0]) - _CONTEXT, 0), int(run[-1]) + 1 + _CONTEXT
        cuts = [*range(first, int(run[-1]) + 1, _LONGEST), stop]
        for span in itertools.starmap(slice, itertools.pairwise(cuts)):
            yield WordRun(utterance, (said or [""])[span], [row[span] for row in rows])
