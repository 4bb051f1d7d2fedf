"""Decoding with an ensemble, and scoring its learners alone and together."""

import dataclasses
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boostkit.arrays import Doubles
from boostkit.boosting.system_weights import shares
from boostkit.combine.weights import per_system
from boostkit.errors import BoostkitError
from boostkit.formats.config import apply_options, read_config
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.ensemble import ADAPTER, COMBINATIONS, Ensemble, read_ensemble
from boostkit.formats.text import read_transcripts, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import locked
from boostkit.options import option
from boostkit.pipeline.combine.combination import CombinationOptions
from boostkit.pipeline.combine.combine_lattices import combine_lattices
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, nbest_rover
from boostkit.pipeline.decode.decode_dir import (
    DecodeFmllrOptions,
    DecodeOptions,
    ScoringOptions,
    decode,
)
from boostkit.pipeline.decode.graph import graph_for
from boostkit.pipeline.decode.joint_decoding import Members, decode_jointly
from boostkit.pipeline.decode.lattice_search import SearchOptions
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.scoring.wer import WerResult, compute_wer

log = logging.getLogger(__name__)

_PER_SYSTEM = ("weights", "system_lmwts", "sharpness")
_SCORES = ("results.txt", "wer", "scoring_kaldi/best_wer", "reference.txt")


@dataclasses.dataclass(frozen=True)
class EnsembleOptions(DecodeOptions):
    """Which learners decode, and how."""

    rounds: int | None = option(None, "use only the first so many learners", least=1)
    combine: str | None = option(
        None, "how to combine, if not as suits the ensemble", choices=COMBINATIONS
    )


def _tuned(name: str) -> Any:
    """Declare an option of n-best ROVER again, so that giving none differs from its default."""
    field = next(f for f in dataclasses.fields(NbestRoverOptions) if f.name == name)
    text = f"{field.metadata['help']} (default: as tuned, or {field.default})"
    return dataclasses.field(default=None, metadata={**field.metadata, "help": text})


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


@dataclasses.dataclass(frozen=True)
class TableOptions(ScoringOptions):
    """What the table of results shows."""

    each_learner: bool = option(
        False, "after a state-level pass, also decode with each learner alone, for the table"
    )
    best_paths: bool = option(True, "sweep the LM weight on best paths, for the last column")


def _settings(kind: type[Any], source: object, **changes: object) -> Any:
    return kind(**{f.name: getattr(source, f.name) for f in dataclasses.fields(kind)} | changes)


