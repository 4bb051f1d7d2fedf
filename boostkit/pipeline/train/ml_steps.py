"""The steps that all maximum-likelihood training is made of."""

import dataclasses
import logging
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import ml, transforms, tying
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.tree_building import Chance, build_tree, monophone_tree
from boostkit.acoustic.tree_stats import Context, find_questions
from boostkit.arrays import Doubles, Floats, offsets_of
from boostkit.errors import BoostkitError
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.model import Mixtures, Model
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.kaldi.tree import Tree
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import limit_skipped, report_skipped
from boostkit.jobs.stage import Stage
from boostkit.pipeline.decode import adaptation, forced_alignment
from boostkit.pipeline.decode.forced_alignment import Aligner, Lexicon
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.feature_settings import is_cepstral
from boostkit.pipeline.store.frame_store import FrameStore, store_alignments, store_weights
from boostkit.pipeline.store.job_output import join_parts, write_transforms
from boostkit.pipeline.store.likelihood_scale import write_scale
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.store.model_files import output_dim, write_front_end
from boostkit.pipeline.train import ml_jobs
from boostkit.pipeline.train.ml_jobs import Labels
from boostkit.pipeline.train.ml_options import MlOptions, TreeOptions
from boostkit.pipeline.train.scale_fitting import fit_scale

log = logging.getLogger(__name__)

_CHECKPOINT_SECONDS = 10.0


class State(NamedTuple):
    """All that training has learnt so far: a checkpoint."""

    front_end: FrontEnd
    model: Model
    tree: Tree
    alignments: FrameStore
    unaligned: dict[str, str]
    iteration: int = 1
    occupancies: Doubles | None = None
    full_lda: Floats | None = None


