"""Denominator lattices: the training data decoded with a unigram language model."""

import dataclasses
import logging
from pathlib import Path

import numpy as np

from boostkit.errors import BoostkitError
from boostkit.formats.config import apply_options
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.text import read_joined, write_lines
from boostkit.graphs.grammar import unigram_grammar
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import limit_skipped, report_skipped
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.decode import lattice_search
from boostkit.pipeline.decode.decode_dir import DecodeOptions
from boostkit.pipeline.decode.graph import GraphOptions, build_graph, lexicon_with
from boostkit.pipeline.store.dataset import Dataset, data_files
from boostkit.pipeline.store.job_output import join_parts
from boostkit.pipeline.store.learners.interface import SpeakerInputs
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.store.model_files import SUBSAMPLING_FILE
from boostkit.pipeline.train.held_out import HeldOut, held_out_learner

log = logging.getLogger(__name__)

LM_POWER = "lm_power"
"""The file in which a directory of lattices records an ``--lm-power`` other than 1."""


@dataclasses.dataclass(frozen=True)
class DenlatsOptions(DecodeOptions):
    """The search for competitors."""

    lattice_beam: float = option(7.0, "paths within this of the best are kept", above=0)
    max_active: int = option(5000, "most states alive on a frame", least=1)
    acwt: float = option(0.1, "acoustic scale for pruning", above=0)
    lm_power: float = option(1.0, "exponent of the words' counts; less is a weaker model", least=0)


def unigram_of(dataset: Dataset, lang: LangDir, power: float = 1.0) -> Fst:
    """Return the unigram grammar of the transcripts' counts, raised to a power."""
    size = max(lang.oov, *lang.words.values()) + 1
    counts = np.sum([np.bincount(shard.words, minlength=size) for shard in dataset.shards], axis=0)
    return unigram_grammar((counts > 0) * counts**power, len(dataset.frames) ** power)


def lm_power_of(denlats: Path) -> float:
    """Return the ``--lm-power`` that a directory of lattices was made with."""
    if not (path := denlats / LM_POWER).exists():
        return 1.0
    text = read_joined(path)
    return apply_options(DenlatsOptions(), {"lm_power": text}, path).lm_power


def unigram_lg(dataset: Dataset, lang: LangDir, power: float = 1.0) -> Fst:
    """Compose the lexicon with ``unigram_of``."""
    return lexicon_with(lang.path, unigram_of(dataset, lang, power))


def make_denlats(
    data: Path,
    lang: Path,
    source: Path,
    out: Path,
    options: DenlatsOptions,
    jobs: Jobs,
    held_out: Path | None = None,
) -> None:
    """Write ``lat.*.gz``, with the tree that they were made with.

    With ``held_out``, each utterance is decoded by the copy of the model that did not see it.
    """
    system, lang_dir = ModelDir(source), LangDir(lang)
    inputs = [*data_files(data, lang), *system.files, lang / "L_disambig.fst"]
    inputs += HeldOut.files(held_out)
    inputs += job_files(options.transform_dir, "trans") if options.transform_dir else []
    inputs += system.input_files(data, SpeakerInputs.of(options))
    settings = portable(options), jobs.nj
    kept = "tree", "phones.txt", "final.mat", SUBSAMPLING_FILE
    with (
        Stage(out, "denlats", inputs, settings, replaces=("lat.*.gz", LM_POWER, *kept)) as stage,
        lattice_search.holding_graph(),
    ):
        if stage.done:
            return
        if system.is_adapted and not options.transform_dir:
            raise BoostkitError(
                f"{source} is speaker-adapted. Give --transform-dir, the directory with the "
                f"trans.* of {data}."
            )
        lang_dir.check_phones_match(source)
        dataset = Dataset(data, jobs, lang_dir, pieces=lattice_search.PIECES)
        limit_skipped(stage, dataset.skipped, dataset.size)
        learner = system.learner(dataset, SpeakerInputs.of(options))
        lg = unigram_lg(dataset, lang_dir, options.lm_power)
        graph = stage.scratch / "HCLG.fst"
        write_object(graph, build_graph(lg, lang_dir, system, GraphOptions()))
        acoustics = lattice_search.OneLearner(held_out_learner(learner, held_out), retry=True)
        search = lattice_search.Search(
            graph,
            source,
            acoustics,
            system.transitions.ids,
            options.beams._replace(acoustic_scale=system.acoustic_scale(options.acwt)),
            stage.scratch,
            partial=False,
        )
        failures = lattice_search.decode_pass(search, dataset, stage, jobs, "denlats")
        report_skipped(stage, dataset.skipped | failures, dataset.size)
        join_parts(stage.scratch, dataset, stage.output, "lat")
        system.copy_to(stage.output, kept)
        if options.lm_power != 1:
            write_lines(stage.output / LM_POWER, [repr(options.lm_power)])
        log.info("Made %d denominator lattices in %s.", len(dataset.frames) - len(failures), out)
