"""Bisani and Ney's bootstrap: how far a WER, or a difference of two, may be chance."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Longs
from boostkit.errors import BoostkitError, some
from boostkit.options import Options, option
from boostkit.scoring.wer import WerResult

_DRAWS_AT_ONCE = 1 << 20


@dataclasses.dataclass(frozen=True)
class BootstrapOptions(Options):
    """How to resample."""

    resamples: int = option(10_000, "number of resampled test sets", least=100, most=10_000_000)
    seed: int = option(0, "seed of the resampling", least=0)


_DEFAULTS = BootstrapOptions()


class Comparison(NamedTuple):
    """System B against system A, in points of WER. A negative difference favours B."""

    difference: float
    interval: tuple[float, float]
    """Holds 95% of the resampled differences."""
    improvement: float
    """The share of resamples in which B makes fewer errors."""
    differences: Doubles
    units: int
    """The number of utterances or speakers that were drawn from."""


def speaker_numbers(utterances: list[str], utt2spk: Mapping[str, str]) -> tuple[list[str], Longs]:
    """Return the sorted speakers, and each utterance's place among them."""
    if missing := [key for key in utterances if key not in utt2spk]:
        raise BoostkitError(f"utt2spk gives no speaker for {some(missing)}. Add them.")
    speakers = sorted({utt2spk[key] for key in utterances})
    place = {speaker: number for number, speaker in enumerate(speakers)}
    return speakers, np.array([place[utt2spk[key]] for key in utterances], np.int64)


def _resample(
    result: WerResult, errors: Longs, utt2spk: Mapping[str, str] | None, options: BootstrapOptions
) -> tuple[Doubles, int]:
    """Return ``100 * errors / words`` of each resample, and the number of units."""
    keys = result.utterances
    _, unit = speaker_numbers(keys, {key: key for key in keys} if utt2spk is None else utt2spk)
    unit_errors, unit_words = np.bincount(unit, errors), np.bincount(unit, result.counts[:, 0])
    random, units = np.random.default_rng(options.seed), len(unit_words)
    rates = np.empty(options.resamples)
    block = max(1, _DRAWS_AT_ONCE // units)
    for done in range(0, len(rates), block):
        drawn = random.integers(units, size=(min(block, len(rates) - done), units))
        words = np.maximum(unit_words[drawn].sum(axis=1), 1)
        rates[done : done + block] = 100 * unit_errors[drawn].sum(axis=1) / words
    return rates, units


def _central(values: Doubles) -> tuple[float, float]:
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)


def wer_interval(
    result: WerResult,
    utt2spk: Mapping[str, str] | None = None,
    options: BootstrapOptions = _DEFAULTS,
) -> tuple[float, float]:
    """Return the 95% interval of one WER. With ``utt2spk``, whole speakers are drawn."""
    return _central(_resample(result, result.utterance_errors, utt2spk, options)[0])


def compare(
    a: WerResult,
    b: WerResult,
    utt2spk: Mapping[str, str] | None = None,
    options: BootstrapOptions = _DEFAULTS,
) -> Comparison:
    """Compare two systems on the same draws. With ``utt2spk``, whole speakers are drawn."""
    if unpaired := sorted(set(a.utterances) ^ set(b.utterances)):
        raise BoostkitError(f"only one of the two systems was scored on {some(unpaired)}.")
    errors_b = dict(zip(b.utterances, b.utterance_errors.tolist(), strict=True))
    changes = np.array([errors_b[key] for key in a.utterances]) - a.utterance_errors
    differences, units = _resample(a, changes, utt2spk, options)
    difference = 100 * int(changes.sum()) / max(a.words, 1)
    improvement = float(np.mean(differences < 0))
    return Comparison(difference, _central(differences), improvement, differences, units)
