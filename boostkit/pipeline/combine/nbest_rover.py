"""Combining the n-best lists of several systems, whatever form each has."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles
from boostkit.combine.consensus import among_present, consensus, pool
from boostkit.combine.tokens import normalized_list
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.formats.own.units import read_separator
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.combine import combination
from boostkit.pipeline.combine.combination import CombinationOptions, Part, Portion
from boostkit.pipeline.combine.named_systems import list_systems, weights_and_scales
from boostkit.pipeline.combine.nbest_sources import Source, find_source, read_lists
from boostkit.scoring.normalize import NormalizeOptions


@dataclasses.dataclass(frozen=True)
class NbestRoverOptions(NormalizeOptions, CombinationOptions):
    """How lists are made, scored and weighted."""

    nbest: int = option(100, "hypotheses per system and utterance", least=1, most=100_000)


class Plan(NamedTuple):
    """The systems that have a vote, and how to read them."""

    sources: list[Source]
    weights: Doubles
    scales: Doubles
    counts: list[int | None]
    normalize: tuple[str, ...]
    abstains: list[bool]
    """Per system: without a list, whether it stays out of the vote, or votes for no word."""

    @staticmethod
    def make(
        lang: Path, paths: Sequence[Path], options: NbestRoverOptions, *, abstain: bool = False
    ) -> "Plan":
        """Find the files of the systems whose weight is not zero."""
        systems = list_systems(paths)
        weights, scales = weights_and_scales(systems, options)
        voting = list(itertools.compress(systems, weights))
        return Plan(
            [find_source(one.path, lang, options.frame_shift, one.control) for one in voting],
            *(weights[weights > 0], scales[weights > 0]),
            [one.control.nbest if one.control else options.nbest for one in voting],
            options.normalize,
            [abstain or one.abstains for one in voting],
        )

    def votes(self, lists: Sequence[NBest | None]) -> Doubles:
        """Return the weights for one utterance, given each system's list for it."""
        return among_present(lists, self.weights, self.abstains)

    def is_open(self) -> bool:
        """Tell whether a system spells its words from pieces or letters."""
        tables = (one.lattices.words if one.lattices else one.words for one in self.sources)
        return any(map(read_separator, filter(None, tables)))

    @property
    def files(self) -> list[Path]:
        """The files that results depend on."""
        return [path for source in self.sources for path in source.files]

    def gather(self, stage: Stage, jobs: Jobs) -> list[Portion]:
        """Spool all lists."""
        systems = [(source.path, source.parts) for source in self.sources]
        return combination.gather(spool_lists, self, systems, stage, jobs, self.abstains)


def spool_lists(plan: Plan, part: Part) -> combination.Spooled:
    """Read or make the lists of one part."""
    system = part.system
    lists = read_lists(plan.sources[system], part.files, plan.scales[system], plan.counts[system])
    if plan.normalize:
        lists = ((key, nbest and normalized_list(nbest, plan.normalize)) for key, nbest in lists)
    return combination.write_spool(part, lists)


def decide(plan: Plan, shard: Portion) -> None:
    """Write the consensus of each utterance of a shard."""
    is_open = plan.is_open()

    def vote(lists: list[NBest | None]) -> TimedWords:
        weights = plan.votes(lists)
        voting = np.flatnonzero(weights)
        pooled = pool([lists[n] for n in voting], is_open)
        return consensus(pooled, weights[voting], plan.scales[voting])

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
    plan = Plan.make(lang, systems, options, abstain=abstain)
    combination.check_output(out, systems, plan.files)
    with Stage(out, "combine", plan.files, plan, in_place=True) as stage:
        if not stage.done:
            shards = plan.gather(stage, jobs)
            jobs.run(decide, plan, shards, stage, "vote")
            combination.join_decisions(shards, stage)
