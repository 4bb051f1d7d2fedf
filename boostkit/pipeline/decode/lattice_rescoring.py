"""Giving a decode directory's lattices the acoustic costs of another model with the same tree."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.arrays import Ints
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.lattice import Lattice
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.tables import read_table, write_table
from boostkit.formats.own.units import WORD_TABLES
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.rescoring import arc_costs, find_cells
from boostkit.lattices.trellis import Trellis, to_lattice, to_trellis
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.feature_settings import frame_shift_files, keep_frame_shift
from boostkit.pipeline.store.job_output import join_parts, part_file
from boostkit.pipeline.store.lattice_store import read_trellis, store_lattices
from boostkit.pipeline.store.learners.interface import Learner
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.model_dir import ModelDir, table_files


class Rescoring(NamedTuple):
    """A pass that writes each shard's part of the lattices, with a learner's acoustic costs."""

    learner: Learner
    pdf_of: Ints
    parts: Path
    source: Path | None = None
    """The directory whose lattices the shards have attached. Without it, the parts are replaced."""


def _given(task: Rescoring, shard: Shard) -> Iterator[Trellis | None]:
    if task.source:
        with EntryReader() as reader:
            for index in range(len(shard.keys)):
                yield read_trellis(reader, shard, "decoded", index, task.source)
    else:
        found = dict(read_table(part_file(task.parts, shard), "lattice"))
        yield from (to_trellis(found[key]) if key in found else None for key in shard.keys)


def rescore_shard(task: Rescoring, shard: Shard) -> None:
    """Write a shard's rescored lattices."""

    def lattices() -> Iterator[tuple[str, Lattice]]:
        given = shard.keys, _given(task, shard), task.learner.score(shard)
        for key, trellis, scores in zip(*given, strict=True):
            if trellis:
                frames, pdfs, (cells,) = find_cells([trellis], task.pdf_of)
                costs = arc_costs(trellis, cells, -scores.pairs(frames, pdfs)) - trellis.graph_cost
                yield key, to_lattice(trellis._replace(acoustic_cost=costs.astype(np.float32)))

    write_table(part_file(task.parts, shard), lattices())


def rescore_lattices(
    data: Path, source: Path, system: ModelDir, transform_dir: Path | None, out: Path, jobs: Jobs
) -> None:
    """Write a decode directory, at a small part of the cost of decoding again."""
    inputs = [*data_files(data), *job_files(source, "lat"), *system.files, source / "words.txt"]
    inputs += table_files(transform_dir, "trans") + frame_shift_files(data)
    with Stage(out, "rescore", inputs, jobs.nj, replaces=["lat.*.gz", "frame_shift"]) as stage:
        if stage.done:
            return
        dataset, model = Dataset(data, jobs), system.model
        store_lattices(dataset, "decoded", source, system, stage, jobs)
        scorer, front_end = Scorer.of(model.mixtures), system.front_end(dataset, transform_dir)
        learner = MixtureLearner([scorer], front_end, scale=system.scale)
        task = Rescoring(learner, model.transitions.ids.pdf, stage.scratch, source)
        jobs.run(rescore_shard, task, dataset.shards, stage, "rescore")
        join_parts(stage.scratch, dataset, stage.output, "lat")
        keep_frame_shift(data, stage.output)
        ModelDir(source).copy_to(stage.output, WORD_TABLES)
        system.copy_to(stage.output, ("phones.txt",))
        write_object(stage.output / "final.mdl", model)
