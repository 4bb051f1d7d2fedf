"""Fitting a model's likelihood scale, for features whose likelihoods are sharper than MFCC's.

A frame's margin is the log-likelihood of its aligned pdf less the median over all pdfs. The scale
brings the mean margin down to what Kaldi's beams and LM weights suit. Unlike a calibration of the
posteriors, this is not misled by a model that fits its few training frames too well.
"""

import logging
import zlib

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_all
from boostkit.arrays import Doubles, owners
from boostkit.formats.kaldi.model import Mixtures
from boostkit.formats.text import encode
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.train.ml_jobs import Labels

log = logging.getLogger(__name__)

_SAMPLED_FRAMES = 4000
_USUAL_MARGIN = 65.0  # puts whisper-tiny's best LM weight on LibriSpeech's dev set near 14


def _margins(task: tuple[Labels, Scorer, int], shard: Shard) -> Doubles:
    """Return the sum of the margins of every so many frames, and the number of those frames."""
    labels, scorer, step = task
    alignment, weights = labels.read(shard)
    # Counted within each utterance, so that the sample does not depend on the shards.
    starts = shard.bounds[:-1] - [zlib.crc32(encode(key)) for key in shard.keys]
    places = np.arange(len(alignment)) - starts[owners(shard.bounds)]
    chosen = (places % step == 0) & (weights > 0)
    table = score_all(scorer, feature_cache.features(shard, labels.front_end)[chosen])
    own = table[np.arange(len(table)), labels.ids.pdf[alignment[chosen]]]
    return np.array([(own - np.median(table, axis=1)).sum(dtype=np.float64), len(table)])


def fit_scale(
    labels: Labels, mixtures: Mixtures, dataset: Dataset, stage: Stage, jobs: Jobs
) -> float:
    """Fit the scale on a sample of the labelled frames. It is at most 1."""
    step = max(1, sum(dataset.frames.values()) // _SAMPLED_FRAMES)
    task = labels._replace(weights=None), Scorer.of(mixtures), step
    total, frames = jobs.run(_margins, task, dataset.shards, stage, "fit_scale")
    margin = total / max(frames, 1)
    scale = float(f"{_USUAL_MARGIN / max(margin, _USUAL_MARGIN):.2g}")
    log.debug("The mean margin is %.1f, so the likelihood scale is %g.", margin, scale)
    return scale
