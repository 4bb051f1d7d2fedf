"""AdaBoost.M2 over frames and their wrong labels (Zweig and Padmanabhan).

The weight of frame i with the wrong label y is ``exp(-(H(i, c) - H(i, y)) / 2)`` up to a constant,
where c is the right label and ``H = sum(alpha * h)``. It is never stored. Posteriors are sparse,
and all the labels that H lacks have one weight, so sums over labels visit only the others.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from boostkit.arrays import Array, Doubles, Ints, owners


class LabelledFrames(NamedTuple):
    """Frames to classify."""

    labels: Ints
    start: Doubles
    """Each frame's weight before the first round."""
    rivals: Array
    """The number of wrong labels that each frame is judged against, at least 1."""


def _right_and_rest(table: sparse.csr_array, labels: Ints) -> tuple[Doubles, Doubles]:
    rows, count = owners(table.indptr), len(labels)
    is_right = table.indices == labels[rows]
    right, rest = (np.bincount(rows, table.data * side, count) for side in (is_right, ~is_right))
    return right.astype(np.float64), rest.astype(np.float64)


def _excess(ensemble: sparse.csr_array) -> sparse.csr_array:
    return (ensemble.astype(np.float64) / 2).expm1()


def frame_weights(examples: LabelledFrames, ensemble: sparse.csr_array) -> Doubles:
    """Sum each frame's weights over its wrong labels.

    >>> examples = LabelledFrames(np.array([0, 0]), np.ones(2), np.array([2, 2]))
    >>> votes = sparse.csr_array(2 * np.log([[2.0, 1.0, 1.0], [1.0, 3.0, 1.0]]))
    >>> frame_weights(examples, votes).round(6).tolist()
    [0.5, 2.0]
    """
    right, rest = _right_and_rest(_excess(ensemble), examples.labels)
    return np.asarray(examples.start / (1 + right) * (1 + rest / examples.rivals))


def pseudo_loss(
    examples: LabelledFrames, ensemble: sparse.csr_array, posteriors: sparse.csr_array
) -> tuple[float, float]:
    """Return a new learner's summed pseudo-loss, and the summed weight to divide it by."""
    excess, weights = _excess(ensemble), frame_weights(examples, ensemble)
    right, rest = _right_and_rest(posteriors, examples.labels)
    rest += _right_and_rest(sparse.csr_array(excess * posteriors), examples.labels)[1]
    plain = examples.start / (1 + _right_and_rest(excess, examples.labels)[0]) / examples.rivals
    return float(weights @ (1 - right) + plain @ rest) / 2, float(weights.sum())


def entropy_terms(weights: Doubles) -> Doubles:
    """Return the sums of w and of ``w * log(w)``, which add up over shards."""
    positive = weights[weights > 0]
    return np.array([positive.sum(), positive @ np.log(positive)])


def effective_examples(terms: Doubles) -> float:
    """Return 2 to the entropy of the weights, in bits.

    >>> round(effective_examples(entropy_terms(np.array([3.0, 3.0, 0.0]))), 6)
    2.0
    """
    return float(terms[0] * np.exp(-terms[1] / terms[0]))


def cluster_by_confusion(confusion: Array, count: int) -> Ints:
    """Merge the smallest cluster with the one it is most confused with, until ``count`` are left.

    Merging the closest pair instead would leave a few lone classes and one cluster of all others,
    which saves no work. Confusion is the mean over pairs of classes, and ties go to the smaller.

    >>> confusion = np.array([[0.6, 0.0, 0.4], [0.1, 0.9, 0.0], [0.3, 0.0, 0.7]])
    >>> cluster_by_confusion(confusion, 2).tolist()
    [0, 1, 0]
    """
    sums = np.array(confusion + confusion.T, np.float64)
    sizes, clusters = np.ones(len(sums)), np.arange(len(sums))
    for _ in range(len(sums) - count):
        smallest = int(sizes.argmin())
        size, sizes[smallest] = sizes[smallest], np.inf  # an infinite size marks what is merged
        closest = np.lexsort((sizes, -sums[smallest] / sizes))[0]
        sums[closest] += sums[smallest]
        sums[:, closest] += sums[:, smallest]
        sizes[closest] += size
        clusters[clusters == smallest] = closest
    firsts, clusters = np.unique(clusters, return_index=True, return_inverse=True)[1:]
    return np.asarray(firsts.argsort().argsort()[clusters], np.int32)
