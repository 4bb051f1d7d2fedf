"""Alignment directories: plain, speaker-adapted, and numerator lattices."""

import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boostkit.acoustic.scoring import Scorer, score_all
from boostkit.arrays import offsets_of, ranges
from boostkit.errors import about
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.fst import ILABEL
from boostkit.formats.kaldi.lattice import Lattice
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.kaldi.transitions import HMM_STATE
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import limit_skipped, report_skipped
from boostkit.jobs.stage import Stage, portable
from boostkit.lattices.determinize import determinize
from boostkit.options import option
from boostkit.pipeline.decode import adaptation, forced_alignment
from boostkit.pipeline.decode.forced_alignment import Aligner, AlignOptions, Lexicon
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import FrameStore, store_weights, table_inputs
from boostkit.pipeline.store.job_output import join_parts, part_file, write_transforms
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import search_graph

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class AlignDirOptions(AlignOptions):
    """Aligning with a finished model."""

    transform_dir: Path | None = option(None, "directory whose trans.* adapt the features")


@dataclasses.dataclass(frozen=True)
class AlignFmllrOptions(AlignOptions):
    """Aligning, estimating fMLLR transforms, and aligning again."""

    frame_weights: str = option("", "table of a weight per frame, for the transforms")


@dataclasses.dataclass(frozen=True)
class AlignLatsOptions(AlignDirOptions):
    """Numerator lattices."""

    final_beam: float = option(20.0, "beam of the search and of the lattices", above=0)


def lattice_shard(task: tuple[Aligner, float, Path], shard: Shard) -> dict[str, str]:
    """Write a lattice of the pronunciations and silences of each transcript."""
    (aligner, beam, folder), failures = task, {}
    (offsets, rows, most), pdf_of, _, scale = aligner.search
    ids, features = (
        aligner.transitions.ids,
        feature_cache.features(shard, aligner.front_end, keep=False),
    )
    opens = ~ids.is_loop & (aligner.transitions.states[ids.state, HMM_STATE] == 0)

    def lattices() -> Iterator[tuple[str, Lattice]]:
        for index, key in enumerate(shard.keys):
            fst = aligner.search_fst(shard.transcript(index))
            pdfs = np.unique(pdf_of[fst.arcs[:, ILABEL]])  # the only ones worth scoring
            sizes = np.diff(offsets)[pdfs]
            scorer = Scorer(offsets_of(sizes), rows[ranges(offsets[pdfs], sizes)], most)
            scores = score_all(scorer, features[shard.rows(index)])
            with about(aligner.lexicon.path / "L.fst"):
                graph = search_graph(fst, np.searchsorted(pdfs, pdf_of).astype(np.int32))
            lattice = None
            for width in (beam, max(beam, aligner.beams[-1])):
                raw, complete = Decoder(graph, Beams(scale, width, beam, 7000), 1 << 16).decode(
                    fst.start, scores
                )
                if raw is not None and complete:
                    units = np.zeros(len(raw.word), np.int32)
                    units[np.diff(raw.offsets) > 0] = (ids.phone * opens)[raw.transition_ids]
                    lattice = determinize(raw, scale, beam, units)
                    break
            if lattice is None:
                failures[key] = "its transcript cannot be aligned"
            else:
                yield key, lattice

    write_table(part_file(folder, shard), lattices())
    return failures


def align_directory(
    data: Path, lang: Path, source: Path, out: Path, options: AlignOptions, jobs: Jobs
) -> None:
    """Write alignments or lattices, as the type of ``options`` asks, with a copy of the model."""
    system, lang_dir = ModelDir(source), LangDir(lang)
    transform_dir = options.transform_dir if isinstance(options, AlignDirOptions) else None
    table = options.frame_weights if isinstance(options, AlignFmllrOptions) else ""
    weight_files, token = table_inputs(table)
    inputs = [*data_files(data, lang), *system.files, *table_files(transform_dir, "trans")]
    inputs += [*weight_files, *(lang / name for name in forced_alignment.LANG_FILES)]
    inputs += [lang / "phones/silence.csl"]
    old = ("ali.*.gz", "lat.*.gz", "trans.*", *MODEL_FILES)
    with Stage(out, "align", inputs, (portable(options), jobs.nj, token), replaces=old) as stage:
        if stage.done:
            return
        lang_dir.check_phones_match(source)
        dataset, lexicon = Dataset(data, jobs, lang_dir, pieces=2), Lexicon.read(lang_dir)
        limit_skipped(stage, dataset.skipped, dataset.size)
        front_end = system.front_end(dataset, transform_dir)
        store = FrameStore(stage.scratch / "ali", "<i4")
        lattices = isinstance(options, AlignLatsOptions)
        if isinstance(options, AlignFmllrOptions) or (
            lattices and system.is_adapted and not transform_dir
        ):
            weights = store_weights(dataset, table, stage.scratch / "weights")
            first = system.unadapted().model
            aligner = Aligner.of(lexicon, system.tree, first, front_end, options)
            jobs.run(
                forced_alignment.align_shard, (aligner, store), dataset.shards, stage, "align_pass1"
            )
            task = adaptation.Adapter.of(first, system.model, front_end, lang_dir, 0.0)
            front_end = adaptation.estimate(
                task._replace(alignments=store, weights=weights), dataset, stage, jobs
            )
        elif system.is_adapted and not transform_dir:
            log.warning("%s is speaker-adapted: align_fmllr would align better.", source)
        aligner = Aligner.of(lexicon, system.tree, system.model, front_end, options)
        aligner = aligner._replace(keep_features=False)
        if isinstance(options, AlignLatsOptions):
            settings = aligner, options.final_beam, stage.scratch
            lost = jobs.run(lattice_shard, settings, dataset.shards, stage, "align_lats")
        else:
            lost = jobs.run(
                forced_alignment.align_shard, (aligner, store), dataset.shards, stage, "align"
            )
            jobs.run(
                forced_alignment.export_shard,
                (store, stage.scratch),
                dataset.shards,
                stage,
                "export",
            )
        feature_cache.clear()
        report_skipped(stage, dataset.skipped | lost, dataset.size)
        join_parts(stage.scratch, dataset, stage.output, "lat" if lattices else "ali")
        system.copy_to(stage.output)
        if front_end.adaptation is not None:
            write_transforms(front_end.adaptation, dataset, stage.output)
        log.info("Aligned %d utterances into %s.", len(dataset.frames) - len(lost), out)
