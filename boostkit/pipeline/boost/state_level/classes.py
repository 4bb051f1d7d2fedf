"""AdaBoost.M2 with frames as examples and pdfs as classes, in its three forms.

Each round scores the frames once. Its posteriors, and the ensemble's summed ones, go to disk as
sparse tables without the classes that fall under a thousandth of a frame's best.
"""

import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from boostkit.acoustic import posteriors
from boostkit.acoustic.posteriors import Classifier
from boostkit.acoustic.scoring import Scorer, score_pairs
from boostkit.arrays import Array, Doubles, Floats, Ints, owners
from boostkit.boosting import adaboost, mislabels
from boostkit.boosting.system_weights import shares
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.jobs import codec
from boostkit.options import Options, option
from boostkit.pipeline.boost.state_level.experts import Expert, Verdict, Workshop, sampled_frames
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.train.ml_jobs import Labels

_LOG_FLOOR = math.log(1e-3)
_ACCURACY_FRAMES = 20_000
_CONFUSION_FRAMES = 50  # per class


@dataclasses.dataclass(frozen=True)
class ClassOptions(Options):
    """The settings of AdaBoost.M2."""

    equal_priors: bool = option(False, "m2: start with the same total weight on every class")
    clusters: int = option(15, "m2-hierarchical: number of clusters of classes", least=1)


class _Round(NamedTuple):
    labels: Labels
    start: Doubles
    """By class: the first weight of each of its frames."""
    clusters: Ints | None
    restricted: bool
    number: int
    folder: Path

    def examples(self, shard: Shard) -> mislabels.Examples:
        alignment, given = self.labels.read(shard)
        pdfs = self.labels.ids.pdf[alignment]
        clusters = np.zeros(len(self.start), int) if self.clusters is None else self.clusters
        rivals = np.maximum(np.bincount(clusters) - 1, 1)[clusters]
        return mislabels.Examples(pdfs, given * self.start[pdfs], rivals[pdfs])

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
    alignment = labels.alignments.read(shard)
    chosen = sampled_frames(shard, stride) & (alignment > 0)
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


def _classifier(expert: Expert) -> Classifier:
    mixtures, log_priors = expert.mixtures, posteriors.log_shares(expert.counts)
    return Classifier.of(Scorer.of(mixtures), mixtures.dim, log_priors)


@dataclasses.dataclass(frozen=True)
class ClassMethod:
    """``form`` is ``m2``, ``m2-restricted`` or ``m2-hierarchical``."""

    shop: Workshop
    options: ClassOptions
    form: str
    kind: str = "classifiers"
    viterbi: bool = False

    def _stride(self, frames: int) -> int:
        return max(sum(self.shop.dataset.frames.values()) // frames, 1)

    def _start(self) -> Doubles:
        counts = self.shop.counts()
        balanced = counts.mean() / np.where(counts > 0, counts, counts.mean())
        return balanced if self.options.equal_priors else np.ones(len(counts))

    @property
    def clusters(self) -> Ints | None:
        """The cluster of each class, if there are clusters."""
        path = self.shop.stage.scratch / "clusters"
        return read_object(path, "int-vector") if self.form == "m2-hierarchical" else None

    def first(self) -> Expert:
        """Return the base model, and cluster its classes if need be."""
        shop = self.shop
        expert = Expert(shop.base.model.mixtures, shop.counts() * self._start())
        if self.form == "m2-hierarchical":
            stride = self._stride(_CONFUSION_FRAMES * len(expert.counts))
            sums, counts = shop.run(confuse, (shop.labels, _classifier(expert), stride), "confuse")
            # Rounding hides the order of summation, which would break ties.
            confusion = (sums / np.maximum(counts, 1)[:, None]).round(5)
            clusters = mislabels.cluster_by_confusion(confusion, self.options.clusters)
            write_object(shop.stage.scratch / "clusters", clusters)
        return expert

    def judge(self, experts: list[Expert], alphas: list[float]) -> Verdict:
        """Find the learner's pseudo-loss, and store the next weights."""
        shop, number, classifiers = self.shop, len(experts), list(map(_classifier, experts))
        restricted, folder = self.form == "m2-restricted", shop.stage.scratch
        work = _Round(shop.labels, self._start(), self.clusters, restricted, number, folder)
        loss, total = shop.run(classify, (work, classifiers[-1]), f"classify.{number}")
        error = loss / total
        alpha = adaboost.learner_weight(error)
        task = work, alpha, shop.store("weights", number + 1)
        terms = shop.run(reweigh, task, f"reweigh.{number}")
        votes = np.array(shares([*alphas, alpha]))
        voters = classifiers[: np.count_nonzero(votes)], votes[votes > 0], work.clusters
        sample = shop.labels, *voters, self._stride(_ACCURACY_FRAMES)
        right, count = shop.run(count_right, sample, f"accuracy.{number}")
        figures = {
            "pseudo_loss": error,
            "beta": error / max(1 - error, 1e-30),
            "frame_accuracy": right / max(count, 1),
            "effective_examples": round(mislabels.effective_examples(terms)),
        }
        return Verdict(alpha, figures, adaboost.reason_to_stop(error))