@dataclasses.dataclass(frozen=True)
class EnsembleDecoding:
    """An ensemble at work on one data set. Learner ``n``, from 0, decodes into ``out/n+1``."""

    exp: Path
    ensemble: Ensemble
    lang: Path
    data: Path
    out: Path
    options: EnsembleOptions
    voting: NbestRoverOptions
    """With a weight for each learner in use."""
    alone: list[NbestRoverOptions]
    """The same for each learner by itself. The ensemble's LM weight would handicap it."""
    jobs: Jobs

    @property
    def weights(self) -> Doubles:
        """The share of each learner in use."""
        return self.voting.shares(self.voting.weights)

    @property
    def is_joint(self) -> bool:
        """Whether the learners share one search."""
        return self.options.combine not in ("rover", "lattice")

    def _system(self, index: int) -> ModelDir:
        return ModelDir(self.exp / self.ensemble.learners[index].path)

    def _search(self, chosen: Sequence[int]) -> DecodeOptions:
        """Adapted learners share one set of transforms."""
        transforms = None
        if any(self.ensemble.learners[n].adapted for n in chosen):
            transforms = self.options.transform_dir or self._estimate_transforms()
        search: DecodeOptions = _settings(DecodeOptions, self.options, transform_dir=transforms)
        return search

    @property
    def _adapted(self) -> list[int]:
        return [n for n, learner in enumerate(self.ensemble.learners) if learner.adapted]

    def _adapter(self) -> int | None:
        return next((n for n in self._adapted if self._system(n).is_adapted), None)

    @property
    def _adapting(self) -> DecodeFmllrOptions:
        return DecodeFmllrOptions(**vars(_settings(SearchOptions, self.options)))

    def _estimate_transforms(self) -> Path:
        """Decode with mixtures that can adapt, and return that decode directory."""
        index = self._adapter()
        if index is not None and self.ensemble.kind == "mixtures":
            return self.decode_alone(index)
        learner = self._system(self._adapted[0] if index is None else index)
        system = ModelDir(self.exp / ADAPTER) if learner.is_network else learner
        if not system.is_adapted:
            raise BoostkitError(
                f"{learner.path} is speaker-adapted, but {system.path} has no final.alimdl. "
                f"Give --transform-dir, a decode directory with the trans.* of {self.data}."
            )
        out = self.out / ADAPTER
        graph = graph_for(self.lang, learner.path, out / "graph")
        decode(graph, self.data, out, system, self._adapting, self.jobs)
        return out

    def _decode_together(self, chosen: Sequence[int], how: str, out: Path) -> None:
        weights = np.array(shares(self.weights[list(chosen)].tolist()))
        adapted = [self.ensemble.learners[n].adapted for n in chosen]
        systems = list(map(self._system, chosen))
        members = Members(self.exp, self.ensemble.kind, systems, adapted, weights)
        decode_jointly(members, how, self.lang, self.data, out, self._search(chosen), self.jobs)

    def decode_alone(self, index: int) -> Path:
        """Decode with one learner, unless that is done, and return its decode directory."""
        system, out = self._system(index), self.out / str(index + 1)
        how: DecodeOptions | DecodeFmllrOptions
        with quietly():
            if self.ensemble.kind != "mixtures":
                self._decode_together([index], "sum", out)
                return out
            if index == self._adapter() and not self.options.transform_dir:
                how = self._adapting
            else:
                how = self._search([index])
            graph = graph_for(self.lang, system.path, out / "graph")
            decode(graph, self.data, out, system, how, self.jobs)
        return out

    def decode(self) -> None:
        """Write the lattices that ``combine`` needs."""
        if self.is_joint:
            chosen, out = np.flatnonzero(self.weights).tolist(), self.out / "joint"
            who = "One learner" if len(chosen) == 1 else f"{len(chosen)} learners"
            log.info("%s in one search, by %s: %s.", who, self.options.combine, out)
            with quietly():
                self._decode_together(chosen, str(self.options.combine), out)
            return
        for index in range(len(self.weights)):
            log.info("Learner %d of %d: %s/%d.", index + 1, len(self.weights), self.out, index + 1)
            self.decode_alone(index)

    def vote(self, chosen: slice, target: Path) -> None:
        """Combine the lattices of some learners into ``target/text`` and ``ctm``."""
        systems = [self.out / str(n + 1) for n in range(len(self.weights))][chosen]
        own: dict[str, Any] = {name: getattr(self.voting, name)[chosen] for name in _PER_SYSTEM}
        own["weights"] = tuple(shares(own["weights"]))
        voting = dataclasses.replace(
            self.alone[chosen][0] if len(systems) == 1 else self.voting, **own
        )
        with quietly():
            if self.options.combine == "lattice":
                union = _settings(CombinationOptions, voting)
                combine_lattices(self.lang, systems, target, union, self.jobs)
            else:
                nbest_rover(self.lang, systems, target, voting, self.jobs, abstain=True)

    def combine(self) -> None:
        """Write ``out/text`` and ``out/ctm``."""
        for stale in _SCORES:
            (self.out / stale).unlink(missing_ok=True)
        if not self.is_joint:
            self.vote(slice(None), self.out)
            return
        voting = dataclasses.replace(self.voting, weights=(), system_lmwts=(), sharpness=())
        with quietly():
            nbest_rover(self.lang, [self.out / "joint"], self.out, voting, self.jobs, abstain=True)


