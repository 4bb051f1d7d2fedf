"""Fitting the options of n-best ROVER on a development set, and saving them."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Longs
from boostkit.combine.consensus import Pool, consensus, pool
from boostkit.combine.tuning import DevSet, Point, cross_validated_search, fold_numbers
from boostkit.combine.weights import per_system
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.formats.text import write_lines
from boostkit.jobs import codec
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import flag
from boostkit.pipeline.combine import combination
from boostkit.pipeline.combine.nbest_rover import (
    Entrant,
    NbestRoverOptions,
    Plan,
    list_entrants,
    weights_and_scales,
)
from boostkit.scoring.normalize import normalize_words
from boostkit.scoring.wer import Transcripts, compute_wer

log = logging.getLogger(__name__)

_LMWT_FACTORS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0)
_PENALTY_STEPS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
_SHARPNESS_FACTORS = (0.1, 0.25, 0.5, 0.7, 1.0, 1.5, 2.0, 4.0, 10.0)
_WEIGHT_FACTORS = (0.1, 0.25, 0.5, 0.7, 1.0, 1.5, 2.0, 4.0, 10.0)


class Tuning(NamedTuple):
    """Fitted options, and word error rates on the development set in percent."""

    options: NbestRoverOptions
    alone: dict[str, float]
    """Each system by its own consensus, under the options that tuning started from."""
    before: float
    after: float
    held_out: float
    """By cross-validation: what to expect of tuning on data that it has not seen."""


class _Space:
    """Maps points to options. A point holds changes to the options that the user gave."""

    def __init__(self, entrants: Sequence[Entrant], options: NbestRoverOptions, plan: Plan) -> None:
        self._entrants, self._options = entrants, options
        self._weights = weights_and_scales(entrants, options)[0]
        self._voting = self._weights > 0
        count = len(plan.sources)
        # Systems of one kind share a scale. Only across kinds is it worth fitting one each.
        kinds = [source.kind for source in plan.sources]
        is_mixed = set(kinds) != {"lattices"} and set(kinds) != {"linear"}
        self.start = (1.0, 0.0, 1.0, *[1.0] * (2 * count))
        self.grids: list[Sequence[float]] = [_LMWT_FACTORS, _PENALTY_STEPS, _SHARPNESS_FACTORS]
        self.grids += [_WEIGHT_FACTORS] * count
        self.grids += [_SHARPNESS_FACTORS if is_mixed else (1.0,)] * count

    def options(self, point: Point) -> NbestRoverOptions:
        """Return the options at a point, rounded as they are saved."""
        given, (lmwt, penalty, sharper) = self._options, point[:3]
        weights = self._weights.copy()
        sharpness = np.array(per_system(given.sharpness, [1.0] * len(weights), "--sharpness"))
        weights[self._voting] *= np.split(np.array(point[3:]), 2)[0]
        sharpness[self._voting] *= np.split(np.array(point[3:]), 2)[1]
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
        weights, scales = weights_and_scales(self._entrants, self.options(point))
        return weights[self._voting], scales[self._voting]


def _rounded(values: Sequence[float] | Doubles) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values)


def _wer(references: Transcripts, pools: dict[str, Pool], votes: tuple[Doubles, Doubles]) -> float:
    heard = {key: consensus(pooled, *votes).words for key, pooled in pools.items()}
    return compute_wer(references, heard, "present").wer


def _fit(data: DataDir, plan: Plan, space: _Space, lists: dict[str, list[NBest | None]]) -> Tuning:
    references = {key: normalize_words(data.text[key], plan.normalize) for key in lists}
    pools = {key: pool(own) for key, own in lists.items()}
    dev = DevSet([(references[key], pools[key]) for key in pools], *space.votes(space.start))

    def errors(point: Point) -> Longs:
        return dev.errors(*space.votes(point))

    folds = fold_numbers(list(pools), data.utt2spk if data.has("utt2spk") else {})
    search = cross_validated_search(errors, space.start, space.grids, folds)
    log.debug("Tried %d settings on %d utterances.", search.trials, len(pools))
    before = _wer(references, pools, space.votes(space.start))
    after = _wer(references, pools, space.votes(search.point))
    if after >= before:
        log.info("No other settings are reliably better on %s; the given ones stay.", data.path)
    alone = {}
    for n, source in enumerate(plan.sources):
        single = {key: pool([own[n]]) for key, own in lists.items()}
        alone[str(source.path)] = _wer(references, single, (np.ones(1), plan.scales[n : n + 1]))
    held_out = 100 * search.held_out_errors / max(1, sum(map(len, references.values())))
    options = space.options(search.point if after < before else space.start)
    return Tuning(options, alone, before, min(before, after), held_out)


def _config_lines(options: NbestRoverOptions) -> list[str]:
    lines = []
    for name, value in dataclasses.asdict(options).items():
        if value not in (None, ()):
            text = ":".join(map(str, value)) if isinstance(value, tuple) else value
            lines.append(f"{flag(name)}={text}")
    return lines


def tune_combination(
    data: Path,
    lang: Path,
    systems: Sequence[Path],
    out: Path,
    options: NbestRoverOptions,
    jobs: Jobs,
) -> Tuning:
    """Improve ``options`` on the systems' output for ``data``; save ``out/combination.conf``."""
    corpus, entrants = DataDir(data), list_entrants(systems)
    known, plan = corpus.text, Plan.make(lang, entrants, options)
    inputs = [data / "text", data / "utt2spk", *plan.files]
    combination.check_output(out, systems, [])
    with Stage(out, "tune", inputs, (plan, options), in_place=True) as stage:
        if not stage.done:
            shards = plan.gather(stage, jobs)
            found = (item for shard in shards for item in combination.read_spools(shard, NBest))
            if not (lists := {key: own for key, own in found if key in known}):
                raise BoostkitError(
                    f"{data / 'text'} has none of the systems' utterances. "
                    "Give the data directory that they decoded."
                )
            tuning = _fit(corpus, plan, _Space(entrants, options, plan), lists)
            write_lines(stage.output / "combination.conf", _config_lines(tuning.options))
            codec.save(stage.output / "tuning.npz", tuning)
    saved: Tuning = codec.load(out / "tuning.npz")
    return saved
