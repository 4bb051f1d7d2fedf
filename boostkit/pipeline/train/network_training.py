"""Training one network from alignments, with Viterbi realignment."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import posteriors
from boostkit.acoustic.statistics import Moments
from boostkit.arrays import Ints
from boostkit.errors import BoostkitError
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.formats.own.network import NAME, Network, write_network
from boostkit.jobs.executors import Jobs, available_cores
from boostkit.jobs.progress import reached
from boostkit.jobs.remote import single_threaded_blas
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage, portable
from boostkit.networks import basics
from boostkit.networks.losses import BoostedMmi, Loss, cross_entropy
from boostkit.pipeline.decode import forced_alignment
from boostkit.pipeline.decode.forced_alignment import Lexicon
from boostkit.pipeline.decode.transcript_search import TranscriptSearch
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import FrameStore, store_vectors, table_inputs
from boostkit.pipeline.store.learners.interface import Learner
from boostkit.pipeline.store.learners.network import NetworkLearner
from boostkit.pipeline.store.model_dir import (
    FRONT_END_FILES,
    MODEL_FILES,
    ModelDir,
    table_files,
)
from boostkit.pipeline.store.model_files import write_front_end
from boostkit.pipeline.train import ml_jobs
from boostkit.pipeline.train.ml_jobs import Labels
from boostkit.pipeline.train.network_examples import Examples, LabelledSpeech
from boostkit.pipeline.train.network_options import TrainingOptions
from boostkit.pipeline.train.soft_labels import soft_label_files, store_soft_labels

log = logging.getLogger(__name__)

_LEAST_AGREEMENT = 0.5  # a realignment that keeps the phone of fewer frames is not used
_MMI_SCALE, _MMI_SMOOTHING = 0.6, 0.2


class FurtherSpeech(NamedTuple):
    """More speech to learn, beside the training data."""

    data: Path
    ali: Path
    is_guessed: bool = False
    """Whether an ensemble has guessed the labels. They then have a ``weights.ark``."""

    @property
    def weights(self) -> str:
        """Name any table of weights."""
        return f"ark:{self.ali / 'weights.ark'}" * self.is_guessed

    @property
    def files(self) -> list[Path]:
        """The files that results depend on."""
        tables = [*job_files(self.ali, "ali"), *table_files(self.ali, "trans")]
        tables += soft_label_files(self.ali)
        return [*data_files(self.data), *tables, *table_inputs(self.weights)[0]]


def phone_state_outputs(ids: TransitionIds, lang: LangDir) -> Ints:
    """Give each pdf the output of its phone and state. A pdf of several takes the first."""
    states = np.full(ids.pdf.max() + 1, np.iinfo(np.int64).max)
    codes = lang.set_of_phones()[ids.phone] * (ids.pdf_class.max() + 1) + ids.pdf_class
    np.minimum.at(states, ids.pdf[1:], codes[1:])
    return np.unique(states, return_inverse=True)[1].astype(np.int32)


def realign(
    task: tuple[TranscriptSearch, Learner, Labels, FrameStore], shard: Shard
) -> tuple[int, int]:
    """Align with a network. An utterance that it cannot align keeps its alignment.

    Returns how many of the frames that count keep their phone, and how many count.
    """
    search, learner, labels, after = task
    before, weights = labels.read(shard)
    alignment = before.copy()
    for index, scores in enumerate(learner.score(shard)):
        if (found := search.alignment(shard.transcript(index), scores)) is not None:
            alignment[shard.rows(index)] = found
    after.write(shard, alignment)
    same = (labels.ids.phone[alignment] == labels.ids.phone[before])[weights > 0]
    return int(same.sum()), len(same)


class Progress(NamedTuple):
    """A checkpoint."""

    layout: list[str]
    epoch: int
    network: Network
    moments: basics.Moments
    alignments: str
    """The name of their folder."""


def _untrained(per_pdf: Moments, outputs: Ints, options: TrainingOptions, ali: Path) -> Network:
    if not per_pdf.counts.any():
        raise BoostkitError(f"no frame that {ali} aligns has a weight above zero.")
    mean, variance = Moments(per_pdf.table.sum(axis=0)).mean_and_variance(1e-10)
    shapes = options.shapes(len(mean), count := int(outputs.max()) + 1)
    return Network(
        basics.random_layers(shapes, np.random.default_rng(options.seed)),
        *(mean.astype(np.float32), (variance**-0.5).astype(np.float32), outputs),
        np.zeros(count, np.float32),
        *options.timing,
    )


def _earlier(directory: Path, source: ModelDir, dim: int) -> Network:
    system = ModelDir(directory)
    if not (system.has_tree_of(source.path) and len(system.network.mean) == dim):
        raise BoostkitError(
            f"the network in {directory} has other features, or another tree than {source.path}, "
            "so training cannot start from it. Use alignments of the model that it learnt from."
        )
    return system.network


def _mmi(
    examples: Examples,
    network: Network,
    ids: TransitionIds,
    lang: LangDir,
    options: TrainingOptions,
) -> Loss:
    phones = np.zeros(len(network.log_priors), np.int32)
    phones[network.outputs[ids.pdf[1:]]] = lang.set_of_phones()[ids.phone[1:]]
    given = examples.chain(options.step), network.log_priors, phones, options.mmi_boost
    return BoostedMmi(*given, _MMI_SCALE, _MMI_SMOOTHING)


def _read_further(
    one: FurtherSpeech, source: ModelDir, front_end: FrontEnd | None, folder: Path, jobs: Jobs
) -> LabelledSpeech:
    source.check_made(one.ali)
    dataset = Dataset(one.data, jobs)
    labels = Labels.of(dataset, ModelDir(one.ali), "", folder, front_end)
    if one.is_guessed:  # these weights need not have a mean of 1
        weights = store_vectors(dataset, one.weights, folder / "weights", "weights", 1)
        labels = labels._replace(weights=weights)
    soft = store_soft_labels(dataset, one.ali, folder)
    return LabelledSpeech(dataset, labels, one.is_guessed, soft)


def _train(
    dataset: Dataset,
    further: Sequence[LabelledSpeech],
    lang: LangDir,
    source: ModelDir,
    front_end: FrontEnd | None,
    options: TrainingOptions,
    stage: Stage,
    jobs: Jobs,
) -> Network:
    ids, scratch, shards = source.transitions.ids, stage.scratch, dataset.shards
    labels = Labels.of(dataset, source, options.frame_weights, scratch, front_end)
    report_skipped(stage, dataset.skipped, dataset.size)
    used = (np.count_nonzero(own.read(one)[1]) for data, own, *_ in further for one in data.shards)
    options = options.settled(sum(dataset.frames.values()) + int(sum(used)))
    search = TranscriptSearch.of(Lexicon.read(lang), source, options, options.scales)
    layout, progress = [shard.keys[0] for shard in shards], stage.load_checkpoint()
    if progress and progress.layout == layout:
        log.info("Going on after epoch %d.", progress.epoch)
    else:
        stage.drop_checkpoint()
        outputs = np.arange(source.tree.num_pdfs, dtype=np.int32)
        if options.outputs == "context-independent":
            outputs = phone_state_outputs(ids, lang)
        per_pdf = jobs.run(ml_jobs.accumulate_pdfs, labels, shards, stage, "statistics")
        feature_cache.clear()
        first = _untrained(per_pdf, outputs, options, source.path)
        if options.start_from:
            first = _earlier(options.start_from, source, len(first.mean))
        progress = Progress(layout, 0, first, [], "ali")

    _, done, network, moments, name = progress
    soft = store_soft_labels(dataset, source.path, scratch)
    labels, examples = labels._replace(alignments=FrameStore(scratch / name, "<i4")), None
    for epoch in range(done + 1, options.epochs + 1):
        if epoch in options.realign_epochs:
            store = FrameStore(scratch / f"ali.{epoch}", "<i4")
            task = search, NetworkLearner(network, labels.front_end), labels, store
            same, frames = jobs.run(realign, task, shards, stage, f"align.{epoch}")
            log.info("Realignment keeps the phone of %.1f%% of the frames.", 100 * same / frames)
            if same >= _LEAST_AGREEMENT * frames:
                labels, examples = labels._replace(alignments=store), None
            else:
                log.warning(
                    "the net has learned too little to align, so the alignments stay as they are. "
                    "Try more --epochs or --units."
                )
        if examples is None:
            speech = LabelledSpeech(dataset, labels, soft=soft), *further
            examples = Examples.write(scratch / "examples", speech, network)
            network = network._replace(log_priors=posteriors.log_shares(examples.counts + 1))
        random = np.random.default_rng([options.seed, epoch])
        learning = options.learning(network, moments, min(jobs.count, available_cores()))
        batches = options.batches(examples, network, epoch, random)
        has_mmi = options.has_mmi(epoch)
        loss = _mmi(examples, network, ids, lang, options) if has_mmi else cross_entropy
        with single_threaded_blas():  # training has threads of its own
            learnt = learning.learn(batches, int(random.integers(2**31)), loss)
        if not np.isfinite(learnt).all():
            raise BoostkitError(
                f"the network in {stage.directory} diverged. Lower --learning-rate."
            )
        network, moments = learning.state()
        network = network._replace(mmi_epochs=network.mmi_epochs + has_mmi)
        stage.save_checkpoint(
            Progress(layout, epoch, network, moments, labels.alignments.folder.name)
        )
        log.info(
            "Epoch %d of %d: cross-entropy %.3f, frame accuracy %.1f%%%s.",
            *(epoch, options.epochs, learnt.cross_entropy, 100 * learnt.accuracy),
            f", MMI loss {learnt.mmi:.3f}" * has_mmi,
        )
        reached(f"epoch {epoch}")
    return network


def train_network(
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    options: TrainingOptions,
    jobs: Jobs,
    front_end: FrontEnd | None = None,
    further: Sequence[FurtherSpeech] = (),
) -> None:
    """Write ``network.safetensors``, with ALI's tree and transitions.

    ALI gives the labels. The inputs are those of ``front_end``, or else those of ALI's model.
    """
    options.check_tools()
    source, lang_dir = ModelDir(ali), LangDir(lang)
    weight_files, token = table_inputs(options.frame_weights)
    inputs = [*data_files(data, lang), *source.files, *job_files(ali, "ali"), *weight_files]
    inputs += [*table_files(ali, "trans"), lang / "phones/sets.int", *soft_label_files(ali)]
    inputs += [options.start_from / NAME] if options.start_from else []
    inputs += [lang / name for name in forced_alignment.LANG_FILES]
    inputs += [path for one in further for path in one.files]
    with Stage(exp, "train", inputs, (portable(options), token), replaces=MODEL_FILES) as stage:
        if stage.done:
            return
        lang_dir.check_phones_match(ali)
        if not (front_end and source.is_network):  # of which only the labels are taken
            source.check_tree()
        dataset = Dataset(data, jobs, lang_dir if options.realignments else None)
        others = [
            _read_further(one, source, front_end, stage.scratch / f"further.{number}", jobs)
            for number, one in enumerate(further)
        ]
        network = _train(dataset, others, lang_dir, source, front_end, options, stage, jobs)
        source.copy_to(
            stage.output, ("tree", "phones.txt", *(() if front_end else FRONT_END_FILES))
        )
        if front_end:
            write_front_end(stage.output, front_end)
        write_object(stage.output / "final.mdl", source.transitions)
        write_network(stage.output, network)
