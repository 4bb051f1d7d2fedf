"""The report's section on one test set: error rates with intervals, and the aligned errors."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.pipeline.score.wer_files import ScoredTokens
from boostkit.scoring.bootstrap import Comparison, compare, wer_interval
from boostkit.scoring.passages import WordRun, passages
from boostkit.scoring.wer import WerResult

_CONFUSIONS = 15
_SEARCHED = 500  # utterances, those with the most errors, in which passages are sought


class SystemRow(NamedTuple):
    """One system."""

    name: str
    scored: ScoredTokens
    interval: tuple[float, float]

    @staticmethod
    def of(
        name: str, scored: ScoredTokens, utt2spk: Mapping[str, str] | None = None
    ) -> "SystemRow":
        """Add the 95% interval."""
        return SystemRow(name, scored, wer_interval(scored.result, utt2spk))

    @property
    def result(self) -> WerResult:
        """Its errors."""
        return self.scored.result

    @property
    def estimate(self) -> tuple[float, float, float]:
        """Its error rate, and the ends of the interval."""
        return self.result.wer, *self.interval


class SystemErrors(NamedTuple):
    """Systems on one test set. The last is compared with the best of the inputs."""

    name: str
    rows: list[SystemRow]
    best: SystemRow | None
    comparison: Comparison | None
    shown: list[SystemRow]
    """The systems that the passages show."""
    passages: list[WordRun]
    confusions: list[tuple[tuple[str, str], int]]
    """The last system's commonest errors: a word of the reference, its own word, and a count."""


def _worst_passages(rows: Sequence[SystemRow], count: int) -> list[WordRun]:
    """Return those with the most errors of the last system, and then of all."""
    last = rows[-1].scored
    errors, found = np.array([row.result.utterance_errors for row in rows]), list[WordRun]()
    for number in np.lexsort((-errors.sum(axis=0), -errors[-1]))[: max(count, _SEARCHED)].tolist():
        key = last.result.utterances[number]
        hypotheses = [row.scored.hypotheses.get(key, ()) for row in rows]
        found += passages(key, last.references[key], hypotheses, last.rules)
    found.sort(key=lambda one: (-one.errors(-1), -sum(map(one.errors, range(len(rows))))))
    return found[:count]


def word_errors(
    name: str,
    inputs: Sequence[SystemRow],
    combined: Sequence[SystemRow],
    count: int,
    utt2spk: Mapping[str, str] | None = None,
) -> SystemErrors:
    """Compare the last of ``combined`` with the best input, and find ``count`` passages."""
    last, best = combined[-1], min(inputs, key=lambda row: row.result.wer, default=None)
    comparison = compare(best.result, last.result, utt2spk) if best else None
    confusions = collections.Counter(
        (step.reference, step.hypothesis)
        for _, steps in last.scored.alignments()
        for step in steps
        if step.kind != "correct"
    )
    shown = [*inputs, last]
    found = _worst_passages(shown, count), confusions.most_common(_CONFUSIONS)
    return SystemErrors(name, [*inputs, *combined], best, comparison, shown, *found)
