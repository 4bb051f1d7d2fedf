"""Word times that are good enough to train a first model, from the recordings alone."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.flat_start import PAUSE, Chain, flat_start
from boostkit.arrays import Doubles, Floats, Longs, offsets_of
from boostkit.features.extractor import Extractor
from boostkit.pipeline.align.passages import Passage
from boostkit.pipeline.align.word_times import Aligned, AlignedWord
from boostkit.pipeline.prepare.recordings import piece_features

_STEP = 0.03  # seconds, the least that a phone lasts
_ENOUGH_SECONDS = 2400  # of all recordings together
_SECONDS_EACH = 240, 600  # of one: fewer if there are many, to take in more voices
_LEEWAY_SECONDS, _LEEWAY_SHARE = 8.0, 0.05
"""How far a word may be from where even speech would put it, and that per second of its item."""


class _Recording(NamedTuple):
    chain: Chain
    times: Doubles
    pauses: Longs
    """The state before each word, and the last."""


def _frames(passage: Passage, extractor: Extractor) -> tuple[Floats, Doubles]:
    """Return normalised frames with their slopes, and their times."""
    shift, parts, times = extractor.frame_shift / 1000, [], []
    step = max(round(_STEP / shift), 1)
    for start, matrix in piece_features(passage.source, extractor):
        if len(matrix) >= 2 * step:
            own = matrix[: len(matrix) // step * step].reshape(-1, step, matrix.shape[1]).mean(1)
            parts.append(np.hstack([own, np.gradient(own, axis=0)]))
            times.append(start + step * shift * np.arange(len(own)))
    if not parts:
        return np.zeros((0, 0), np.float32), np.zeros(0)
    features = np.concatenate(parts)
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-6)
    return features, np.concatenate(times)


def _recording(
    passage: Passage, spelt: Sequence[Sequence[int]], extractor: Extractor, seconds: float
) -> _Recording | None:
    features, times = _frames(passage, extractor)
    units = np.array([PAUSE, *(unit for word in spelt for unit in (*word, PAUSE))], np.int32)
    pauses = offsets_of([len(word) + 1 for word in spelt])
    if len(times) < len(units) - len(pauses) or not spelt:
        return None
    firsts = np.searchsorted(passage.item_of, np.arange(len(passage.items) + 1))
    edges = [(item.start, np.inf if item.end < 0 else item.end) for item in passage.items]
    frames = np.maximum.accumulate(np.searchsorted(times, np.ravel(edges)))
    centres = np.interp(np.arange(len(times)), frames, np.repeat(pauses[firsts], 2)[1:-1])
    kept = min(len(times), round(seconds / _STEP))
    leeway = _LEEWAY_SECONDS / _STEP + _LEEWAY_SHARE * min(np.diff(frames).max(), kept)
    width = min(round(2 * leeway * len(units) / len(times)) + 4, len(units))
    low = np.clip(centres - width // 2, 0, len(units) - width).astype(np.int64)
    chain = Chain(features[:kept].copy(), units, low[:kept], width, kept == len(times))
    return _Recording(chain, times, pauses)


def rough_times(
    passages: Sequence[Passage], phones: Mapping[str, Sequence[str]], extractor: Extractor
) -> list[Aligned]:
    """Align the first minutes of enough passages. A word without ``phones`` is one unit."""
    ids = {name: n for n, name in enumerate(sorted({""}.union(*phones.values())), PAUSE + 1)}
    chosen, seconds = list[tuple[Passage, _Recording]](), 0.0
    each = float(np.clip(_ENOUGH_SECONDS / len(passages), *_SECONDS_EACH))
    # One of each speaker comes before the second of any.
    speakers = [passage.source.speaker for passage in passages]
    for n in sorted(range(len(passages)), key=lambda n: speakers[:n].count(speakers[n])):
        spelt = [[ids[name] for name in phones.get(word, [""])] for word in passages[n].words]
        if seconds < _ENOUGH_SECONDS and (found := _recording(passages[n], spelt, extractor, each)):
            chosen.append((passages[n], found))
            seconds += _STEP * len(found.chain.low)
    paths = flat_start([found.chain for _, found in chosen], len(ids) + 1) if chosen else []
    results = []
    for (passage, (_, times, pauses)), path in zip(chosen, paths, strict=True):
        path = np.sort(path)
        firsts, ends = np.searchsorted(path, pauses[:-1] + 1), np.searchsorted(path, pauses[1:])
        words = [
            AlignedWord(word, times[a], times[max(a, b - 1)] + _STEP, 1.0, [])
            if b < len(path) or (a < b and len(path) == len(times))
            else None
            for word, a, b in zip(passage.words, firsts.tolist(), ends.tolist(), strict=True)
        ]
        results.append(Aligned(passage, words, seconds=times[-1] + _STEP))
    return results
