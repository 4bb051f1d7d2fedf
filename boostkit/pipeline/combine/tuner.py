"""Fitting the settings of n-best ROVER to transcribed speech, for one system or several."""

import dataclasses
import functools
import itertools
import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from boostkit.arrays import Doubles, Longs
from boostkit.combine.consensus import consensus, pool
from boostkit.combine.tuning import DevSet, Point, climb, cross_validated_search, fold_numbers
from boostkit.combine.weights import per_system
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.formats.text import canonical
from boostkit.pipeline.combine.named_systems import list_systems, per_learner, weights_and_scales
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, Plan
from boostkit.pipeline.combine.nbest_sources import read_lists
from boostkit.pipeline.decode.wer_filters import WerFilters
from boostkit.scoring.normalize import normalize_words
from boostkit.scoring.wer import Transcripts, WerResult, compute_wer, count_errors, percent

log = logging.getLogger(__name__)

LONG_LISTS = NbestRoverOptions(nbest=500)
"""For a final vote. On long sentences, 100 hypotheses cover only a few doubtful words."""

_LMWT_FACTORS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0)
_PENALTY_STEPS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
_FACTORS = (0.1, 0.25, 0.5, 0.7, 1.0, 1.5, 2.0, 4.0, 10.0)
_SCALES = 3  # the settings that all systems share come first: LM weight, penalty and sharpness
_RANKING = ("lmwt", "word_ins_penalty")
_WIDENINGS = 2
_HARD_WER = 30.0
_FEW_WORDS = 1000  # with fewer, and many errors, the best point of a search is mostly luck
_KEPT_SYSTEMS = 16  # whose lists stay in memory

Lists = Mapping[str, Sequence[NBest | None]]
"""By utterance, the list of each system that has a vote."""


class Fit(NamedTuple):
    """Settings, and the errors that they leave."""

    options: NbestRoverOptions
    errors: Longs
    """Per utterance."""
    wer: float
    held_out_wer: float
    """By cross-validation, if there was any: what to expect on speech that was not tuned on."""
    costs: Doubles
    """Per utterance, what tuning lowers: the word errors, and any weighted character errors."""

    @property
    def cost(self) -> float:
        """The sum of ``costs``."""
        return float(self.costs.sum())


def _rounded(values: Sequence[float] | Doubles) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values)


class _Space:
    """Maps points to options. A point holds changes to the options that tuning starts from."""

    def __init__(self, systems: Sequence[Path], options: NbestRoverOptions, lang: Path) -> None:
        self._systems, self.plan = list_systems(systems), Plan.make(lang, systems, options)
        self._options = per_learner(self._systems, options)
        self._weights = weights_and_scales(self._systems, options)[0]
        self._voting, count = self._weights > 0, len(self.plan.sources)
        # Systems of one kind share a scale. Only across kinds is it worth fitting one each.
        is_mixed = {source.kind for source in self.plan.sources} not in ({"lattices"}, {"linear"})
        self.start = (1.0, 0.0, 1.0, *[1.0] * (2 * count))
        self.grids: list[Sequence[float]] = [_LMWT_FACTORS, _PENALTY_STEPS, _FACTORS]
        self.grids += [_FACTORS if count > 1 else ()] * count
        self.grids += [_FACTORS if is_mixed else ()] * count

    def options(self, point: Point) -> NbestRoverOptions:
        """Return the options at a point, rounded as they are saved."""
        given, (lmwt, penalty, sharper) = self._options, point[:_SCALES]
        weights = self._weights.copy()
        sharpness = np.array(per_system(given.sharpness, [1.0] * len(weights), "--sharpness"))
        weights[self._voting] *= np.split(np.array(point[_SCALES:]), 2)[0]
        sharpness[self._voting] *= np.split(np.array(point[_SCALES:]), 2)[1]
        scale = given.posterior_scale
        if given.system_lmwts:  # each system divides by its own LM weight
            sharpness *= sharper
        else:
            scale = (scale or given.lmwt) * lmwt / sharper
        return dataclasses.replace(
            given,
            weights=_rounded(weights / weights.sum()),
            lmwt=_rounded([given.lmwt * lmwt])[0],
            word_ins_penalty=round(given.word_ins_penalty + penalty, 6),
            posterior_scale=scale and _rounded([scale])[0],
            system_lmwts=_rounded([own * lmwt for own in given.system_lmwts]),
            sharpness=_rounded(sharpness) if (sharpness != 1).any() else (),
        )

    def votes(self, point: Point) -> tuple[Doubles, Doubles]:
        """Return the weights and scales of the systems that have a vote."""
        weights, scales = weights_and_scales(self._systems, self.options(point))
        return weights[self._voting], scales[self._voting]


