"""Likelihood-based clustering of Gaussian statistics, for tree questions and leaves."""

from collections.abc import Iterator

import numpy as np

from boostkit.acoustic.ml import FIRST_VARIANCE_FLOOR
from boostkit.arrays import Doubles
from boostkit.jit import vector_kernel


@vector_kernel
def pooled_likelihood(row: Doubles) -> float:
    """Return the log-likelihood, up to a constant per frame, of data under its own Gaussian.

    ``row`` is one row of ``Moments.table``.
    """
    dim = len(row) // 2
    count = row[2 * dim]
    if count <= 0:
        return 0.0
    squares = row[dim:]
    fit = logs = 0.0
    for start in range(0, dim, 16):
        product = 1.0  # of few enough variances to stay in range; it saves most logarithms
        for d in range(np.uint64(start), np.uint64(min(start + 16, dim))):
            variance = squares[d] / count - (row[d] / count) ** 2
            floored = max(variance, FIRST_VARIANCE_FLOOR)
            fit += variance / floored
            product *= floored
        logs += np.log(product)
    return -0.5 * count * (fit + logs)


@vector_kernel
def _merge_losses(table: Doubles, index: int, losses: Doubles) -> None:
    both, alone = np.empty(table.shape[1]), pooled_likelihood(table[index])
    for other in range(len(table)):
        for d in range(len(both)):
            both[d] = table[index, d] + table[other, d]
        losses[other] = alone + pooled_likelihood(table[other]) - pooled_likelihood(both)


def agglomerate(table: Doubles) -> Iterator[tuple[float, int, int]]:
    """Merge the closest pair of rows until one is left, yielding (loss, kept row, merged row)."""
    table = np.array(table, order="C")
    losses, gone = np.empty((len(table), len(table))), np.zeros(len(table), bool)
    for index in range(len(table)):
        _merge_losses(table, index, losses[index])
    np.fill_diagonal(losses, np.inf)
    for _ in range(len(table) - 1):
        kept, merged = sorted(divmod(int(losses.argmin()), len(table)))
        yield float(losses[kept, merged]), kept, merged
        table[kept] += table[merged]
        gone[merged] = True
        _merge_losses(table, kept, losses[kept])
        losses[kept, gone] = losses[kept, kept] = np.inf
        losses[:, kept] = losses[kept]
        losses[merged] = losses[:, merged] = np.inf
