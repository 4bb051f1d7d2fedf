"""Judging systems on equal terms: consensus decoding, with its settings tuned on a dev set."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Longs
from boostkit.boosting.system_weights import shares
from boostkit.combine.consensus import among_present, consensus, pool
from boostkit.combine.tuning import DevSet, Point, cross_validated_search, fold_numbers
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions
from boostkit.pipeline.combine.nbest_sources import find_source, read_lists
from boostkit.scoring.bootstrap import compare
from boostkit.scoring.details import columns
from boostkit.scoring.wer import WerResult, compute_wer, percent

_LMWTS = (15.0, 13.0, 17.0, 11.0, 19.0, 22.0, 8.0)  # of equally good settings, the first wins
_PENALTIES = (0.0, 0.5, -0.5, 1.0)
_FLATTENINGS = (1.0, 1.5)
_WEIGHT_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
_KEPT_SYSTEMS = 16  # whose lists stay in memory
LONG_LISTS = 500
"""Hypotheses per list in the final vote. On long sentences, 100 cover only a few doubtful words."""

Lists = Mapping[str, NBest | None]


def _scales(options: NbestRoverOptions, systems: int) -> Doubles:
    return options.scales([None] * systems)


class Judge:
    """Scores any combination of decode directories on one data set."""

    def __init__(self, data: Path, lang: Path, nbest: int = NbestRoverOptions.nbest) -> None:
        self._start = NbestRoverOptions(nbest=nbest)
        self._data, self._lang, self._references = data, lang, DataDir(data).text
        self._lists: dict[tuple[Path, float, float], Lists] = {}

    def _read(self, directory: Path, options: NbestRoverOptions) -> Lists:
        """Return the lists that rank highest under the options' LM weight and penalty."""
        key = directory, options.lmwt, options.word_ins_penalty
        lists = self._lists.pop(key, None)
        if lists is None:
            source = find_source(directory, self._lang, options.frame_shift)
            scales = _scales(options, 1)[0]
            parts = (read_lists(source, files, scales, options.nbest) for files in source.parts)
            lists = dict(itertools.chain.from_iterable(parts))
        if self._references.keys().isdisjoint(lists):
            raise BoostkitError(
                f"{directory} has no utterance of {self._data / 'text'}. "
                "Give the data directory that it decoded."
            )
        self._lists[key] = lists  # last in the order is the latest used
        if len(self._lists) > _KEPT_SYSTEMS:
            del self._lists[next(iter(self._lists))]
        return lists

    def forget(self, directory: Path) -> None:
        """Free the lists of a directory that is done with."""
        self._lists = {key: lists for key, lists in self._lists.items() if key[0] != directory}

    def _by_utterance(
        self, systems: Sequence[Path], options: NbestRoverOptions
    ) -> dict[str, list[NBest | None]]:
        tables = [self._read(system, options) for system in systems]
        return {key: [table.get(key) for table in tables] for key in self._references}

    def _networks(self, systems: Sequence[Path], votes: Doubles) -> DevSet:
        lists = self._by_utterance(systems, self._start)
        utterances = [(self._references[key], pool(own)) for key, own in lists.items()]
        return DevSet(utterances, votes, _scales(self._start, len(systems)))

    def wer(self, errors: Longs) -> float:
        """Turn the errors of each utterance into a rate in percent."""
        return percent(int(errors.sum()), sum(map(len, self._references.values())))

    def least_errors(self, systems: Sequence[Path]) -> Longs:
        """Return each utterance's errors under equal votes and the best LM weight."""
        votes = np.full(len(systems), 1 / len(systems))
        networks = self._networks(systems, votes)
        trials = (dataclasses.replace(self._start, lmwt=lmwt) for lmwt in _LMWTS)
        return min((networks.errors(votes, _scales(t, len(votes))) for t in trials), key=np.sum)

    def fit_weights(self, systems: Sequence[Path], given: Sequence[float]) -> list[float]:
        """Start from the given or equal weights, and move only as far as cross-validation backs."""
        starts = np.array(shares(given)), np.full(len(systems), 1 / len(systems))
        networks, scales = self._networks(systems, starts[1]), _scales(self._start, len(systems))
        start = min(starts, key=lambda votes: networks.errors(votes, scales).sum())

        def errors(factors: Point) -> Longs:
            return networks.errors(start * factors / (start @ factors), scales)

        data = DataDir(self._data)
        folds = fold_numbers(list(self._references), data.utt2spk if data.has("utt2spk") else {})
        grids = [_WEIGHT_FACTORS] * len(systems)
        found = cross_validated_search(errors, (1.0,) * len(systems), grids, folds)
        return shares((start * found.point).tolist())

    def tune(
        self, systems: Sequence[Path], weights: Sequence[float]
    ) -> tuple[NbestRoverOptions, float]:
        """Return the LM weight, penalty and posterior scale with the lowest WER, and that."""
        votes = np.array(shares(weights))
        networks = self._networks(systems, votes)

        def settings(point: Point) -> NbestRoverOptions:
            lmwt, penalty, flattening = point
            return dataclasses.replace(
                self._start,
                weights=tuple(votes.tolist()),
                lmwt=lmwt,
                word_ins_penalty=penalty,
                posterior_scale=lmwt * flattening,
            )

        @functools.cache
        def errors(point: Point) -> int:
            return int(networks.errors(votes, _scales(settings(point), len(systems))).sum())

        grids = _LMWTS, _PENALTIES, _FLATTENINGS
        best: Point = tuple(grid[0] for grid in grids)
        for axis in (0, 1, 2, 0):
            best = min(((*best[:axis], v, *best[axis + 1 :]) for v in grids[axis]), key=errors)
        return settings(best), self.wer(np.array([errors(best)]))

    def score(self, systems: Sequence[Path], options: NbestRoverOptions) -> WerResult:
        """Score the words that decode_boost would give under these options."""
        weights, scales = options.shares([1.0] * len(systems)), _scales(options, len(systems))
        heard = {}
        for key, lists in self._by_utterance(systems, options).items():
            votes = among_present(lists, weights)
            voting = np.flatnonzero(votes)
            pooled = pool([lists[number] for number in voting])
            heard[key] = consensus(pooled, votes[voting], scales[voting]).words
        return compute_wer(self._references, heard, "all")


