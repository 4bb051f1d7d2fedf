"""Weights directories: a learner's frame scores, its system weight, and the next weights."""

import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles
from boostkit.boosting.interface import Evidence
from boostkit.boosting.method import METHODS, MethodOptions
from boostkit.boosting.resampling import resample
from boostkit.boosting.system_weights import adaw, add_learner, anyw, m2
from boostkit.boosting.tempering import (
    Tempering,
    clip_and_scale,
    effective_share,
    hold_share,
    smoothed,
)
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table, job_files
from boostkit.formats.kaldi.keyed_archives import side_by_side
from boostkit.formats.kaldi.tables import script_entries, write_table
from boostkit.formats.own.ensemble import Round, read_round, write_round
from boostkit.formats.text import write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.boost import pair_table
from boostkit.pipeline.boost.frame_scores import (
    RIGHT,
    UNKNOWN_WORD,
    WRONG,
    FrameResults,
    Scoring,
    Trellises,
    score_frames,
)
from boostkit.pipeline.boost.sentence_scores import SentenceScores, score_sentences
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import (
    FrameStore,
    WeightsOption,
    frame_weights,
    store_vectors,
    store_weights,
    table_inputs,
)
from boostkit.pipeline.store.learners.interface import Nnet3Options, SpeakerInputs
from boostkit.pipeline.store.model_dir import ModelDir, table_files
from boostkit.pipeline.train.denlats import LM_POWER
from boostkit.pipeline.train.held_out import HeldOut, held_out_learner

log = logging.getLogger(__name__)

_LOW_SHARE = 0.15
_MOST_LOG_WEIGHT = 40.0
_FULL_RATE = "weights_full_rate"


@dataclasses.dataclass(frozen=True)
class WeightsOptions(WeightsOption, Nnet3Options, MethodOptions):
    """Scoring one round."""

    previous: Path | None = option(None, "the weights directory of the round before")
    acwt: float = option(0.1, "acoustic scale of the learner's best paths", above=0)
    seed: int = option(0, "seed of the methods that resample", least=0)
    frame_subsampling_factor: int = option(
        1, "write one weight for every so many frames; Kaldi's chain training needs 3", least=1
    )


class RoundInputs(NamedTuple):
    """The directories that a round's scores come from."""

    data: Path
    lang: Path
    model: Path
    numerator: Path
    denlats: Path
    held_out: Path | None = None
    may_adapt: bool = True
    """Whether any transforms beside the numerator are for the model's features."""


def _full_rate(directory: Path) -> Path:
    """Return a weights directory's table that has a weight for every frame of the features."""
    own = directory / f"{_FULL_RATE}.ark"
    return own if own.exists() else directory / "weights.ark"


def write_frames(
    stage: Stage, name: str, dataset: Dataset, values_of: Callable[[Shard], Array], dtype: str
) -> None:
    """Write per-frame values as ``NAME.ark`` and ``NAME.scp``."""

    def items() -> Iterator[tuple[str, Array]]:
        for shard in dataset.shards:
            values = values_of(shard).astype(dtype)
            yield from ((key, values[shard.rows(i)]) for i, key in enumerate(shard.keys))

    offsets = write_table(stage.output / f"{name}.ark", items())
    entries = script_entries(stage.directory / f"{name}.ark", offsets)
    write_keyed(stage.output / f"{name}.scp", entries)


def write_weights(
    stage: Stage, dataset: Dataset, weights_of: Callable[[Shard], Array], factor: int
) -> None:
    """Write the table ``weights``, with the mean of every ``factor`` frames of an utterance."""
    if factor == 1:
        return write_frames(stage, "weights", dataset, weights_of, "f4")

    def means(coarse: Shard) -> Array:
        shard = dataset.shards[coarse.number]
        starts = [np.arange(*ends, factor) for ends in itertools.pairwise(shard.bounds)]
        edges = np.concatenate([*starts, shard.bounds[-1:]])
        return np.asarray(np.add.reduceat(weights_of(shard), edges[:-1]) / np.diff(edges))

    # An utterance's last group may be short, which would move the corpus's mean a little.
    coarse = dataset.subsampled(factor)
    before = sum(weights_of(shard).sum(dtype=np.float64) for shard in dataset.shards)
    after = sum(means(shard).sum(dtype=np.float64) for shard in coarse.shards)
    scale = before / sum(dataset.frames.values()) / (after / sum(coarse.frames.values()))
    return write_frames(stage, "weights", coarse, lambda shard: means(shard) * scale, "f4")


