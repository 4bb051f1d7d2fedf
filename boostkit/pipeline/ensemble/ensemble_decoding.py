"""Decoding with an ensemble, and combining its learners."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.arrays import Doubles
from boostkit.boosting.system_weights import shares
from boostkit.combine.weights import per_system
from boostkit.errors import BoostkitError
from boostkit.formats.backups import discard
from boostkit.formats.config import apply_options, read_config
from boostkit.formats.own.ensemble import (
    COMBINATIONS,
    Decoded,
    Ensemble,
    read_ensemble,
    write_decoded,
)
from boostkit.formats.own.network import NAME as NETWORK
from boostkit.jobs.executors import Jobs
from boostkit.jobs.kinds import refuse_other_kind
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import fingerprint, locked
from boostkit.options import option, recast, redeclared
from boostkit.pipeline.boost.learner_decoding import DecodedLearner, LearnerDecoding
from boostkit.pipeline.combine.combination import CombinationOptions
from boostkit.pipeline.combine.combine_lattices import combine_lattices
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, nbest_rover
from boostkit.pipeline.decode.decode_dir import GuidedOptions
from boostkit.pipeline.ensemble.damage import naming_damage
from boostkit.pipeline.prepare.rescoring_model import source_files
from boostkit.pipeline.store.dataset import script_files
from boostkit.pipeline.store.model_dir import ModelDir

log = logging.getLogger(__name__)

_PER_SYSTEM = ("weights", "system_lmwts", "sharpness")
_SCORES = ("results.txt", "wer", "scoring_kaldi/best_wer", "reference.txt")


@dataclasses.dataclass(frozen=True)
class EnsembleOptions(GuidedOptions):
    """Which learners decode, and how."""

    rounds: int | None = option(None, "use only the first so many learners", least=1)
    combine: str | None = option(
        None, "how to combine, if not as suits the ensemble", choices=COMBINATIONS
    )
    rescore: Path | None = option(
        None, "language model to rescore the lattices with: an ARPA file or a lang directory"
    )


def _tuned(name: str) -> Any:
    """Declare an option of n-best ROVER again, so that giving none differs from its default."""
    field = next(f for f in dataclasses.fields(NbestRoverOptions) if f.name == name)
    text = f"{field.metadata['help']} (default: as tuned, or {field.default})"
    return redeclared(NbestRoverOptions, name, None, text)


@dataclasses.dataclass(frozen=True)
class Voting(NbestRoverOptions):
    """Settings that take the place of those tuned for the ensemble."""

    weights: tuple[float, ...] = option(
        (), "a weight per learner, as in 2:1:1, in place of the ensemble's; 0 drops one", least=0
    )
    lmwt: float = _tuned("lmwt")
    word_ins_penalty: float = _tuned("word_ins_penalty")
    frame_shift: float = _tuned("frame_shift")
    nbest: int = _tuned("nbest")


def learner_digest(directory: Path) -> str:
    """Digest a learner's model, to tell later whether it has been trained again."""
    tables = [path for script in ModelDir(directory).tables for path in script_files(script)[1:]]
    return fingerprint([directory / "final.mdl", directory / NETWORK, *tables], None)


@dataclasses.dataclass(frozen=True)
class EnsembleDecoding:
    """An ensemble at work on one data set. Learner ``n``, from 0, decodes into ``out/n+1``."""

    learners: LearnerDecoding
    out: Path
    how: str
    """The value of ``--combine``."""
    voting: NbestRoverOptions
    """With a weight for each learner in use."""
    alone: list[NbestRoverOptions]
    """The same for each learner by itself. The ensemble's LM weight would handicap it."""

    @property
    def weights(self) -> Doubles:
        """The share of each learner in use."""
        return self.voting.shares(self.voting.weights)

    @property
    def is_joint(self) -> bool:
        """Whether the learners share one search."""
        return self.how not in ("rover", "lattice")

    def decode(self) -> list[Path]:
        """Return the directories of the lattices that are combined, once they are written."""
        voters = np.flatnonzero(self.weights).tolist()
        if self.is_joint:
            who = "One learner" if len(voters) == 1 else f"{len(voters)} learners"
            log.info("%s in one search, by %s: %s/joint.", who, self.how, self.out)
            searched = self.learners.together(self.weights.tolist(), self.how, self.out / "joint")
            return [self.learners.rescored(searched)]
        found = []
        for index in voters:
            log.info("Learner %d of %d: %s/%d.", index + 1, len(self.weights), self.out, index + 1)
            found.append(self.learners.lattices(index))
        return found

    def _combine(self, systems: Sequence[Path], target: Path, voting: NbestRoverOptions) -> None:
        lang, jobs = self.learners.lang, self.learners.jobs
        with quietly():
            if self.how == "lattice":
                combine_lattices(lang, systems, target, recast(CombinationOptions, voting), jobs)
            else:
                nbest_rover(lang, systems, target, voting, jobs, abstain=True)

    def vote(self, chosen: Sequence[int], target: Path) -> NbestRoverOptions:
        """Combine some learners' lattices into ``target/text`` and ``ctm``. Return the settings."""
        chosen = [n for n in chosen if self.weights[n]] or chosen
        lists = {name: getattr(self.voting, name) for name in _PER_SYSTEM}
        own: dict[str, Any] = {k: v and tuple(v[n] for n in chosen) for k, v in lists.items()}
        own["weights"] = tuple(shares(own["weights"]))
        voting = self.alone[chosen[0]] if len(chosen) == 1 else self.voting
        systems = list(map(self.learners.lattices, chosen))
        self._combine(systems, target, voting := dataclasses.replace(voting, **own))
        return voting

    def run(self) -> None:
        """Write ``out/text`` and ``out/ctm``, and what they were made from."""
        systems = self.decode()
        discard(*(self.out / stale for stale in _SCORES))
        if self.is_joint:
            voting = dataclasses.replace(self.voting, weights=(), system_lmwts=(), sharpness=())
            self._combine(systems, self.out, voting)
        else:
            voting = self.vote(range(len(self.weights)), self.out)
        used = self.learners.entries[: len(self.weights)]
        record = Decoded(
            [learner_digest(entry.system.path) for entry in used],
            [str(path.relative_to(self.out)) for path in systems],
            [1.0] if self.is_joint else self.weights[self.weights > 0].tolist(),
            voting.scales([None] * len(systems)).tolist(),
        )
        write_decoded(self.out, record)


