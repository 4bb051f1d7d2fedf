"""Estimating an fMLLR transform per speaker, from alignments or from decoded lattices."""

import dataclasses
import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.statistics import Entries
from boostkit.acoustic.transforms import (
    FMLLR_FULL_FRAMES,
    RowStats,
    estimate_fmllr,
    fmllr_prior,
    fmllr_stats,
)
from boostkit.arrays import Array, Floats, Ints, owners
from boostkit.errors import BoostkitError, some
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.tables import read_table
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.rescoring import cell_posteriors, find_cells
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import FrameStore, frame_weights
from boostkit.pipeline.store.job_output import part_file
from boostkit.pipeline.store.model_dir import ModelDir

log = logging.getLogger(__name__)

_LEAST_POSTERIOR = 1e-4


class Adapter(NamedTuple):
    """One estimation pass. Give it either ``alignments`` or ``lattices``."""

    scorer: Scorer
    """The model for the features of ``front_end`` as it is now."""
    target: Scorer
    front_end: FrontEnd
    pdf_of: Ints
    weight_of: Floats
    """By transition-id: silence counts less."""
    alignments: FrameStore | None = None
    weights: FrameStore | None = None
    lattices: Path | None = None
    """A folder of parts, as decoding leaves them."""
    acoustic_scale: float = 1.0
    prior: RowStats | None = None
    """Stands in for the speech that a speaker lacks."""

    @staticmethod
    def of(
        current: Model, target: Model, front_end: FrontEnd, lang: LangDir, silence_weight: float
    ) -> "Adapter":
        """Fit the features to ``target``, whose Gaussians must pair with those of ``current``."""
        if not np.array_equal(current.mixtures.offsets, target.mixtures.offsets) or (
            current.mixtures.dim != target.mixtures.dim
        ):
            raise BoostkitError(
                "final.alimdl and final.mdl differ in size, so they are not a pair."
            )
        ids = current.transitions.ids
        weights = np.where(
            np.isin(ids.phone, lang.phones("silence")), silence_weight, ids.phone > 0
        )
        scorers = Scorer.of(current.mixtures), Scorer.of(target.mixtures)
        return Adapter(*scorers, front_end, ids.pdf, weights.astype(np.float32))

    def with_prior(self, system: ModelDir) -> "Adapter":
        """Let speakers with little speech fall back on the system's unadapted model, if it has one.

        The prior keeps a transform sound, and the few frames move it until the adapted model agrees
        with the unadapted model's pass. As a transform, it serves every learner that shares these
        features, whatever its kind.
        """
        if not system.is_adapted:
            return self
        pdf_weights = np.zeros(system.model.transitions.num_pdfs)
        np.maximum.at(pdf_weights, self.pdf_of, self.weight_of)
        pair = system.unadapted().model.mixtures, system.model.mixtures
        return self._replace(prior=fmllr_prior(*pair, pdf_weights))


def _entries(task: Adapter, shard: Shard) -> Entries:
    if task.alignments is not None:
        alignment = task.alignments.read(shard)
        weights: Array = task.weight_of[alignment] * frame_weights(task.weights, shard)
        return Entries.of_frames(task.pdf_of[alignment], weights)
    assert task.lattices
    parts, starts = [], dict(zip(shard.keys, shard.bounds.tolist(), strict=False))
    for key, lattice in read_table(part_file(task.lattices, shard), "lattice"):
        trellis = to_trellis(lattice)
        assert trellis
        cells = find_cells([trellis], np.arange(len(task.pdf_of), dtype=np.int32))
        costs = trellis.costs(task.acoustic_scale)
        posteriors = cell_posteriors(trellis, cells.of_position[0], costs, len(cells.label))[0]
        weights = np.asarray(posteriors * task.weight_of[cells.label])
        kept = weights > _LEAST_POSTERIOR
        frames, pdfs = cells.frame[kept] + starts[key], task.pdf_of[cells.label[kept]]
        parts.append(Entries(frames, pdfs, weights[kept]))
    return Entries.joined(parts)


def adapt_shard(
    task: Adapter, shard: Shard
) -> tuple[dict[str, Floats], dict[str, RowStats], dict[str, float]]:
    """Return the transforms of whole speakers, the others' statistics, and everyone's frames."""
    current = feature_cache.features(shard, task.front_end)
    unadapted = current
    if task.front_end.adaptation is not None:
        unadapted = task.front_end.project(
            feature_cache.normalised(shard, task.front_end), shard.bounds
        )
    entries, (names, numbers) = (
        _entries(task, shard),
        np.unique(shard.speakers, return_inverse=True),
    )
    speaker_of = numbers[owners(shard.bounds)]
    finished, partial, counts = {}, {}, {}
    for number, name in enumerate(names.tolist()):
        frames, own = np.flatnonzero(speaker_of == number), speaker_of[entries.frames] == number
        local = np.searchsorted(frames, entries.frames[own]).astype(np.int32)
        chosen = Entries(local, entries.pdfs[own], entries.weights[own])
        stats = fmllr_stats(task.scorer, current[frames], chosen, task.target, unadapted[frames])
        counts[name] = stats.frames
        if name in shard.cut_speakers:
            partial[name] = stats
        else:
            finished[name] = estimate_fmllr(stats, task.prior)
    return finished, partial, counts


def estimate(
    task: Adapter, dataset: Dataset, stage: Stage, jobs: Jobs, *, report: bool = False
) -> FrontEnd:
    """Return the front end with new transforms. ``report`` names who needed the prior."""
    transforms, partial, frames = jobs.run(adapt_shard, task, dataset.shards, stage, "fmllr")
    transforms |= {name: estimate_fmllr(stats, task.prior) for name, stats in partial.items()}
    short = sorted(name for name, count in frames.items() if count < FMLLR_FULL_FRAMES)
    if report and short and task.prior:
        log.info(
            "%d of %d speakers have too little speech to adapt to (under 7 seconds), so expect the "
            "errors of the unadapted model for them: %s.",
            *(len(short), len(frames), some(short)),
        )
    return dataclasses.replace(task.front_end, adaptation=transforms)