def _on_frames(shard: Shard, values: Sequence[float]) -> Doubles:
    """Repeat a value per utterance over its frames."""
    return np.repeat(np.array(values, np.float64), np.diff(shard.bounds))


def _known(verdicts: Array, log_ensemble: Array, log_f: Array) -> tuple[Array, Array]:
    """Leave out the frames of unknown words, which no learner can get right."""
    return log_ensemble[verdicts != UNKNOWN_WORD], log_f[verdicts != UNKNOWN_WORD]


class _Weigher:
    """Turns a learner's scores into weights, one shard at a time."""

    def __init__(self, dataset: Dataset, options: WeightsOptions, stage: Stage) -> None:
        self.dataset, self.options, self.stage = dataset, options, stage
        self.method = METHODS[options.method]
        self.prior = self.current = store_weights(
            dataset, options.frame_weights, stage.scratch / "prior"
        )
        self.alphas: list[float] = []
        self.earlier: FrameStore | None = None
        if previous := options.previous:
            self.alphas = read_round(previous).alphas
            self.current = store_weights(dataset, _full_rate(previous), stage.scratch / "current")
            table = previous / "log_ensemble.ark"
            self.earlier = store_vectors(dataset, table, stage.scratch / "earlier", "scores", -1)
        self.pairs = None
        if self.method.judges == "pairs":
            self.pairs = pair_table.PairTable(dataset, previous, options.nbest)
        self.pseudo_loss: float | None = None
        self.log_pair_sums: dict[str, float] = {}
        self.tempering: Tempering | None = None

    def frame_error(self, scores: FrameResults) -> float:
        totals = np.zeros(UNKNOWN_WORD + 1)
        for shard in self.dataset.shards:
            totals += np.bincount(
                scores.verdicts.read(shard), frame_weights(self.current, shard), len(totals)
            )
        return float(totals[WRONG] / max(totals[RIGHT] + totals[WRONG], 1e-30))

    def update_pairs(self, sentences: SentenceScores, learner: Path) -> float:
        """Take a step of AdaBoost.M2, if the method has pairs, and return its ``log(1 / c)``."""
        if not self.pairs:
            return 0.0
        self.pseudo_loss = self.pairs.pseudo_loss(sentences, self.prior)
        log.info("Pseudo-loss %.4f.", self.pseudo_loss)
        alpha = m2(self.pseudo_loss, learner)
        self.log_pair_sums = self.pairs.update(sentences, -alpha, self.stage.output)
        return alpha

    def add_alpha(
        self, scores: FrameResults, error: float, pair_alpha: float, learner: Path
    ) -> None:
        rule, earlier = self.options.system_weights or self.method.system_weights, self.earlier
        alpha = pair_alpha if rule == "pseudo-loss" else 1.0
        if rule == "adaw":
            alpha = adaw(error, learner)
        if rule == "anyw" and earlier:
            pairs = (
                _known(scores.verdicts.read(shard), earlier.read(shard), scores.log_f.read(shard))
                for shard in self.dataset.shards
            )
            alpha = anyw(pairs, self.alphas)
        self.alphas = [*self.alphas, alpha]

    def log_ensemble(self, scores: FrameResults, shard: Shard) -> Doubles:
        log_f = scores.log_f.read(shard).astype(np.float64)
        return add_learner(self.earlier.read(shard), log_f, self.alphas) if self.earlier else log_f

    def raw_log_weights(self, scores: FrameResults, shard: Shard) -> Doubles:
        """Apply the method's rule."""
        verdicts, prior = scores.verdicts.read(shard), frame_weights(self.prior, shard)
        log_ensemble = self.log_ensemble(scores, shard)
        if self.method.judges == "frames":
            # No model can get an unknown word right, so its frames must not look like errors.
            log_ensemble[verdicts == UNKNOWN_WORD] = 0
        boosted = np.maximum(frame_weights(self.current, shard) / np.maximum(prior, 1e-30), 1e-30)
        pair_sums = _on_frames(shard, [self.log_pair_sums.get(key, 0.0) for key in shard.keys])
        evidence = Evidence(log_ensemble, verdicts == WRONG, np.log(boosted), pair_sums)
        return self.method.log_weights(evidence, self.options)

    def next_weights(self, scores: FrameResults) -> Callable[[Shard], Doubles]:
        """Return what gives a shard's weights for the next round."""
        shards, options = self.dataset.shards, self.options
        if self.method.resampled:
            log_weights: dict[str, float] = {}
            for shard in shards:
                sums = np.add.reduceat(self.raw_log_weights(scores, shard), shard.bounds[:-1])
                log_weights |= dict(zip(shard.keys, sums / np.diff(shard.bounds), strict=True))
            counts = resample(log_weights, self.dataset.frames, [options.seed, len(self.alphas)])
            return lambda shard: (
                frame_weights(self.prior, shard)
                * _on_frames(shard, [counts[key] for key in shard.keys])
            )

        def raw(shard: Shard) -> Doubles:
            values = np.minimum(self.raw_log_weights(scores, shard), _MOST_LOG_WEIGHT)
            return smoothed(values, shard.bounds, options.smooth_frames)

        if self.method.tempered:
            given = options.effective_share, options.gamma, options.max_weight
            self.tempering = hold_share(map(raw, shards), *given)

        def unscaled(shard: Shard) -> Doubles:
            prior = frame_weights(self.prior, shard)
            if self.tempering:
                return prior * clip_and_scale(raw(shard), **self.tempering._asdict())
            return np.asarray(prior * np.exp(raw(shard), dtype=np.float64))

        scale = sum(self.dataset.frames.values()) / sum(unscaled(shard).sum() for shard in shards)
        return lambda shard: unscaled(shard) * scale

    def write(self, name: str, values_of: Callable[[Shard], Array], dtype: str = "f4") -> None:
        write_frames(self.stage, name, self.dataset, values_of, dtype)


