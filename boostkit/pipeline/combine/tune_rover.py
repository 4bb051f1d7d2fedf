"""Fitting ROVER's calibration, rule, order and weights to transcribed speech."""

import dataclasses
import functools
import itertools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Bools, Longs
from boostkit.combine.calibration import fit_calibration
from boostkit.combine.rover import Slots
from boostkit.combine.tuning import FOLDS, Point, climb, fold_numbers
from boostkit.formats.hypotheses.ctm import Transcription
from boostkit.formats.hypotheses.transcripts import FORMATS
from boostkit.formats.streams import Name
from boostkit.options import Options, option, recast
from boostkit.pipeline.combine.rover import RoverOptions, has_probabilities, read_systems
from boostkit.pipeline.score.references import MatchOptions
from boostkit.pipeline.score.wer_files import ReferenceScorer, ScoredTokens
from boostkit.scoring.alignment import align
from boostkit.scoring.wer import percent

log = logging.getLogger(__name__)

_MAJORITY = ("meth1", 1.0, 0.0)
_RULES = (
    _MAJORITY,
    *itertools.product(["logodds"], [0.0], (0.5, 0.7, 0.8, 0.9, 0.95, 0.98)),
    *itertools.product(("avgconf", "maxconf", "meth1"), (0.0, 0.2, 0.5), (0.3, 0.5, 0.7, 0.8, 0.9)),
)
"""A method, an alpha and a null confidence. Of equally good rules, the earliest is taken."""
_WEIGHTS = (0.0, 0.25, 0.5, 0.7, 1.0, 1.5, 2.0, 4.0)
_MOST_ORDERS = 24
_LONG, _STRETCH = 200, 40  # words: a long recording counts as several samples


@dataclasses.dataclass(frozen=True)
class ReferenceOptions(Options):
    """How the references are read, and errors counted."""

    ref_format: str = option("auto", "format of the references", choices=FORMATS)
    glm: Path | None = option(None, "a GLM file, whose rules rewrite both sides for scoring")
    cer: bool = option(False, "count characters, without spaces, instead of words")
    utt2spk: Path | None = option(None, "the speaker of each utterance, to hold out whole speakers")


class RoverTuning(NamedTuple):
    """Fitted options, and error rates on the development set in percent."""

    options: RoverOptions
    alone: list[float]
    """Of each system."""
    plain: float
    """Of a majority vote in the given order."""
    held_out: float
    """Of the tuned vote, by cross-validation: what to expect on speech that was not tuned on."""
    wer: float
    """Under ``options``."""

    @property
    def is_single(self) -> bool:
        """Whether the options keep only one system."""
        return np.count_nonzero(self.options.weights) == 1


def _samples(scored: ScoredTokens) -> tuple[list[str], Longs]:
    """Return the name and the errors of each utterance, or of each stretch of a long one."""
    names, errors, result = [], [], scored.result
    for key, count in zip(result.utterances, result.utterance_errors.tolist(), strict=True):
        if len(reference := scored.references[key]) <= _LONG:
            names.append(key)
            errors.append(count)
            continue
        steps = align(reference, scored.hypotheses.get(key, ()), scored.rules)
        stretch = np.cumsum([bool(step.reference) for step in steps]) // _STRETCH
        stretches = len(reference) // _STRETCH + 1
        names += [f"{key} {number}" for number in range(stretches)]
        errors += np.bincount(stretch, [s.kind != "correct" for s in steps], stretches).tolist()
    return names, np.array(errors, np.int64)


def _calibration(scored: ScoredTokens) -> tuple[float, float]:
    """Fit a system's confidences to whether its words were right."""
    scale, offset = fit_calibration(*scored.judged())
    return round(scale, 4), round(offset, 4)


