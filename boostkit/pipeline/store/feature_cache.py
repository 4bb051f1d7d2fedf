"""A shard's features, kept between passes while they fit in a fixed amount of memory."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from boostkit.arrays import Array, Floats
from boostkit.errors import BoostkitError
from boostkit.features.cmvn import apply_cmvn
from boostkit.features.pipeline import CmvnOptions, FrontEnd
from boostkit.formats.config import convert
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.pipeline.store.dataset import Shard

DEFAULT_MEGABYTES = 600
"""``BOOSTKIT_CACHE_MB`` overrides this. An hour of 40-dimensional features takes 76 MB."""

_lock = threading.Lock()
_entries: dict[tuple[str, int, str], tuple[object, Floats]] = {}
_in_use = weakref.WeakValueDictionary[tuple[str, int, str], Floats]()
"""Learners that score a shard side by side share equal features."""


def clear() -> None:
    """Free the cache."""
    with _lock:
        _entries.clear()


def _cached(shard: Shard, level: str, version: object, make: Callable[[], Floats]) -> Floats:
    # Passes go round the shards in order, so evicting the least recently used would never hit.
    # What came first stays, until another data set or a newer version of it replaces it.
    key = shard.owner, shard.number, level
    with _lock:
        if any(owner != shard.owner for owner, _, _ in _entries):
            _entries.clear()
        if key in _entries and _entries[key][0] == version:
            return _entries[key][1]
        _entries.pop(key, None)
    features = make()
    setting = os.environ.get("BOOSTKIT_CACHE_MB", str(DEFAULT_MEGABYTES))
    limit = convert(setting, float, "BOOSTKIT_CACHE_MB") * 2**20
    with _lock:
        if features.nbytes + sum(kept.nbytes for _, kept in _entries.values()) <= limit:
            _entries[key] = version, features
    return features


def read(shard: Shard, cmvn: CmvnOptions) -> Floats:
    """Read and normalise a shard's features, without keeping them."""
    parts, statistics = list[Array](), dict[str, Array]()
    with EntryReader() as feats, EntryReader() as stats:
        for key, entry, source in zip(shard.keys, shard.feats, shard.cmvn, strict=True):
            where = f"{shard.data / 'feats.scp'}: key {key}"
            raw = feats.value(entry, "matrix", where)
            if len(raw) != shard.bounds[len(parts) + 1] - shard.bounds[len(parts)]:
                raise BoostkitError(f"{where}: the features changed while this step was running.")
            if not np.abs(raw).max() < 1e15:  # squares must stay finite too
                raise BoostkitError(f"{where} holds NaN or huge values. Make its features again.")
            where = f"{shard.data / 'cmvn.scp'}: for utterance {key}"
            if source not in statistics:
                statistics[source] = stats.value(source, "matrix", where)
            try:
                means, variances = cmvn.norm_means, cmvn.norm_vars
                parts.append(
                    apply_cmvn(raw, statistics[source], norm_means=means, norm_vars=variances)
                )
            except BoostkitError as error:
                raise BoostkitError(f"{where}: {error}") from None
    return np.concatenate(parts)


def normalised(shard: Shard, front_end: FrontEnd) -> Floats:
    """Return the shard's features after CMVN. Do not change them."""
    return _cached(shard, "cmvn", front_end.cmvn, lambda: read(shard, front_end.cmvn))


def features(shard: Shard, front_end: FrontEnd, *, keep: bool = True) -> Floats:
    """Return a model's input. A single pass has no use for ``keep``."""

    def make() -> Floats:
        base = normalised(shard, front_end) if keep else read(shard, front_end.cmvn)
        projected = front_end.project(base, shard.bounds)
        front_end.adapt(projected, shard.bounds, shard.keys, shard.speakers)
        return projected

    return _cached(shard, "model", front_end.digest, make) if keep else make()


def by_utterance(shard: Shard, front_ends: Sequence[FrontEnd]) -> Iterator[list[Floats]]:
    """Yield each utterance's features for each of several models. Do not change them."""
    made = []
    for front_end in front_ends:
        if (own := _in_use.get(key := (shard.owner, shard.number, front_end.digest))) is None:
            own = _in_use[key] = features(shard, front_end, keep=False)
        made.append(own)
    for index in range(len(shard.keys)):
        yield [own[shard.rows(index)] for own in made]