def _input_files(given: RoundInputs, options: WeightsOptions) -> list[Path]:
    if not (has_table(given.numerator, "ali") or has_table(given.numerator, "lat")):
        raise BoostkitError(
            f"{given.numerator} has no ali.1.gz or lat.1.gz. Run align_si or align_lats."
        )
    files = [*ModelDir(given.model).files, *job_files(given.denlats, "lat"), given.lang / "oov.int"]
    if METHODS[options.method].judges == "frames":
        files += data_files(given.data)
    else:
        files += [*data_files(given.data, given.lang), given.lang / "L.fst"]
        files += filter(Path.exists, [given.denlats / LM_POWER])
    for name in ("ali", "lat", "trans"):
        files += table_files(given.numerator, name)
    if options.previous:
        names = "round.json", _full_rate(options.previous).name, "log_ensemble.ark", pair_table.NAME
        files += [options.previous / name for name in names]
    files += ModelDir(given.model).input_files(given.data, SpeakerInputs.of(options))
    return files + HeldOut.files(given.held_out)


def _scoring(
    given: RoundInputs,
    system: ModelDir,
    dataset: Dataset,
    options: WeightsOptions,
    stage: Stage,
    jobs: Jobs,
) -> Scoring:
    adapted = (
        given.may_adapt and system.kind.TAKES_TRANSFORMS and has_table(given.numerator, "trans")
    )
    inputs = SpeakerInputs.of(options)._replace(transform_dir=given.numerator if adapted else None)
    learner = held_out_learner(system.learner(dataset, inputs), given.held_out)
    scored = dataset.subsampled(learner.subsampling)
    trellises = Trellises.store(scored, system, given.numerator, given.denlats, stage, jobs)
    report_skipped(stage, dataset.skipped, dataset.size)
    return Scoring(learner, system.transitions.ids, system.acoustic_scale(options.acwt), trellises)


