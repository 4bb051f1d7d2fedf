"""Fitting the options of n-best ROVER on a development set, and saving them."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.formats.text import write_lines
from boostkit.jobs import codec
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import flag
from boostkit.pipeline.combine import combination
from boostkit.pipeline.combine.named_systems import list_systems, weights_and_scales
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, Plan
from boostkit.pipeline.combine.tuner import Lists, Tuner
from boostkit.pipeline.decode.wer_filters import WerFilters

log = logging.getLogger(__name__)


class Tuning(NamedTuple):
    """Fitted options, and word error rates on the development set in percent."""

    options: NbestRoverOptions
    alone: dict[str, float]
    """Each system by its own consensus, under the options that tuning started from."""
    before: float
    after: float
    held_out: float
    """By cross-validation: what to expect of tuning on data that it has not seen."""


def _fit(
    data: Path, lang: Path, systems: Sequence[Path], options: NbestRoverOptions, lists: Lists
) -> Tuning:
    tuner, plan = Tuner(data, lang), Plan.make(lang, systems, options)
    tuner.filters.announce()
    fit = tuner.tune(systems, options, what="all", cautious=True, read=lambda _: lists)
    before, after = (tuner.score(systems, one, lists).wer for one in (options, fit.options))
    if after >= before:
        log.info("No other settings are reliably better on %s; the given ones stay.", data)
    weights, alone = weights_and_scales(list_systems(systems), options)[0], {}
    for number, place in enumerate(np.flatnonzero(weights)):
        only = dataclasses.replace(options, weights=tuple(np.eye(len(weights))[place]))
        own = {key: [found[number]] for key, found in lists.items()}
        alone[str(plan.sources[number].path)] = tuner.score(systems, only, own).wer
    given = dataclasses.replace(options, weights=tuple(round(w, 5) for w in weights.tolist()))
    chosen = fit.options if after < before else given
    return Tuning(chosen, alone, before, min(before, after), fit.held_out_wer)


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
    known, plan = DataDir(data).text, Plan.make(lang, systems, options)
    inputs = [data / "text", data / "utt2spk", *plan.files, *WerFilters.find().files]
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
            tuning = _fit(data, lang, systems, options, lists)
            write_lines(stage.output / "combination.conf", _config_lines(tuning.options))
            codec.save(stage.output / "tuning.npz", tuning)
    saved: Tuning = codec.load(out / "tuning.npz")
    return saved
