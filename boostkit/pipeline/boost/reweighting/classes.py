"""AdaBoost.M2 with frames as examples and pdfs as classes, in its three forms.

Each round scores the frames once. Its posteriors, and the ensemble's summed ones, go to disk as
sparse tables without the classes that fall under a thousandth of a frame's best.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from boostkit.acoustic import posteriors
from boostkit.acoustic.posteriors import Classifier
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import score_pairs
from boostkit.arrays import Array, Doubles, Floats, Ints, owners
from boostkit.boosting import adaboost, mislabels
from boostkit.boosting.system_weights import shares
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.jobs import codec
from boostkit.pipeline.boost.aligned_data import CLASSES, AlignedData
from boostkit.pipeline.boost.reweighting.states import States, write_weights
from boostkit.pipeline.boost.rounds import BoostingWeights, Member, Run, Sample, Verdict
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.ml_jobs import Labels

_LOG_FLOOR = math.log(1e-3)
_ACCURACY_FRAMES = 20_000
_CONFUSION_FRAMES = 50  # per class


class _Round(NamedTuple):
    labels: Labels
    start: Doubles
    """By class: the first weight of each of its frames."""
    clusters: Ints | None
    restricted: bool
    number: int
    folder: Path

    def examples(self, shard: Shard) -> mislabels.LabelledFrames:
        alignment, given = self.labels.read(shard)
        pdfs = self.labels.ids.pdf[alignment]
        clusters = np.zeros(len(self.start), int) if self.clusters is None else self.clusters
        rivals = np.maximum(np.bincount(clusters) - 1, 1)[clusters]
        return mislabels.LabelledFrames(pdfs, given * self.start[pdfs], rivals[pdfs])

    def path(self, name: str, number: int, shard: Shard) -> Path:
        return self.folder / f"{name}.{number}" / f"{shard.number}.npz"

    def load(self, name: str, number: int, shard: Shard) -> sparse.csr_array:
        shape = int(shard.bounds[-1]), len(self.start)
        if not number:
            return sparse.csr_array(shape, dtype=np.float32)
        return sparse.csr_array(codec.load(self.path(name, number, shard)), shape)

    def save(self, name: str, shard: Shard, table: sparse.csr_array) -> None:
        parts = table.data.astype(np.float32, copy=False), table.indices, table.indptr
        codec.save(self.path(name, self.number, shard), parts)


def _likely(classifier: Classifier, features: Floats) -> sparse.csr_array:
    """Score all classes, a block of frames at a time, and keep the likely ones."""
    count = len(classifier.scorer.offsets) - 1
    parts = [sparse.csr_array((0, count), dtype=np.float32)]
    for rows in posteriors.blocks(len(features)):
        table = classifier.log_posteriors(features[rows])
        kept = np.flatnonzero(table >= table.max(axis=1, keepdims=True) + _LOG_FLOOR)
        places = np.divmod(kept.astype(np.int32), count)
        parts.append(sparse.csr_array((np.exp(table.ravel()[kept]), places), table.shape))
    return sparse.vstack(parts, format="csr")


def _among(classifier: Classifier, features: Floats, first: sparse.csr_array) -> sparse.csr_array:
    """Score only the classes that round 1 found likely."""
    rows, starts, classes = owners(first.indptr), first.indptr[:-1], first.indices.astype(np.int32)
    scores = score_pairs(classifier.scorer, features, rows, classes)
    scores = np.exp(scores - np.maximum.reduceat(scores, starts)[rows])
    scores /= np.add.reduceat(scores, starts)[rows]
    return sparse.csr_array((scores, first.indices, first.indptr), first.shape)


def _by_cluster(
    classifier: Classifier, features: Floats, labels: Ints, clusters: Ints
) -> sparse.csr_array:
    """Score each frame against the classes in its label's cluster."""
    parts = []
    for cluster in np.unique(clusters[labels]):
        rows, classes = (np.flatnonzero(of == cluster) for of in (clusters[labels], clusters))
        own = _likely(classifier.among(classes), features[rows]).tocoo()
        parts.append((own.data, rows[own.row], classes[own.col]))
    values, *places = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, tuple(places)), (len(labels), len(clusters)))


def classify(task: tuple[_Round, Classifier], shard: Shard) -> tuple[float, float]:
    """Store a learner's posteriors, and return its summed pseudo-loss and the summed weight."""
    work, classifier = task
    features, examples = feature_cache.features(shard, work.labels.front_end), work.examples(shard)
    if work.clusters is not None:
        found = _by_cluster(classifier, features, examples.labels, work.clusters)
    elif work.restricted and work.number > 1:
        found = _among(classifier, features, work.load("learner", 1, shard))
    else:
        found = _likely(classifier, features)
    work.save("learner", shard, found)
    return mislabels.pseudo_loss(examples, work.load("ensemble", work.number - 1, shard), found)


def reweigh(task: tuple[_Round, float, FrameStore], shard: Shard) -> Doubles:
    """Add the learner to the ensemble, and store the next weights. Return their entropy terms."""
    work, alpha, store = task
    ensemble = work.load("ensemble", work.number - 1, shard)
    ensemble += np.float32(alpha) * work.load("learner", work.number, shard)
    work.save("ensemble", shard, ensemble)
    examples = work.examples(shard)
    plain = examples._replace(start=work.start[examples.labels])  # training applies given weights
    weights = mislabels.frame_weights(plain, ensemble)
    store.write(shard, weights)
    return mislabels.entropy_terms(weights * work.labels.read(shard)[1])


