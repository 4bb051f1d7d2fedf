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
_FEW_UNITS = 5000
_UNITS_A_KIND = 8  # from which a draw per kind costs less than one per unit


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
    if utt2spk is None:
        unit = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    else:
        _, unit = speaker_numbers(keys, utt2spk)
    table = np.column_stack([np.bincount(unit, errors), np.bincount(unit, result.counts[:, 0])])
    random, units = np.random.default_rng(options.seed), len(table)
    # Units with equal counts are interchangeable. If there are many of each kind, it is quicker
    # to draw only how often each kind is picked.
    kinds, sizes = np.unique(table @ [1j, 1], return_counts=True)
    by_kind = units > max(_FEW_UNITS, _UNITS_A_KIND * len(kinds))
    block, rates = max(1, _DRAWS_AT_ONCE // (len(kinds) if by_kind else units)), []
    for done in range(0, options.resamples, block):
        count = min(block, options.resamples - done)
        if by_kind:
            picks = random.multinomial(units, sizes / units, count)
            wrong, words = picks @ kinds.imag, picks @ kinds.real
        else:
            drawn = random.integers(units, size=(count, units))
            wrong, words = (column[drawn].sum(axis=1) for column in table.T)
        rates.append(100 * wrong / np.maximum(words, 1))
    return np.concatenate(rates), units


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
