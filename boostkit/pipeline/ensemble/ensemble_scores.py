"""Scoring an ensemble's learners alone and together, on the data that it has decoded."""

import dataclasses
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.backups import discard
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.ensemble import DECODED, TUNED_AS, read_decoded, read_ensemble
from boostkit.formats.text import read_transcripts, write_keyed, write_lines
from boostkit.jobs.progress import quietly
from boostkit.options import option
from boostkit.pipeline.decode.decode_dir import ScoringOptions
from boostkit.pipeline.decode.wer_filters import WerFilters
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleDecoding, learner_digest
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.scoring.wer import WerResult, compute_wer

log = logging.getLogger(__name__)

_COPYING_SECONDS = 2.0  # by so much, the files of a folder that was copied may differ in age
SCORED = "scored.txt"
"""Beside a ``text``: its words as they were scored, after the recipe's filter if it has one."""
INPUTS = "inputs.txt"
"""Beside the results: the paths from there to the ``data`` and the ``lang`` directory."""


@dataclasses.dataclass(frozen=True)
class TableOptions(ScoringOptions):
    """What the table of results shows."""

    each_learner: bool = option(
        False, "after a state-level pass, also decode with each learner alone, for the table"
    )
    best_paths: bool = option(True, "sweep the LM weight on best paths, for the last column")


class ResultRow(NamedTuple):
    """One line of the table of results."""

    name: str
    weight: float | None
    result: WerResult
    swept: str = ""
    """The best LM weight and penalty for a learner's best paths, with their WER."""


class Recognised(NamedTuple):
    """What decoding with an ensemble gave."""

    directory: Path
    """Holds ``text`` and ``ctm``."""
    rows: list[ResultRow]
    """Each learner, the ensemble after each round, and last the whole; none without scoring."""

    @property
    def wer(self) -> float | None:
        """The ensemble's word error rate in percent, if it was scored."""
        return self.rows[-1].result.wer if self.rows else None

    @property
    def table(self) -> list[str]:
        """The lines of ``results.txt``."""
        table = [f"{'System':<16}{'Weight':>7}{'WER':>8}  {'Errors':<42}Best path, best LM weight"]
        for name, weight, result, swept in self.rows:
            share = "" if weight is None else f"{weight:.2f}"
            errors = result.line.partition("[")[2].rstrip("]").strip()
            table.append(f"{name:<16}{share:>7}{result.wer:>8.2f}  {errors:<42}{swept}".rstrip())
        return table


def score_text(data: Path, combined: Path) -> WerResult:
    """Score ``combined/text``. An utterance that it lacks counts as all wrong."""
    filters = WerFilters.find()
    try:
        hypotheses = filters.hypotheses(read_transcripts(combined / "text"))
        result = compute_wer(filters.references(DataDir(data).text), hypotheses, "all")
    except BoostkitError as error:
        raise BoostkitError(f"{data / 'text'} and {combined / 'text'}: {error}") from None
    write_keyed(combined / SCORED, hypotheses)
    return result


def score_ensemble(work: EnsembleDecoding, options: TableOptions) -> Recognised:
    """Write the references, ``results.txt``, ``wer`` and ``scoring_kaldi/best_wer``."""
    learners, out, rows, parts = work.learners, work.out, [], set()
    data, filters = learners.data, WerFilters.find()
    filters.announce()

    def swept(directory: Path) -> str:
        with quietly():
            best = options.best_paths and options.score(
                data, learners.lang, directory, learners.jobs, advise=False
            )
        return re.sub(r"%WER (\S+) .*wer_(\d+)_(\S+)", r"\1 (weight \2, penalty \3)", best or "")

    def voted(chosen: Sequence[int], target: Path) -> WerResult:
        work.vote(chosen, target)
        parts.add(target / "text")
        return score_text(data, target)

    for index, share in enumerate(
        work.weights if options.each_learner or not work.is_joint else ()
    ):
        result = voted([index], out / f"{index + 1}/consensus")
        rows.append(
            ResultRow(f"learner {index + 1}", share, result, swept(learners.lattices(index)))
        )
    for count in range(2, 0 if work.is_joint else len(work.weights)):
        rows.append(
            ResultRow(f"learners 1-{count}", None, voted(range(count), out / f"first_{count}"))
        )
    discard(*sorted({*out.glob("[0-9]*/consensus/text"), *out.glob("first_[0-9]*/text")} - parts))
    sweep = swept(out / read_decoded(out).lattices[0]) if work.is_joint else ""
    whole = score_text(data, out)
    found = Recognised(out, [*rows, ResultRow("combined", None, whole, sweep)])
    write_keyed(out / "reference.txt", filters.references(DataDir(data).text))
    paths = {"data": data, "lang": learners.lang}
    relative = (f"{n} {os.path.relpath(p.resolve(), out.resolve())}" for n, p in paths.items())
    write_lines(out / INPUTS, relative)
    write_lines(out / "results.txt", found.table)
    write_lines(out / "wer", whole.summary)
    write_lines(out / "scoring_kaldi/best_wer", [f"{whole.line} {out / 'wer'}"])
    return found


def _is_current(decoded: Path, learners: Sequence[Path]) -> bool:
    if (decoded / DECODED).is_file():
        digests = read_decoded(decoded).learners
        return digests == list(map(learner_digest, learners[: len(digests)]))
    # Format version 1 has no record, but keeps a copy of each model that searched alone.
    scored = (decoded / "reference.txt").stat().st_mtime
    for number, learner in enumerate(map(ModelDir, learners), 1):
        copy = decoded / f"{number}/final.mdl"
        if copy.is_file() and learner.has_mixtures:
            if copy.read_bytes() != learner.model_path.read_bytes():
                return False
        elif (learner.model_path.stat().st_mtime > scored + _COPYING_SECONDS) and (
            copy.is_file() or (decoded / "joint").is_dir()
        ):
            return False
    return True


def current_decodes(exp: Path, named: Sequence[Path]) -> dict[Path, Path]:
    """Return the named decode directories, or else those in ``exp``, with dev sets last.

    Each comes with the ensemble that made it, which may be the one whose tuning ``exp`` took over.
    One that other learners made is an error if named, else left out.
    """
    source = read_ensemble(exp).settings.get(TUNED_AS)
    others = [exp.resolve() / str(source)] if source else []
    owners = [exp, *(path.resolve() for path in others if (path / "ensemble.json").is_file())]
    learners = {one: [one / own.path for own in read_ensemble(one).learners] for one in owners}
    inside = (path.parent for one in owners for path in one.glob("*/reference.txt"))
    current = {}
    for decoded in named or sorted(inside, key=lambda path: ("dev" in path.name, path)):
        if owner := next((one for one in owners if _is_current(decoded, learners[one])), None):
            current[decoded] = owner
            continue
        message = f"{decoded} was decoded by other learners than {exp} now has"
        if named:
            raise BoostkitError(f"{message}. Run decode_boost again.")
        log.warning("%s, so it is left out. Run decode_boost again.", message)
    return current