def _weigh(given: RoundInputs, options: WeightsOptions, stage: Stage, jobs: Jobs) -> Round:
    system, lang = ModelDir(given.model), LangDir(given.lang)
    lang.check_phones_match(given.model)
    dataset = Dataset(given.data, jobs, pieces=2)
    weigher, pair_alpha = _Weigher(dataset, options, stage), 0.0
    scoring = _scoring(given, system, dataset, options, stage, jobs)
    scores = score_frames(dataset, lang, scoring, options.likelihood_scale, stage, jobs)
    if weigher.method.judges != "frames":
        sentences = score_sentences(dataset, lang, system, scoring, options, stage, jobs)
        scores = scores._replace(log_f=sentences.log_f)
        pair_alpha = weigher.update_pairs(sentences, given.model)
    error = weigher.frame_error(scores)
    weigher.add_alpha(scores, error, pair_alpha, given.model)
    weights = weigher.next_weights(scores)
    weigher.write("log_f", scores.log_f.read)
    weigher.write("log_ensemble", lambda shard: weigher.log_ensemble(scores, shard))
    weigher.write("verdicts", scores.verdicts.read, "i4")
    write_weights(stage, dataset, weights, options.frame_subsampling_factor)
    if options.frame_subsampling_factor > 1:
        weigher.write(_FULL_RATE, weights)
    moments = np.array([(len(w), w.sum(), w @ w) for w in map(weights, dataset.shards)]).sum(0)
    share = effective_share(*moments.tolist())
    log.info(
        "Weighted frame error %.1f%%, system weight %.3f; "
        "the new weights' effective share of frames is %.2f.",
        *(100 * error, weigher.alphas[-1], share),
    )
    if share < _LOW_SHARE:
        advice = (
            " Lower --max-weight or --gamma, or raise --effective-share." * weigher.method.tempered
        )
        log.warning("So few frames make a poor learner.%s", advice)
    gamma, ceiling = weigher.tempering or (1.0, np.exp(_MOST_LOG_WEIGHT))
    log.debug("Weights are min(w, %.4g) ** %.4g.", ceiling, gamma)
    return Round(error, weigher.alphas, share, gamma, ceiling, weigher.pseudo_loss)


def get_frame_weights(given: RoundInputs, out: Path, options: WeightsOptions, jobs: Jobs) -> Round:
    """Write ``round.json`` and the tables log_f, log_ensemble, verdicts and weights."""
    weight_files, token = table_inputs(options.frame_weights)
    inputs = _input_files(given, options) + weight_files
    old = pair_table.NAME, f"{_FULL_RATE}.*"
    with Stage(out, "frame_weights", inputs, (options, token), replaces=old) as stage:
        if not stage.done:
            write_round(stage.output, _weigh(given, options, stage, jobs))
    return read_round(out)


def _score_blocks(directories: Sequence[Path]) -> Iterator[tuple[list[Array], Array]]:
    """Yield each utterance's log f under every learner, and the last one's verdicts."""
    archives = [directory / "log_f.ark" for directory in directories]
    kinds = ["vector"] * len(archives) + ["int-vector"]
    for key, (*block, verdicts) in side_by_side(
        [*archives, directories[-1] / "verdicts.ark"], kinds
    ):
        for archive, values in zip(archives, block, strict=True):
            if not (values <= 0).all():
                raise BoostkitError(f"{archive}: utterance {key} is not a log score.")
        yield [np.maximum(values.astype(np.float64), -1e30) for values in block], verdicts


def _recorded_alpha(directory: Path, rule: str) -> float:
    found = read_round(directory)
    if rule != "pseudo-loss":
        return adaw(found.frame_error, directory) if rule == "adaw" else 1.0
    if found.pseudo_loss is None:
        raise BoostkitError(f"{directory}: its method has no pseudo-loss. Choose another rule.")
    return m2(found.pseudo_loss, directory)


def get_system_weights(directories: Sequence[Path], rule: str) -> list[float]:
    """Return each round's alpha. ``directories`` are their weights directories, in order."""
    if rule != "anyw":
        return [_recorded_alpha(directory, rule) for directory in directories]
    alphas = [1.0]

    def pairs(count: int) -> Iterator[tuple[Array, Array]]:
        for (log_ensemble, *later, newest), verdicts in _score_blocks(directories[:count]):
            for number, log_f in enumerate(later, 2):
                log_ensemble = add_learner(log_ensemble, log_f, alphas[:number])
            yield _known(verdicts, log_ensemble, newest)

    read_round(directories[0])
    for count in range(2, len(directories) + 1):
        alphas.append(anyw(pairs(count), alphas))
    return alphas
