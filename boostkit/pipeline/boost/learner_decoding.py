"""Decoding one data set with an ensemble's learners: each alone, or several in one search."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.boosting.system_weights import shares
from boostkit.errors import BoostkitError
from boostkit.formats.backups import discard
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.own.ensemble import ADAPTER, LearnerEntry
from boostkit.formats.text import write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.options import recast
from boostkit.pipeline.boost.planning import plans, releases
from boostkit.pipeline.boost.portable import features_for
from boostkit.pipeline.decode.decode_dir import (
    DecodeFmllrOptions,
    DecodeOptions,
    GuidedOptions,
    decode,
)
from boostkit.pipeline.decode.graph import graph_for
from boostkit.pipeline.decode.guides import EarlierSearch
from boostkit.pipeline.decode.joint_decoding import Members, decode_jointly
from boostkit.pipeline.decode.lm_rescoring import rescore_directory
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.store.model_files import SUBSAMPLING_FILE

RESCORED = "rescored"
LEAST_GUIDED_BYTES = 20 << 20
"""The search of a smaller graph is too quick to be worth any risk, unless a guide is asked for."""

_FIRST_PASS = {"first_max_active": 600, "first_look_ahead": 0.2}  # it only gives first transforms
_GUIDE_SHARE = 7 / 13  # of the beam
_LEAST_LATTICE_BEAM = 6.0  # thinner lattices lack the right phones too often to be guides


class DecodedLearner(NamedTuple):
    """A learner, the model that stands for it, and its decode directory."""

    learner: LearnerEntry
    system: ModelDir
    out: Path


def _place_under_model(out: Path, system: ModelDir) -> None:
    """Make ``OUT/N`` a link to ``OUT/learners/N/decode``, below the learner's transitions.

    Kaldi's scripts look for the model in the parent of a decode directory, and each learner has
    its own. Where there are no links, ``OUT/N`` stays a plain directory.
    """
    real = out.parent / "learners" / out.name / "decode"
    if not out.is_symlink():
        if out.exists() and real.exists():  # a copy that followed the link has both
            return
        real.parent.mkdir(parents=True, exist_ok=True)
        if out.is_dir():
            out.rename(real)
        real.mkdir(exist_ok=True)
        try:
            out.symlink_to(real.relative_to(out.parent), target_is_directory=True)
        except OSError:
            real.rename(out)
            return
    real.mkdir(parents=True, exist_ok=True)
    write_object(real.parent / "final.mdl", system.transitions)
    if system.subsampling > 1:
        write_lines(real.parent / SUBSAMPLING_FILE, [str(system.subsampling)])
    else:
        discard(real.parent / SUBSAMPLING_FILE)


@dataclasses.dataclass(frozen=True)
class LearnerDecoding:
    """Learners are known by their place in ``entries``. Finished work is kept."""

    exp: Path
    kind: str
    lang: Path
    data: Path
    spare: Path
    """A folder for what several learners share."""
    options: GuidedOptions
    jobs: Jobs
    entries: list[DecodedLearner]
    trained_on: Path | None = None
    """The training data, which has the settings of the features until the ensemble is written."""
    rescore: Path | None = None
    """The language model of a second pass."""
    _features: dict[str, Path] = dataclasses.field(default_factory=dict)
    _lattices: dict[int, Path] = dataclasses.field(default_factory=dict)
    _decoded: set[int] = dataclasses.field(default_factory=set)

    def features(self, index: int) -> Path:
        """Return the data directory with a learner's features."""
        name = self.entries[index].learner.feature_set
        if name not in self._features:
            source, spare = self.trained_on or self.exp, self.spare
            self._features[name] = features_for(source, name, self.data, spare, self.jobs)
        return self._features[name]

    @functools.cached_property
    def _keeps_choices(self) -> bool:
        """Whether this is the dev set of the first release's ensemble, whose search must stay."""
        plan = plans.stored_plan(self.exp) if self.trained_on else None
        return bool(plan and plan.release == releases.FIRST)

    @property
    def _adapting(self) -> DecodeFmllrOptions:
        narrower = {} if self._keeps_choices else _FIRST_PASS
        return recast(DecodeFmllrOptions, self.options, **narrower)

    def _guide(self, index: int, graph: Path) -> EarlierSearch | None:
        """Return learner 1's search, if it should guide another learner's.

        A guide must be about as accurate as the guided, so both must be mixtures of one kind.
        """
        first, own, options = self.entries[0], self.entries[index], self.options
        beam = _GUIDE_SHARE * options.beam if options.guide_beam is None else options.guide_beam
        kinds = {
            (one.feature_set, one.adapted, system.has_mixtures) for one, system, _ in (first, own)
        }
        is_fit = len(kinds) == 1 and own.system.has_mixtures and first.learner.system_weight > 0
        is_wanted = beam < options.beam and options.lattice_beam >= _LEAST_LATTICE_BEAM
        if options.guide_beam is None:
            is_wanted &= (graph / "HCLG.fst").stat().st_size >= LEAST_GUIDED_BYTES
        if index and is_fit and is_wanted and not self._keeps_choices:
            return EarlierSearch(self.alone(0), first.system, beam)
        return None

    def _graph(self, index: int, out: Path) -> Path:
        """A network has the graph of the mixtures whose states it scores."""
        own = self.entries[index].system
        earlier = self.entries[:index] if own.is_network else []
        learner, system, _ = next(
            (entry for entry in earlier if own.has_states_of(entry.system)), self.entries[index]
        )
        return graph_for(self.lang, system.path, out / "graph", self.exp / learner.path)

    @property
    def _adapter_dir(self) -> Path:
        return self.exp / self.entries[0].learner.adapter

    def _adapter(self, index: int) -> int | None:
        """Return the learner that estimates another's transforms, or None for ``EXP/adapter``."""
        own = self.entries[index].learner.adaptation
        sharing = [
            n for n, (one, _, _) in enumerate(self.entries) if one.adapted and one.adaptation == own
        ]
        able = [n for n in sharing if self.entries[n].system.is_adapted]
        if sharing[0] not in able and not own and ModelDir(self._adapter_dir).is_adapted:
            return None
        if not able:
            raise BoostkitError(
                f"{self.entries[index].system.path} is speaker-adapted, but has no final.alimdl, "
                f"nor has {self._adapter_dir}. Give --transform-dir (in --dev-opts, for a dev "
                f"set), a decode directory with the trans.* of {self.data}."
            )
        return able[0]

    def _given_transforms(self, index: int) -> Path | None:
        return None if self.entries[index].learner.adaptation else self.options.transform_dir

    def transforms(self, index: int) -> Path | None:
        """Return the decode directory with a learner's fMLLR transforms, if it needs any."""
        if not self.entries[index].learner.adapted:
            return None
        if given := self._given_transforms(index):
            return given
        adapter, out = self._adapter(index), self.spare / ADAPTER
        if adapter is not None and self.kind != "classifiers":
            self.alone(adapter)
            return self.entries[adapter].out
        system = ModelDir(self._adapter_dir) if adapter is None else self.entries[adapter].system
        graph = (
            self._graph(0, out)
            if system.has_tree_of(self.entries[0].system.path)
            else graph_for(self.lang, system.path, out / "graph")
        )
        with quietly():
            decode(graph, self.data, out, system, self._adapting, self.jobs)
        return out

    def rescored(self, searched: Path) -> Path:
        """Return the lattices that vote: those of a search, after any second pass."""
        if not self.rescore:
            return searched
        with quietly():
            rescore_directory(self.lang, self.rescore, searched, searched / RESCORED, self.jobs)
        return searched / RESCORED

    def lattices(self, index: int) -> Path:
        """Decode and rescore with one learner."""
        if index not in self._lattices:
            self._lattices[index] = self.rescored(self.alone(index))
        return self._lattices[index]

    def together(self, weights: Sequence[float], how: str, out: Path) -> Path:
        """Decode in one search with the learners whose weight is not 0."""
        chosen = np.flatnonzero(weights).tolist()
        learners, systems, _ = zip(*(self.entries[n] for n in chosen), strict=True)
        spaces = {(one.feature_set, one.adaptation) for one in learners if one.adapted}
        are_own = all(system.kind.SHARES_SEARCH for system in systems)
        if not are_own or len(spaces) > 1 or len({x.feature_set for x in learners}) > 1:
            raise BoostkitError(
                f"the learners of {self.exp} differ in features or adaptation, or include another "
                "toolkit's model, so they cannot share a search. Use --combine rover."
            )
        transforms = next(filter(None, map(self.transforms, chosen)), None)
        adapted, votes = [one.adapted for one in learners], shares([weights[n] for n in chosen])
        members = Members(self.exp, self.kind, list(systems), adapted, np.array(votes))
        search = recast(DecodeOptions, self.options, transform_dir=transforms)
        with quietly():
            decode_jointly(
                members, how, self.lang, self.features(chosen[0]), out, search, self.jobs
            )
        return out

    def alone(self, index: int) -> Path:
        """Decode with one learner, and return the directory of its lattices."""
        learner, system, out = self.entries[index]
        if self.kind == "classifiers":
            return self.together(np.eye(len(self.entries))[index].tolist(), "sum", out)
        if index not in self._decoded:
            if out.parent == self.spare:
                _place_under_model(out, system)
            how: DecodeOptions | DecodeFmllrOptions
            with quietly():
                graph, guide = self._graph(index, out), None
            if (
                learner.adapted
                and not self._given_transforms(index)
                and self._adapter(index) == index
            ):
                how = self._adapting
            else:
                how = recast(DecodeOptions, self.options, transform_dir=self.transforms(index))
                how, guide = system.suited(how), self._guide(index, graph)
            with quietly():
                decode(graph, self.features(index), out, system, how, self.jobs, guide)
            self._decoded.add(index)
        return out
