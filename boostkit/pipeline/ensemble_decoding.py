"""Decoding with each learner of an ensemble, and scoring them alone and together."""

import contextlib
import dataclasses
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.data_dir import DataDir
from boostkit.formats.ensemble import Learner, read_ensemble
from boostkit.formats.text import read_transcripts, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import locked
from boostkit.options import option
from boostkit.pipeline.decode import DecodeFmllrOptions, DecodeOptions, decode
from boostkit.pipeline.graph import GraphOptions, make_graph
from boostkit.pipeline.model_dir import ModelDir
from boostkit.scoring.wer import WerResult, compute_wer

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class EnsembleOptions(DecodeOptions):
    """Which learners decode, and how."""

    rounds: int | None = option(None, "use only the first so many learners", least=1)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Show only warnings on the console. Stages begun in the block still log all to their files."""
    levels = {handler: handler.level for handler in logging.getLogger("boostkit").handlers}
    for handler, level in levels.items():
        handler.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


def chosen_learners(exp: Path, options: EnsembleOptions) -> list[Learner]:
    """Read the ensemble, and keep the learners that were asked for."""
    learners = read_ensemble(exp).learners
    if (options.rounds or 0) > len(learners):
        raise BoostkitError(
            f"--rounds {options.rounds} is more than the {len(learners)} learners of {exp}. "
            "Run train_boost with more rounds first."
        )
    return learners[: options.rounds]


def _graph(learner: Path, lang: Path, out: Path) -> Path:
    """Keep the graph with the learner, for other test sets, unless that is read-only."""
    name = "graph_" + lang.resolve().name.removeprefix("lang_")
    writable = os.access(learner / name if (learner / name).exists() else learner, os.W_OK)
    graph = learner / name if writable else out / "graph"
    with locked(graph, wait=True):  # another test set's decoding may be building it
        make_graph(lang, learner, graph, GraphOptions())
    return graph


def decode_learners(
    exp: Path,
    learners: list[Learner],
    lang: Path,
    data: Path,
    out: Path,
    options: EnsembleOptions,
    jobs: Jobs,
) -> list[Path]:
    """Decode into ``out/1``, ``out/2`` and so on. Adapted learners share one set of transforms."""
    search = {f.name: getattr(options, f.name) for f in dataclasses.fields(DecodeOptions)}
    transforms, outs = search.pop("transform_dir"), [out / str(n + 1) for n in range(len(learners))]
    systems = [ModelDir(exp / learner.path) for learner in learners]
    for index in sorted(range(len(learners)), key=lambda index: not systems[index].is_adapted):
        system, adapted = systems[index], learners[index].adapted
        how: DecodeOptions | DecodeFmllrOptions = DecodeOptions(
            **search, transform_dir=transforms if adapted else None
        )
        if adapted and not transforms:
            if not system.is_adapted:
                raise BoostkitError(
                    f"{system.path} is speaker-adapted but has no final.alimdl. Give "
                    f"--transform-dir, a decode directory with the trans.* of {data}."
                )
            how, transforms = DecodeFmllrOptions(**search), outs[index]
        log.info("Learner %d of %d: %s.", index + 1, len(learners), outs[index])
        with quietly():
            decode(_graph(system.path, lang, outs[index]), data, outs[index], system, how, jobs)
    return outs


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


def write_scores(out: Path, rows: list[Row]) -> list[str]:
    """Write ``wer``, ``scoring_kaldi/best_wer`` and the table, whose last row is the ensemble."""
    table = [f"{'System':<16}{'Weight':>7}{'WER':>8}  {'Errors':<42}Best path, best LM weight"]
    for name, weight, result, swept in rows:
        share = "" if weight is None else f"{weight:.2f}"
        sweep = re.sub(r"%WER (\S+) .*wer_(\d+)_(\S+)", r"\1 (weight \2, penalty \3)", swept)
        errors = result.line.partition("[")[2].rstrip("]").strip()
        table.append(f"{name:<16}{share:>7}{result.wer:>8.2f}  {errors:<42}{sweep}".rstrip())
    write_lines(out / "results.txt", table)
    write_lines(out / "wer", rows[-1].result.summary)
    write_lines(out / "scoring_kaldi/best_wer", [f"{rows[-1].result.line} {out / 'wer'}"])
    return table
