"""What a teacher makes of each frame, as probabilities of another learner's states.

They are stored beside that learner's alignments. ``soft/N/scores.*.gz`` has a matrix for each
utterance, whose rows hold teacher N's likeliest states and then their weighted probabilities.
"""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import alignments
from boostkit.arrays import Doubles, Floats, offsets_of
from boostkit.formats.kaldi.job_tables import job_files, read_job_table
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.jit import kernel
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.job_output import join_parts, part_file
from boostkit.pipeline.store.learners.interface import PosteriorLearner, SpeakerInputs
from boostkit.pipeline.store.model_dir import ModelDir, table_files

SOFT = "soft"
LIKELIEST = 8
"""States of each teacher that are kept for a frame."""
_TABLE = "scores"
_BATCH = 500  # utterances whose alignments are held at once


def shared_frames(ali: ModelDir, transitions: TransitionModel, tree: Tree) -> Doubles:
    """Count the aligned frames by their pdf in ``ali`` (rows) and in another tree (columns)."""
    own, counts = ali.transitions, np.zeros((ali.transitions.num_pdfs, transitions.num_pdfs))
    paths = (path for _, path in read_job_table(ali.path, "ali") if len(path))
    while batch := list(itertools.islice(paths, _BATCH)):
        joined, bounds = np.concatenate(batch), offsets_of(list(map(len, batch)))
        converted = alignments.convert(joined, bounds, own, transitions, tree)
        np.add.at(counts, (own.ids.pdf[joined], transitions.ids.pdf[converted]), 1)
    return counts


@kernel
def _keep_largest(table: Floats, places: Floats, values: Floats) -> None:
    last = values.shape[1] - 1
    for t in range(len(table)):
        for n in range(table.shape[1]):
            if table[t, n] > values[t, last]:
                k = last
                while k and values[t, k - 1] < table[t, n]:
                    places[t, k], values[t, k] = places[t, k - 1], values[t, k - 1]
                    k -= 1
                places[t, k], values[t, k] = n, table[t, n]


def likeliest(posteriors: Floats, count: int, total: float) -> Floats:
    """Return each row's likeliest columns, and then their values, scaled to a total.

    >>> likeliest(np.float32([[0.1, 0.6, 0.1, 0.2]]), 2, 1.0).tolist()
    [[1.0, 3.0, 0.75, 0.25]]
    """
    places, values = np.zeros((2, len(posteriors), count), np.float32)
    _keep_largest(posteriors, places, values)
    return np.hstack([places, total * values / np.maximum(values.sum(1, keepdims=True), 1e-30)])


class _Teaching(NamedTuple):
    teacher: PosteriorLearner
    weight: float
    mapping: Floats | None
    """For each of the teacher's pdfs, the share of its frames that each of the student's has."""
    folder: Path


def teach_shard(task: _Teaching, shard: Shard) -> None:
    """Write a shard's part of the table."""

    def soft(table: Floats) -> Floats:
        found = np.exp(np.maximum(table, -30))  # denormal numbers are slow
        found = found if task.mapping is None else found @ task.mapping
        return likeliest(found, LIKELIEST, task.weight)

    tables = map(soft, task.teacher.log_posteriors(shard))
    write_table(part_file(task.folder, shard), zip(shard.keys, tables, strict=True))


def _mapping(teacher: ModelDir, ali: ModelDir) -> Floats | None:
    if teacher.has_tree_of(ali.path):
        return None
    counts = shared_frames(ali, teacher.transitions, teacher.tree).T
    return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), np.float32)


def write_soft_labels(
    data: Path, teacher: ModelDir, transforms: Path | None, weight: float, out: Path, jobs: Jobs
) -> None:
    """Let a network score its features in ``data``. ``out`` is ``ALI/soft/N``."""
    ali = ModelDir(out.parent.parent)
    inputs = [*data_files(data), *teacher.files, *table_files(transforms, "trans")]
    inputs += [ali.path / "tree", *job_files(ali.path, "ali")]
    with Stage(out, "teach", inputs, weight, replaces=[f"{_TABLE}.*.gz"]) as stage:
        if not stage.done:
            dataset = Dataset(data, jobs)
            learner = teacher.kind.load_classifier(teacher, dataset, SpeakerInputs(transforms))
            task = _Teaching(learner, weight, _mapping(teacher, ali), stage.scratch)
            jobs.run(teach_shard, task, dataset.shards, stage, "teach")
            join_parts(stage.scratch, dataset, stage.output, _TABLE)


def soft_label_files(ali: Path) -> list[Path]:
    """List those that lie beside some alignments."""
    return sorted(ali.glob(f"{SOFT}/*/{_TABLE}.*.gz"))


def store_soft_labels(dataset: Dataset, ali: Path, scratch: Path) -> tuple[FrameStore, ...]:
    """Read each teacher's table."""
    stores = []
    for folder in sorted({path.parent for path in soft_label_files(ali)}):
        stores.append(FrameStore(scratch / f"{SOFT}.{folder.name}", "<f4", (2 * LIKELIEST,)))
        rows = ((key, values, folder) for key, values in read_job_table(folder, _TABLE))
        stores[-1].fill(dataset, rows, "soft labels")
    return tuple(stores)
