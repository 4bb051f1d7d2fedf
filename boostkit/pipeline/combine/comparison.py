"""Comparing systems on equal terms: consensus decoding, with its settings tuned on a dev set."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.boosting.system_weights import shares
from boostkit.pipeline.combine.tuner import Fit, Tuner
from boostkit.scoring.bootstrap import compare
from boostkit.scoring.details import columns
from boostkit.scoring.wer import WerResult


class System(NamedTuple):
    """One row of a table: the decode directories that vote, on each data set, and their weights."""

    dev: Sequence[Path]
    test: Sequence[Path]
    weights: Sequence[float]


def change(baseline: WerResult, result: WerResult) -> str:
    """Word a change in WER, with its 95% interval and its relative size."""
    found = compare(baseline, result)
    relative = 100 * found.difference / baseline.wer if baseline.wer else 0.0
    low, high = found.interval
    return f"{found.difference:+.2f} ({low:+.2f} to {high:+.2f}), {relative:+.1f}%"


class Outcome(NamedTuple):
    """A system's errors under the settings that suit it on the dev set."""

    dev_wer: float
    test: WerResult


def table(outcomes: Mapping[str, Outcome]) -> list[str]:
    """List systems by name, against the first."""
    baseline = next(iter(outcomes.values()))
    rows = [["", "Dev", "Test", "Change on test (95% interval), relative"]]
    for name, found in outcomes.items():
        against = "" if found is baseline else change(baseline.test, found.test)
        rows.append([name, f"{found.dev_wer:.2f}", f"{found.test.wer:.2f}", against])
    return columns(rows, len(rows[0]))


class TunedComparison:
    """Tunes each system on the dev set, and applies its settings unchanged to the test set."""

    def __init__(self, dev: Path, test: Path, lang: Path) -> None:
        self._dev, self._test = Tuner(dev, lang), Tuner(test, lang)
        self._known: dict[object, Outcome] = {}

    def _tune(self, system: System, what: str) -> Fit:
        if not self._known:  # as training decides it, by the first learner
            self._dev.count_characters_if_hard(system.dev[0])
        start = dataclasses.replace(self._dev.start, weights=tuple(shares(system.weights)))
        return self._dev.tune_and_check(system.dev, start, what=what)

    def with_fitted_weights(self, system: System) -> System:
        """Return the system under weights that are fitted on the dev set."""
        return system._replace(weights=self._tune(system, "all").options.weights)

    def outcome(self, system: System) -> Outcome:
        """Score one system."""
        key = tuple(system.dev), tuple(system.test), tuple(shares(system.weights))
        if key not in self._known:
            fit = self._tune(system, "scales")
            self._known[key] = Outcome(fit.wer, self._test.score(system.test, fit.options))
        return self._known[key]

    def table(self, systems: Mapping[str, System]) -> list[str]:
        """List systems by name, against the first."""
        return table({name: self.outcome(system) for name, system in systems.items()})
