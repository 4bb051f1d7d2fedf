"""Weights directories: a learner's frame scores, its system weight, and the next weights."""

import dataclasses
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles
from boostkit.boosting import method as methods
from boostkit.boosting.method import Evidence, MethodOptions
from boostkit.boosting.system_weights import adaw, add_learner, anyw
from boostkit.boosting.tempering import clip_and_scale, effective_share
from boostkit.errors import BoostkitError
from boostkit.formats.ensemble import Round, read_round, write_round
from boostkit.formats.job_tables import has_table, job_files
from boostkit.formats.lang_dir import LangDir
from boostkit.formats.scp import EntryReader
from boostkit.formats.streams import open_file
from boostkit.formats.tables import scan_archive, script_entries, write_table
from boostkit.formats.text import write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.dataset import Dataset, Shard, data_files
from boostkit.pipeline.frame_scores import RIGHT, UNKNOWN_WORD, WRONG, Scores, score_frames
from boostkit.pipeline.frame_store import (
    FrameStore,
    frame_weights,
    store_vectors,
    store_weights,
    table_inputs,
)
from boostkit.pipeline.model_dir import ModelDir, table_files

log = logging.getLogger(__name__)

_LOW_SHARE = 0.15


@dataclasses.dataclass(frozen=True)
class WeightsOptions(MethodOptions):
    """Scoring one round."""

    previous: Path | None = option(None, "the weights directory of the round before")
    frame_weights: str = option("", "weights of the first round, which multiply all later ones")
    acwt: float = option(0.1, "acoustic scale of the learner's best paths", above=0)


class RoundInputs(NamedTuple):
    """The directories that a round's scores come from."""

    data: Path
    lang: Path
    model: Path
    numerator: Path
    denlats: Path


class _Weigher:
    """Turns a learner's scores into weights, one shard at a time."""

    def __init__(self, dataset: Dataset, options: WeightsOptions, stage: Stage) -> None:
        self.dataset, self.options, self.stage = dataset, options, stage
        self.method = methods.load(options.method)
        self.prior = self.current = store_weights(
            dataset, options.frame_weights, stage.scratch / "prior"
        )
        self.alphas: list[float] = []
        self.earlier: FrameStore | None = None
        if previous := options.previous:
            self.alphas = read_round(previous).alphas
            self.current = store_weights(
                dataset, previous / "weights.ark", stage.scratch / "current"
            )
            table = previous / "log_ensemble.ark"
            self.earlier = store_vectors(dataset, table, stage.scratch / "earlier", "scores", -1)

    def frame_error(self, scores: Scores) -> float:
        totals = np.zeros(UNKNOWN_WORD + 1)
        for shard in self.dataset.shards:
            totals += np.bincount(
                scores.verdicts.read(shard), frame_weights(self.current, shard), len(totals)
            )
        return float(totals[WRONG] / max(totals[RIGHT] + totals[WRONG], 1e-30))

    def add_alpha(self, scores: Scores, error: float, learner: Path) -> None:
        rule, earlier = self.options.system_weights or self.method.SYSTEM_WEIGHTS, self.earlier
        alpha = adaw(error, learner) if rule == "adaw" else 1.0
        if rule == "anyw" and earlier:
            alpha = anyw(
                ((earlier.read(s), scores.log_f.read(s)) for s in self.dataset.shards), self.alphas
            )
        self.alphas = [*self.alphas, alpha]

    def log_ensemble(self, scores: Scores, shard: Shard) -> Doubles:
        log_f = scores.log_f.read(shard).astype(np.float64)
        return add_learner(self.earlier.read(shard), log_f, self.alphas) if self.earlier else log_f

    def unscaled(self, scores: Scores, shard: Shard) -> Doubles:
        """Return the next weights, before they are scaled to mean 1."""
        verdicts, prior = scores.verdicts.read(shard), frame_weights(self.prior, shard)
        # No model can get an unknown word right, so its frames must not look like errors.
        log_ensemble = np.where(verdicts == UNKNOWN_WORD, 0, self.log_ensemble(scores, shard))
        boosted = np.maximum(frame_weights(self.current, shard) / np.maximum(prior, 1e-30), 1e-30)
        evidence = Evidence(
            log_ensemble,
            verdicts == WRONG,
            np.log(boosted),
            shard.keys,
            shard.bounds,
            len(self.alphas),
        )
        raw = self.method.log_weights(evidence, self.options)
        if not self.method.TEMPERED:
            return np.asarray(prior * np.exp(raw))
        return prior * clip_and_scale(
            raw, gamma=self.options.gamma, ceiling=self.options.max_weight
        )

    def write(self, name: str, values_of: Callable[[Shard], Array]) -> None:
        def items() -> Iterator[tuple[str, Array]]:
            for shard in self.dataset.shards:
                values = values_of(shard).astype(np.float32)
                yield from ((key, values[shard.rows(i)]) for i, key in enumerate(shard.keys))

        offsets = write_table(self.stage.output / f"{name}.ark", items())
        entries = script_entries(self.stage.directory / f"{name}.ark", offsets)
        write_keyed(self.stage.output / f"{name}.scp", entries)


