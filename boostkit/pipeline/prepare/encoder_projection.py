"""Fitting the projection of an encoder's states to alignments, by LDA."""

import contextlib
import dataclasses
import logging
import math
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import fits_model
from boostkit.acoustic.statistics import class_moments
from boostkit.acoustic.transforms import LdaStats, estimate_lda
from boostkit.arrays import Floats, Ints
from boostkit.errors import BoostkitError
from boostkit.features.encoder import EncoderOptions, all_layers
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.kaldi.job_tables import job_files, read_job_table
from boostkit.formats.kaldi.objects import write_object
from boostkit.jobs.executors import Jobs
from boostkit.jobs.results import merge
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.prepare import extraction
from boostkit.pipeline.prepare.extraction import Notes, Recording
from boostkit.pipeline.store.archives import file_versions
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.store.model_files import mismatch, read_transform

log = logging.getLogger(__name__)

_MOST_FRAMES = 720_000  # two hours, whose states wait on disk until the features are made
_BATCH = 16_384  # states that are summed at once
_RIDGE = 1e-4  # of the mean variance; normalised states have a direction without any
_RIDGE_BY_SIZE = 2


class _Task(NamedTuple):
    group: list[EncoderOptions]
    wav_scp: Path
    ali: Path
    classes: int
    parts: int


def _sample(data: Path, ali: Path) -> dict[str, Ints]:
    """Return the pdfs of the frames of utterances that are spread evenly over the data."""
    keys, ids = DataDir(data).utt2spk, ModelDir(ali).transitions.ids
    sizes = {
        key: len(path) for key, path in read_job_table(ali, "ali") if key in keys and len(path)
    }
    if not sizes:
        raise BoostkitError(
            f"{ali} aligns no utterance of {data}. Give the alignments of this data."
        )
    share, aligned = min(1.0, _MOST_FRAMES / sum(sizes.values())), sorted(sizes)
    chosen = {k for n, k in enumerate(aligned) if math.ceil((n + 1) * share) > math.ceil(n * share)}
    pdfs = {}
    for key, alignment in read_job_table(ali, "ali"):
        if key in chosen:
            if not fits_model(ids, alignment, np.zeros(1, np.int64)):
                raise mismatch(f"{ali} (key {key})", ali)
            pdfs[key] = ids.pdf[alignment]
    return pdfs


def _labelled_states(
    task: _Task, recordings: list[Recording], pdfs: dict[str, Ints]
) -> Iterator[tuple[np.ndarray, Ints]]:
    """Yield batches of states, each with the pdf of the nearest frame."""
    first, layers, notes = task.group[0], all_layers(task.group), Notes({}, {}, {}, [])
    states, labels = [], []
    for recording in recordings:
        for utterance, samples in extraction.read_utterances(recording, first, task.wav_scp, notes):
            own, frames = pdfs[utterance.key], first.count_frames(len(samples))
            if abs(len(own) - frames) > extraction.FRAME_TOLERANCE:
                raise BoostkitError(
                    f"{task.ali}: utterance {utterance.key} has {len(own)} aligned frames, but its "
                    f"audio gives {frames}. Give alignments of this data at the full frame rate."
                )
            states.append(first.keep_states(samples, layers))
            places = first.state_positions(len(own))
            nearest = np.interp(np.arange(len(states[-1])), places, np.arange(len(own)))
            labels.append(own[np.rint(nearest).astype(np.intp)])
            if sum(map(len, labels)) >= _BATCH:
                yield np.concatenate(states), np.concatenate(labels)
                states, labels = [], []
    if states:
        yield np.concatenate(states), np.concatenate(labels)


def _accumulate(
    task: _Task, shard: tuple[int, list[Recording], dict[str, Ints]]
) -> dict[int, LdaStats]:
    (part, recordings, pdfs), total = shard, dict[int, LdaStats]()
    for states, labels in _labelled_states(task, recordings, pdfs):
        ones = np.ones(len(labels), np.float32)
        for number, one in enumerate(task.group):
            joined = one.joined(states, all_layers(task.group))
            sums = class_moments(joined, labels, ones, task.classes)
            scatter = (joined.T @ joined).astype(np.float64)  # of a batch, float32 is exact enough
            total = merge(total, {number: LdaStats(sums, scatter)})
    extraction.log_part(part, task.parts)
    return total


def _projection(stats: LdaStats, dim: int) -> Floats:
    # With few states for their width, the projection would fit chance.
    share = max(_RIDGE, _RIDGE_BY_SIZE * len(stats.scatter) / stats.classes.counts.sum())
    ridge = np.eye(len(stats.scatter)) * share * stats.scatter.diagonal().mean()
    return estimate_lda(stats._replace(scatter=stats.scatter + ridge))[:dim].astype(np.float32)


@contextlib.contextmanager
def fitted_projections(
    data: Path, ali: Path, group: Sequence[EncoderOptions], dim: int, jobs: Jobs
) -> Iterator[list[EncoderOptions]]:
    """Give extractors of one model the projections that best separate the pdfs of ``ali``.

    Within the block, they reuse the states that were computed for the fit.
    """
    names = ["+".join(map(str, one.layers)) + ".mat" for one in group]
    layers = "_".join(name.removesuffix(".mat") for name in names)
    folder = data / ".encoder_lda" / f"{group[0].weights_sha256[:12]}_{layers}"
    audio = file_versions(extraction.files_named(DataDir(data).table("wav.scp").values()))
    inputs = [*(data / name for name in extraction.AUDIO_FILES), ali / "final.mdl"]
    stage = Stage(folder, "encoder_lda", inputs + job_files(ali, "ali"), (list(group), dim, audio))
    stage.log_file = data / "log/encoder_lda.log"
    group = [dataclasses.replace(one, kept_states=(folder / "states").absolute()) for one in group]
    with stage:
        if not stage.done:
            pdfs = _sample(data, ali)
            recordings = extraction.list_recordings(DataDir(data), {k: len(pdfs[k]) for k in pdfs})
            sizes = [len(recording.utterances) for recording in recordings]
            log.info("Fitting the projection to the alignments of %d utterances.", sum(sizes))
            parts = [recordings[p] for p in split_evenly(sizes, extraction.slow_parts(sizes, jobs))]
            shards = [
                (number, part, {one.key: pdfs[one.key] for each in part for one in each.utterances})
                for number, part in enumerate(parts, 1)
            ]
            task = _Task(
                group, data / "wav.scp", ali, ModelDir(ali).transitions.num_pdfs, len(parts)
            )
            if not (stats := jobs.run(_accumulate, task, shards, stage, "encoder_lda")):
                raise BoostkitError(f"{data / 'wav.scp'} has no audio that {ali} aligns.")
            for number, name in enumerate(names):
                write_object(stage.output / name, _projection(stats[number], dim))
    yield [
        dataclasses.replace(one, projection=read_transform(folder / name))
        for one, name in zip(group, names, strict=True)
    ]
    shutil.rmtree(folder / "states", ignore_errors=True)  # after a failure, they serve the next run