class Tuner:
    """Tunes and scores any combination of systems on one data directory."""

    def __init__(self, data: Path, lang: Path) -> None:
        self._data, self._lang, self.filters = DataDir(data), lang, WerFilters.find()
        self._references = self.filters.references(self._data.text)
        self._kept: dict[tuple[Path, object], dict[str, NBest | None]] = {}
        self.words, self._character_cost = sum(map(len, self._references.values())), 0.0

    def count_characters_if_hard(self, system: Path) -> bool:
        """From now on lower the character errors too, if a system gets many words wrong.

        A word that is nearly right counts as much as one that is left out. So where most words are
        doubtful, the lowest WER comes from a high LM weight that leaves them out, and the text is
        then of no use.
        """
        if self.score([system], NbestRoverOptions()).wer > _HARD_WER:
            characters = sum(len(" ".join(words)) for words in self._references.values())
            self._character_cost = self.words / characters
        return self.is_hard

    @property
    def is_hard(self) -> bool:
        """Whether characters count too."""
        return bool(self._character_cost)

    @property
    def start(self) -> NbestRoverOptions:
        """Where a final tuning begins. A flat vote among doubtful words garbles their letters."""
        sharp = dataclasses.replace(LONG_LISTS, lmwt=12.0, posterior_scale=3.0)
        return sharp if self.is_hard else LONG_LISTS

    def _costs(self, references: Transcripts, found: Transcripts) -> tuple[Longs, Doubles]:
        """Return each utterance's word errors, and its cost."""
        filtered = self.filters.hypotheses(found)
        pairs = [(tuple(words), tuple(filtered.get(key, ()))) for key, words in references.items()]
        errors = np.array([sum(count_errors(*pair)) for pair in pairs])
        if not self._character_cost:
            return errors, errors.astype(np.float64)
        wrong = [
            Levenshtein.distance(*(canonical(" ".join(one)) for one in pair)) for pair in pairs
        ]
        return errors, errors + self._character_cost * np.array(wrong)

    def _system_lists(self, plan: Plan, number: int) -> Mapping[str, NBest | None]:
        source, scales, count = plan.sources[number], plan.scales[number], plan.counts[number]
        key = source.path, (*(scales / scales[0]).round(6), count)  # all that the ranking rests on
        lists = self._kept.pop(key, None)
        if lists is None:
            parts = (read_lists(source, files, scales, count) for files in source.parts)
            lists = dict(itertools.chain.from_iterable(parts))
        if self._references.keys().isdisjoint(lists):
            raise BoostkitError(
                f"{source.path} has no utterance of {self._data.path / 'text'}. "
                "Give the data directory that it decoded."
            )
        self._kept[key] = lists  # last in the order is the latest used
        if len(self._kept) > _KEPT_SYSTEMS:
            del self._kept[next(iter(self._kept))]
        return lists

    def _lists(self, plan: Plan) -> Lists:
        tables = [self._system_lists(plan, number) for number in range(len(plan.sources))]
        return {key: [table.get(key) for table in tables] for key in self._references}

    def forget(self, system: Path) -> None:
        """Free the lists of a system that is done with."""
        self._kept = {key: lists for key, lists in self._kept.items() if key[0] != system}

    def _scored(self, lists: Lists, plan: Plan) -> Transcripts:
        return {key: normalize_words(self._references[key], plan.normalize) for key in lists}

    def _fit(self, space: _Space, lists: Lists, axes: int, cautious: bool) -> tuple[Fit, bool]:
        references = self._scored(lists, space.plan)
        is_open = space.plan.is_open()
        networks = DevSet([pool(own, is_open) for own in lists.values()], *space.votes(space.start))

        @functools.cache
        def outcome(point: Point) -> tuple[Longs, Doubles]:
            found = dict(zip(lists, networks.words(*space.votes(point)), strict=True))
            return self._costs(references, found)

        def errors(point: Point) -> Doubles:
            return outcome(point)[1]

        point, grids = space.start, space.grids[:axes]
        if not cautious:
            point, grids = climb(errors, point, grids[:_SCALES]), [()] * _SCALES + grids[_SCALES:]
        speakers = self._data.utt2spk if self._data.has("utt2spk") else {}
        search = cross_validated_search(errors, point, grids, fold_numbers(list(lists), speakers))
        (found, costs), words = outcome(search.point), sum(map(len, references.values()))
        held_out = sum(outcome(own)[0][used].sum() for own, used in search.folds)
        rates = [percent(int(count), words) for count in (found.sum(), held_out)]
        at_edge = search.point[0] in (_LMWT_FACTORS[0], _LMWT_FACTORS[-1])
        return Fit(space.options(search.point), found, rates[0], rates[1], costs), at_edge

    def tune(
        self,
        systems: Sequence[Path],
        start: NbestRoverOptions,
        *,
        what: str = "scales",
        cautious: bool = False,
        read: Callable[[Plan], Lists] | None = None,
    ) -> Fit:
        """Improve the ``lmwt``, the ``scales`` (penalty and sharpness too) or ``all`` settings.

        A setting of one system moves only as far as cross-validation supports, and with
        ``cautious`` so do those that all share. ``read`` replaces the tuner's own reading of lists.
        """
        for _ in range(1 + _WIDENINGS):
            space = _Space(systems, start, self._lang)
            axes = {"lmwt": 1, "scales": _SCALES, "all": len(space.grids)}[what]
            fit, at_edge = self._fit(space, (read or self._lists)(space.plan), axes, cautious)
            if not at_edge:
                return fit
            start = fit.options
        log.log(
            logging.INFO if what == "lmwt" else logging.WARNING,  # that is only a rough comparison
            "tuning stopped at an unusual LM weight, %g. The dev set may be too small to tune on, "
            "or have too many errors.",
            start.lmwt,
        )
        return fit

    def tune_and_check(
        self, systems: Sequence[Path], start: NbestRoverOptions, *, what: str = "scales"
    ) -> Fit:
        """Tune, and measure the result on lists that it has ranked itself, as decoding does.

        Tuning keeps the lists of the start, on which a distant LM weight or penalty can seem better
        than it is. If it then gains nothing, the start is returned.
        """
        is_noisy = self.is_hard and self.words < _FEW_WORDS
        fit = self.tune(systems, start, what=what, cautious=is_noisy)
        plain = dataclasses.replace(start, posterior_scale=start.posterior_scale or start.lmwt)
        moved = any(getattr(fit.options, n) != getattr(start, n) for n in _RANKING)
        kept = dict(self._kept)
        checked = [self._checked(systems, one) for one in [plain] * moved + [fit.options]]
        self._kept = kept  # long lists are large, and nothing else needs the new ones
        return min(checked, key=lambda one: one.cost)

    def _checked(self, systems: Sequence[Path], options: NbestRoverOptions) -> Fit:
        references, found = self._words(systems, options, None)
        errors, costs = self._costs(references, found)
        wer = percent(int(errors.sum()), sum(map(len, references.values())))
        return Fit(options, errors, wer, wer, costs)

    def _words(
        self, systems: Sequence[Path], options: NbestRoverOptions, lists: Lists | None
    ) -> tuple[Transcripts, Transcripts]:
        plan, found = Plan.make(self._lang, systems, options, abstain=not lists), {}
        lists, is_open = lists or self._lists(plan), plan.is_open()
        for key, own in lists.items():
            votes = plan.votes(own)
            voting = np.flatnonzero(votes)
            pooled = pool([own[number] for number in voting.tolist()], is_open)
            found[key] = consensus(pooled, votes[voting], plan.scales[voting]).words
        return self._scored(lists, plan), found

    def score(
        self, systems: Sequence[Path], options: NbestRoverOptions, lists: Lists | None = None
    ) -> WerResult:
        """Score the words that decode_boost would give, or nbest_rover if ``lists`` are given."""
        references, found = self._words(systems, options, lists)
        return compute_wer(references, self.filters.hypotheses(found), "all")
