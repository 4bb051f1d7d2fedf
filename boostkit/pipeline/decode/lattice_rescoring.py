"""Giving a decode directory's lattices the acoustic costs of another model with the same tree."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scoring import Scorer, score_pairs
from boostkit.arrays import Ints
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.lattice import Lattice
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.tables import write_table
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.rescoring import arc_costs, find_cells
from boostkit.lattices.trellis import to_lattice
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.feature_settings import frame_shift_files, keep_frame_shift
from boostkit.pipeline.store.job_output import join_parts, part_file
from boostkit.pipeline.store.lattice_store import read_trellis, store_lattices
from boostkit.pipeline.store.model_dir import ModelDir, table_files


class _Task(NamedTuple):
    scorer: Scorer
    scale: float
    pdf_of: Ints
    front_end: FrontEnd
    source: Path
    parts: Path


def rescore_shard(task: _Task, shard: Shard) -> None:
    """Write a shard's rescored lattices."""
    features = feature_cache.features(shard, task.front_end, keep=False)

    def lattices(reader: EntryReader) -> Iterator[tuple[str, Lattice]]:
        for index, key in enumerate(shard.keys):
            if trellis := read_trellis(reader, shard, "decoded", index, task.source):
                frames, pdfs, (cells,) = find_cells([trellis], task.pdf_of)
                scores = score_pairs(task.scorer, features[shard.rows(index)], frames, pdfs)
                costs = arc_costs(trellis, cells, -task.scale * scores) - trellis.graph_cost
                yield key, to_lattice(trellis._replace(acoustic_cost=costs.astype(np.float32)))

    with EntryReader() as reader:
        write_table(part_file(task.parts, shard), lattices(reader))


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
        pdf_of = model.transitions.ids.pdf
        task = _Task(scorer, system.scale, pdf_of, front_end, source, stage.scratch)
        jobs.run(rescore_shard, task, dataset.shards, stage, "rescore")
        join_parts(stage.scratch, dataset, stage.output, "lat")
        keep_frame_shift(data, stage.output)
        ModelDir(source).copy_to(stage.output, ("words.txt",))
        system.copy_to(stage.output, ("phones.txt",))
        write_object(stage.output / "final.mdl", model)