def _plan(
    exp: Path, ensemble: Ensemble, options: EnsembleOptions, given: NbestRoverOptions
) -> tuple[EnsembleOptions, NbestRoverOptions]:
    """Settle each setting: as given, else as in ``combination.conf``, else as the ensemble says."""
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
    alphas = shares([learner.system_weight for learner in ensemble.learners[:count]])
    values["weights"] = tuple(per_system(values["weights"], alphas, "--weights"))
    voting = dataclasses.replace(tuned, **values)
    voting.shares(alphas), voting.scales([None] * count)  # refuses bad lists before any decoding
    if combine == "lattice" and voting.normalize:
        raise BoostkitError("--normalize does not work with --combine lattice. Use rover.")
    if combine == "single-stream" and ensemble.kind != "mixtures":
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
    work = EnsembleDecoding(exp, ensemble, lang, data, out, options, voting, alone, jobs)
    with locked(out):
        work.decode()
        work.combine()
    return work


class Row(NamedTuple):
    """One line of the table of results."""

    name: str
    weight: float | None
    result: WerResult
    swept: str = ""
    """The ``best_wer`` line of a learner's best paths."""


def score_text(data: Path, combined: Path) -> WerResult:
    """Score ``combined/text``. An utterance that it lacks counts as all wrong."""
    try:
        return compute_wer(DataDir(data).text, read_transcripts(combined / "text"), "all")
    except BoostkitError as error:
        raise BoostkitError(f"{data / 'text'} and {combined / 'text'}: {error}") from None


def score_ensemble(work: EnsembleDecoding, options: TableOptions) -> list[Row]:
    """Score each learner, the ensemble after each round, and last the whole ensemble."""
    data, out, rows, parts = work.data, work.out, [], set()

    def swept(directory: Path) -> str:
        with quietly():
            best = options.best_paths and options.score(data, work.lang, directory, work.jobs)
        return best or ""

    def voted(chosen: slice, target: Path) -> WerResult:
        work.vote(chosen, target)
        parts.add(target / "text")
        return score_text(data, target)

    for index, share in enumerate(
        work.weights if options.each_learner or not work.is_joint else ()
    ):
        directory = work.decode_alone(index) if work.is_joint else out / str(index + 1)
        result = voted(slice(index, index + 1), directory / "consensus")
        rows.append(Row(f"learner {index + 1}", share, result, swept(directory)))
    for count in range(2, 0 if work.is_joint else len(work.weights)):
        rows.append(Row(f"learners 1-{count}", None, voted(slice(count), out / f"first_{count}")))
    for stale in {*out.glob("[0-9]*/consensus/text"), *out.glob("first_[0-9]*/text")} - parts:
        stale.unlink()
    sweep = swept(out / "joint") if work.is_joint else ""
    return [*rows, Row("combined", None, score_text(data, out), sweep)]


def write_scores(data: Path, out: Path, rows: list[Row]) -> list[str]:
    """Write the references, ``wer``, ``scoring_kaldi/best_wer`` and the table, and return that."""
    table = [f"{'System':<16}{'Weight':>7}{'WER':>8}  {'Errors':<42}Best path, best LM weight"]
    for name, weight, result, swept in rows:
        share = "" if weight is None else f"{weight:.2f}"
        sweep = re.sub(r"%WER (\S+) .*wer_(\d+)_(\S+)", r"\1 (weight \2, penalty \3)", swept)
        errors = result.line.partition("[")[2].rstrip("]").strip()
        table.append(f"{name:<16}{share:>7}{result.wer:>8.2f}  {errors:<42}{sweep}".rstrip())
    write_keyed(out / "reference.txt", DataDir(data).text)
    write_lines(out / "results.txt", table)
    write_lines(out / "wer", rows[-1].result.summary)
    write_lines(out / "scoring_kaldi/best_wer", [f"{rows[-1].result.line} {out / 'wer'}"])
    return table