def get_frame_weights(given: RoundInputs, out: Path, options: WeightsOptions, jobs: Jobs) -> Round:
    """Write the tables ``log_f``, ``log_ensemble`` and ``weights``, and ``round.json``."""
    system, lang, previous = ModelDir(given.model), LangDir(given.lang), options.previous
    weight_files, token = table_inputs(options.frame_weights)
    if not (has_table(given.numerator, "ali") or has_table(given.numerator, "lat")):
        raise BoostkitError(
            f"{given.numerator} has no ali.1.gz or lat.1.gz. Run align_si or align_lats."
        )
    inputs = [
        *data_files(given.data),
        *system.files,
        *job_files(given.denlats, "lat"),
        *weight_files,
    ]
    inputs += [
        path for name in ("ali", "lat", "trans") for path in table_files(given.numerator, name)
    ]
    inputs += (
        [previous / n for n in ("round.json", "weights.ark", "log_ensemble.ark")]
        if previous
        else []
    )
    with Stage(out, "frame_weights", [*inputs, given.lang / "oov.int"], (options, token)) as stage:
        if not stage.done:
            lang.check_phones_match(given.model)
            dataset = Dataset(given.data, jobs, pieces=2)
            weigher = _Weigher(dataset, options, stage)
            scores = score_frames(
                dataset, lang, system, given.numerator, given.denlats, options.acwt, stage, jobs
            )
            error = weigher.frame_error(scores)
            weigher.add_alpha(scores, error, given.model)
            blocks = (weigher.unscaled(scores, shard) for shard in dataset.shards)
            count, total, squares = np.sum(
                [(len(w), w.sum(), w @ w) for w in blocks], axis=0
            ).tolist()
            weigher.write("log_f", scores.log_f.read)
            weigher.write("log_ensemble", lambda shard: weigher.log_ensemble(scores, shard))
            weigher.write(
                "weights", lambda shard: weigher.unscaled(scores, shard) * (count / total)
            )
            share = effective_share(count, total, squares)
            write_round(
                stage.output, Round(error, weigher.alphas, share, options.gamma, options.max_weight)
            )
            log.info(
                "Weighted frame error %.1f%%, system weight %.3f; "
                "the new weights' effective share of frames is %.2f.",
                *(100 * error, weigher.alphas[-1], share),
            )
            if share < _LOW_SHARE:
                log.warning("So few frames make a poor learner. Lower --max-weight or --gamma.")
    return read_round(out)


def _score_blocks(directories: Sequence[Path]) -> Iterator[list[Array]]:
    """Yield each utterance's log f under every learner."""
    indexes = []
    for archive in (directory / "log_f.ark" for directory in directories):
        with open_file(archive) as stream:
            offsets = {key: offset for key, offset, _ in scan_archive(stream, archive, "vector")}
        indexes.append(script_entries(archive, offsets))
    readers = [EntryReader() for _ in indexes]
    try:
        for key in sorted(set().union(*indexes)):
            block = []
            for directory, index, reader in zip(directories, indexes, readers, strict=True):
                where = f"{directory / 'log_f.ark'}: utterance {key}"
                values = reader.value(index[key], "vector", where) if key in index else None
                if (
                    values is None
                    or (block and len(values) != len(block[0]))
                    or not (values <= 0).all()
                ):
                    raise BoostkitError(
                        f"{where} is missing, of another length than in the other directories, or "
                        "not a log score. Score all learners on the same data."
                    )
                block.append(np.maximum(values.astype(np.float64), -1e30))
            yield block
    finally:
        for reader in readers:
            reader.close()


def get_system_weights(directories: Sequence[Path], rule: str) -> list[float]:
    """Return each round's alpha. ``directories`` are their weights directories, in order."""
    if rule != "anyw":
        errors = [read_round(directory).frame_error for directory in directories]
        return [
            adaw(e, d) if rule == "adaw" else 1.0 for e, d in zip(errors, directories, strict=True)
        ]
    alphas = [1.0]

    def pairs(count: int) -> Iterator[tuple[Array, Array]]:
        for log_ensemble, *later, newest in _score_blocks(directories[:count]):
            for number, log_f in enumerate(later, 2):
                log_ensemble = add_learner(log_ensemble, log_f, alphas[:number])
            yield log_ensemble, newest

    read_round(directories[0])
    for count in range(2, len(directories) + 1):
        alphas.append(anyw(pairs(count), alphas))
    return alphas
