"""The four kinds of maximum-likelihood training."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table, job_files
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage, portable
from boostkit.pipeline.decode import forced_alignment
from boostkit.pipeline.store.dataset import Dataset, data_files
from boostkit.pipeline.store.feature_settings import is_cepstral
from boostkit.pipeline.store.frame_store import table_inputs
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files
from boostkit.pipeline.store.model_files import read_transform
from boostkit.pipeline.train.ml_options import (
    CEPSTRAL_DIM,
    ENCODER_DELTAS,
    ENCODER_DIM,
    ENCODER_SPLICE,
    DeltasOptions,
    LdaMlltOptions,
    MlOptions,
    MonoOptions,
    SatOptions,
    WithDeltas,
)
from boostkit.pipeline.train.ml_steps import MlTrainer

_TREE_FILES = ("sets.int", "roots.int", "extra_questions.int", "context_indep.csl", "silence.csl")


class Training(NamedTuple):
    """The arguments that every training step with a tree has."""

    leaves: int
    gaussians: int
    data: Path
    lang: Path
    ali: Path
    exp: Path

    def check(self) -> None:
        """Refuse sizes that make no sense."""
        if not 0 < self.leaves <= self.gaussians:
            raise BoostkitError(
                f"{self.leaves} leaves and {self.gaussians} Gaussians were asked for, but each of "
                "at least one leaf needs a Gaussian. LEAVES comes first."
            )

    def record(self) -> dict[str, object]:
        """Return the arguments for ``ensemble.json``, whose paths are relative to it."""
        paths = {name: getattr(self, name).resolve() for name in ("data", "lang")}
        relative = {name: os.path.relpath(path, self.exp.resolve()) for name, path in paths.items()}
        return {"leaves": self.leaves, "gaussians": self.gaussians, **relative}

    def sources(self) -> list[Path]:
        """List the files of the alignment directory."""
        self.check()
        return [
            *ModelDir(self.ali).files,
            *job_files(self.ali, "ali"),
            *table_files(self.ali, "trans"),
        ]


@contextlib.contextmanager
def _trainer(
    data: Path,
    lang: Path,
    exp: Path,
    sources: list[Path],
    options: MlOptions,
    sizes: object,
    jobs: Jobs,
) -> Iterator[MlTrainer | None]:
    """Give a trainer, or None if the directory is up to date."""
    weight_files, token = table_inputs(options.frame_weights)
    inputs = [*data_files(data, lang), *sources, *weight_files]
    inputs += [lang / name for name in forced_alignment.LANG_FILES] + [
        lang / "phones" / n for n in _TREE_FILES
    ]
    old = ("ali.*.gz", "trans.*", *MODEL_FILES)
    settings = portable(options), sizes, jobs.nj, token
    with Stage(exp, "train", inputs, settings, replaces=old) as stage:
        if stage.done:
            yield None
            return
        lang_dir = LangDir(lang)
        trainer = MlTrainer(Dataset(data, jobs, lang_dir), lang_dir, options, stage, jobs)
        yield trainer
        trainer.finish()


def _with_deltas(options: WithDeltas, data: Path) -> FrontEnd:
    usual = "" if is_cepstral(data) else ENCODER_DELTAS
    return FrontEnd(options.all_cmvn_opts, delta_opts=options.delta_opts or usual)


def train_mono(data: Path, lang: Path, exp: Path, options: MonoOptions, jobs: Jobs) -> None:
    """Train monophones from nothing but transcripts."""
    with _trainer(data, lang, exp, [], options, None, jobs) as trainer:
        if not trainer:
            return
        if not trainer.resumed:
            trainer.start_flat(
                _with_deltas(options, data), quiet_is_silence=options.quiet_is_silence
            )
        for iteration in trainer.iterations():
            if iteration in options.realign_iters:
                trainer.realign(options.initial_beam if iteration == 1 else options.beam)
            trainer.update(trainer.state.tree.num_pdfs, options.totgauss)


def train_deltas(run: Training, options: DeltasOptions, jobs: Jobs) -> None:
    """Train context-dependent phones on features with their derivatives."""
    with _trainer(run.data, run.lang, run.exp, run.sources(), options, run[:2], jobs) as trainer:
        if not trainer:
            return
        if not trainer.resumed:
            trainer.start_from(ModelDir(run.ali), _with_deltas(options, run.data))
            trainer.grow_tree(run.leaves, options)
        for iteration in trainer.iterations():
            if iteration in options.realign_iters:
                trainer.realign(options.beam)
            trainer.update(run.leaves, run.gaussians)


def train_lda_mllt(run: Training, options: LdaMlltOptions, jobs: Jobs) -> None:
    """Train context-dependent phones on an LDA projection that MLLT keeps rotating."""
    if is_cepstral(run.data):
        options = dataclasses.replace(options, dim=options.dim or CEPSTRAL_DIM)
    else:
        options = dataclasses.replace(options, splice_opts=options.splice_opts or ENCODER_SPLICE)
    sources = run.sources() + ([options.use_lda_mat] if options.use_lda_mat else [])
    with _trainer(run.data, run.lang, run.exp, sources, options, run[:2], jobs) as trainer:
        if not trainer:
            return
        if not trainer.resumed:
            matrix = read_transform(options.use_lda_mat) if options.use_lda_mat else None
            front_end = FrontEnd(options.all_cmvn_opts, options.splice_opts, matrix=matrix)
            trainer.start_from(ModelDir(run.ali), front_end)
            if matrix is None:
                trainer.estimate_lda(options.dim or min(ENCODER_DIM, trainer.dataset.dim))
            trainer.grow_tree(run.leaves, options)
        for iteration in trainer.iterations():
            if iteration in options.realign_iters:
                trainer.realign(options.beam)
            if iteration in options.mllt_iters:
                trainer.estimate_mllt()
            trainer.update(run.leaves, run.gaussians)


def train_sat(run: Training, options: SatOptions, jobs: Jobs) -> None:
    """Train on speaker-adapted features, starting from any transforms of the alignments."""
    with _trainer(run.data, run.lang, run.exp, run.sources(), options, run[:2], jobs) as trainer:
        if not trainer:
            return
        source = ModelDir(run.ali)
        if not trainer.resumed:
            given = run.ali if has_table(run.ali, "trans") else None
            trainer.start_from(source, source.front_end(trainer.dataset, given))
            if not given:
                trainer.estimate_fmllr(options.silence_weight)
            trainer.grow_tree(run.leaves, options)
        for iteration in trainer.iterations():
            if iteration in options.realign_iters:
                trainer.realign(options.beam)
            if iteration in options.fmllr_iters:
                trainer.estimate_fmllr(options.silence_weight)
            trainer.update(run.leaves, run.gaussians)
        source.copy_to(trainer.stage.output, ("full.mat",))
