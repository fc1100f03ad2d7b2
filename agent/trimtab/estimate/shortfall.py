"""How far the limits turn out above where they were aimed: the back-off's own check.

The filters say how uncertain a limit should be. This measures how uncertain it has been, with all
that they leave out: the disturbances' true shape, a law's lag, and the wait for the next move.
"""

import numpy as np

from trimtab.arrays import Array

_MEMORY = 40.0
"""In windows."""
# One miss counts for at most this many standard deviations, or this share of a spread. So a lone
# upset does not cost a back-off for long, while a habit soon does.
_MOST, _LEAST = 2.5, 0.02
# Windows that a limit must have been active for misses to count, and that the first guess is worth.
_ARRIVING, _PRIOR = 4, 6


class Shortfall:
    def __init__(self, scales: Array, window: float, earlier: Array | None) -> None:
        self._scales, self._window = scales, window
        self.variance = np.zeros(len(scales)) if earlier is None else earlier
        """Of a two-sided error with the same upper half. Room left on the way is no error."""
        self._aims = self._since = self._last = np.full(len(scales), np.nan)
        self._windows = np.zeros(len(scales)) + (0 if earlier is None else _MEMORY)

    def aim(self, time: float, levels: Array) -> None:
        """Where each active limit is to settle; NaN for the others."""
        self._aims = levels
        lapsing = np.where(time > self._last + self._window, np.nan, self._since)
        self._since = np.where(np.isnan(levels), lapsing, np.fmin(self._since, time))
        self._last = np.where(np.isnan(levels), self._last, time)

    def see(self, time: float, seconds: float, limits: Array, noise: Array) -> None:
        """Each g over the last ``seconds``, and the variance of that."""
        counts = (time > self._since + _ARRIVING * self._window) & np.isfinite(
            limits + noise + self._aims
        )
        missed = np.where(counts, limits - self._aims, 0.0)
        most = np.maximum(_MOST**2 * self.variance, (_LEAST * self._scales) ** 2)
        seen = 2 * np.minimum(np.maximum(missed, 0) ** 2, most) - np.where(counts, noise, 0.0)
        windows = seconds / self._window
        self._windows = np.minimum(self._windows + windows * counts, _MEMORY)
        share = counts * windows / (self._windows + _PRIOR)
        self.variance = np.maximum(self.variance + share * (seen - self.variance), 0.0)