def _sample(labels: Labels, stride: int, shard: Shard) -> tuple[Floats, Ints]:
    """Pick every so many frames of each utterance, the same ones however the data is cut."""
    alignment = labels.alignments.read(shard)
    lengths = np.diff(shard.bounds)
    within = np.arange(shard.bounds[-1]) - np.repeat(shard.bounds[:-1] - lengths // 2, lengths)
    chosen = (within % stride == 0) & (alignment > 0)
    return feature_cache.features(shard, labels.front_end)[chosen], labels.ids.pdf[
        alignment[chosen]
    ]


def confuse(task: tuple[Labels, Classifier, int], shard: Shard) -> tuple[Floats, Array]:
    """Sum the posteriors of a sample of frames by their labels, and count the labels."""
    features, pdfs = _sample(task[0], task[2], shard)
    found = _likely(task[1], features)
    shape = found.shape[1], len(pdfs)
    of_label = sparse.csr_array((np.ones(len(pdfs), "f4"), (pdfs, np.arange(len(pdfs)))), shape)
    return (of_label @ found).toarray(), np.bincount(pdfs, minlength=shape[0])


def count_right(
    task: tuple[Labels, list[Classifier], Doubles, Ints | None, int], shard: Shard
) -> tuple[int, int]:
    """Count the sampled frames that the ensemble, as the decoder uses it, gets right, and all."""
    labels, classifiers, weights, clusters, stride = task
    (features, pdfs), right = _sample(labels, stride, shard), 0
    for rows in posteriors.blocks(len(pdfs)):
        alone = (classifier.log_posteriors(features[rows]) for classifier in classifiers)
        tables = posteriors.within_clusters(alone, clusters)
        guesses = posteriors.merged(tables, weights, linear=True).argmax(axis=1)
        right += int((guesses == pdfs[rows]).sum())
    return right, len(pdfs)


def _classifier(model: ModelDir, counts: Doubles) -> Classifier:
    mixtures = model.model.mixtures
    return Classifier.of(Scorer.of(mixtures), mixtures.dim, posteriors.log_shares(counts))


def _stride(data: AlignedData, frames: int) -> int:
    return max(sum(data.dataset.frames.values()) // frames, 1)


class Classes(States):
    """The method's ``form`` is plain, ``restricted`` or ``hierarchical``."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._counts: list[Doubles] = []
        """By learner: the weight of each class in its training set."""

    def _start(self, data: AlignedData) -> Doubles:
        counts = data.counts()
        balanced = counts.mean() / np.where(counts > 0, counts, counts.mean())
        return balanced if self.options.equal_priors else np.ones(len(counts))

    def _write_clusters(self, data: AlignedData, counts: Doubles) -> None:
        stride = _stride(data, _CONFUSION_FRAMES * len(counts))
        task = data.labels, _classifier(data.base, counts), stride
        sums, frames = data.run(confuse, task, "confuse")
        # Rounding hides the order of summation, which would break ties.
        confusion = (sums / np.maximum(frames, 1)[:, None]).round(5)
        clusters = mislabels.cluster_by_confusion(confusion, self.options.clusters)
        write_object(data.stage.output / "clusters", clusters)

    def sample(self, number: int, members: Sequence[Member]) -> Sample:
        """Before round 1, weigh the classes, and cluster them if need be."""
        sample, out = super().sample(number, members), self.run.exp / CLASSES
        if members:
            return sample
        with self.stage(out, []) as stage:
            if not stage.done:
                data = self.aligned(stage)
                start, weights = self._start(data), data.store("weights", 1)
                for shard in data.dataset.shards:
                    weights.write(shard, start[data.labels.ids.pdf[data.labels.read(shard)[0]]])
                write_weights(data, weights)
                if self.run.method.form == "hierarchical":
                    self._write_clusters(data, data.counts() * start)
        return sample._replace(boosting=BoostingWeights(f"ark:{out}/weights.ark"))

    def update(self, data: AlignedData, models: list[ModelDir], alphas: list[float]) -> Verdict:
        """Find the learner's pseudo-loss, and store the next weights."""
        number, start, form = len(models), self._start(data), self.run.method.form
        own = data.counts(data.store("weights", number)) if alphas else data.counts() * start
        self._counts.append(own)
        classifiers, clusters = list(map(_classifier, models, self._counts)), None
        if form == "hierarchical":
            clusters = read_object(self.run.exp / CLASSES / "clusters", "int-vector")
        work = _Round(data.labels, start, clusters, form == "restricted", number, data.folder)
        loss, total = data.run(classify, (work, classifiers[-1]), f"classify.{number}")
        error = loss / total
        alphas = [*alphas, adaboost.learner_weight(error)]
        task = work, alphas[-1], data.store("weights", number + 1)
        terms = data.run(reweigh, task, f"reweigh.{number}")

        votes = np.array(shares(alphas))
        voters = classifiers[: np.count_nonzero(votes)], votes[votes > 0], clusters
        sample = data.labels, *voters, _stride(data, _ACCURACY_FRAMES)
        right, count = data.run(count_right, sample, f"accuracy.{number}")
        figures = {
            "pseudo_loss": error,
            "beta": error / max(1 - error, 1e-30),
            "frame_accuracy": right / max(count, 1),
            "effective_examples": round(mislabels.effective_examples(terms)),
        }
        return Verdict(alphas, figures, adaboost.reason_to_stop(error))
