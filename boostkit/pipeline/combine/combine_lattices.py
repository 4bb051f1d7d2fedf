"""Combining the lattices of several systems."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.arrays import Doubles
from boostkit.combine.union import WordGraph, decode_union
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.pipeline.combine import combination
from boostkit.pipeline.combine.combination import CombinationOptions, Part, Portion
from boostkit.pipeline.combine.named_systems import list_systems, weights_and_scales
from boostkit.pipeline.store.lattice_system import (
    Interpreter,
    LatticeSystem,
    read_trellises,
)


class _Task(NamedTuple):
    systems: list[LatticeSystem]
    weights: Doubles
    scales: Doubles


def _graphs(
    system: LatticeSystem, archive: Path, scales: Doubles
) -> Iterator[tuple[str, WordGraph | None]]:
    interpreter = Interpreter(system)
    for key, trellis in read_trellises(archive):
        if trellis is None:
            yield key, None
            continue
        costs = interpreter.table.arc_costs(trellis) @ scales
        yield key, interpreter.word_graph(trellis, costs, f"{archive}: key {key}")


def spool_graphs(task: _Task, part: Part) -> combination.Spooled:
    """Normalise the lattices of one archive, and find their words' times."""
    graphs = _graphs(task.systems[part.system], part.files[0], task.scales[part.system])
    return combination.write_spool(part, graphs)


def decide(task: _Task, shard: Portion) -> None:
    """Write the least risky transcript of each utterance of a shard."""
    utterances = combination.read_spools(shard, WordGraph)
    decisions = ((key, decode_union(graphs, task.weights)) for key, graphs in utterances)
    combination.write_decisions(shard, decisions)


def combine_lattices(
    lang: Path, systems: Sequence[Path], out: Path, options: CombinationOptions, jobs: Jobs
) -> None:
    """Write the result of the decode directories' weighted union to ``out/text`` and ``ctm``."""
    weights, scales = weights_and_scales(listed := list_systems(systems), options)
    voting = [system.path for system, weight in zip(listed, weights, strict=True) if weight]
    parts = [(path, [[archive] for archive in job_files(path, "lat")]) for path in voting]
    found = [LatticeSystem.find(path, lang, options.frame_shift) for path in voting]
    task = _Task(found, weights[weights > 0], scales[weights > 0])
    inputs = [archive for _, archives in parts for (archive,) in archives]
    inputs += [path for system in found for path in system.files]
    combination.check_output(out, systems, inputs)
    with Stage(out, "combine", inputs, task, in_place=True) as stage:
        if not stage.done:
            shards = combination.gather(spool_graphs, task, parts, stage, jobs)
            jobs.run(decide, task, shards, stage, "mbr")
            combination.join_decisions(shards, stage)