class System(NamedTuple):
    """One row of a table: the decode directories that vote, on each data set, and their weights."""

    dev: Sequence[Path]
    test: Sequence[Path]
    weights: Sequence[float]


class Outcome(NamedTuple):
    """A system's errors under the settings that suit it on the dev set."""

    dev_wer: float
    test: WerResult

    def against(self, baseline: "Outcome") -> str:
        """Word the change in test WER, with its 95% interval."""
        found = compare(baseline.test, self.test)
        relative = 100 * found.difference / baseline.test.wer if baseline.test.wer else 0.0
        low, high = found.interval
        return f"{found.difference:+.2f} ({low:+.2f} to {high:+.2f}), {relative:+.1f}%"


class Comparison:
    """Tunes each system on the dev set, and applies its settings unchanged to the test set."""

    def __init__(self, dev: Path, test: Path, lang: Path) -> None:
        self._dev, self._test = (Judge(data, lang, LONG_LISTS) for data in (dev, test))
        self._known: dict[object, Outcome] = {}

    def with_fitted_weights(self, system: System) -> System:
        """Return the system under weights that are fitted on the dev set."""
        return system._replace(weights=self._dev.fit_weights(system.dev, system.weights))

    def outcome(self, system: System) -> Outcome:
        """Score one system."""
        key = tuple(system.dev), tuple(system.test), tuple(shares(system.weights))
        if key not in self._known:
            options, dev_wer = self._dev.tune(system.dev, system.weights)
            self._known[key] = Outcome(dev_wer, self._test.score(system.test, options))
        return self._known[key]

    def table(self, systems: Mapping[str, System], baseline: System | None = None) -> list[str]:
        """List systems by name, against a baseline, which is the first if not given."""
        first = self.outcome(baseline or next(iter(systems.values())))
        rows = [["", "Dev", "Test", "Change on test (95% interval), relative"]]
        for name, system in systems.items():
            found = self.outcome(system)
            change = "" if found is first else found.against(first)
            rows.append([name, f"{found.dev_wer:.2f}", f"{found.test.wer:.2f}", change])
        return columns(rows, len(rows[0]))
