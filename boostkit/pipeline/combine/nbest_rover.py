"""Combining the n-best lists of several systems, whatever form each has."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles
from boostkit.combine.consensus import among_present, consensus, pool
from boostkit.combine.tokens import normalized_list
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.formats.hypotheses.nbest_srilm import ControlLine, read_control
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.combine import combination
from boostkit.pipeline.combine.combination import CombinationOptions, Part, Shard
from boostkit.pipeline.combine.nbest_sources import Source, find_source, is_control_file, read_lists
from boostkit.scoring.normalize import NormalizeOptions


@dataclasses.dataclass(frozen=True)
class NbestRoverOptions(NormalizeOptions, CombinationOptions):
    """How lists are made, scored and weighted."""

    nbest: int = option(100, "hypotheses per system and utterance", least=1, most=100_000)


class Entrant(NamedTuple):
    """A system as it was named: by a path, or by a line of a control file."""

    path: Path
    control: ControlLine | None


def list_entrants(systems: Sequence[Path]) -> list[Entrant]:
    """Replace each control file by the systems that it lists."""
    entrants = []
    for path in systems:
        if is_control_file(path):
            entrants += [Entrant(line.directory, line) for line in read_control(path)]
        else:
            entrants.append(Entrant(path, None))
    return entrants


def weights_and_scales(
    entrants: Sequence[Entrant], options: NbestRoverOptions
) -> tuple[Doubles, Doubles]:
    """Return each system's share, and the factors of its acoustic costs, LM costs and words."""
    lines = [entrant.control for entrant in entrants]
    defaults = [line.weight if line else 1.0 for line in lines]
    stated = [line and np.array([1, line.lmwt, -line.word_bonus]) / line.scale for line in lines]
    return options.shares(defaults), options.scales(stated)


class Plan(NamedTuple):
    """The systems that have a vote, and how to read them."""

    sources: list[Source]
    weights: Doubles
    scales: Doubles
    counts: list[int | None]
    normalize: tuple[str, ...]
    abstain: bool = False
    """Whether a system without a list stays out of the vote, or votes for no word."""

    @staticmethod
    def make(lang: Path, entrants: Sequence[Entrant], options: NbestRoverOptions) -> "Plan":
        """Find the files of the systems whose weight is not zero."""
        weights, scales = weights_and_scales(entrants, options)
        voting = [entrant for entrant, weight in zip(entrants, weights, strict=True) if weight]
        return Plan(
            [find_source(entrant.path, lang, options.frame_shift) for entrant in voting],
            *(weights[weights > 0], scales[weights > 0]),
            [entrant.control.nbest if entrant.control else options.nbest for entrant in voting],
            options.normalize,
        )

    @property
    def files(self) -> list[Path]:
        """The files that results depend on."""
        return [path for source in self.sources for path in source.files]

    def gather(self, stage: Stage, jobs: Jobs) -> list[Shard]:
        """Spool all lists."""
        systems = [(source.path, source.parts) for source in self.sources]
        return combination.gather(spool_lists, self, systems, stage, jobs, abstain=self.abstain)


def spool_lists(plan: Plan, part: Part) -> combination.Spooled:
    """Read or make the lists of one part."""
    system = part.system
    lists = read_lists(plan.sources[system], part.files, plan.scales[system], plan.counts[system])
    if plan.normalize:
        lists = ((key, nbest and normalized_list(nbest, plan.normalize)) for key, nbest in lists)
    return combination.write_spool(part, lists)


def decide(plan: Plan, shard: Shard) -> None:
    """Write the consensus of each utterance of a shard."""

    def vote(lists: list[NBest | None]) -> TimedWords:
        weights = among_present(lists, plan.weights) if plan.abstain else plan.weights
        voting = np.flatnonzero(weights)
        return consensus(pool([lists[n] for n in voting]), weights[voting], plan.scales[voting])

    utterances = combination.read_spools(shard, NBest)
    combination.write_decisions(shard, ((key, vote(lists)) for key, lists in utterances))


def nbest_rover(
    lang: Path,
    systems: Sequence[Path],
    out: Path,
    options: NbestRoverOptions,
    jobs: Jobs,
    *,
    abstain: bool = False,
) -> None:
    """Write the systems' consensus to ``out/text`` and ``out/ctm``."""
    plan = Plan.make(lang, list_entrants(systems), options)._replace(abstain=abstain)
    combination.check_output(out, systems, plan.files)
    with Stage(out, "combine", plan.files, plan, in_place=True) as stage:
        if not stage.done:
            shards = plan.gather(stage, jobs)
            jobs.run(decide, plan, shards, stage, "vote")
            combination.join_decisions(shards, stage)