class MlTrainer:
    """Start with ``start_flat`` or ``start_from`` unless ``resumed``, iterate, then ``finish``."""

    state: State

    def __init__(
        self, dataset: Dataset, lang: LangDir, options: MlOptions, stage: Stage, jobs: Jobs
    ) -> None:
        self.dataset, self.lang, self.options, self.stage, self.jobs = (
            dataset,
            lang,
            options,
            stage,
            jobs,
        )
        limit_skipped(stage, dataset.skipped, dataset.size)
        self._weights = store_weights(dataset, options.frame_weights, stage.scratch / "weights")
        self._lexicon = Lexicon.read(lang)
        self._layout = [shard.keys[0] for shard in dataset.shards]
        layout, state = stage.load_checkpoint() or (None, None)
        self.resumed = layout == self._layout
        if self.resumed and state:
            folder = stage.scratch / state.alignments.folder.name  # the directory may have moved
            self.state = state._replace(alignments=state.alignments._replace(folder=folder))
            log.info("Going on from iteration %d.", state.iteration)
        else:
            stage.drop_checkpoint()

    def _labels(self, *, silence: bool = True) -> Labels:
        state, ignored = self.state, [] if silence else self.lang.phones("silence")
        return Labels(
            state.front_end, state.model.transitions.ids, state.alignments, self._weights, ignored
        )

    def _store(self, name: object) -> FrameStore:
        return FrameStore(self.stage.scratch / f"ali.{name}", "<i4")

    def _check_sets(self, name: str, sets: list[list[int]]) -> None:
        if sorted(phone for group in sets for phone in group) != list(
            self.lang.topology.by_phone()
        ):
            raise BoostkitError(
                f"{self.lang.path}/phones/{name}.int must list each phone of "
                f"{self.lang.path / 'topo'} exactly once. Run prepare_lang again."
            )

    def _note_failures(self, store: FrameStore, unaligned: dict[str, str]) -> None:
        self.state = self.state._replace(alignments=store, unaligned=unaligned)
        if len(unaligned) == len(self.dataset.frames):
            report_skipped(self.stage, unaligned, self.dataset.size)

    def start_flat(self, front_end: FrontEnd, *, quiet_is_silence: bool = False) -> None:
        """Make monophones from evenly spread alignments."""
        self._check_sets("sets", sets := self.lang.phone_sets("sets"))
        tree = monophone_tree(sets, self.lang.topology)
        ones = np.ones((tree.num_pdfs, output_dim(front_end, self.dataset, "the options")))
        flat = Mixtures.from_moments(offsets_of(ones[:, 0]), ones[:, 0], ones, ones)
        model, store = (
            Model(tying.initial_transitions(tree, self.lang.topology), flat),
            self._store(0),
        )
        self.state = State(front_end, model, tree, store, {})
        task = (
            Aligner.of(self._lexicon, tree, model, front_end, self.options),
            store,
            self.options.seed,
            quiet_is_silence,
        )
        shards = self.dataset.shards
        self._note_failures(
            store,
            self.jobs.run(
                forced_alignment.align_shard_equally, task, shards, self.stage, "align.0"
            ),
        )
        per_pdf = self.jobs.run(
            ml_jobs.accumulate_pdfs, self._labels(), shards, self.stage, "acc.0"
        )
        model = Model(model.transitions, ml.single_gaussians(per_pdf).stored())
        self.state = self.state._replace(model=model, occupancies=per_pdf.counts)

    def start_from(self, source: ModelDir, front_end: FrontEnd) -> None:
        """Take over an alignment directory. ``grow_tree`` must follow before the iterations."""
        self.lang.check_phones_match(source.path)
        theirs, ours = source.model.transitions.topology.by_phone(), self.lang.topology.by_phone()
        shapes = [
            {
                phone: [(*s[:2], [to for to, _ in s.transitions]) for s in hmm]
                for phone, hmm in hmms.items()
            }
            for hmms in (theirs, ours)
        ]
        if shapes[0] != shapes[1]:
            raise BoostkitError(
                f"{self.lang.path / 'topo'} has other HMMs than {source.model_path}. Use the lang "
                "directory that the alignments were made with, or start again from train_mono."
            )
        output_dim(front_end, self.dataset, "the options")
        before = dict(self.dataset.skipped)
        store = store_alignments(self.dataset, source.path, source, self._store("given").folder)
        limit_skipped(self.stage, self.dataset.skipped, self.dataset.size)
        unaligned = {key: why for key, why in self.dataset.skipped.items() if key not in before}
        self.dataset.skipped = before  # realignment may yet bring the others in
        self.state = State(front_end, source.model, source.tree, store, unaligned)

    def estimate_lda(self, dim: int) -> None:
        """Project spliced frames onto the ``dim`` directions that best separate the pdfs."""
        splice = self.state.front_end.splice
        spliced = self.dataset.dim * (splice.left_context + 1 + splice.right_context)
        if dim > spliced:
            raise BoostkitError(f"--dim {dim} is more than the {spliced} spliced dimensions.")
        labels = self._labels(silence=False)
        stats = self.jobs.run(
            ml_jobs.accumulate_lda, labels, self.dataset.shards, self.stage, "lda"
        )
        full = transforms.estimate_lda(stats).astype(np.float32)
        front_end = dataclasses.replace(self.state.front_end, matrix=full[:dim])
        self.state = self.state._replace(front_end=front_end, full_lda=full)

    def grow_tree(self, leaves: int, options: TreeOptions) -> None:
        """Build a tree, start each leaf with one Gaussian, and convert the alignments."""
        lang, old, shards = self.lang, self.state, self.dataset.shards
        roots, sets = lang.roots(), lang.phone_sets("sets")
        self._check_sets("roots", [root.phones for root in roots])
        self._check_sets("sets", sets)
        central = options.context.central_position
        context = Context(options.context.context_width, central, lang.phones("context_indep"))
        stats = self.jobs.run(
            ml_jobs.accumulate_tree, (self._labels(), context), shards, self.stage, "tree"
        )
        if not len(stats.events):
            raise BoostkitError("no aligned frame has a weight above zero.")
        known = lang.topology.by_phone()
        extra = [
            [phone for phone in row if phone in known] for row in lang.phone_sets("extra_questions")
        ]
        questions = find_questions(stats, central, sets) + [row for row in extra if row]
        tree, per_pdf = build_tree(
            *(stats, roots, questions, lang.topology),
            central=central,
            leaves=leaves,
            cluster_thresh=options.cluster_thresh,
            chance=Chance(options.question_share, options.seed),
        )
        log.info("The tree has %d leaves.", tree.num_pdfs)
        model = Model(
            tying.initial_transitions(tree, lang.topology), ml.single_gaussians(per_pdf).stored()
        )
        task = old.alignments, old.model.transitions, model.transitions, tree, self._store(0)
        self.jobs.run(ml_jobs.convert, task, shards, self.stage, "convert")
        self.state = old._replace(
            model=model, tree=tree, alignments=self._store(0), occupancies=per_pdf.counts
        )

    def iterations(self) -> Iterator[int]:
        """Yield the iterations that are left, saving a checkpoint now and then."""
        saved = time.monotonic()
        for iteration in range(self.state.iteration, self.options.num_iters):
            yield iteration
            self.state = self.state._replace(iteration=iteration + 1)
            if time.monotonic() - saved > _CHECKPOINT_SECONDS:
                self.stage.save_checkpoint((self._layout, self.state))
                for folder in set(self.stage.scratch.glob("ali.*")) - {
                    self.state.alignments.folder
                }:
                    FrameStore(folder, "<i4").remove()
                saved = time.monotonic()

    def _scale(self) -> float:
        """Fit the factor on the model's log-likelihoods. On cepstra, Kaldi's scales stand."""
        if is_cepstral(self.dataset.path):
            return 1.0
        labels, mixtures = self._labels(silence=False), self.state.model.mixtures
        return fit_scale(labels, mixtures, self.dataset, self.stage, self.jobs)

    def realign(self, beam: float) -> None:
        """Align the transcripts with the current model."""
        state, options = self.state, dataclasses.replace(self.options, beam=beam)
        model = state.tree, state.model, state.front_end
        aligner = Aligner.of(self._lexicon, *model, options, self._scale())
        task = aligner, self._store(state.iteration)
        name = f"align.{state.iteration}"
        self._note_failures(
            task[1],
            self.jobs.run(
                forced_alignment.align_shard, task, self.dataset.shards, self.stage, name
            ),
        )

    def estimate_mllt(self) -> None:
        """Rotate the features and the means."""
        state, mixtures = self.state, self.state.model.mixtures
        task = self._labels(silence=False), Scorer.of(mixtures)
        stats = self.jobs.run(
            ml_jobs.accumulate_mllt,
            task,
            self.dataset.shards,
            self.stage,
            f"mllt.{state.iteration}",
        )
        rotation = transforms.estimate_mllt(mixtures, *stats)
        rotated = Mixtures.from_moments(
            mixtures.offsets, mixtures.weights, mixtures.means @ rotation.T, mixtures.variances
        )
        assert state.front_end.matrix is not None
        matrix = (rotation @ state.front_end.matrix).astype(np.float32)
        self.state = state._replace(
            model=Model(state.model.transitions, rotated),
            front_end=dataclasses.replace(state.front_end, matrix=matrix),
        )

    def estimate_fmllr(self, silence_weight: float) -> None:
        """Fit each speaker's features to the current model."""
        state = self.state
        task = adaptation.Adapter.of(
            state.model, state.model, state.front_end, self.lang, silence_weight
        )
        task = task._replace(alignments=state.alignments, weights=self._weights)
        self.state = state._replace(
            front_end=adaptation.estimate(task, self.dataset, self.stage, self.jobs)
        )

    def _accumulate(self, name: str, *, unadapted: bool = False) -> ml_jobs.MlStats:
        task = self._labels(), Scorer.of(self.state.model.mixtures), unadapted
        return self.jobs.run(ml_jobs.accumulate, task, self.dataset.shards, self.stage, name)

    def update(self, first: int, total: int) -> None:
        """Re-estimate the model, and grow it on its way from ``first`` Gaussians to ``total``."""
        state, options = self.state, self.options
        stats = self._accumulate(f"acc.{state.iteration}")
        # Exact counts: sums of posteriors would let rounding, and so --nj, break ties in splitting.
        pdf_of, pdfs = state.model.transitions.ids.pdf, state.tree.num_pdfs
        occupancies = np.bincount(pdf_of, stats.transition_counts, pdfs).astype(np.float64)
        steps = min(state.iteration - 1, options.max_iter_inc)
        size = first + (total - first) // options.max_iter_inc * steps
        gaussians = ml.split(
            ml.update(state.model.mixtures, stats.moments),
            ml.split_targets(occupancies, size, options.power),
            np.random.default_rng([options.seed, state.iteration]),
        )
        transitions = tying.update_transitions(state.model.transitions, stats.transition_counts)
        self.state = state._replace(
            model=Model(transitions, gaussians.stored()), occupancies=occupancies
        )
        likelihood = stats.log_likelihood / max(occupancies.sum(), 1e-30)
        log.log(
            logging.INFO if state.iteration % 10 == 0 else logging.DEBUG,
            "Iteration %d of %d: log-likelihood %.3f per frame, %d Gaussians.",
            *(state.iteration, options.num_iters - 1, likelihood, len(gaussians.pdf)),
        )

    def finish(self) -> None:
        """Write a Kaldi model directory, with the latest alignments."""
        state, stage, output = self.state, self.stage, self.stage.output
        report_skipped(stage, self.dataset.skipped | state.unaligned, self.dataset.size)
        if state.front_end.adaptation is not None:
            moments = self._accumulate("acc_alimdl", unadapted=True).moments
            mixtures = ml.update(state.model.mixtures, moments, remove=False).stored()
            write_object(output / "final.alimdl", Model(state.model.transitions, mixtures))
            write_transforms(state.front_end.adaptation, self.dataset, output)
        if not is_cepstral(self.dataset.path):
            write_scale(output, scale := self._scale())
            log.info("The fitted likelihood scale is %g.", scale)
        feature_cache.clear()
        task = state.alignments, stage.scratch
        self.jobs.run(forced_alignment.export_shard, task, self.dataset.shards, stage, "export")
        join_parts(stage.scratch, self.dataset, output, "ali")
        write_front_end(output, state.front_end)
        if state.full_lda is not None:
            write_object(output / "full.mat", state.full_lda)
        ModelDir(self.lang.path).copy_to(output, ("phones.txt",))
        write_object(output / "final.occs", np.asarray(state.occupancies, np.float32))
        write_object(output / "tree", state.tree)
        write_object(output / "final.mdl", state.model)
        sizes = state.tree.num_pdfs, len(state.model.mixtures.weights)
        log.info("%s has %d pdfs and %d Gaussians.", stage.directory, *sizes)
