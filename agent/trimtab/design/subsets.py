"""The measurements whose best combination has the least average loss, by branch and bound."""

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Array, as_array
from trimtab.design.linear import matrix, sizes
from trimtab.errors import Finding, InputError


class _Search:
    """Each measurement adds information about inputs and disturbances, and never adds loss.

    So the loss of a branch with all its remaining candidates bounds that of any of its subsets.
    """

    def __init__(self, rows: Array, inputs: int) -> None:
        self._inputs, size = inputs, rows.shape[1]
        # The trace of prior on the inputs keeps a subset that cannot see them invertible.
        self._prior = np.diag(np.where(np.arange(size) < inputs, 1e-12, 1.0))
        each = rows[:, :, None] * rows[:, None]
        # The most missed come first, so that the bound rises quickly once they are passed over.
        self.order = np.argsort(-self._loss(each.sum(axis=0) - each))
        self._each = each[self.order]
        self._rest = np.cumsum(self._each[::-1], axis=0)[::-1]
        self.least = np.inf
        self.best: tuple[int, ...] = ()

    def _loss(self, information: Array) -> Array:
        values, vectors = np.linalg.eigh(information + self._prior)
        return as_array(
            ((vectors[..., : self._inputs, :] ** 2).sum(axis=-2) / np.maximum(values, 1e-13)).sum(
                axis=-1
            )
            / 2
        )

    def branch(self, chosen: tuple[int, ...], information: Array, left: int) -> None:
        first, count = chosen[-1] + 1 if chosen else 0, len(self._each)
        if left <= 2:
            ends = (
                np.column_stack(np.triu_indices(count - first, 1))
                if left == 2
                else np.arange(count - first)[:, None]
            )
            losses = self._loss(information + self._each[first + ends].sum(axis=1))
            if losses.min() < self.least:
                self.least, self.best = (
                    float(losses.min()),
                    (*chosen, *(first + ends[losses.argmin()])),
                )
            return
        bounds = self._loss(information + self._rest[first : count - left + 1])
        for k, bound in enumerate(bounds, first):
            if bound >= self.least:
                return
            self.branch((*chosen, k), information + self._each[k], left - 1)


def best_subset(
    size: int, Gy: ArrayLike, Juu: ArrayLike, F: ArrayLike, Wd: ArrayLike = 1, Wn: ArrayLike = 1
) -> tuple[tuple[int, ...], float]:
    """The row numbers of the best ``size`` measurements, and their average loss."""
    gain = matrix(Gy)
    count, inputs = gain.shape
    noise = np.broadcast_to(sizes(Wn), count)[:, None]
    if not inputs <= size <= count or not np.all(noise > 0):
        raise InputError(Finding(f"needs a size from {inputs} to {count}, and noise above zero"))
    whitened = np.linalg.solve(np.linalg.cholesky(matrix(Juu)), gain.T).T
    rows = np.hstack([whitened, matrix(F) * sizes(Wd)]) / noise
    search = _Search(rows, inputs)
    search.branch((), np.zeros((rows.shape[1],) * 2), size)
    return tuple(sorted(search.order[list(search.best)].tolist())), search.least