class _Trials:
    """Scores votes among systems that are in memory."""

    def __init__(
        self, scorer: ReferenceScorer, systems: list[Transcription], given: RoverOptions
    ) -> None:
        self._scorer, self._systems = scorer, systems
        self._whole = not all(system.has_word_times for system in systems)
        self._slots = functools.cache(lambda order: Slots([systems[n] for n in order], given))

    def score(
        self, words: Transcription, name: object, *, confidences: bool = False
    ) -> ScoredTokens:
        """Score a system or a vote."""
        return self._scorer.score(
            self._scorer.fitted(words, name),
            name,
            "all",
            whole=self._whole,
            confidences=confidences,
            is_normalized=True,
        )

    def vote(self, options: RoverOptions) -> ScoredTokens:
        """Score what rover would write."""
        count = len(self._systems)
        numbers, shares = options.voters(count)
        confidences = [options.calibrated(self._systems[n], n, count) for n in numbers]
        return self.score(
            self._slots(tuple(numbers)).vote(shares, confidences, options), "the vote"
        )


def tune_rover(
    ref: Name,
    hyps: Sequence[Name],
    given: RoverOptions,
    scoring: ReferenceOptions = ReferenceOptions(),  # frozen
) -> RoverTuning:
    """Fit a vote. Return the best system alone unless the vote beats it under cross-validation.

    ``given`` says how the systems are read and aligned. Its rule, order and weights are not used.
    """
    match = recast(
        MatchOptions, scoring, normalize=given.normalize, segments=next(iter(given.segments), None)
    )
    scorer, systems = ReferenceScorer(ref, match), read_systems(hyps, given)
    trials, count = _Trials(scorer, systems, given), len(systems)
    alone = [trials.score(*pair, confidences=True) for pair in zip(systems, hyps, strict=True)]
    ranked = sorted(range(1, count + 1), key=lambda n: alone[n - 1].result.wer)
    orders = list(itertools.islice(itertools.permutations(ranked), _MOST_ORDERS))
    scales, offsets = zip(*map(_calibration, alone), strict=True)
    unusable = [
        str(name) for name, s in zip(hyps, systems, strict=True) if not has_probabilities(s)
    ]
    if unusable:
        log.warning("%s has confidences that are not probabilities, so none count.", unusable[0])

    def options(point: Point) -> RoverOptions:
        (method, alpha, null), weights = _RULES[int(point[0])], point[2:]
        return dataclasses.replace(
            given,
            method=method,
            alpha=alpha,
            null_confidence=null,
            order=orders[int(point[1])],
            weights=weights if any(weights) else (1.0,) * count,
            confidence_scales=scales if alpha < 1 else (),
            confidence_offsets=offsets if alpha < 1 else (),
        )

    errors = functools.cache(lambda point: _samples(trials.vote(options(point)))[1])
    rules = range(1 if unusable else len(_RULES))
    # A system without confidences seems sure even where it errs, and so may need less weight.
    is_bare = [np.isnan(system.timed.confidence).all() for system in systems]
    starts = [(0, 0, *(low if bare else 1.0 for bare in is_bare)) for low in (1.0, 0.5, 0.25)]

    def fitted(used: Bools) -> Point:
        """Take the best rule, and then only such changes as gain more than chance would."""
        tries = (climb(lambda point: errors(point)[used], start, [rules]) for start in starts)
        point = min(tries, key=lambda point: errors(point)[used].sum())
        return climb(errors, point, [rules, range(len(orders)), *[_WEIGHTS] * count], used)

    best = alone[ranked[0] - 1]
    names, single = _samples(best)
    folds = fold_numbers(names, scorer.references.utt2spk or {})
    points = [fitted(folds != n) for n in range(FOLDS)]
    held_out = sum(int(errors(point)[folds == n].sum()) for n, point in enumerate(points))
    # A search can stall, so those of the folds serve as further tries.
    point = min([fitted(folds >= 0), *points], key=lambda point: errors(point).sum())
    if max(held_out, errors(point).sum()) >= single.sum():
        point = (0, 0, *(float(n == ranked[0]) for n in range(1, count + 1)))
    return RoverTuning(
        options(point),
        [scored.result.wer for scored in alone],
        trials.vote(RoverOptions()).result.wer,
        percent(held_out, best.result.words),
        trials.vote(options(point)).result.wer,
    )