def _plan(
    exp: Path, ensemble: Ensemble, options: EnsembleOptions, given: NbestRoverOptions
) -> tuple[EnsembleOptions, NbestRoverOptions]:
    """Settle each setting: as given, else as in ``combination.conf``, else as the ensemble says.

    Where none says, a kind of learner may have its own LM weight.
    """
    count = len(ensemble.first(options.rounds, exp))
    path = exp / "combination.conf"
    saved = read_config(path) if path.is_file() else {}
    way = {"combine": saved.pop("combine", ensemble.combine)}
    combine = options.combine or apply_options(options, way, path).combine
    fitted = {} if saved else {name: f"{value:.9g}" for name, value in ensemble.tuned.items()}
    tuned = apply_options(NbestRoverOptions(), fitted, exp / "ensemble.json")
    tuned = apply_options(tuned, saved, path)
    values: dict[str, Any] = {name: getattr(tuned, name)[:count] for name in _PER_SYSTEM}
    values |= {name: value for name, value in vars(given).items() if value not in (None, ())}
    if not (fitted or values["system_lmwts"] or "lmwt" in saved or "lmwt" in values):
        models = [ModelDir(exp / learner.path) for learner in ensemble.learners[:count]]
        if ensemble.kind == "mixed" and any(own := [one.kind.LM_WEIGHT for one in models]):
            values["system_lmwts"] = tuple(weight or tuned.lmwt for weight in own)
    alphas = shares([learner.system_weight for learner in ensemble.learners[:count]])
    values["weights"] = tuple(per_system(values["weights"], alphas, "--weights"))
    voting = dataclasses.replace(tuned, **values)
    voting.shares(alphas), voting.scales([None] * count)  # refuses bad lists before any decoding
    if combine == "lattice" and voting.normalize:
        raise BoostkitError("--normalize does not work with --combine lattice. Use rover.")
    if combine == "single-stream" and ensemble.kind in ("classifiers", "networks"):
        raise BoostkitError(
            f"the learners of {exp} give posteriors, but --combine single-stream needs "
            "likelihoods. Use sum or product."
        )
    return dataclasses.replace(options, combine=combine), voting


def decode_ensemble(
    exp: Path,
    lang: Path,
    data: Path,
    out: Path,
    options: EnsembleOptions = EnsembleOptions(),  # frozen
    voting: NbestRoverOptions = Voting(),
    jobs: Jobs = Jobs(),  # noqa: B008
) -> EnsembleDecoding:
    """Decode with any kind of ensemble into ``out/text`` and ``out/ctm``. Finished work is kept."""
    ensemble = read_ensemble(exp)
    alone = [
        _plan(
            exp, dataclasses.replace(ensemble, tuned=one.tuned or ensemble.tuned), options, voting
        )[1]
        for one in ensemble.first(options.rounds, exp)
    ]
    options, voting = _plan(exp, ensemble, options, voting)
    if out.resolve() in (exp.resolve(), data.resolve()):
        raise BoostkitError(f"{out} is also an input. Choose another output directory.")
    refuse_other_kind(out, "decode")
    entries = [
        DecodedLearner(learner, ModelDir(exp / learner.path), out / str(number))
        for number, learner in enumerate(ensemble.learners, 1)
    ]
    search = recast(GuidedOptions, options)
    if search.online_ivector_dir and not any(entry.system.takes_ivectors for entry in entries):
        raise BoostkitError(f"no learner of {exp} takes i-vectors. Drop --online-ivector-dir.")
    if options.rescore:
        source_files(options.rescore)  # refuses a bad path before any decoding
    given = exp, ensemble.kind, lang, data, out, search, jobs, entries
    learners = LearnerDecoding(*given, rescore=options.rescore)
    work = EnsembleDecoding(learners, out, str(options.combine), voting, alone)
    with locked(out), naming_damage([lang, *(one.system.path for one in entries)], out):
        work.run()
    return work
