"""How far a settling plant still is from its end value.

A window passes once its slope is lost in the noise. A plant that is as slow as the window is
then still some ten standard errors short of its end value, always on the same side. The whole
approach shows far more than its last window does, so an exponential is fitted to it.
"""

from collections import deque

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.steady.window import MEMORY_WINDOWS, TESTS_PER_WINDOW

_TIME_CONSTANTS = np.geomspace(0.03, 4.0, 48)
"""In windows. Each is taken to be as likely as the next until the data say otherwise."""
_SHORTER = 0.7
_SIGNIFICANT = 12.0
"""The fall in chi-squared, against a constant, that shows a decay in one signal."""


class Approach:
    """The signals since the last move, as the means of short blocks."""

    def __init__(self, window: float) -> None:
        self._window = window
        self._blocks: deque[tuple[float, int, Array]] = deque(
            maxlen=MEMORY_WINDOWS * TESTS_PER_WINDOW
        )
        self._end = -np.inf

    def extend(self, times: Array, samples: Array) -> None:
        """Takes the samples of a window, a signal to a row, and keeps those that are new."""
        first = int(np.searchsorted(times, self._end, side="right"))
        size = len(times) - first if self._blocks else max(len(times) // TESTS_PER_WINDOW, 1)
        for start in range(first, len(times), max(size, 1)):
            block = times[start : start + size]
            mean = samples[:, start : start + size].sum(axis=1) / len(block)
            self._blocks.append((block.sum() / len(block), len(block), mean))
        self._end = times[-1]

    def remainder(self, noise: Array) -> Array:
        """The root mean square of what the last window's mean may still lack.

        ``noise`` is the standard error of a mean, times the root of its number of samples.
        """
        times, counts, means = (as_array(part) for part in zip(*self._blocks, strict=True))
        ages = (self._end - times) / self._window
        found = np.zeros(len(noise))
        left = np.flatnonzero(noise > 0)
        span = ages[0]
        # Dead time, faster modes and upsets spoil the early part: use the longest that fits.
        while left.size and span >= 0.8 and (used := ages <= span).sum() > 3:
            scaled = (means[used][:, left] - means[-1, left]) / noise[left]
            tail, misfit = _fit_decay(ages[used], counts[used], scaled, len(noise))
            fits = misfit < 1.3 + 4 / np.sqrt(used.sum())
            found[left[fits]] = tail[fits] * noise[left[fits]]
            left, span = left[~fits], span * _SHORTER
        return found


def _fit_decay(ages: Array, counts: Array, means: Array, signals: int) -> tuple[Array, Array]:
    """The remainder, averaged over the time constants by likelihood, and the best fit's misfit."""
    decays = np.exp((ages - ages[0]) / _TIME_CONSTANTS[:, None])
    in_window = counts * (ages < 1)
    last = decays @ in_window / in_window.sum()
    weights = counts / counts.sum()
    decays -= (decays @ weights)[:, None]
    means = means - weights @ means
    information = (decays**2 @ counts)[:, None]
    amplitudes = (decays * counts) @ means / information
    explained = amplitudes**2 * information
    best = explained.max(axis=0)
    misfit = (counts @ means**2 - best) / (len(ages) - 3)
    likelihood = np.exp((explained - best) / (2 * np.maximum(misfit, 1.0)))
    squares = ((amplitudes * last[:, None]) ** 2 * likelihood).sum(axis=0) / likelihood.sum(axis=0)
    decaying = best > _SIGNIFICANT + 2 * np.log(signals)
    return np.sqrt(squares) * decaying, misfit
