"""Alignment directories: plain, speaker-adapted, and numerator lattices."""

import dataclasses
import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import limit_skipped, report_skipped
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.decode import adaptation, forced_alignment
from boostkit.pipeline.decode.forced_alignment import Aligner, ForcedAlignOptions, Lexicon
from boostkit.pipeline.decode.transcript_search import (
    TranscriptSearch,
    alignment_shard,
    lattice_shard,
)
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, data_files
from boostkit.pipeline.store.feature_settings import frame_shift_files, keep_frame_shift
from boostkit.pipeline.store.frame_store import (
    FrameStore,
    WeightsOption,
    store_weights,
    table_inputs,
)
from boostkit.pipeline.store.job_output import join_parts, write_transforms
from boostkit.pipeline.store.learners.interface import Learner, Nnet3Options, SpeakerInputs
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class AlignDirOptions(Nnet3Options, ForcedAlignOptions):
    """Aligning with a finished model."""

    transform_dir: Path | None = option(None, "directory whose trans.* adapt the features")


@dataclasses.dataclass(frozen=True)
class AlignFmllrOptions(WeightsOption, ForcedAlignOptions):
    """Aligning, estimating fMLLR transforms, and aligning again."""


@dataclasses.dataclass(frozen=True)
class AlignLatsOptions(AlignDirOptions):
    """Numerator lattices."""

    final_beam: float = option(20.0, "beam of the search and of the lattices", above=0)


class _Alignment(NamedTuple):
    """An alignment directory that is being made."""

    system: ModelDir
    dataset: Dataset
    lang: LangDir
    lexicon: Lexicon
    options: ForcedAlignOptions
    stage: Stage
    jobs: Jobs

    def by_search(self, learner: Learner, options: ForcedAlignOptions) -> dict[str, str]:
        """Align with any learner, and return the utterances that fail."""
        search = TranscriptSearch.of(self.lexicon, self.system, options, options.scales)
        function, name = alignment_shard, "align"
        if isinstance(options, AlignLatsOptions):
            beams = [options.final_beam, max(options.final_beam, search.beams[-1])]
            function, name, search = lattice_shard, "align_lats", search._replace(beams=beams)
        task = search, learner, self.stage.scratch
        return self.jobs.run(function, task, self.dataset.shards, self.stage, name)

    def with_mixtures(self, learner: MixtureLearner) -> tuple[dict[str, str], FrontEnd]:
        """Mixtures can first adapt, and have an aligner that scores only its active arcs."""
        system, dataset, lang, lexicon, options, stage, jobs = self
        store, front_end = FrameStore(stage.scratch / "ali", "<i4"), learner.front_end
        lattices = isinstance(options, AlignLatsOptions)
        lacks_transforms = system.is_adapted and front_end.adaptation is None
        if isinstance(options, AlignFmllrOptions) or (lattices and lacks_transforms):
            table = options.frame_weights if isinstance(options, AlignFmllrOptions) else ""
            weights = store_weights(dataset, table, stage.scratch / "weights")
            first = system.unadapted().model
            aligner = Aligner.of(lexicon, system.tree, first, front_end, options, learner.scale)
            jobs.run(
                forced_alignment.align_shard, (aligner, store), dataset.shards, stage, "align_pass1"
            )
            task = adaptation.Adapter.of(first, system.model, front_end, lang, 0.0).with_prior(
                system
            )
            front_end = adaptation.estimate(
                task._replace(alignments=store, weights=weights), dataset, stage, jobs
            )
        elif lacks_transforms:
            log.warning("%s is speaker-adapted: align_fmllr would align better.", system.path)
        aligner = Aligner.of(lexicon, system.tree, system.model, front_end, options, learner.scale)
        aligner = aligner._replace(keep_features=False)
        if lattices:  # the aligner's Gaussians have the boost of silence in them
            scorers, unboosted = [aligner.search.scorer], replace(options, boost_silence=1.0)
            learner = replace(learner, scorers=scorers, front_end=front_end)
            return self.by_search(learner, unboosted), front_end
        shards = dataset.shards
        lost = jobs.run(forced_alignment.align_shard, (aligner, store), shards, stage, "align")
        jobs.run(forced_alignment.export_shard, (store, stage.scratch), shards, stage, "export")
        return lost, front_end


def align_directory(
    data: Path, lang: Path, source: Path, out: Path, options: ForcedAlignOptions, jobs: Jobs
) -> None:
    """Write alignments or lattices, as the type of ``options`` asks, with a copy of the model."""
    system, lang_dir = ModelDir(source), LangDir(lang)
    speakers = SpeakerInputs.of(options)
    transform_dir = speakers.transform_dir
    table = options.frame_weights if isinstance(options, AlignFmllrOptions) else ""
    weight_files, token = table_inputs(table)
    inputs = [*data_files(data, lang), *system.files, *table_files(transform_dir, "trans")]
    inputs += [*weight_files, *(lang / name for name in forced_alignment.LANG_FILES)]
    inputs += [lang / "phones/silence.csl", *frame_shift_files(data)]
    inputs += [*system.input_files(data, speakers), *system.tables]
    old = ("ali.*.gz", "lat.*.gz", "trans.*", "frame_shift", *MODEL_FILES)
    with Stage(out, "align", inputs, (portable(options), jobs.nj, token), replaces=old) as stage:
        if stage.done:
            return
        lang_dir.check_phones_match(source)
        dataset, lexicon = Dataset(data, jobs, lang_dir, pieces=2), Lexicon.read(lang_dir)
        limit_skipped(stage, dataset.skipped, dataset.size)
        if isinstance(options, AlignFmllrOptions):
            system.model  # noqa: B018  # refuses other kinds than mixtures
        learner = system.learner(dataset, speakers)
        work = _Alignment(system, dataset, lang_dir, lexicon, options, stage, jobs)
        transforms = None
        if isinstance(learner, MixtureLearner):
            lost, front_end = work.with_mixtures(learner)
            transforms = front_end.adaptation
        else:
            lost = work.by_search(learner, options)
            if transform_dir:
                transforms = system.front_end(dataset, transform_dir).adaptation
        feature_cache.clear()
        report_skipped(stage, dataset.skipped | lost, dataset.size)
        name = "lat" if isinstance(options, AlignLatsOptions) else "ali"
        join_parts(stage.scratch, dataset, stage.output, name)
        system.copy_to(stage.output)
        keep_frame_shift(data, stage.output)
        if transforms:
            write_transforms(transforms, dataset, stage.output)
        log.info("Aligned %d utterances into %s.", len(dataset.frames) - len(lost), out)
