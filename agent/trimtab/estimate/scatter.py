"""The noise of signals that may be moving, learned as they come."""

import math

import numpy as np

from trimtab.arrays import Array, as_array

LEAST_SPREAD = 2.0
"""No spread is taken to be below this many standard deviations of the noise and the wander."""

# The median size of a second difference of white noise, in its standard deviations.
_MEDIAN_BEND = 0.6745 * 6**0.5
_FEWEST, _ENOUGH, _MOST = 6, 20, 512
# Autocorrelation is read from how much smaller the second differences of neighbours are than those
# of samples further apart. White noise shows a little by chance, and more than these is a drift.
_CORRELATIONS = np.linspace(0, 0.8, 17)
_BY_CHANCE, _MEMORY = 0.15, 10


class Scatter:
    """Medians of second differences, which neither a ramp nor a few steps can inflate.

    ``declared`` serves until there are enough samples. Where that is NaN, the noise is infinite.
    """

    def __init__(self, declared: Array, per_window: float) -> None:
        self._declared = np.nan_to_num(declared)
        length = int(np.clip(4 * per_window, 2 * _ENOUGH, _MOST))
        self._rows = np.full((length, len(declared)), np.nan)
        self._stride, self._count = int(np.clip(per_window / 8, 3, length / 8)), 0
        self._ratio, self._updates = np.ones(len(declared)), 0
        self.sigma = np.where(np.isnan(declared), np.inf, declared)
        """The standard deviation of one sample."""
        self.white = self.sigma
        """The same, if it were not correlated."""
        self.sustained = self.sigma
        """What that must be taken for in a mean, which correlated noise lets shrink more slowly."""

    def add(self, values: Array) -> None:
        length = len(self._rows)
        self._rows[self._count % length] = values
        self._count += 1
        if self._count % (_FEWEST if self._count < length / 2 else length // 4):
            return
        rows = np.roll(self._rows, -self._count, axis=0)
        (near, count), (apart, enough) = _sigma(rows, 1), _sigma(rows, self._stride)
        near = np.where(count < _ENOUGH, np.maximum(1.5 * near, self._declared), near)
        self._updates = min(self._updates + 1, _MEMORY)
        ratio = np.where((enough < _ENOUGH) | (apart == 0), self._ratio, near / (apart + 1e-300))
        self._ratio = self._ratio + (np.minimum(ratio, 2) - self._ratio) / max(self._updates / 2, 2)
        expected = _bends(_CORRELATIONS) / _bends(_CORRELATIONS**self._stride)
        rho = np.interp(-self._ratio, -expected, _CORRELATIONS)
        rho = np.where(rho > _BY_CHANCE, rho, 0.0)
        self.white = np.where(count >= _FEWEST - 2, near, self.white)
        self.sigma = self.white / _bends(rho)
        self.sustained = self.sigma * np.sqrt((1 + rho) / (1 - rho))

    def of_mean(self, count: float) -> Array:
        return np.minimum(self.sigma, self.sustained / math.sqrt(max(count, 1)))


def _bends(rho: Array) -> Array:
    """The size of a second difference of AR(1) noise, against that of white noise."""
    return as_array(np.sqrt(1 - 4 * rho / 3 + rho**2 / 3))


def _sigma(rows: Array, stride: int) -> tuple[Array, Array]:
    """Each column's noise, and the number of differences that it rests on."""
    bends = np.abs(rows[2 * stride :] - 2 * rows[stride:-stride] + rows[: -2 * stride])
    count = np.isfinite(bends).sum(axis=0)
    medians = np.sort(bends, axis=0)[count // 2, np.arange(rows.shape[1])]
    return np.nan_to_num(medians) / _MEDIAN_BEND, count.astype(float)
